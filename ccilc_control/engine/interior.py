"""Mehrotra's interior-point method around the sweep: slow, but it copes with any bounds.

Each bound reads sign·z + s = sign·bound, with z an entry of the stacked signals [y; u], a slack
s ≥ 0 and a multiplier λ ≥ 0. Eliminating s and λ from a Newton step leaves the unbounded problem,
with λ/s added to the weight of z. So an iteration is one Riccati sweep and two solves.
"""

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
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
        slack = self.bound - self._gather(z)
        s = np.maximum(slack, max((-slack / self.size).max(), 0.1) * self.size)
        lam = _FIRST_GAP * self.stake / len(s) / s
        softness = self.compliance / _STIFFEST
        if elastic:  # one stiffness for all, in parts of each size, so that misses compare
            softness = self.size**2 * (softness / self.size**2).max()
        remaining = 1.0  # the part of the first residuals that the steps have not removed
        residual = s - slack
        step, missed, stiffened, boosts = 1.0, np.inf, 0, 0
        for _ in range(_MAX_ITERATIONS):
            if step < 0.15 and abs(residual / self.size).max() > 1e-3 and boosts < 8:
                # Short steps mean that the bounds cost far more than was estimated: start again
                # from here, with more room.
                s = s + missed * self.size
                lam = 100 * np.vdot(s, lam) / len(s) / s
                remaining, boosts = 1.0, boosts + 1
            descent, gathered = self.problem.descent(z), self._gather(z)
            # Twice the cost of having moved from the unbounded optimum is at stake too.
            stake = max(self.stake, np.vdot(self.first_descent - descent, z - self.start))
            gap, residual = np.vdot(s, lam), gathered + s - self.bound
            if elastic:
                residual -= softness * lam
            missed, before = ((gathered - self.limit) / self.size).max(), missed
            missed = missed if missed > TOLERANCE else 0.0
            if remaining < 1e-8 and gap < _GAP * stake and (elastic or not missed):
                self.force = self._scatter(self.sign * lam * (lam * self.compliance > s))
                return z, True
            if not elastic and step > 0.5 and missed > 0.6 * before:
                # The cap on the weights holds the step back, or else the bounds cannot be met.
                softness, stiffened = softness / 10, stiffened + 1
                if stiffened > 8:
                    break
            try:
                dz, ds, dlam = self._direction(descent, s, lam, residual, softness)
            except SingularProblemError:
                softness, step = 100 * softness, 0.5
                continue
            step = _longest_step(s, ds, lam, dlam, 1 - np.clip(gap / stake, 1e-4, 5e-3))
            if not np.isfinite(step * dz.sum()):
                break
            z += step * dz
            s += step * ds
            lam += step * dlam
            remaining *= 1 - step
        return z, False

    def _direction(
        self, descent: Array, s: Array, lam: Array, residual: Array, softness: Array
    ) -> tuple[Array, Array, Array]:
        ratio = s / lam
        weight = 1 / (ratio + softness)
        self.problem.factor(self.rows, self._scatter(weight))

        def newton(shrink: Array) -> tuple[Array, Array, Array]:
            """The step that takes λ·shrink off each product s·λ."""
            force = weight * (residual - shrink)
            dz = self.problem.respond(descent - self._scatter(self.sign * (lam + force)))
            dlam = force + weight * self._gather(dz)
            return dz, -shrink - ratio * dlam, dlam

        _, ds, dlam = newton(s)
        step, gap = _longest_step(s, ds, lam, dlam, 1.0), np.vdot(s, lam)
        centring = (np.vdot(s + step * ds, lam + step * dlam) / gap) ** 3
        return newton(s + (step * ds * dlam - centring * gap / len(s)) / lam)

    def _gather(self, z: Array) -> Array:
        return self.sign * z.take(self.index)

    def _scatter(self, values: Array) -> Array:
        sums = np.bincount(self.index, values, self.start.size)
        return np.asarray(sums, dtype=float).reshape(self.start.shape)


def _longest_step(s: Array, ds: Array, lam: Array, dlam: Array, part: float) -> float:
    """The step, of at most one, that goes `part` of the way to the first zero of s or λ."""
    return part / max(-(ds / s).min(), -(dlam / lam).min(), part)
