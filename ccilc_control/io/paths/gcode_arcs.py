"""Flattens the arcs and helices of G2 and G3."""

import math
from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from ..._errors import InputError
from .curves import arc_steps

# The two axes of each plane, in anticlockwise order, and its normal.
PLANES = {17.0: (0, 1, 2), 18.0: (2, 0, 1), 19.0: (1, 2, 0)}

_ROUNDING = 5e-5  # m: what coordinates in thousandths of an inch can be off by
_CLOSED = 1e-10  # m


def centre_from_radius(start: complex, end: complex, radius: float, clockwise: bool) -> complex:
    """The centre of an R arc. A negative radius asks for the longer way round."""
    half = abs(end - start) / 2
    if half < _CLOSED:
        raise InputError("an arc by R that ends at its start has no centre", "use I, J or K")
    if half > abs(radius) + _ROUNDING:
        raise InputError(
            f"R is {abs(radius) * 1e3:.6g} mm, too small for ends {half * 2e3:.6g} mm apart",
            "correct the arc",
        )
    side = 1j if clockwise == (radius < 0) else -1j
    rise = math.sqrt(max(radius**2 - half**2, 0))
    return (start + end) / 2 + side * rise * (end - start) / (2 * half)


def arc(
    start: Sequence[float],
    end: Sequence[float],
    centre: complex,
    plane: tuple[int, int, int],
    *,
    clockwise: bool,
    turns: float,
    tolerance: float,
) -> Array:
    """The (points, 3) after the start. Radii that differ by rounding are blended, as a spiral."""
    a, b, normal = plane
    first, last = complex(start[a], start[b]) - centre, complex(end[a], end[b]) - centre
    radius, change = abs(first), abs(last) - abs(first)
    if abs(change) > max(_ROUNDING, min(1e-3 * radius, 5e-4)) or not first or not last:
        raise InputError(
            f"the arc starts {radius * 1e3:.6g} mm from its centre and ends {abs(last) * 1e3:.6g} "
            "mm from it",
            "check the plane, and add G90.1 if centres are absolute",
        )
    if turns < 1 or turns % 1:
        raise InputError(f"P is {turns:g}", "give a whole number of turns, 1 or more")
    sign = -1 if clockwise else 1
    sweep = sign * float(np.angle(last / first)) % math.tau
    if sweep * radius < _CLOSED:
        sweep = math.tau
    sweep += math.tau * (turns - 1)
    t = arc_steps(radius + abs(change) * (1 + 2 / sweep), sweep, tolerance)[1:]
    flat = centre + first * (1 + t * change / radius) * np.exp(1j * sign * sweep * t)
    points = np.empty((len(t), 3))
    points[:, a], points[:, b] = flat.real, flat.imag
    points[:, normal] = start[normal] + t * (end[normal] - start[normal])
    points[-1] = end
    return points
