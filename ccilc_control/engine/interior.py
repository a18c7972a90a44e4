"""Mehrotra's interior-point method around the sweep: slow, but it copes with any bounds.

Each bound reads sign·z + s = sign·bound, with z an entry of the stacked signals [y; u], a slack
s ≥ 0 and a multiplier λ ≥ 0. Eliminating s and λ from a Newton step leaves the unbounded problem,
with λ/s added to the weight of z. So an iteration is one Riccati sweep and two solves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._jit import kernel
from .bounds import TOLERANCE, Room, Stiffened, excess
from .problem import SingularProblemError

# The duality gap at which to stop, as a part of the cost that is at stake.
_GAP = 1e-13
# A bound's weight is capped at this multiple of the cost's own, or the sweep would lose the latter.
_STIFFEST = 1e13
# The gap to start from. Too large costs an iteration or two; too small costs dozens.
_FIRST_GAP = 100.0
_MAX_ITERATIONS = 150


class InteriorPoint:
    """One solve. After a run that converged, `force` holds the push on each bound that binds."""

    def __init__(self, problem: Stiffened, room: Room) -> None:
        problem.factor([])
        self.start = unbounded = problem.respond(problem.pull)
        self.problem, self.rows, bounds = problem, room.rows, room.bounds
        lower, upper = bounds.lower.ravel(), bounds.upper.ravel()
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.index: NDArray[np.intp] = np.concatenate([below, above])
        self.sign = np.concatenate([np.full(len(below), -1.0), np.ones(len(above))])
        rows = self.index // unbounded.shape[1]
        self.size, self.compliance = bounds.size[rows], room.compliance[rows]
        self.limit = np.concatenate([-lower[below], upper[above]])
        self.bound = self.limit - room.margin.take(self.index)
        self.first_descent = problem.descent(unbounded)

        # The cost at stake: what the unbounded step gains, or the least that the bounds take.
        over = excess(bounds, unbounded)
        pull = over / bounds.size[:, None] ** 2
        give = np.vdot(pull, problem.respond(pull))
        taken = np.vdot(pull, over) ** 2 / give if give > 0 else 0.0
        self.stake = max(np.vdot(problem.pull, unbounded), taken)
        self.stake = self.stake or (self.size**2 / self.compliance).min()

    def run(self, elastic: bool) -> tuple[Array, bool]:
        """Iterate from the unbounded optimum. Elastic bounds are springs: always solvable."""
        z = self.start.copy()
        slack = self.bound - self.sign * z.take(self.index)
        s = np.maximum(slack, max((-slack / self.size).max(), 0.1) * self.size)
        lam = _FIRST_GAP * self.stake / len(s) / s
        softness = self.compliance / _STIFFEST
        if elastic:  # one stiffness for all, in parts of each size, so that misses compare
            softness = self.size**2 * (softness / self.size**2).max()
        sides = _Sides(self.index, self.sign, s, lam, softness, *np.zeros((4, len(s))))
        scales = self.bound, self.limit, 1 / self.size
        remaining = 1.0  # the part of the first residuals that the steps have not removed
        step, missed, residual, stiffened, boosts = 1.0, np.inf, 0.0, 0, 0
        for _ in range(_MAX_ITERATIONS):
            if step < 0.15 and residual > 1e-3 and boosts < 8:
                # Short steps mean that the bounds cost far more than was estimated: start again
                # from here, with more room.
                s += missed * self.size
                lam[:] = 100 * np.vdot(s, lam) / len(s) / s
                remaining, boosts = 1.0, boosts + 1
            descent, before = self.problem.descent(z), missed
            # Twice the cost of having moved from the unbounded optimum is at stake too.
            stake = max(self.stake, _moved(self.first_descent, descent, self.start, z))
            gap, missed, residual = _measure(sides, z.ravel(), *scales, elastic)
            missed = missed if missed > TOLERANCE else 0.0
            if remaining < 1e-8 and gap < _GAP * stake and (elastic or not missed):
                pushes = self.sign * lam * (lam * self.compliance > s)
                self.force: Array = np.zeros(z.shape)
                np.add.at(self.force.ravel(), self.index, pushes)
                return z, True
            if not elastic and step > 0.5 and missed > 0.6 * before:
                # The cap on the weights holds the step back, or else the bounds cannot be met.
                softness /= 10
                if (stiffened := stiffened + 1) > 8:
                    break
            try:
                dz, blocked = self._direction(sides, descent, gap)
            except SingularProblemError:
                softness *= 100
                step = 0.5
                continue
            part = 1 - min(max(gap / stake, 1e-4), 5e-3)  # of the way to the first zero of s or λ
            step = part / max(blocked, part)
            if not np.isfinite(step * dz.sum()):
                break
            _advance(sides, z.ravel(), dz.ravel(), step)
            remaining *= 1 - step
        return z, False

    def _direction(self, sides: "_Sides", descent: Array, gap: float) -> tuple[Array, float]:
        """The predictor and the corrector. Returns dz, and what `_complete` says of its length."""
        pull, added = descent.copy(), np.zeros(descent.shape)
        _pull(sides, pull.ravel(), added.ravel(), 0.0, 0.0)
        self.problem.factor(self.rows, added)
        blocked, linear, square = _complete(sides, self.problem.respond(pull).ravel())
        step = 1 / max(blocked, 1.0)
        centring = np.power(1 + step * (linear + step * square) / gap, 3)
        _pull(sides, descent.ravel(), np.empty(0), step, centring * gap / len(self.index))
        dz = self.problem.respond(descent)
        return dz, _complete(sides, dz.ravel())[0]


class _Sides(NamedTuple):
    """One entry for each bound."""

    place: NDArray[np.intp]  # in the flattened signals
    sign: Array
    s: Array
    lam: Array
    softness: Array
    residual: Array
    weight: Array
    ds: Array
    dlam: Array


@kernel
def _moved(first_descent: Array, descent: Array, start: Array, z: Array) -> float:
    """(z − start)'H (z − start), with H the cost's weights."""
    product = 0.0
    for i in range(len(z)):
        for k in range(z.shape[1]):
            product += (first_descent[i, k] - descent[i, k]) * (z[i, k] - start[i, k])
    return product


@kernel
def _measure(
    sides: _Sides, z: Array, bound: Array, limit: Array, scale: Array, elastic: bool
) -> tuple[float, float, float]:
    """Fill the residuals. Returns the gap, and the largest scaled miss and residual."""
    gap = missed = largest = 0.0
    for i in range(len(bound)):
        value = sides.sign[i] * z[sides.place[i]]
        residual = value + sides.s[i] - bound[i]
        if elastic:
            residual -= sides.softness[i] * sides.lam[i]
        sides.residual[i] = residual
        gap += sides.s[i] * sides.lam[i]
        missed = max(missed, (value - limit[i]) * scale[i])
        largest = max(largest, abs(residual) * scale[i])
    return gap, missed, largest


@kernel
def _pull(sides: _Sides, pull: Array, added: Array, step: float, target: float) -> None:
    """Add the bounds' part of the pull, for a Newton step that brings each s·λ to `target`.

    The predictor also fills the weights and `added`. The corrector, whose `added` is empty, allows
    for the product ds·dλ of the predictor's `step`. Both leave in ds and dλ the parts without dz.
    """
    for i in range(len(sides.s)):
        s, lam = sides.s[i], sides.lam[i]
        if len(added):
            shrink, sides.weight[i] = s, lam / (s + lam * sides.softness[i])
            added[sides.place[i]] += sides.weight[i]
        else:
            shrink = s + (step * sides.ds[i] * sides.dlam[i] - target) / lam
        force = sides.weight[i] * (sides.residual[i] - shrink)
        pull[sides.place[i]] -= sides.sign[i] * (lam + force)
        sides.ds[i], sides.dlam[i] = -shrink, force


@kernel
def _complete(sides: _Sides, dz: Array) -> tuple[float, float, float]:
    """Finish ds and dλ.

    Returns one over the step at which an s or λ first reaches zero, and the linear and the square
    term of the gap as a function of the step.
    """
    blocked = linear = square = 0.0
    for i in range(len(sides.s)):
        s, lam = sides.s[i], sides.lam[i]
        dlam = sides.dlam[i] + sides.weight[i] * sides.sign[i] * dz[sides.place[i]]
        ds = sides.ds[i] - s / lam * dlam
        sides.ds[i], sides.dlam[i] = ds, dlam
        if -ds > blocked * s or -dlam > blocked * lam:
            blocked = max(-ds / s, -dlam / lam)
        linear += s * dlam + lam * ds
        square += ds * dlam
    return blocked, linear, square


@kernel
def _advance(sides: _Sides, z: Array, dz: Array, step: float) -> None:
    for i in range(len(z)):
        z[i] += step * dz[i]
    for i in range(len(sides.s)):
        sides.s[i] += step * sides.ds[i]
        sides.lam[i] += step * sides.dlam[i]
