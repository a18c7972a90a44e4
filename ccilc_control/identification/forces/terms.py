"""The candidate terms of a machine's inverse. Each is linear in its coefficients."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.signal import lfilter

from ..._checks import Array
from ..._jit import kernel
from ..least_squares import ROUND_OFF

# "reference", "output", "error" and "force", each as (channels, samples). Time counts in samples.
Signals = Mapping[str, Array]
# The most of its friction by which an axis is relieved at rest, and over how many spans. On a
# simulated screw, this halved the error of parts with many stops.
_RELIEF, _RELIEF_SPANS = 0.4, 4
_FLEXING = (
    0.8  # radians of the mode that `flex` stands for, over which the motor's motion is smooth
)
_GONE = 30.0  # an exponent that leaves round-off; more would only make slow subnormal numbers


@dataclass(frozen=True, kw_only=True)
class Term:
    """Functions of one coordinate, which is `along` times the signal `source`."""

    along: tuple[float, ...]
    source: str = "output"
    lead: float = 0.0  # by how many samples the force comes before the motion
    span: int = 1  # over how many samples it smooths
    lags: tuple[float, ...] = (0.0,)  # each function passes a first-order lag of each of these

    def columns(self, signals: Signals) -> Iterator[Array]:
        """The signals that the coefficients multiply."""
        for column in self._functions(self.coordinate(signals)):
            column = _ahead(column, self.lead)
            for lag in self.lags:
                yield _lagged(column, lag)

    def coordinate(self, signals: Signals) -> Array:
        """The one signal that the term depends on."""
        return np.dot(self.along, signals[self.source])

    def to(self, kind: type[Any], **parameters: Any) -> Any:
        """A term of another kind, on the same coordinate."""
        shared = {name: getattr(self, name) for name in Term.__dataclass_fields__}
        return kind(**shared | parameters)

    def but(self, **changes: Any) -> Self:
        """The same term with other parameters."""
        return replace(self, **changes)

    def planned(self) -> Self:
        """The term as it serves in a feedforward."""
        return self

    def _functions(self, x: Array) -> Iterator[Array]:
        raise NotImplementedError


class Constant(Term):
    """Gravity, or an offset of the drive."""

    def _functions(self, x: Array) -> Iterator[Array]:
        yield np.ones_like(x)


@dataclass(frozen=True, kw_only=True)
class Derivative(Term):
    """Spring, damping and mass are the orders 0, 1 and 2. Higher orders describe flexibility."""

    order: int

    def _functions(self, x: Array) -> Iterator[Array]:
        if self.order < 2:
            yield np.gradient(x) if self.order else x
            return
        x, h = _acceleration(x), self.span
        if self.order > 2:
            x = smooth(x, h)
        for _ in range((self.order - 2) // 2):
            x = (_ahead(x, h) - 2 * x + _ahead(x, -h)) / h**2
        yield (_ahead(x, h) - _ahead(x, -h)) / (2 * h) if self.order % 2 else x


@dataclass(frozen=True, kw_only=True)
class Mode(Term):
    """A mass that swings behind the sensor, at `angle` radians per sample."""

    angle: float
    damping: float

    def _functions(self, x: Array) -> Iterator[Array]:
        radius = math.exp(-self.damping * self.angle)
        poles = [1, -2 * radius * math.cos(self.angle), radius**2]
        swing = lfilter([1, -2, 1], poles, smooth(_acceleration(x), self.span))
        yield swing
        yield np.gradient(swing)


@dataclass(frozen=True, kw_only=True)
class Cogging(Term):
    """A force that repeats with the position."""

    pitch: float

    def _functions(self, x: Array) -> Iterator[Array]:
        yield np.sin(math.tau / self.pitch * x)
        yield np.cos(math.tau / self.pitch * x)


class ShiftedCogging(Cogging):
    """What cogging changes by, as acceleration shifts the motor against the sensor."""

    def _functions(self, x: Array) -> Iterator[Array]:
        shift = smooth(_acceleration(x), self.span)
        return (shift * wave for wave in super()._functions(x))


class Friction(Term):
    """Any term that opposes the motion, however slow that is."""

    def coordinate(self, signals: Signals) -> Array:
        """Held where it moves by no more than the round-off of the positions of all axes."""
        x = super().coordinate(signals)
        steps = abs(np.diff(x, prepend=x[0]))
        moves = steps > ROUND_OFF * abs(signals[self.source]).max()
        return x[np.maximum.accumulate(moves * np.arange(len(x)))] if steps[~moves].any() else x


@dataclass(frozen=True, kw_only=True)
class Coulomb(Friction):
    """The sign of the velocity. With a Stribeck `speed`, the excess at breakaway.

    Friction acts on the motor, which is ahead of the sensor by `flex` times the acceleration.
    """

    speed: float = math.inf
    flex: float = 0.0

    def _functions(self, x: Array) -> Iterator[Array]:
        # Smoothing keeps this on while the other terms push, or friction would absorb them.
        x = smooth(
            x + self.flex * _acceleration(x), max(self.span, round(_FLEXING * self.flex**0.5))
        )
        steps = np.pad(np.diff(x), 1, "edge")
        before, after = steps[:-1], steps[1:]
        # The mean of the sign over the sample, so that a reversal counts to a fraction of it.
        sign = (before + after) / (abs(before) + abs(after) + 1e-300)
        yield sign * np.exp(-((after / self.speed) ** 2))


class Drag(Friction):
    """What the damping differs by between the two directions."""

    def _functions(self, x: Array) -> Iterator[Array]:
        yield abs(smooth(np.gradient(x), self.span))


@dataclass(frozen=True, kw_only=True)
class Presliding(Friction):
    """LuGre friction, which builds up over a `distance`, and the damping of its bristles.

    Below the Stribeck `speed` its level rises to `breakaway` times that of sliding.
    """

    distance: float
    breakaway: float = 1.0
    speed: float = math.inf
    elastic: bool = False  # a spring until it slips, as one element of the Maxwell-slip model
    relief: float = 0.0

    def planned(self) -> Self:
        """An axis that is held near breakaway slips away at the least excess, so relieve it."""
        return self.but(relief=min(self.breakaway - 1, _RELIEF))

    def _functions(self, x: Array) -> Iterator[Array]:
        x = smooth(x, max(self.span // 2, 1))
        steps = np.diff(x, prepend=x[0])
        slow = np.exp(-np.minimum((steps / self.speed) ** 2, _GONE))
        state = np.empty_like(x)
        _bristles(steps / self.distance, 1 + (self.breakaway - 1) * slow, self.elastic, state)
        still = (steps == 0).astype(float)
        rested = still * _lagged(still, _RELIEF_SPANS * self.span) if self.relief else 0.0
        yield state * (1 - self.relief * rested)
        yield np.gradient(state) * slow


@kernel
def _bristles(steps: Array, levels: Array, elastic: bool, state: Array) -> None:
    """dz/dx = 1 − z sign(v) / level, exactly over each step; or dz/dx = 1 up to the level."""
    z = 0.0
    for k in range(len(state)):
        step, level = steps[k], levels[k]
        if elastic:
            z = min(max(z + step, -level), level)
        elif step != 0:
            goal = level if step > 0 else -level
            z = goal + math.exp(-min(abs(step) / level, _GONE)) * (z - goal)
        state[k] = z


Sum = dict[Term, Array]  # terms with their coefficients


def evaluate(terms: Sum, signals: Signals) -> Array:
    """The value of a sum, one column at a time so that long references take little memory."""
    total = np.zeros(signals["reference"].shape[1])
    for term, coefficients in terms.items():
        for coefficient, column in zip(coefficients, term.columns(signals), strict=True):
            total += coefficient * column
    return total


def smooth(x: Array, span: int) -> Array:
    """The mean under a triangle that reaches `span` samples to either side."""
    if span == 1:
        return x
    triangle = (span - abs(np.arange(1 - span, span))) / span**2
    return np.convolve(np.pad(x, span - 1, "edge"), triangle, "valid")


def _acceleration(x: Array) -> Array:
    return np.pad(np.diff(x, 2), 1, "edge") if len(x) > 2 else np.zeros_like(x)


def _ahead(x: Array, samples: float) -> Array:
    """The signal so many samples later. Beyond its ends it keeps its value."""
    if not samples:
        return x
    whole, reach = math.floor(samples), math.ceil(abs(samples)) + 1
    later = np.concatenate([np.full(reach, x[0]), x, np.full(reach, x[-1])])[reach + whole :]
    early, late = later[: len(x)], later[1 : len(x) + 1]
    return early + (samples - whole) * (late - early) if samples != whole else early


def _lagged(x: Array, lag: float) -> Array:
    """Through a lag that had settled before the start. An infinite one integrates."""
    if lag in (0, math.inf):
        return np.cumsum(x) if lag else x
    pole = math.exp(-1 / lag)
    return x[0] + lfilter([1 - pole], [1, -pole], x - x[0])
