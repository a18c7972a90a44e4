"""Limits on the next trial, posed as bounds for the engine."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from .._errors import InputError
from ..engine.bounds import TOLERANCE, Bounds, InfeasibleError, excess, hold, is_within
from ..engine.constrained import Solver
from ..engine.problem import Cost, Dynamics
from ..geometry.reference import Reference
from ..systems import algebra
from ..systems.loop import FeedbackLoop
from ..systems.model import LinearModel
from ..systems.parts import actuator_of, model_of, signals_of, simulator_of
from ..systems.simulator import Excitation, Simulator
from . import sensing
from .base import Measurement
from .limits import Band, LimitError, Limits, fit_limits

# A trial has just started while the feedforward has less than this part of its hold on a signal.
_WEAK_HOLD = 0.05


class LimitedTask:
    """Limits that have been fitted to a loop and a reference."""

    def __init__(self, limits: Limits, loop: FeedbackLoop, reference: Reference) -> None:
        self.loop, self.reference, forces = loop, reference, loop.input_names
        self.given = fit_limits(limits, signals_of(loop), reference.n_samples)
        # In the order of the engine's signals. Outputs and feedforward are always among those.
        self.bands = {"output": self.given["output"]}
        if limits.actuator is not None or limits.saturation is not None:
            if not model_of(loop).knows_actuator:
                raise InputError(
                    "a limit on the actuator needs the controller, which this loop does not know",
                    "pass controller= to from_closed_loop or identify, or limit the feedforward",
                    argument="limits",
                    shell="pass --controller, or use --feedforward-limit",
                )
            _, lowest, highest = self.given["saturation"]
            sides = (np.clip(side, lowest, highest) for side in self.given["actuator"][1:])
            self.bands["actuator"] = Band(forces, *sides)
        if limits.rate is not None:
            self.bands["rate"] = self.given["rate"]
        self.bands["feedforward"] = self.given["feedforward"]

    def about(self, model: LinearModel, measurement: Measurement) -> LimitedStep:
        """The limits on a change from one trial."""
        if "actuator" in self.bands:
            measurement = self._unclipped(model, measurement)
        return LimitedStep(self, model, measurement)

    def _unclipped(self, model: LinearModel, measurement: Measurement) -> Measurement:
        """The trial as it would have gone had the drive not clipped, as the next one will."""
        feedforward, output, trial, applied = measurement
        demand = actuator_of(self.loop, self.reference, feedforward, output)
        if demand is None:
            if applied is None:
                raise InputError(
                    "a limit on the actuator needs the measured actuator signal, as the loop has "
                    "no controller",
                    "pass actuator=",
                    argument="actuator",
                    shell="record the log with --actuator-columns",
                )
            return measurement
        _, lower, upper = self.bands["actuator"]
        _, lowest, highest = self.given["saturation"]
        applied = np.clip(demand if applied is None else applied, lowest, highest)
        # Within the limits, a difference is an error of the force sensor, and not clipping.
        lost = np.where((demand < lower) | (demand > upper), applied - demand, 0.0)
        if model.knows_force and lost.any():
            moved, feedback = Simulator(model).run(Excitation(0 * output, 0 * feedforward, lost))
            assert feedback is not None
            output, applied = output - moved, applied - lost - feedback
        return Measurement(feedforward, output, trial, applied)


class LimitedStep:
    """Solves for changes of the feedforward that keep the limits."""

    def __init__(self, task: LimitedTask, model: LinearModel, measurement: Measurement) -> None:
        self._task, self.measurement, dt = task, measurement, task.reference.dt
        feedforward, output, _, actuator = measurement
        self.dynamics = model.with_actuator if "actuator" in task.bands else model.J
        if "rate" in task.bands:
            self.dynamics = _with_rate(self.dynamics, dt)
        signals: dict[str, Any] = {"output": output, "actuator": actuator}
        signals |= {"rate": np.diff(feedforward, prepend=0.0) / dt, "feedforward": feedforward}
        self._now = now = np.vstack([signals[name] for name in task.bands])
        self._names = np.array([name for name, band in task.bands.items() for _ in band.channels])
        lower = np.vstack([band.lower for band in task.bands.values()]) - now
        upper = np.vstack([band.upper for band in task.bands.values()]) - now
        # A signal that is held at zero still has the round-off of those that cancel in it.
        floors = {"output": abs(task.reference.points).max()}
        floors["actuator"] = 0.0 if model.on_reference else 1e-2 * abs(feedforward).max()
        floor = [floors.get(name, 0.0) for name in self._names]
        self.bounds = Bounds(lower, upper, np.maximum(abs(now).max(axis=1), floor))
        self._excuse_the_start()
        self._solver, self._excused_noise = Solver(self.dynamics, self.bounds), False

    @property
    def is_met(self) -> bool:
        """Whether the measured trial keeps the limits."""
        return is_within(self.bounds, 0.0)

    def solve(self, cost: Cost, made: Array | None = None) -> tuple[Array, Array]:
        """The best change and the response to it, beyond a change that has been `made` already."""
        try:
            return self._solver.solve(cost, made)
        except InfeasibleError as error:
            if not self._excuse_noise():
                raise self._explain(error) from None
        return self.solve(cost, made)

    def finish(self, feedforward: Array) -> Array:
        """Take the round-off out of a feedforward that sits on its own limit."""
        band = self._task.bands["feedforward"]
        return np.clip(feedforward, band.lower, band.upper)

    def _excuse_the_start(self) -> None:
        """Widen the limits that noise or a start offset crosses before the input can act.

        Only a kick could mend those samples, if anything could.
        """
        lower, upper, _ = self.bounds
        if not (crossed := self._crossed()):
            return
        grip = hold(self.dynamics, lower.shape[1])
        offsets = sensing.start_offsets(self._task.reference, self.measurement.output)
        for row in crossed:
            start = slice(np.count_nonzero(grip[row] < _WEAK_HOLD))
            if (lower[row, start] > 0).any() or (upper[row, start] < 0).any():
                # A force has no fixed start, but its sensor may have a bias.
                bias = abs(self._now[row, 0]) if not grip[row, 0] else 0.0
                self._widen(row, start, offsets[row] if row < len(offsets) else bias)

    def _excuse_noise(self) -> bool:
        """Widen crossed limits by the noise, once: other limits may keep the input from acting."""
        if self._excused_noise:
            return False
        self._excused_noise = True
        widened = [self._widen(row, slice(None)) for row in self._crossed()]
        self._solver = Solver(self.dynamics, self.bounds)
        return any(widened)

    def _crossed(self) -> list[int]:
        """The signals that were measured beyond a limit."""
        measured = np.count_nonzero(np.isin(self._names, ["output", "actuator"]))
        beyond = excess(Bounds._make(part[:measured] for part in self.bounds), 0.0)
        return np.flatnonzero(beyond.any(axis=1)).tolist()

    def _widen(self, row: int, samples: slice, offset: float = 0.0) -> bool:
        lower, upper, size = self.bounds
        width = offset + sensing.noise_peaks(self._now[row, None])[0]
        # A rough motion can pass for noise. What the model predicts is no accident.
        if self._unexplained is not None and row < len(self._unexplained):
            width = min(width, 2 * self._unexplained[row, samples].max())
        if width <= TOLERANCE * size[row]:
            return False
        lower[row, samples] -= width
        upper[row, samples] += width
        return True

    @cached_property
    def _unexplained(self) -> Array | None:
        """How far the measured signals lie from those of the model, if that can run the trial."""
        loop, reference = self._task.loop, self._task.reference
        if not model_of(loop).knows_reference:
            return None
        rest, (feedforward, output, _, actuator) = reference.rest[:, None], self.measurement
        moved, force = simulator_of(loop).run(Excitation(reference.points - rest, feedforward))
        misses = [output - rest - moved]
        if actuator is not None and force is not None:
            misses.append(actuator - force)
        return abs(np.vstack(misses))

    def _explain(self, error: InfeasibleError) -> LimitError:
        beyond, task = error.excess, self._task
        channels = [channel for band in task.bands.values() for channel in band.channels]
        relative = abs(beyond).max(axis=1) / error.size
        if not relative.any():
            return LimitError(
                "the solver found no best feedforward within the limits",
                "loosen them, or raise input_weight and change_weight",
                argument="limits",
                shell="loosen them, or raise --input-weight and --change-weight",
            )
        misses = []
        for row in np.argsort(-relative)[: min(np.count_nonzero(relative), 4)]:
            k = int(np.argmax(abs(beyond[row])))
            side = "upper" if beyond[row, k] > 0 else "lower"
            misses.append(
                f"the {side} {self._names[row]} limit of {channels[row]} by "
                f"{abs(beyond[row, k]):.3g} at sample {k} ({k * task.reference.dt:.4g} s)"
            )
        verdict = (
            "cannot be met" if error.certain else "leave too little room for the solver, or none"
        )
        return LimitError(
            f"the limits {verdict}. The best compromise misses {', and '.join(misses)}",
            "loosen them there, or slow the reference down",
            argument="limits",
        )


def _with_rate(system: Dynamics, dt: float) -> Dynamics:
    """Add the outputs (u(k) − u(k−1)) / dt. Their states go first, in pairs, to stay modal."""
    m = system.n_inputs
    memory = np.eye(m + m % 2, m)[None]
    rate = Dynamics(
        algebra.zeros(m + m % 2, m + m % 2),
        memory,
        -memory.transpose(0, 2, 1) / dt,
        np.eye(m)[None] / dt,
    )
    both = algebra.append([rate, system])
    twice = np.tile(np.eye(m), (2, 1))
    C, D = (np.roll(M, -m, axis=1) for M in (both.C, both.D @ twice))
    return Dynamics(both.A, both.B @ twice, C, D)
