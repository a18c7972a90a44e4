"""The controller that the trials ran under, and what follows from knowing it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .._checks import Array
from .._errors import InputError
from ..engine import riccati
from ..engine.problem import Dynamics
from ..systems import algebra, building, conversion
from ..systems.conversion import Systems
from .least_squares import Mask

_MARGINAL = 1 - 1e-6  # poles beyond this radius outlast the longest trial: they are integrators
_RANK = 1e-8  # the square root of the precision, below which a singular value is zero
NIL = 1e-10  # the round-off that is left after parting the integrators from the other poles


class Lasting(NamedTuple):
    """Inputs ``C x`` with ``x' = A x`` that last for ever, and the `output` × x that they leave."""

    A: Array
    C: Array  # (inputs, states)
    output: Array  # (states,)


@dataclass(frozen=True, eq=False)
class Feedback:
    """``u = C (r − y) + F r + f``, as the user gave it and in discrete time."""

    given: dict[str, Any]  # the arguments of a `FeedbackLoop` that describe it
    C: Dynamics
    F: Dynamics

    def force(self, setpoint: Array, output: Array) -> Array:
        """The force without ``f``, for a machine that starts at rest."""
        travel = setpoint - output[:, :1]
        return riccati.simulate(self.C, setpoint - output) + riccati.simulate(self.F, travel)

    @cached_property
    def from_reference(self) -> Dynamics:
        """``C + F``."""
        return algebra.add([self.C, self.F])

    def integrates(self, axis: int) -> bool:
        """Whether integral action takes an axis exactly to a constant setpoint."""
        B, own = self._parts[1], np.eye(self.C.n_inputs)[axis]
        return bool(len(B)) and np.allclose(own @ np.linalg.pinv(B, _RANK) @ B, own)

    def lasting(self, axis: int, used: Mask) -> Lasting:
        """What one row of J must make of the integrators' signals, on the inputs that it has.

        J cancels them. With a constant reference behind them, it leaves that reference.
        """
        A, B, C, static = self._parts
        if not self.integrates(axis):
            return Lasting(A, C[used], np.zeros(len(A)))
        n, p = B.shape
        whole = np.vstack([np.hstack([A, B]), np.eye(p, n + p, n)])
        return Lasting(whole, np.hstack([C, static])[used], np.eye(n + p)[n + axis])

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array, Array]:
        """A, B and C of the controller's integrators, and the static gain of the rest of C + F."""
        A, B, C = algebra.balance(self.C.A[0], self.C.B[0], self.C.C[0])
        static = self.C.D[0] + algebra.response_at(self.F, np.ones(1))[0].real
        if not len(A):
            return A, B, C, static
        A, Q, n = scipy.linalg.schur(A, sort=lambda re, im: np.hypot(re, im) > _MARGINAL)
        B, C, X = Q.T @ B, C @ Q, sylvester(A[:n, :n], A[n:, n:], A[:n, n:])
        settled = np.linalg.solve(np.eye(len(A) - n) - A[n:, n:], B[n:])
        static += (C[:, n:] + C[:, :n] @ X) @ settled
        return A[:n, :n], _tidy(B[:n] - X @ B[n:]), _tidy(C[:, :n].T).T, _tidy(static)


def _tidy(matrix: Array) -> Array:
    """Without the round-off in each row, which would tie axes together that are separate."""
    return np.where(abs(matrix) > NIL * abs(matrix).max(axis=1, keepdims=True), matrix, 0.0)


def sylvester(A: Array, moving: Array, drive: Array) -> Array:
    """X with ``X moving = A X + drive``: where a stable state settles under a lasting input."""
    return scipy.linalg.solve_sylvester(-A, moving, drive) if drive.size else drive


def check_feedback(
    controller: Systems | None,
    reference_feedforward: Systems | None,
    dt: float,
    n_axes: int,
    n_inputs: int | None,
) -> Feedback | None:
    """Check a controller. `n_inputs` is the number of its outputs, where that is known."""
    if controller is None:
        if reference_feedforward is not None:
            raise InputError(
                "reference_feedforward is given without the controller",
                "pass both, or neither",
                argument="reference_feedforward",
            )
        return None
    given: dict[str, Any] = {
        "controller": controller,
        "reference_feedforward": reference_feedforward,
    }
    named = building.name_parts(**given)
    C = conversion.discretise(named["controller"], building.sample_time(named, dt), "tustin")
    F = building.reference_feedforward(named, dt) or algebra.static(0 * C.D[0])
    for name, system, outputs in zip(given, (C, F), (n_inputs, C.n_outputs), strict=True):
        if not system.is_constant:
            raise InputError(f"{name} varies in time", "pass a constant one", argument=name)
        if system.n_inputs != n_axes or outputs not in (None, system.n_outputs):
            raise InputError(
                f"{name} has {system.n_inputs} inputs and {system.n_outputs} outputs, but the "
                f"data call for {n_axes} and {outputs or n_axes}",
                "pass one system from all axes to all forces, or a list with one per axis",
                argument=name,
            )
    return Feedback(given, C, F)
