"""What an identified machine takes beyond its linear loop: friction, cogging and steady forces."""

from __future__ import annotations

import warnings

import numpy as np

from .._checks import Array
from .._errors import Notice, warn
from ..engine import riccati
from ..geometry.reference import Reference
from ..identification.result import (
    Identification,
    doubts,
    expected_error,
    forces_feedforward,
    has_presliding,
    nonlinear_force,
)
from ..laws.inversion import StableInverse
from ..systems.parts import model_of, simulator_of
from ..systems.simulator import Excitation

# The fitted forces overrule the loop where its gain is above this part of the peak, which is up to
# about three times the bandwidth. Beyond that, the loop knows the resonances better.
_TRUSTED_GAIN = 0.1


def preslides(machine: Identification | None) -> bool:
    """Whether the friction of any axis is known to build up over a distance."""
    return machine is not None and bool(has_presliding(machine).any())


def warn_if_uncalibrated(machine: Identification | None, output: Array) -> None:
    """Pass on the model's notice that a job leaves what the calibration covered.

    The job's output is judged, as its reference has jolts that the tool does not follow.
    """
    if machine is None or np.isinf(expected_error(machine)).all():
        return
    notices = doubts(machine, Reference(output, machine.loop.dt))
    if cause := next((each.cause for each in notices if each.argument == "reference"), None):
        remedy = "let it learn without a workpiece at first, or calibrate on a tour that covers it"
        warn(Notice(f"the job's {cause}", remedy, argument="loop"))


def beyond_the_loop(machine: Identification, reference: Reference) -> tuple[Array, Array]:
    """The force that a reference takes besides what the loop does, and the feedforward for it.

    A loop that was fitted to a machine with friction has taken some of that for damping and mass.
    So that it does not count twice, the loop's excess over the fitted forces is taken off.
    """
    model, points = model_of(machine.loop), reference.points - reference.rest[:, None]
    feedforward, force = forces_feedforward(machine, reference), nonlinear_force(machine, reference)
    if force is None:
        force = np.zeros((len(machine.loop.input_names), reference.n_samples))
    if not feedforward.any():
        return force, feedforward
    # This timing is only a candidate. `warn_if_uncalibrated` judges the last.
    with warnings.catch_warnings(action="ignore", category=Notice):
        linear = machine.feedforward(reference) - feedforward
    output, _ = simulator_of(machine.loop).run(Excitation(points, linear))
    inverse = StableInverse(model.J, _TRUSTED_GAIN * model.input_gains, reference.n_samples)
    excess = inverse.apply(points - output)
    if not model.on_reference:
        force = force - excess
    elif model.controller is not None:
        force = force - riccati.simulate(model.controller, excess) - model.built_in_force(excess)
    return force, feedforward - excess
