"""A loop from ordinary jobs: the mass and damping that their forces show, under the controller."""

from __future__ import annotations

from dataclasses import replace

import control
import numpy as np

from ..._checks import Array
from ..._errors import InputError
from ...systems.feedback import Feedback
from ...systems.fitted import fitted_plant
from ...systems.loop import FeedbackLoop
from ...systems.parts import model_of
from ..integrators import integrates
from ..least_squares import rms
from ..rational.evidence import AxisFit
from ..result import Identification
from ..trials.record import Trials
from .fitting import fit_input, known_forces, pulse_length, pulse_responses
from .inverse import extent
from .regression import Response

# The part of the force that a mass with friction may miss. The real EMPS axis leaves 0.014.
_UNEXPLAINED = 0.5
# J is not known yet, so a low-pass stands in for it. Its time constant is a tenth of a change of
# speed, within the samples that loops take. Some coupling lets each input try the other axes.
_QUICKER, _SAMPLES, _COUPLING = 0.1, (2, 50), 0.1
_PROBE = "check the controller's gain and units, or run one task with each feedforward of cc.probes"


def fit_rigid(trials: Trials, feedback: Feedback) -> Identification:
    """Fit M y'' + D y' + K y = u with a delay. It refuses logs that this does not explain."""
    forces, n, dt = known_forces(trials), len(trials.logs[0].output), trials.dt
    _, _, speed, acceleration = np.max([extent(log.reference) for log in trials], axis=0)
    if len(forces[0]) != n or not acceleration.all():
        cause = "without a change of the feedforward, every axis must move and have one input"
        raise InputError(cause, _PROBE, argument="feedforwards")
    time = np.arange(pulse_length(trials)) / np.clip(
        _QUICKER * min(speed / acceleration), *_SAMPLES
    )
    pulses = (np.eye(n) + _COUPLING)[:, :, None] * time * np.exp(-time)
    floating = any(integrates(feedback, axis) for axis in range(n))
    fits = [fit_input(trials, forces, pulses, j, floating) for j in range(n)]
    K, D, M = (np.array([fit.gains(order) for fit in fits]) * dt**order for order in range(3))
    missed = [fit.errors.max() / rms(fit.data.target) for fit in fits]
    if not max(missed) < _UNEXPLAINED or np.linalg.matrix_rank(M) < n:
        cause = "the feedforward never changes, and no mass with friction explains the forces"
        raise InputError(cause, _PROBE, argument="feedforwards")
    delays = [max(round(fit.lead - 0.5), 0) for fit in fits]  # the hold makes half a sample

    def closed(K: Array) -> FeedbackLoop:
        A = np.vstack([np.eye(n, 2 * n, n), -np.linalg.solve(M, np.hstack([K, D]))])
        plant = control.ss(A, np.vstack([0 * M, np.linalg.inv(M)]), np.eye(n, 2 * n), 0)
        try:
            return fitted_plant(trials.known, plant, delays)
        except InputError as error:
            cause = f"with the mass that the logs show, {error.cause}"
            raise InputError(cause, _PROBE, argument="controller") from error

    loop = closed(K * (K > 0))
    pulses = pulse_responses(replace(model_of(loop), on_reference=False).J, trials)
    responses = [Response(row.sum(axis=0)) for row in pulses]
    if not any(response.feels(abs(K).max()) for response in responses):
        loop = closed(0 * K)
    axes = []
    for i in range(n):
        band = np.array([2 * np.pi / len(time), responses[i].bandwidth])
        axes.append(AxisFit(M[:, i] != 0, 2, delays[i], missed[i], band))
    note = "The feedforward never changed, so the loop is a rigid mass, without resonances."
    return Identification(loop, axes, [note], trials)
