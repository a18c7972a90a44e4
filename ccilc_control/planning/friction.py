"""What an identified machine takes beyond its linear loop: friction, cogging and steady forces."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._errors import Notice, warn
from ..engine import riccati
from ..geometry.reference import Reference
from ..identification.forces.summary import doubts
from ..identification.result import Identification, inverse_of
from ..laws.inversion import StableInverse
from ..systems.parts import model_of, signals_of, simulator_of
from ..systems.simulator import Excitation

# The fitted forces overrule the loop where its gain is above this part of the peak, which is up to
# about three times the bandwidth. Beyond that, the loop knows the resonances better.
_TRUSTED_GAIN = 0.1


def preslides(machine: Identification | None) -> bool:
    """Whether the friction of any axis is known to build up over a distance."""
    return bool((inverse := inverse_of(machine)) and inverse.preslides)


def warn_if_uncalibrated(machine: Identification | None, output: Array) -> None:
    """Pass on the model's notice that a job leaves what the calibration covered.

    The job's output is judged, as its reference has jolts that the tool does not follow.
    """
    if machine is None or (inverse := inverse_of(machine)) is None:
        return
    notices = doubts(inverse, output, inverse.force(output), signals_of(machine.loop))
    if cause := next((each.cause for each in notices if each.argument == "reference"), None):
        remedy = "let it learn without a workpiece at first, or calibrate on a tour that covers it"
        warn(Notice(f"the job's {cause}", remedy, argument="loop"))


def beyond_the_loop(machine: Identification, reference: Reference) -> tuple[Array, Array]:
    """The force that a reference takes besides what the loop does, and the feedforward for it.

    A loop that was fitted to a machine with friction has taken some of that for damping and mass.
    So that it does not count twice, the loop's excess over the fitted forces is taken off.
    """
    model, points = model_of(machine.loop), reference.points - reference.rest[:, None]
    force: Array = np.zeros((len(machine.loop.input_names), reference.n_samples))
    if (fitted := inverse_of(machine)) is None:
        return force, np.zeros((machine.loop.n_inputs, reference.n_samples))
    disturbances = fitted.force(reference.points, only_disturbances=True)
    feedforward = fitted.feedforward(reference.points, disturbances, only_disturbances=True)
    force = disturbances if fitted.has_forces else force
    if not feedforward.any():
        return force, feedforward
    linear = fitted.feedforward(reference.points, fitted.force(reference.points)) - feedforward
    output, _ = simulator_of(machine.loop).run(Excitation(points, linear))
    inverse = StableInverse(model.J, _TRUSTED_GAIN * model.input_gains, reference.n_samples)
    excess = inverse.apply(points - output)
    if not model.on_reference:
        force = force - excess
    elif model.controller is not None:
        force = force - riccati.simulate(model.controller, excess) - model.built_in_force(excess)
    return force, feedforward - excess
