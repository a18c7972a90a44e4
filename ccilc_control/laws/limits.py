"""Limits on the signals of the next trial, posed as bounds for the engine."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError
from ..engine import constrained, riccati
from ..engine.problem import Cost, Dynamics
from ..geometry.reference import Reference
from ..systems import algebra
from ..systems.loop import Excitation, FeedbackLoop
from .base import Measurement

Limit = ArrayLike | tuple[ArrayLike | None, ArrayLike | None] | None


class LimitError(InputError):
    """No feedforward meets the limits. The message says which limit fails, and where."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Limits:
    """Bounds that the next trial must keep, according to the model.

    A limit is a size, which bounds both signs, or a *tuple* ``(lower, upper)`` in which either side
    may be None. A size or a side is a number, a *list* or array with one entry per channel, or an
    array of shape (samples,) or (channels, samples). Infinite entries mean no bound.

    Parameters
    ----------
    actuator : optional
        On the total input of the plant: feedback plus feedforward.
    feedforward : optional
        On the feedforward alone.
    rate : optional
        On the change of the feedforward per second. The feedforward is zero before the trial.
    output : optional
        On the positions.
    saturation : optional
        Where the drive clips the total input. It bounds that too. Give it if `update` gets no
        measured actuator signal: a law that takes a clipped trial for a linear one can diverge.

    Examples
    --------
    >>> cc.Limits(actuator=55)
    >>> cc.Limits(actuator=[80, 30], output=(None, [0.1, 0.2]))
    """

    actuator: Limit = None
    feedforward: Limit = None
    rate: Limit = None
    output: Limit = None
    saturation: Limit = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if limit is not None:
                _sides(limit, name)


class _Band(NamedTuple):
    channels: tuple[str, ...]
    lower: Array  # (channels, samples), as a view
    upper: Array


class LimitedTask:
    """Limits that have been fitted to a loop and a reference."""

    def __init__(self, limits: Limits, loop: FeedbackLoop, reference: Reference) -> None:
        if not isinstance(limits, Limits):
            raise InputTypeError(
                f"limits is {limits!r}",
                "pass cc.Limits, such as cc.Limits(actuator=55)",
                argument="limits",
            )
        learned, forces = tuple(loop._feedforward_names), loop.input_names
        channels = {"output": loop.axis_names, "actuator": forces, "saturation": forces}
        channels |= {"rate": learned, "feedforward": learned}
        self.reference = reference
        self.given = {
            name: _band(getattr(limits, name), name, names, reference.n_samples)
            for name, names in channels.items()
        }
        # In the order of the engine's signals. Outputs and feedforward are always among those.
        self.bands = {"output": self.given["output"]}
        if limits.actuator is not None or limits.saturation is not None:
            if loop._controller is None:
                raise InputError(
                    "a limit on the actuator needs the controller, which from_closed_loop does not "
                    "know",
                    "build the loop from plant and controller, or limit the feedforward",
                )
            _, lowest, highest = self.given["saturation"]
            sides = (np.clip(side, lowest, highest) for side in self.given["actuator"][1:])
            self.bands["actuator"] = _Band(forces, *sides)
        if limits.rate is not None:
            self.bands["rate"] = self.given["rate"]
        self.bands["feedforward"] = self.given["feedforward"]

    def about(self, loop: FeedbackLoop, measurement: Measurement) -> LimitedStep:
        """The limits on a change from one trial."""
        if "actuator" in self.bands:
            measurement = self._unclipped(loop, measurement)
        return LimitedStep(self, loop, measurement)

    def _unclipped(self, loop: FeedbackLoop, measurement: Measurement) -> Measurement:
        """The trial as it would have gone had the drive not clipped, as the next one will."""
        feedforward, output, trial, applied = measurement
        demand = loop._actuator(feedforward, self.reference.points - output)
        assert demand is not None
        _, lower, upper = self.bands["actuator"]
        _, lowest, highest = self.given["saturation"]
        applied = np.clip(demand if applied is None else applied, lowest, highest)
        # Within the limits, a difference is an error of the force sensor, and not clipping.
        lost = np.where((demand < lower) | (demand > upper), applied - demand, 0.0)
        if lost.any():
            moved, feedback = loop._simulate(Excitation(0 * output, 0 * feedforward, lost))
            assert feedback is not None
            output, applied = output - moved, applied - lost - feedback
        return Measurement(feedforward, output, trial, applied)


class LimitedStep:
    """Solves for changes of the feedforward that keep the limits."""

    def __init__(self, task: LimitedTask, loop: FeedbackLoop, measurement: Measurement) -> None:
        self._task, self.measurement, dt = task, measurement, task.reference.dt
        feedforward, output, _, actuator = measurement
        self.dynamics = loop._model_with_actuator if "actuator" in task.bands else loop._model
        if "rate" in task.bands:
            self.dynamics = _with_rate(self.dynamics, dt)
        signals: dict[str, Any] = {"output": output, "actuator": actuator}
        signals |= {"rate": np.diff(feedforward, prepend=0.0) / dt, "feedforward": feedforward}
        now = np.vstack([signals[name] for name in task.bands])
        lower = np.vstack([band.lower for band in task.bands.values()])
        upper = np.vstack([band.upper for band in task.bands.values()])
        # A signal that is held at zero still has the round-off of those that cancel in it.
        floors = {"output": abs(task.reference.points).max()}
        floors["actuator"] = 0.0 if loop._on_reference else 1e-2 * abs(feedforward).max()
        floor = [floors.get(name, 0.0) for name, band in task.bands.items() for _ in band.channels]
        sizes = np.maximum(abs(now).max(axis=1), floor)
        self.bounds = constrained.Bounds(lower - now, upper - now, sizes)

    @property
    def is_met(self) -> bool:
        """Whether the measured trial keeps the limits."""
        return not constrained.excess(self.bounds, 0.0).any()

    def solve(self, cost: Cost, made: Array | None = None) -> tuple[Array, Array]:
        """The best change and the response to it, beyond a change that has been `made` already."""
        p, extra = len(cost.q), self.dynamics.n_outputs - len(cost.q)
        W, q = (
            np.pad(cost.W, [(0, extra), (0, extra), (0, 0)]),
            np.pad(cost.q, [(0, extra), (0, 0)]),
        )
        lower, upper, size = self.bounds
        if made is not None:
            shift = np.vstack([riccati.simulate(self.dynamics, made), made])
            lower, upper = lower - shift, upper - shift
        try:
            bounds = constrained.Bounds(lower, upper, size)
            u, y = constrained.solve(self.dynamics, Cost(W, cost.R, q, cost.r), bounds)
        except constrained.InfeasibleError as error:
            raise LimitError(self._explain(error)) from None
        return u, y[:p]

    def finish(self, feedforward: Array) -> Array:
        """Take the round-off out of a feedforward that sits on its own limit."""
        band = self._task.bands["feedforward"]
        return np.clip(feedforward, band.lower, band.upper)

    def _explain(self, error: constrained.InfeasibleError) -> str:
        excess = error.excess
        labels = [(name, c) for name, band in self._task.bands.items() for c in band.channels]
        relative = abs(excess).max(axis=1) / error.size
        if not relative.any():
            return (
                "the solver found no best feedforward within the limits: loosen them, or raise "
                "input_weight and change_weight"
            )
        misses = []
        for row in np.argsort(-relative)[: min(np.count_nonzero(relative), 4)]:
            (name, channel), k = labels[row], int(np.argmax(abs(excess[row])))
            side = "upper" if excess[row, k] > 0 else "lower"
            misses.append(
                f"the {side} {name} limit of {channel} by {abs(excess[row, k]):.3g} at sample {k} "
                f"({k * self._task.reference.dt:.4g} s)"
            )
        verdict = (
            "cannot be met" if error.certain else "leave too little room for the solver, or none"
        )
        return (
            f"the limits {verdict}. The best compromise misses {', and '.join(misses)}: loosen "
            "them there, or slow the reference down"
        )


def _sides(limit: Any, name: str) -> tuple[Array, Array]:
    label, forms = (
        f"limits.{name}",
        "a tuple is (lower, upper), and a list has one size per channel",
    )
    if isinstance(limit, tuple):
        if len(limit) != 2:
            raise InputError(f"{label} is a tuple of {len(limit)}", f"{forms}", argument=label)
        lower = _checks.real_array(-np.inf if limit[0] is None else limit[0], label)
        upper = _checks.real_array(np.inf if limit[1] is None else limit[1], label)
        if name != "output" and lower.ndim == upper.ndim == 0 and 0 < lower <= upper < np.inf:
            raise InputError(
                f"{label} is {limit}, which could be meant per channel",
                f"{forms}. For a lower bound above zero, give it as a list",
                argument=label,
            )
    else:
        upper = _checks.real_array(limit, label)
        lower = -upper
        if (upper < 0).any():
            raise InputError(f"{label} has a negative size", f"{forms}", argument=label)
    if np.isnan(lower).any() or np.isnan(upper).any():
        raise InputError(f"{label} holds NaN", "use np.inf for no bound", argument=label)
    if (lower == np.inf).any() or (upper == -np.inf).any() or _crossed(lower, upper):
        raise InputError(
            f"{label} has a lower bound above its upper bound", f"{forms}", argument=label
        )
    return _checks.frozen(lower), _checks.frozen(upper)


def _crossed(lower: Array, upper: Array) -> bool:
    return lower.shape == upper.shape and bool((lower > upper).any())


def _band(limit: Limit, name: str, channels: tuple[str, ...], n_samples: int) -> _Band:
    c, sides = len(channels), []
    for side in _sides(np.inf if limit is None else limit, name):
        if side.shape not in ((), (c,), (n_samples,), (c, n_samples)):
            raise InputError(
                f"limits.{name} has shape {side.shape}",
                f"pass a number, or shape ({c},), ({n_samples},) or ({c}, {n_samples})",
            )
        sides.append(np.broadcast_to(side[:, None] if side.shape == (c,) else side, (c, n_samples)))
    if _crossed(*sides):
        channel, k = np.argwhere(sides[0] > sides[1])[0]
        raise LimitError(
            f"limits.{name} of {channels[channel]} has its lower bound above its upper bound at "
            f"sample {k}",
            "swap or loosen them",
        )
    return _Band(channels, *sides)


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
