"""ILC on the true distance to the contour."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from ..engine import riccati
from ..engine.problem import Cost, Dynamics, during, times
from ..geometry import frames
from ..geometry.polyline import Projection, Window, check_window, dot
from ..geometry.reference import Reference
from ..systems.loop import FeedbackLoop
from .base import Measurement
from .coupling import check_contour
from .limits import LimitedStep, Limits
from .quadratic import QuadraticLaw, Terms, explaining_singularity, plain_terms
from .weights import WeightLike

# A step that promises less than this part of the cost is not worth another sweep.
_NEGLIGIBLE = 1e-9
_MAX_HALVINGS = 20


class ContourILC(QuadraticLaw):
    """Minimise the true contour error, giving up timing where that helps to keep the shape.

    The cost of a trial, with Γ the stretch of path that belongs to sample k, is::

        F(f) = Σ (wc − wt) dist²(y(k), Γ) + wt |r(k) − y(k)|² + |f(k)|²_Wf

    An update minimises ``F(f') + |f' − f|²_WΔf`` on the prediction ``y' = y + J (f' − f)``, by
    Gauss-Newton steps with a line search. With an exact model and the same weights in each trial, F
    never rises from a trial that keeps the limits.

    Parameters
    ----------
    loop : FeedbackLoop
        The model.
    reference : Reference
        The task, in two or more axes.
    contour_weight : float, array_like of shape (samples,), or callable, default 1
        ``wc``. A function takes the trial number. See also `corner_weight`.
    tangential_weight : float, array_like of shape (samples,), or callable, optional
        ``wt``, which is also the whole weight on travel moves. The default is 1e-3 times the
        largest contour weight.
    input_weight, change_weight : weight, optional
        On the feedforward and its change, as for `NormOptimalILC`.
    window : "auto", int or None, default "auto"
        The stretch Γ, as in `contour_error`.
    limits : Limits, optional
        Bounds on the next trial.
    steps : int, default 5
        The most Gauss-Newton steps in an update. Each takes one Riccati sweep.
    """

    def __init__(
        self,
        loop: FeedbackLoop,
        reference: Reference,
        *,
        contour_weight: WeightLike = 1.0,
        tangential_weight: WeightLike | None = None,
        input_weight: WeightLike | None = None,
        change_weight: WeightLike | None = None,
        window: Window = "auto",
        limits: Limits | None = None,
        steps: int = 5,
    ) -> None:
        super().__init__(loop, reference, limits, "riccati")
        check_contour(reference, "ContourILC")
        self._window, self._steps = check_window(window), _checks.count(steps, "steps", 1)
        self._contour = self._weight(contour_weight, "contour_weight", 1)
        if tangential_weight is None:
            tangential_weight = 1e-3 * self._contour(0).max()
        self._tangential = self._weight(tangential_weight, "tangential_weight", 1)
        error = np.maximum(self._contour(0), self._tangential(0))
        self._input = self._input_weight(input_weight, "input_weight", error)
        self._change = self._input_weight(change_weight, "change_weight", error)

    @property
    def _varies_by_trial(self) -> bool:
        return True

    def _cost(self, measurement: Measurement) -> float:
        return _Objective(self, measurement).start().value

    def _terms(self, measurement: Measurement) -> Callable[[slice], Terms]:
        objective = _Objective(self, measurement)
        W_error = objective.model(objective.start(), slice(0, self.reference.n_samples)).W
        return plain_terms(W_error, objective.W_input, objective.W_change)

    def _step(self, measurement: Measurement) -> Array:
        loop, limited = self._prepare(measurement)
        objective = _Objective(self, measurement if limited is None else limited.measurement)
        point, steps = objective.start(), self._steps
        with explaining_singularity():
            if limited is not None and not limited.is_met:
                point, steps = self._enter_limits(objective, point, limited), steps - 1
            for _ in range(steps):
                better = objective.search(
                    point, *self._direction(objective, point, loop._model, limited)
                )
                if better is None:
                    break
                point = better
        feedforward = measurement.feedforward + point.change
        return feedforward if limited is None else limited.finish(feedforward)

    def _direction(
        self, objective: _Objective, point: _Point, model: Dynamics, limited: LimitedStep | None
    ) -> tuple[Array, Array]:
        """The Gauss-Newton step of the feedforward, and of the output."""
        if limited is not None:
            cost = objective.model(point, slice(0, self.reference.n_samples))
            return limited.solve(cost, point.change)
        step = self._minimise(model, lambda samples: objective.model(point, samples))
        return step, riccati.simulate(model, step)

    def _enter_limits(self, objective: _Objective, point: _Point, limited: LimitedStep) -> _Point:
        """A first step from outside the limits. Only the whole of it gets inside."""
        cost = objective.model(point, slice(0, self.reference.n_samples))
        bold = objective.move(point, *limited.solve(cost))
        if bold.value <= point.value:
            return bold
        # It may have overshot along the path. The smallest change that gets inside does not.
        weight = np.eye(len(cost.q))[:, :, None] * np.trace(cost.W)
        smallest = Cost(weight, cost.R, np.zeros_like(cost.q), np.zeros_like(cost.r))
        careful = objective.move(point, *limited.solve(smallest))
        return bold if bold.value <= careful.value else careful


class _Point(NamedTuple):
    """A candidate for the next trial."""

    change: Array
    output: Array
    projection: Projection
    value: float


class _Objective:
    """F(f + change) + |change|²_WΔf in one update."""

    def __init__(self, law: ContourILC, measurement: Measurement) -> None:
        self.reference, self.window, self.measurement = law.reference, law._window, measurement
        trial = measurement.trial
        self.W_input, self.W_change = law._input(trial), law._change(trial)
        self.w_tracking = law._tangential(trial)[0, 0]
        self.w_distance = law._contour(trial)[0, 0] - self.w_tracking
        if not law.reference.working.all():
            self.w_distance = self.w_distance * law.reference.working

    def start(self) -> _Point:
        return self._evaluate(np.zeros_like(self.measurement.feedforward), self.measurement.output)

    def move(self, point: _Point, step: Array, response: Array, length: float = 1.0) -> _Point:
        return self._evaluate(point.change + length * step, point.output + length * response)

    def model(self, point: _Point, samples: slice) -> Cost:
        """The quadratic model of half the objective, with error weight (wc − wt) Π + wt I."""
        projection = Projection._make(part[..., samples] for part in point.projection)
        tangent = frames.tangent_at(self.reference._polyline, projection, point.output[:, samples])
        w_distance = during(self.w_distance, samples)
        W = tangent[:, None] * (-w_distance * tangent)
        for axis in range(len(W)):
            W[axis, axis] += w_distance + during(self.w_tracking, samples)
        R = during(self.W_input, samples) + during(self.W_change, samples)
        return Cost(W, R, *self._pulls(point, samples))

    def search(self, point: _Point, step: Array, response: Array) -> _Point | None:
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

    def _pulls(self, point: _Point, samples: slice) -> tuple[Array, Array]:
        """Minus half the gradient, with respect to the output and to the change."""
        output, change = point.output[:, samples], point.change[:, samples]
        q = during(self.w_distance, samples) * (point.projection.closest[:, samples] - output)
        q += during(self.w_tracking, samples) * (self.reference.points[:, samples] - output)
        feedforward = self.measurement.feedforward[:, samples] + change
        r = times(during(self.W_input, samples), feedforward)
        return q, -r - times(during(self.W_change, samples), change)

    def _evaluate(self, change: Array, output: Array) -> _Point:
        projection = self.reference._polyline.project(output, self.window)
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
        return _Point(change, output, projection, value)

    def _blocks(self) -> list[slice]:
        return riccati.blocks(self.reference.n_samples)
