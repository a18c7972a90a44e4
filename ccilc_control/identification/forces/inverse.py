"""A fitted inverse of the machine, and the feedforward that it gives for any reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ...systems.feedback import Feedback
from .regression import Regression
from .terms import (
    Cogging,
    Constant,
    Coulomb,
    Derivative,
    Friction,
    Presliding,
    Signals,
    Sum,
    Term,
    evaluate,
    smooth,
)

# A fit is poor if it leaves this part of the error of feedback alone. Simulated stages left under
# 0.1, and a robot arm, whose mass depends on its pose, over 0.25.
POOR = 0.15
_CALM = 4  # spans, or two radians at the bandwidth, which the loop follows without amplifying


@dataclass(frozen=True, eq=False)
class InputFit:
    """What one input has to supply."""

    terms: Sum
    axis: int  # which it moves the most
    data: Regression  # some of the runs that it was fitted to
    errors: Array  # for each axis, the RMS position error that it left on held-out data
    held: bool  # whether an integrator holds the steady forces before a trial starts

    @property
    def lead(self) -> float:
        """By how many samples the force comes before the motion."""
        return next((term.lead for term in self.terms), 0.5)

    @property
    def along(self) -> tuple[float, ...]:
        """The coordinate of the main axis."""
        return tuple(np.eye(len(self.errors))[self.axis].tolist())

    def derivatives(self, order: int) -> Sum:
        """The springs, dampers or masses: the terms of one order that have no lags."""
        plain = (t for t in self.terms if isinstance(t, Derivative) and t.lags == (0,))
        return {term: self.terms[term] for term in plain if term.order == order}

    def gains(self, order: int) -> Array:
        """What the input takes for a unit of that derivative of each axis, with time in samples."""
        found = (c * term.along for term, c in self.derivatives(order).items())
        return sum(found, np.zeros(len(self.errors)))

    def levels(self) -> dict[Term, float]:
        """The terms that make up the friction of fast sliding, and their levels."""
        return {
            term: float(c[0])
            for term, c in self.terms.items()
            if isinstance(term, Presliding) or (isinstance(term, Coulomb) and term.speed == np.inf)
        }

    def is_disturbance(self, term: Term) -> bool:
        """Whether a term is friction, cogging or a steady force, which the linear model lacks."""
        if isinstance(term, Derivative) and not term.order:
            return not self.data.response.feels(abs(self.terms[term]).sum())
        return isinstance(term, Friction | Cogging | Constant)


@dataclass(frozen=True, eq=False)
class Inverse:
    """From a motion to the plant's input, and from there to the learned signal.

    Where the plant's input was not known, `inputs` give the learned signal itself.
    """

    inputs: Sequence[InputFit]
    knows_force: bool
    on_reference: bool
    feedback: Feedback | None
    # The correction that gives a force; or else what the logs showed of F beyond the given one.
    drive: Sequence[Sum]
    covered: Array  # of `extent`, over all trials
    unaided: Array  # for each axis, the RMS error with feedback only
    peaks: Array  # for each of `inputs`, the most that it supplied in a trial

    @property
    def has_forces(self) -> bool:
        """Whether `inputs` are in the unit of the plant's input."""
        return self.knows_force or not self.on_reference

    @property
    def errors(self) -> Array:
        """For each axis, the RMS position error on held-out data."""
        return np.linalg.norm([fit.errors for fit in self.inputs], axis=0)

    @property
    def preslides(self) -> bool:
        """Whether any friction builds up over a distance."""
        return any(isinstance(term, Presliding) for fit in self.inputs for term in fit.terms)

    def force(self, points: Array, only_disturbances: bool = False) -> Array:
        """The sum of the terms along a reference."""
        rows = []
        for fit in self.inputs:
            terms = filter(fit.is_disturbance, fit.terms) if only_disturbances else fit.terms
            rows.append(evaluate({t.planned(): fit.terms[t] for t in terms}, tracked(points)))
        return np.array(rows)

    def supplied(self, points: Array) -> Array:
        """The force that the controller's own feedforward adds along a reference."""
        shown = self.drive if self.drive and not self.on_reference else [{}] * len(self.inputs)
        more = np.array([evaluate(terms, tracked(points)) for terms in shown])
        return more + (self.feedback.built_in(points) if self.feedback else 0.0)

    def feedforward(self, points: Array, force: Array, only_disturbances: bool = False) -> Array:
        """The learned signal with which the output follows the points, from their `force`."""
        if self.on_reference:
            return self._correction(0 * points if only_disturbances else points, force)
        resting = np.repeat(points[:, :1], 3, axis=1)
        held = self.force(resting, only_disturbances)
        if not only_disturbances:
            force, held = force - self.supplied(points), held - self.supplied(resting)
        force = force - held[:, :1] * [[fit.held] for fit in self.inputs]
        return force * [[bool(fit.terms)] for fit in self.inputs]

    def _correction(self, points: Array, force: Array) -> Array:
        rows = [evaluate(terms, tracked(points, force=force)) for terms in self.drive] or [*force]
        lacking = [fit.axis for fit in self.inputs if not fit.terms]
        # The controller would turn the steps of wrong terms into violent forces.
        is_poor = (self.errors > POOR * self.unaided).any()
        span = _CALM * max(fit.data.response.span for fit in self.inputs) if is_poor else 1
        return np.array([smooth(row, span) * (i not in lacking) for i, row in enumerate(rows)])


def tracked(points: Array, **more: Array) -> Signals:
    """The signals of a trial without error."""
    return {"reference": points, "output": points, **more}


def extent(points: Array) -> Array:
    """For each axis: minus the lowest and the highest position, the top speed and acceleration."""
    rates = (abs(np.diff(points, order)).max(axis=1, initial=0.0) for order in (1, 2))
    return np.array([-points.min(axis=1), points.max(axis=1), *rates])
