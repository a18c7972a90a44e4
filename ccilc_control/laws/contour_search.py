"""The Gauss-Newton search of `ContourILC`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..engine import riccati
from ..engine.problem import Cost, Dynamics, during, times
from ..geometry import frames
from ..geometry.polyline import Projection, Window, dot
from ..geometry.reference import Reference, polyline_of
from .base import Measurement
from .limited_step import LimitedStep

# A step that promises less than this part of the cost is not worth another sweep.
_NEGLIGIBLE = 1e-9
_MAX_HALVINGS = 20


def descend(
    objective: Objective,
    model: Dynamics,
    limited: LimitedStep | None,
    steps: int,
    minimise: Callable[[Dynamics, Callable[[slice], Cost]], Array],
) -> Array:
    """The change of feedforward after some steps. `minimise` solves one that has no limits."""
    point, whole = objective.start(), slice(0, objective.reference.n_samples)
    if limited is not None and not limited.is_met:
        point, steps = _enter_limits(objective, point, limited), steps - 1
    for _ in range(steps):
        if limited is None:
            step = minimise(model, partial(objective.model, point))
            response = riccati.simulate(model, step)
        else:
            step, response = limited.solve(objective.model(point, whole), point.change)
        if (better := objective.search(point, step, response)) is None:
            break
        point = better
    return point.change


def _enter_limits(objective: Objective, point: Point, limited: LimitedStep) -> Point:
    """A first step from outside the limits. Only the whole of it gets inside."""
    cost = objective.model(point, slice(0, objective.reference.n_samples))
    bold = objective.move(point, *limited.solve(cost))
    if bold.value <= point.value:
        return bold
    # It may have overshot along the path. The smallest change that gets inside does not.
    weight = np.eye(len(cost.q))[:, :, None] * np.trace(cost.W)
    smallest = Cost(weight, cost.R, np.zeros_like(cost.q), np.zeros_like(cost.r))
    careful = objective.move(point, *limited.solve(smallest))
    return bold if bold.value <= careful.value else careful


class Point(NamedTuple):
    """A candidate for the next trial."""

    change: Array
    output: Array
    projection: Projection
    value: float


class Objective:
    """F(f + change) + |change|²_WΔf in one update."""

    def __init__(
        self,
        reference: Reference,
        window: Window,
        measurement: Measurement,
        W_contour: Array,
        W_tangential: Array,
        W_input: Array,
        W_change: Array,
    ) -> None:
        self.reference, self.window, self.measurement = reference, window, measurement
        self.W_input, self.W_change = W_input, W_change
        self.w_tracking = W_tangential[0, 0]
        self.w_distance = W_contour[0, 0] - self.w_tracking
        if not reference.working.all():
            self.w_distance = self.w_distance * reference.working

    def start(self) -> Point:
        """The measured trial."""
        return self._evaluate(np.zeros_like(self.measurement.feedforward), self.measurement.output)

    def move(self, point: Point, step: Array, response: Array, length: float = 1.0) -> Point:
        """The candidate some way along a step."""
        return self._evaluate(point.change + length * step, point.output + length * response)

    def model(self, point: Point, samples: slice) -> Cost:
        """The quadratic model of half the objective, with error weight (wc − wt) Π + wt I."""
        projection = Projection._make(part[..., samples] for part in point.projection)
        tangent = frames.tangent_at(
            polyline_of(self.reference), projection, point.output[:, samples]
        )
        w_distance = during(self.w_distance, samples)
        W = tangent[:, None] * (-w_distance * tangent)
        for axis in range(len(W)):
            W[axis, axis] += w_distance + during(self.w_tracking, samples)
        R = during(self.W_input, samples) + during(self.W_change, samples)
        return Cost(W, R, *self._pulls(point, samples))

    def search(self, point: Point, step: Array, response: Array) -> Point | None:
        """Backtrack until the true objective falls enough. None if the step is of no use."""
        slope = 0.0
        for samples in self._blocks():
            q, r = self._pulls(point, samples)
            slope += 2 * (dot(q, response[:, samples]).sum() + dot(r, step[:, samples]).sum())
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            if length * slope <= _NEGLIGIBLE * point.value:
                break
            candidate = self.move(point, step, response, length)
            if candidate.value <= point.value - 1e-4 * length * slope:
                return candidate
        return None

    def _pulls(self, point: Point, samples: slice) -> tuple[Array, Array]:
        """Minus half the gradient, with respect to the output and to the change."""
        output, change = point.output[:, samples], point.change[:, samples]
        q = during(self.w_distance, samples) * (point.projection.closest[:, samples] - output)
        q += during(self.w_tracking, samples) * (self.reference.points[:, samples] - output)
        feedforward = self.measurement.feedforward[:, samples] + change
        r = times(during(self.W_input, samples), feedforward)
        return q, -r - times(during(self.W_change, samples), change)

    def _evaluate(self, change: Array, output: Array) -> Point:
        projection = polyline_of(self.reference).project(output, self.window)
        value = 0.0
        for samples in self._blocks():
            y, moved = output[:, samples], change[:, samples]
            offset = projection.closest[:, samples] - y
            error = self.reference.points[:, samples] - y
            feedforward = self.measurement.feedforward[:, samples] + moved
            stages = during(self.w_distance, samples) * dot(offset, offset)
            stages += during(self.w_tracking, samples) * dot(error, error)
            stages += dot(feedforward, times(during(self.W_input, samples), feedforward))
            stages += dot(moved, times(during(self.W_change, samples), moved))
            value += float(stages.sum())
        return Point(change, output, projection, value)

    def _blocks(self) -> list[slice]:
        return riccati.blocks(self.reference.n_samples)
