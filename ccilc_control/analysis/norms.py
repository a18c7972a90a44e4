"""The norm and the growth of a linear map that is known by its products alone.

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
# A norm this close to one is one: products with Q − L J carry round-off.
ROUND_OFF = 1e-7
# Growth by this factor counts as divergence.
RUNAWAY = 1e3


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


class Outcome(NamedTuple):
    """What repeating a map leads to. Where a norm settles that, it takes no repeats."""

    status: str
    rise: float = 1.0  # the most that a random vector grew on the way
    repeats: int = 0


def two_norm(forward: Map, backward: Map, shape: tuple[int, int], known: Bounds) -> Bounds:
    """Narrow the bounds on |M|₂, by the Lanczos iteration on M'M.

    Vector k + 1 is p(M'M) v, of length one, for a polynomial p that rises beyond the largest Ritz
    value. If v has a part δ along the top singular vector, then δ p(|M|²) ≤ 1 bounds the norm.
    """
    vector, previous = _random_direction(shape), np.zeros(shape)
    alphas: list[float] = []
    betas: list[float] = []
    bounds, level = known, -np.log(_least_part(vector.size, _RISK))
    # 300 steps reach the tolerance on any spectrum. More go only to tell a norm from one.
    for step in range(1, _budget(vector.size, 400) + 1):
        if _is_settled(bounds):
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
            bounds = Bounds(float(lower), float(max(min(known.upper, np.sqrt(abs(top))), lower)))
        if exhausted:
            break
        vector, previous = previous / betas[-1], vector
    return bounds


def growth(forward: Map, shape: tuple[int, int]) -> Outcome:
    """Repeat the map on a random vector, until it dies out or runs away.

    A vector that falls below its least part along any direction shows that a power of M contracts.
    """
    vector, steps = _random_direction(shape), _budget(shape[0] * shape[1], 400)
    vanished, least, rise = _least_part(vector.size, _RISK / steps), np.inf, 1.0
    for step in range(1, steps + 1):
        vector = forward(vector)
        size = float(np.linalg.norm(vector))
        if size < vanished:
            return Outcome("converges", rise, step)
        # The first step does not count: its size may be a matter of the inputs' units.
        least = min(least, size)
        rise = max(rise, size / least)
        if rise > RUNAWAY:
            return Outcome("diverges", rise, step)
    return Outcome("unknown", rise, steps)


def _is_settled(bounds: Bounds) -> bool:
    narrow = bounds.upper <= (1 + _TOLERANCE) * bounds.lower + 1e-9
    # Within 1e-5 of one, no affordable number of steps shows a contraction.
    return narrow and (bounds.contracts or bounds.lower > 1 - 1e-5)


def _crossing(ritz: Array, level: float) -> float:
    """The t beyond the Ritz values at which Σ log(t − ritz) reaches `level`."""
    gaps = ritz[-1] - ritz

    def excess(log_distance: float) -> float:
        return float(np.log(gaps + np.exp(log_distance)).sum() - level)

    if excess(-700.0) >= 0:
        return float(ritz[-1])
    return float(ritz[-1] + np.exp(scipy.optimize.brentq(excess, -700.0, level / len(ritz) + 1)))


def _least_part(size: int, risk: float) -> float:
    """A random unit vector has less than this along a given direction with at most that chance."""
    return float(risk * np.sqrt(np.pi / (2 * size)))


def _budget(size: int, least: int) -> int:
    """More steps where they are cheap."""
    return int(np.clip(2e7 / size, least, 2000)) // 100 * 100


def _random_direction(shape: tuple[int, int]) -> Array:
    vector = np.random.default_rng(0).standard_normal(shape)
    return vector / np.linalg.norm(vector)
