"""The check of a plan, by a simulation that shares no code with the search."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..geometry.polyline import length
from ..geometry.reference import Reference
from ..laws.limits import limited_signals
from ..laws.setpoints import longest_step
from ..systems.parts import model_of, signals_of
from .model import Model

# The part of a signal's size by which round-off may carry it over a limit.
_ROUND_OFF = 1e-9


class Run(NamedTuple):
    """What a feedforward does on the model."""

    output: Array
    actuator: Array | None
    errors: Array  # by sample, in either direction
    keeps_limits: bool  # and the top speed
    drift: float  # how far the tool leaves the last point when the trial has ended
    arrival: int  # the sample from which the tool is within the tolerance of the last point


def simulate(model: Model, progress: Array, reference: Reference, feedforward: Array) -> Run:
    """Run the trial on the loop as it was given, and go on for a while after its end."""
    task, start = model.task, reference.points[:, :1]
    p, setpoint = reference.n_axes, reference.points - start
    closed = model.routed(model_of(task.loop).closed)
    A, B, C, D = closed.A[0].T, closed.B[0].T, closed.C[0].T, closed.D[0].T

    def respond(inputs: Array, state: Array) -> tuple[Array, Array]:
        """The response and the last state, time first. scipy's `dlsim` is far slower."""
        states = np.vstack([state, inputs[:-1] @ B])
        for now, then in pairwise(states):
            then += now.dot(A)
        return states @ C + inputs @ D, states[-1]

    force, for_friction = task.friction(progress)
    inputs = np.vstack([setpoint, feedforward - for_friction]).T
    response, last = respond(inputs, np.zeros(len(A)))
    output = response.T[:p] + start
    actuator = response.T[p:] + force if response.shape[1] > p else None

    def drift(kept: float) -> float:
        """The largest error once the trial has ended, if that part of the feedforward stays on."""
        after = np.tile(inputs[-1], (4 * int(np.count_nonzero(progress == progress[-1])), 1))
        after[1:, p:] *= kept
        positions = respond(after, last)[0].T[:p]
        return float(length(positions - setpoint[:, -1:]).max())

    signals = limited_signals(signals_of(task.loop), feedforward, output, actuator)
    keeps_limits = True
    if task.bounds_setpoints:
        longest = longest_step(reference.points)
        keeps_limits &= abs(np.diff(reference.points + feedforward)).max() <= longest
    for name, (_, lower, upper) in task.bands.items():
        signal = signals[name].T
        keeps_limits &= (
            abs(signal - signal.clip(lower, upper)).max() <= _ROUND_OFF * abs(signal).max()
        )
    if task.speed is not None:
        steps = length(np.hstack([np.diff(output), np.diff(reference.points)]))
        keeps_limits &= steps.max() <= task.speed * reference.dt

    away = length(output - reference.points[:, -1:])
    return Run(
        output,
        actuator,
        task.route.errors(progress, output),
        bool(keeps_limits),
        min(drift(0.0), drift(1.0)),  # a spring needs the feedforward to stay
        int(np.flatnonzero(away > task.tolerance).max(initial=0)) + 1,
    )
