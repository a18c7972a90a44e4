"""Removal of modes that a system has only through the way in which it was written.

Sums and quotients of transfer functions leave factors in both numerator and denominator, and
python-control cancels none. Stable ones do no harm, but any other makes a stable loop look
unstable. Only factors within one system are cancelled, never one of the plant against one of the
controller.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
import scipy.linalg

from .._checks import Array
from ..engine.problem import Dynamics
from . import algebra

# What becomes of a hidden mode that grows. In a part of the loop it may be real, and is then
# dangerous; but a sum of transfer functions also leaves copies of poles that are not hidden.
Growing: TypeAlias = Literal["keep", "drop copies", "drop"]

# A pole this near the unit circle is on it, and one this near another is the same.
NEAR = 1e-6


def without_shared_roots(num: Array, den: Array, continuous: bool) -> tuple[Array, Array]:
    """Cancel s, or z − 1 and z + 1, from polynomials of one length.

    Division is exact where the computed roots, which crowd about these points, are not.
    """
    for root in (0.0,) if continuous else (1.0, -1.0):
        less = num, den
        while len(less[1]) > 1 and (left := max(_size(p, root) for p in less)) < 2e-15:
            less = _divided(less[0], root), _divided(less[1], root)
        # Many poles near the root also make a polynomial vanish, but then only gradually.
        if len(less[1]) < len(den) and (len(less[1]) == 1 or left > 1e-12):
            num, den = less
    return num, den


def lasting_poles(system: Dynamics, margin: float = NEAR) -> Array:
    """The poles of a constant system that are within `margin` of the unit circle, or outside it."""
    poles = np.linalg.eigvals(system.A[0]) if system.is_constant else np.zeros(0)
    return poles[abs(poles) > 1 - margin]


def without_hidden(system: Dynamics, poles: Sequence[complex], growing: Growing) -> Dynamics:
    """A constant system without those modes at `poles` that its response does not show."""
    # Round-off splits a repeated pole, so the points where such poles lie are tried as well.
    exact = [point for point in (1.0, -1.0) if any(abs(pole - point) < 1e-3 for pole in poles)]
    for pole in [*exact, *(pole for pole in poles if pole.imag >= 0)]:
        while (less := _deflated(system, pole)) is not None:
            if abs(pole) > 1 + NEAR and growing != "drop":
                remains = (abs(np.linalg.eigvals(less.A[0]) - pole) < NEAR).any()
                if growing == "keep" or not remains:
                    break
            system = less
    return system


def _deflated(system: Dynamics, pole: complex) -> Dynamics | None:
    """The system without one mode at a pole, if no input reaches it or no output sees it."""
    if not system.A.size or abs(np.linalg.eigvals(system.A[0]) - pole).min() > 1e-3:
        return None
    system = algebra.rescaled(system)
    # The response is compared close to the pole, and off the unit circle, where it is finite.
    points = np.append(np.exp(np.geomspace(1e-3, 3, 20) * np.exp(1.5j)), pole * (1.001 + 1e-3j))
    exact = algebra.response_at(system, points)
    allowed = 1e-5 * abs(exact) + 1e-12 * abs(exact).max(axis=0) + 1e-15 * abs(exact).max()
    dual = algebra.transposed(_least_reached(algebra.transposed(system), pole))
    for less in (_least_reached(system, pole), dual):
        if (abs(algebra.response_at(less, points) - exact) <= allowed).all():
            return less
    return None


def _least_reached(system: Dynamics, pole: complex) -> Dynamics:
    """The system without the direction w for which w'(A − pole) and w'B are nearest to zero."""
    A, B, C = system.A[0], system.B[0], system.C[0]
    shifted = A - (pole if pole.imag else pole.real) * np.eye(len(A))
    inputs = B / np.where(B.any(axis=0), abs(B).max(axis=0), 1.0)
    w = np.linalg.svd(np.hstack([shifted, inputs]))[0][:, -1]
    dropped = np.column_stack([w.real, w.imag] if pole.imag else [w])
    kept = scipy.linalg.qr(dropped)[0][:, dropped.shape[1] :]
    return Dynamics((kept.T @ A @ kept)[None], (kept.T @ B)[None], (C @ kept)[None], system.D)


def _size(polynomial: Array, root: float) -> float:
    """The value at a point, as a part of what its terms add up to."""
    return float(abs(np.polyval(polynomial, root)) / (np.polyval(abs(polynomial), abs(root)) or 1))


def _divided(polynomial: Array, root: float) -> Array:
    """The quotient by (x − root), for a root of 0, 1 or −1."""
    if not root:
        return polynomial[:-1]
    signs = root ** np.arange(len(polynomial) - 1)
    return signs * np.cumsum(signs * polynomial[:-1])
