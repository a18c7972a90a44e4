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
from ..systems import algebra, building, conversion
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
        return algebra.add([self.C, self.F])

    @cached_property
    def integrators(self) -> tuple[Array, Array, Array]:
        """A, B and C of the part of the controller that does not die out."""
        A, B, C = algebra.balance(self.C.A[0], self.C.B[0], self.C.C[0])
        if not len(A):
            return A, B, C
        # With these states first, no other state follows them.
        A, Q, n = scipy.linalg.schur(A, sort=lambda re, im: np.hypot(re, im) > _MARGINAL)
        B, C = Q.T @ B, C @ Q[:, :n]
        B = B[:n] - sylvester(A[:n, :n], A[n:, n:], A[:n, n:]) @ B[n:]
        # Round-off must not give an integrator to an axis that has none.
        B[abs(B) < 1e-10 * abs(B).max(axis=1, keepdims=True)] = 0.0
        C[abs(C) < 1e-10 * abs(C).max(axis=0)] = 0.0
        return A[:n, :n], B, C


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
    named = building.name_parts(controller=controller, reference_feedforward=reference_feedforward)
    C = conversion.discretise(named["controller"], building.sample_time(named, dt), "tustin")
    _check_size(C, "controller", n_axes, n_inputs)
    F = building.reference_feedforward(named, dt) or algebra.static(0 * C.D[0])
    _check_size(F, "reference_feedforward", n_axes, C.n_outputs)
    return Feedback(controller, reference_feedforward, C, F)


def _check_size(system: Dynamics, name: str, n_axes: int, n_inputs: int | None) -> None:
    if not system.is_constant:
        raise InputError(f"{name} varies in time", "pass a constant one", argument=name)
    if system.n_inputs != n_axes or n_inputs not in (None, system.n_outputs):
        raise InputError(
            f"{name} has {system.n_inputs} inputs and {system.n_outputs} outputs, but the data "
            f"call for {n_axes} and {n_inputs or n_axes}",
            "pass one system from all axes to all forces, or a list with one per axis",
            argument=name,
        )
