"""The loop as the search sees it: each signal that a job must keep small, in parts of its limit."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _units
from .._checks import Array
from ..engine import riccati
from ..engine.problem import Dynamics
from ..geometry.polyline import length
from ..systems import algebra
from ..systems.parts import model_of, signals_of
from .task import Task

# An input without a limit of its own is kept small on this multiple of the size that it needs.
_LOOSE = 3.0


class Bound(NamedTuple):
    """``sign * signals[row] <= limit``."""

    row: int
    sign: float
    limit: float
    label: str


class Model:
    """The signals are rows: the error, the tool's velocity, those with limits, and the setpoint.

    Positions are relative to the start of the route. Rows that the task does not need are left out.
    """

    def __init__(self, task: Task) -> None:
        self.task, self._loop = task, model_of(task.loop)
        p, bands = task.loop.n_axes, task.bands
        self.error = slice(0, p)
        self.velocity = slice(p, p if task.speed is None else 2 * p)
        # The name of each row's signal, its channel, and its scale.
        self._rows = [("output", i, task.aim) for i in range(p)]
        if task.speed is not None:
            self._rows += [("step", i, task.speed * task.loop.dt) for i in range(p)]
        self.bounds: list[Bound] = []
        for name, band in bands.items():
            origin = task.route.vertices[:, 0] if name == "output" else np.zeros(len(band.lower))
            for i in np.flatnonzero(np.isfinite(band.lower) | np.isfinite(band.upper)).tolist():
                scale = task.aim if name == "output" else band.size[i] or band.size.max() or 1.0
                for side, sign, limit in ("lower", -1, band.lower[i]), ("upper", 1, band.upper[i]):
                    if np.isfinite(limit):
                        label = f"the {side} {name} limit of {band.channels[i]}"
                        scaled = sign * (limit - origin[i]) / scale
                        self.bounds.append(Bound(len(self._rows), sign, scaled, label))
                self._rows.append((name, i, scale))
        self.limited = slice(self.velocity.stop, len(self._rows))

        # Where the feedforward is a force that only the actuator's limit bounds, any change of the
        # setpoint can be undone by the feedforward. Then neither of them needs a row.
        names = {name for name, _, _ in self._rows}
        self._is_plain = not self._loop.on_reference and not names & {"feedforward", "rate"}
        if not self._is_plain:
            self._rows += [("feedforward", i, _LOOSE * x) for i, x in enumerate(self.input_sizes)]
        self.inputs = slice(self.limited.stop, len(self._rows))
        if not self._is_plain:
            self._rows += [("setpoint", i, task.aim) for i in range(p)]
        self.setpoint = slice(self.inputs.stop, len(self._rows))

    @property
    def n_rows(self) -> int:
        """The number of signals."""
        return len(self._rows)

    @cached_property
    def is_effort(self) -> Array:
        """One on the rows of the inputs and their limits, and zero on those of the motion."""
        efforts = ("actuator", "feedforward", "rate")
        return np.array([float(name in efforts) for name, _, _ in self._rows])

    @cached_property
    def fixed(self) -> Dynamics:
        """From the feedforward to the signals."""
        return self._with_rows(self._loop.with_actuator, 0)

    @cached_property
    def whole(self) -> Dynamics:
        """From [setpoint; feedforward] to the signals."""
        return self._with_rows(self.routed(self._loop.whole), self.task.loop.n_axes)

    @property
    def retimed(self) -> Dynamics:
        """From the inputs that change with the timing to the signals."""
        return self.fixed if self._is_plain else self.whole

    def routed(self, closed: Dynamics) -> Dynamics:
        """A closed loop, with the setpoint and the learned signal as its inputs."""
        p, m = self.task.loop.n_axes, self.task.loop.n_inputs
        route = np.vstack(self._loop.route(np.eye(p + m)[:p], np.eye(p + m)[p:]))
        return Dynamics(closed.A, closed.B @ route, closed.C, closed.D @ route)

    def origins(self, progress: Array) -> Array:
        """What each signal is measured from: the route for the error and the setpoint, or zero."""
        origins = np.zeros((self.n_rows, len(progress)))
        origins[self.error] = self._setpoint(progress) / self.task.aim
        if not self._is_plain:
            origins[self.setpoint] = origins[self.error]
        return origins

    def follow(self, progress: Array, wanted: Array) -> tuple[Array, Array]:
        """The feedforward whose signals come closest to some that are wanted, and its signals."""
        m, n_samples = self.task.loop.n_inputs, len(progress)
        nothing = np.zeros((m, n_samples))
        unaided = riccati.simulate(self.whole, np.vstack([self._setpoint(progress), nothing]))
        unaided -= self.origins(progress)
        weights = self.is_effort.copy()
        weights[self.error] = 1.0
        W = np.diag(weights)[:, :, None]
        gains = riccati.factor(self.fixed, W, np.zeros((m, m, 1)), n_samples)
        feedforward, change = gains.solve(weights[:, None] * (wanted - unaided), nothing)
        return feedforward, unaided + change

    def check_freedom(self) -> None:
        """Refuse a route that goes in a direction in which no input can move the tool."""
        task, p = self.task, self.task.loop.n_axes
        angles = self.bandwidth * np.array([0.3, 1.0, 3.0])
        response = algebra.frequency_response(self._loop.with_actuator, angles)
        moves, remedy = response[:, :p], "check that the loop's inputs can move every axis"
        if "actuator" in task.bands and (locked := task.bands["actuator"].size == 0).any():
            forces = response[:, p:][:, locked]
            moves = moves - moves @ np.linalg.pinv(forces) @ forces
            names = np.array(task.bands["actuator"].channels)[locked]
            remedy = f"raise the limit of {' and '.join(names)} above zero"
        directions, gains, _ = np.linalg.svd(np.hstack([*moves.real, *moves.imag]))
        stuck = directions[:, np.count_nonzero(gains > 1e-9 * abs(response[:, :p]).max()) :]
        beyond = length(stuck.T @ self._setpoint(task.route.along)) > task.aim
        if beyond.any():
            reason = "the path has gone in a direction in which the tool cannot move"
            raise task.impossible(task.route.along[np.argmax(beyond)], reason, remedy)

    def response(self, change: Array) -> Array:
        """What a change of the feedforward does to the output."""
        return riccati.simulate(self._loop.J, change)

    @cached_property
    def bandwidth(self) -> float:
        """Where feedback gives up on the slowest axis, in radians per sample."""
        p, angles = self.task.loop.n_axes, np.geomspace(1e-4, 1.0, 40)
        J = algebra.frequency_response(self._loop.J, angles)[:, :p]
        # The loop's response to an input changes from a spring's to a mass's there.
        speeds = angles[:, None] * abs(J).max(axis=2)
        peaks = np.argmax(speeds >= 0.7 * speeds.max(axis=0), axis=0)
        return float(angles[peaks[speeds.any(axis=0)]].min(initial=0.5))

    @cached_property
    def accelerations(self) -> Array:
        """About what each axis can reach within the limits, per sample squared."""
        angles = self.bandwidth * np.geomspace(0.25, 4, 7)
        loads = np.zeros((len(angles), self.task.loop.n_axes))
        for name, needed in self._needs(angles).items():
            if name in self.task.bands:
                band = self.task.bands[name]
                size = np.where(band.size > 0, band.size, np.inf)[:, None]
                loads = np.maximum(loads, (abs(needed) / size).max(axis=1))
        loads = np.median(loads / angles[:, None] ** 2, axis=0)
        return 1 / np.where(loads > 0, loads, loads.max() or 1.0)

    @cached_property
    def input_sizes(self) -> Array:
        """About how large each channel of the feedforward gets."""
        needed = abs(self._needs(np.array([self.bandwidth]))["feedforward"][0])
        sizes = (needed * self.accelerations).max(axis=1) / self.bandwidth**2
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def overload(self) -> tuple[float, str] | None:
        """Where standing still on the route is furthest beyond a limit, if anywhere, and why."""
        at_rest = self._needs(np.array([1e-4 * self.bandwidth]))
        for name in ("actuator", "feedforward"):
            if name in self.task.bands:
                band = self.task.bands[name]
                needed = at_rest[name][0].real @ self._setpoint(self.task.route.along)
                over = abs(needed - needed.T.clip(band.lower, band.upper).T)
                over /= np.where(band.size > 0, band.size, np.inf)[:, None]
                channel, vertex = np.unravel_index(np.argmax(over), over.shape)
                if over[channel, vertex] > 1e-3:
                    signals = signals_of(self.task.loop)
                    unit = signals.input_unit if name == "actuator" else signals.learned_unit
                    amount = _units.quantity_text(needed[channel, vertex], unit)
                    reason = f"standing still takes {amount} of {band.channels[channel]}"
                    return self.task.route.along[vertex], f"{reason}, beyond the {name} limit"
        return None

    def _setpoint(self, progress: Array) -> Array:
        return self.task.route.at(progress) - self.task.route.vertices[:, :1]

    def _needs(self, angles: Array) -> dict[str, Array]:
        """The inputs (angles, channels, axes) with which each axis follows a unit sine exactly."""
        p = self.task.loop.n_axes
        G = algebra.frequency_response(self.routed(self._loop.whole), angles)
        feedforward = np.linalg.pinv(G[:, :p, p:]) @ (np.eye(p) - G[:, :p, :p])
        return {
            "actuator": G[:, p:, :p] + G[:, p:, p:] @ feedforward,
            "feedforward": feedforward,
            "rate": feedforward * angles[:, None, None] / self.task.loop.dt,
        }

    def _with_rows(self, closed: Dynamics, n_setpoints: int) -> Dynamics:
        """A closed loop whose outputs are the rows."""
        p, m, dt = self.task.loop.n_axes, self.task.loop.n_inputs, self.task.loop.dt
        # The states that remember the feedforward go first, in pairs, to stay modal.
        spare = m + m % 2 if "rate" in self.task.bands else 0
        n, width = spare + closed.A.shape[1], n_setpoints + m
        # Each signal as a matrix that acts on [x; setpoint; feedforward].
        every = np.eye(n + width)
        state = np.zeros((n, n + width))
        state[spare:, spare:] = np.hstack([closed.A[0], closed.B[0]])
        outputs = np.pad(np.hstack([closed.C[0], closed.D[0]]), [(0, 0), (spare, 0)])
        signals = {"output": outputs[:p], "actuator": outputs[p:], "feedforward": every[-m:]}
        signals["setpoint"] = every[n : n + p] if n_setpoints else 0 * outputs[:p]
        signals["step"] = outputs[:p, :n] @ (state - every[:n])
        if spare:
            state[:m] = every[-m:]
            signals["rate"] = (every[-m:] - every[:m]) / dt
        rows = np.array([signals[name][i] / scale for name, i, scale in self._rows])
        return Dynamics(
            state[None, :, :n], state[None, :, n:], rows[None, :, :n], rows[None, :, n:]
        )
