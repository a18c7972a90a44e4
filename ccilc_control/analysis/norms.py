"""The norm of a linear map that is known by its products alone.

An iteration from one vector gives only a lower bound on a norm. The upper bounds here rest on one
fact: a random unit vector is very unlikely to be almost perpendicular to a given direction.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from .._checks import Array

Map = Callable[[Array], Array]

# The chance, over the random start, that an upper bound is wrong.
_RISK = 1e-6
# The width of the bracket, as a part of the norm.
_TOLERANCE = 1e-3
# Past this many entries, a norm above one may keep a wider bracket if its estimate has settled.
_LONG, _WIDE = 50_000, 0.03
# A norm this close to one is one: products with Q − L J carry round-off.
ROUND_OFF = 1e-7


class Bounds(NamedTuple):
    """An interval that holds a norm."""

    lower: float = 0.0
    upper: float = np.inf

    @property
    def contracts(self) -> bool:
        """Whether the norm is known to be below one."""
        return self.upper < 1 - ROUND_OFF

    @property
    def estimate(self) -> float:
        """The best guess, which is below one only if the norm is."""
        return self.lower if self.contracts else max(self.lower, 1.0)


def two_norm(
    forward: Map, backward: Map, shape: tuple[int, int], known: Bounds, limit: float | None = None
) -> Bounds:
    """Narrow the bounds on |M|₂, by the Lanczos iteration on M'M.

    Vector k + 1 is p(M'M) v, of length one, for a polynomial p that rises beyond the largest Ritz
    value. If v has a part δ along the top singular vector, then δ p(|M|²) ≤ 1 bounds the norm.
    With a `limit`, it is enough to know on which side of that the norm lies.
    """
    vector, previous = random_direction(shape), np.zeros(shape)
    alphas: list[float] = []
    betas: list[float] = []
    bounds, earlier, level = known, 0.0, -np.log(least_part(vector.size, _RISK))
    # 300 steps reach the tolerance on any spectrum. More go only to tell a norm from one.
    for step in range(1, budget(vector.size, 400) + 1):
        if _is_settled(bounds) or (limit is not None and not bounds.lower <= limit < bounds.upper):
            break
        if limit is None and vector.size > _LONG and _stands_still(bounds, earlier):
            break
        image = backward(forward(vector))
        previous *= -betas[-1] if betas else 0.0
        previous += image
        alphas.append(float(np.vdot(vector, previous)))
        previous -= alphas[-1] * vector
        betas.append(float(np.linalg.norm(previous)))
        if not np.isfinite(betas[-1]):
            raise OverflowError("Q − L J overflowed: check the units of the machine and weights")
        exhausted = betas[-1] <= 1e-14 * max(alphas)
        if exhausted or step % (10 if step < 400 else 100) == 0:
            ritz = scipy.linalg.eigvalsh_tridiagonal(alphas, betas[:-1])
            top = ritz[-1] if exhausted else _crossing(ritz, level + np.log(betas).sum())
            lower = min(max(known.lower, np.sqrt(max(ritz[-1], 0.0))), known.upper)
            earlier = bounds.lower
            bounds = Bounds(float(lower), float(max(min(known.upper, np.sqrt(abs(top))), lower)))
        if exhausted:
            break
        vector, previous = previous / betas[-1], vector
    return bounds


def _is_settled(bounds: Bounds) -> bool:
    narrow = bounds.upper <= (1 + _TOLERANCE) * bounds.lower + 1e-9
    # Within 1e-5 of one, no affordable number of steps shows a contraction.
    return narrow and (bounds.contracts or bounds.lower > 1 - 1e-5)


def _stands_still(bounds: Bounds, earlier: float) -> bool:
    """The lower end nears the norm far sooner than the upper. Above one, no claim needs that."""
    still = 1 < bounds.lower <= (1 + _TOLERANCE / 2) * earlier
    return still and bounds.upper <= (1 + _WIDE) * bounds.lower


def _crossing(ritz: Array, level: float) -> float:
    """The t beyond the Ritz values at which Σ log(t − ritz) reaches `level`."""
    gaps = ritz[-1] - ritz

    def excess(log_distance: float) -> float:
        return float(np.log(gaps + np.exp(log_distance)).sum() - level)

    if excess(-700.0) >= 0:
        return float(ritz[-1])
    return float(ritz[-1] + np.exp(scipy.optimize.brentq(excess, -700.0, level / len(ritz) + 1)))


def least_part(size: int, risk: float) -> float:
    """A random unit vector has less than this along a given direction with at most that chance."""
    return float(risk * np.sqrt(np.pi / (2 * size)))


def budget(size: int, least: int) -> int:
    """More steps where they are cheap."""
    return int(np.clip(2e7 / size, least, 2000)) // 100 * 100


def random_direction(shape: tuple[int, int]) -> Array:
    """A unit vector, the same in every call."""
    vector = np.random.default_rng(0).standard_normal(shape)
    return vector / np.linalg.norm(vector)
