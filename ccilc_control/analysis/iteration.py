"""The map Q − L J, which takes one trial's distance from the fixed point to the next one's."""

from functools import cached_property

import numpy as np
import scipy.sparse.linalg

from .._checks import Array
from ..engine import riccati
from ..engine.problem import Dynamics, SingularProblemError, times
from ..laws.filters import Filters
from ..laws.quadratic_filters import QuadraticFilters
from . import norms, theorem
from .norms import Bounds, Outcome


class Iteration:
    """One trial's filters, on a machine whose process sensitivity is `machine`."""

    def __init__(self, filters: Filters, machine: Dynamics, shape: tuple[int, int]) -> None:
        self.filters, self.machine, self.shape = filters, machine, shape
        self._quadratic = filters if isinstance(filters, QuadraticFilters) else None
        # On its own model an optimising law has the map H⁻¹WΔf, with bounds that are certain.
        self._exact = self._quadratic if getattr(filters, "dynamics", None) is machine else None
        self._no_error = np.zeros((machine.n_outputs, shape[1]))

    def forward(self, signal: Array) -> Array:
        """(Q − L J) f."""
        if self._exact is not None:
            return self._exact.gains.inputs(self._no_error, times(self._exact.W_change, signal))
        return self.filters.apply(signal, -riccati.simulate(self.machine, signal))

    def backward(self, signal: Array) -> Array:
        """(Q − L J)'g."""
        if self._exact is not None:
            return times(self._exact.W_change, self._exact.gains.inputs(self._no_error, signal))
        direct, through = self.filters.transpose(signal)
        return direct - riccati.adjoint(self.machine, np.ascontiguousarray(through))

    @cached_property
    def weighted_rate(self) -> Bounds | None:
        """The rate in the norm of H, for an optimising law on its model."""
        return None if self._exact is None else theorem.weighted_rate(self._exact)

    @cached_property
    def rate(self) -> Bounds:
        """The 2-norm."""
        known = Bounds()
        if self._exact is not None and self.weighted_rate is not None:
            known = theorem.two_norm_bounds(self._exact, self.weighted_rate)
        return norms.two_norm(self.forward, self.backward, self.shape, known)

    @cached_property
    def outcome(self) -> Outcome:
        """What repeating the map leads to."""
        if self.rate.contracts:
            return Outcome("monotonic")
        if self.weighted_rate is not None:
            return Outcome("converges" if self.weighted_rate.contracts else "unknown")
        return norms.growth(self.forward, self.shape)

    def remaining(self, step: Array) -> Array | None:
        """The sum (I − Q + L J)⁻¹ step of a step and all that follow. None if it has no limit."""
        if self.outcome.status not in ("monotonic", "converges"):
            return None
        if self._exact is not None:
            return None if self._without_change is None else self._on_model(step)

        def residual(flat: Array) -> Array:
            signal = self._on_model(flat.reshape(self.shape))
            return (signal - self.forward(signal)).ravel()

        operator = scipy.sparse.linalg.LinearOperator((step.size,) * 2, residual, dtype=float)
        flat, failed = scipy.sparse.linalg.gmres(
            operator, step.ravel(), rtol=1e-9, restart=40, maxiter=25
        )
        return None if failed else self._on_model(flat.reshape(self.shape))

    def _on_model(self, step: Array) -> Array:
        """`remaining` on the law's model, where that is known. It preconditions other machines."""
        if self._quadratic is None or self._without_change is None:
            return step
        pull = times(self._quadratic.W_change, step)
        return step + self._without_change.inputs(self._no_error, pull)

    @cached_property
    def _without_change(self) -> riccati.Gains | None:
        if (f := self._quadratic) is None:
            return None
        try:
            return riccati.factor(f.dynamics, f.W_error, f.W_input, f.n_samples)
        except SingularProblemError:
            return None
