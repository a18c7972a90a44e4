"""The controller that the trials ran under, and what follows from knowing it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from .._checks import Array
from .._errors import InputError
from ..engine import riccati
from ..engine.problem import Dynamics
from ..systems import algebra, conversion
from ..systems.conversion import Systems

_MARGINAL = 1 - 1e-6  # poles beyond this radius count as integrators


@dataclass(frozen=True, eq=False)
class Feedback:
    """``u = C (r − y) + F r + f``, as the user gave it and in discrete time."""

    controller: Systems
    reference_feedforward: Systems | None
    C: Dynamics
    F: Dynamics

    def force(self, setpoint: Array, output: Array) -> Array:
        """The force without ``f``, for a machine that starts at rest."""
        travel = setpoint - output[:, :1]
        return riccati.simulate(self.C, setpoint - output) + riccati.simulate(self.F, travel)

    @cached_property
    def from_reference(self) -> Dynamics:
        """``C + F``."""
        both = algebra.append([self.C, self.F])
        spread = np.tile(np.eye(self.C.n_inputs), (2, 1))
        add = np.tile(np.eye(self.C.n_outputs), 2)
        return Dynamics(both.A, both.B @ spread, add @ both.C, add @ both.D @ spread)

    @cached_property
    def parts(self) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array]]:
        """A, B and C of the stable part of ``C + F``, and of its integrators."""
        K = self.from_reference
        A, B, C = conversion.balance(K.A[0], K.B[0], K.C[0])
        if not len(A):
            return (A, B, C), (A, B, C)
        A, Q, n = scipy.linalg.schur(A, sort=lambda re, im: np.hypot(re, im) < _MARGINAL)
        B, C = Q.T @ B, C @ Q
        X = sylvester(A[:n, :n], A[n:, n:], A[:n, n:])
        lasting = C[:, :n] @ X + C[:, n:]
        # Round-off must not give an integrator to an axis that has none.
        lasting[abs(lasting) < 1e-10 * abs(lasting).max(axis=0)] = 0.0
        return (A[:n, :n], B[:n] - X @ B[n:], C[:, :n]), (A[n:, n:], B[n:], lasting)

    def tracking(self, J: Dynamics) -> Dynamics:
        """``T = J (C + F)``, without the integrators, which the zeros of J must cancel."""
        (As, Bs, Cs), (Au, Bu, Cu) = self.parts
        A, B, C, D, direct = J.A[0], J.B[0], J.C[0], J.D[0], self.from_reference.D[0]
        X = sylvester(A, Au, B @ Cu)
        matrices = (
            np.block([[A, B @ Cs], [np.zeros((len(As), len(A))), As]]),
            np.vstack([B @ direct - X @ Bu, Bs]),
            np.hstack([C, D @ Cs]),
            D @ direct,
        )
        return Dynamics(*(M[None] for M in matrices))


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
    C = _discrete(controller, "controller", dt, n_axes, n_inputs)
    F = algebra.static(0 * C.D[0])
    if reference_feedforward is not None:
        F = _discrete(reference_feedforward, "reference_feedforward", dt, n_axes, C.n_outputs)
    return Feedback(controller, reference_feedforward, C, F)


def _discrete(system: Systems, name: str, dt: float, n_axes: int, n_inputs: int | None) -> Dynamics:
    parts = conversion.parts(system, name)
    result = conversion.discretise(parts, conversion.sample_time(parts, dt), "tustin")
    if not result.is_constant:
        raise InputError(f"{name} varies in time", "pass a constant one", argument=name)
    if result.n_inputs != n_axes or n_inputs not in (None, result.n_outputs):
        raise InputError(
            f"{name} has {result.n_inputs} inputs and {result.n_outputs} outputs, but the data "
            f"call for {n_axes} and {n_inputs or n_axes}",
            "pass one system from all axes to all forces, or a list with one per axis",
            argument=name,
        )
    return result
