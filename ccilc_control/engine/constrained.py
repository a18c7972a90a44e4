"""The problem with bounds on its signals: Mehrotra's interior-point method around the sweep.

Each bound reads sign·z + s = sign·bound, with z an entry of the stacked signals [y; u], a slack
s ≥ 0 and a multiplier λ ≥ 0. Eliminating s and λ from a Newton step leaves the unbounded problem,
with λ/s added to the weight of z. So an iteration is one Riccati sweep and two solves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from . import riccati
from .problem import Cost, Dynamics, SingularProblemError, times

# These three are parts of a signal's size. Aiming inside a bound keeps round-off from crossing it.
_MARGIN = 1e-8
_TOLERANCE = 1e-10
_CLEAR_MISS = 1e-4
# A response below this part of its largest is round-off.
_NO_HOLD = 1e-11
# The duality gap at which to stop, as a part of the cost that is at stake.
_GAP = 1e-13
# A bound's weight is capped at this multiple of the cost's own, or the sweep would lose the latter.
_STIFFEST = 1e13
# The gap to start from. Too large costs an iteration or two; too small costs dozens.
_FIRST_GAP = 100.0
_MAX_ITERATIONS = 150


class Bounds(NamedTuple):
    """Bounds on the stacked signals [y; u]. Infinity means none."""

    lower: Array  # (outputs + inputs, samples)
    upper: Array
    size: Array  # (outputs + inputs,): how large each signal is already, for tolerances


class InfeasibleError(ValueError):
    """No input was found within the bounds. `excess` is by how much a compromise misses each.

    Unless `certain`, the bounds may leave some room, but too little for the arithmetic.
    """

    def __init__(self, excess: Array, size: Array, certain: bool) -> None:
        super().__init__(excess, size, certain)
        self.excess, self.size, self.certain = excess, size, certain


def excess(bounds: Bounds, signals: Array | float) -> Array:
    """How far signals lie above (+) or below (−) their bounds; zero within the tolerance."""
    outside = signals - np.clip(signals, bounds.lower, bounds.upper)
    return np.where(abs(outside) > _TOLERANCE * bounds.size[:, None], outside, 0.0)


def solve(dynamics: Dynamics, cost: Cost, bounds: Bounds) -> tuple[Array, Array]:
    """The optimal u and its y."""
    gains = riccati.factor(dynamics, cost.W, cost.R, cost.r.shape[1])
    signals = _respond(gains, np.vstack([cost.q, cost.r]))
    # The bounds themselves give no scale, as a huge one may stand for none.
    size = np.maximum(bounds.size, abs(np.clip(signals, bounds.lower, bounds.upper)).max(axis=1))
    size = np.where(size > 0, size, abs(signals).max(axis=1))
    bounds = bounds._replace(size=np.where(size > 0, size, 1.0))
    if excess(bounds, signals).any():
        bounds = _within_reach(dynamics, bounds)
    if excess(bounds, signals).any():
        signals, converged = _InteriorPoint(cost, bounds, gains, signals).run(elastic=False)
        if not converged:
            raise _diagnose(cost, bounds, gains)
    return signals[dynamics.n_outputs :], signals[: dynamics.n_outputs]


def _diagnose(cost: Cost, bounds: Bounds, gains: riccati.Gains) -> InfeasibleError:
    """Find the change that misses the bounds least, with no error to pull it across them."""
    nothing = np.zeros(bounds.lower.shape)
    if excess(bounds, 0.0).any():
        calm = cost._replace(q=0 * cost.q, r=0 * cost.r)
        method = _InteriorPoint(calm, bounds, gains, nothing)
        compromise, converged = method.run(elastic=True)
        if (missed := excess(bounds, compromise)).any():
            clear = bool((abs(missed) > _CLEAR_MISS * bounds.size[:, None]).any())
            return InfeasibleError(missed, bounds.size, certain=converged and clear)
    return InfeasibleError(nothing, bounds.size, certain=False)


def _within_reach(dynamics: Dynamics, bounds: Bounds) -> Bounds:
    """Check and drop the bounds on samples that come before the system's delay has passed.

    Round-off gives the input a tiny hold on them, which a huge input would seem to use.
    """
    probe = np.random.default_rng(0).normal(size=(dynamics.n_inputs, bounds.lower.shape[1]))
    moved = abs(np.vstack([riccati.simulate(dynamics, probe), probe]))
    moved = np.maximum.accumulate(moved, axis=1)
    fixed = moved <= _NO_HOLD * moved[:, -1:]
    if (missed := excess(bounds, 0.0) * fixed).any():
        raise InfeasibleError(missed, bounds.size, certain=True)
    lower, upper = np.where(fixed, -np.inf, bounds.lower), np.where(fixed, np.inf, bounds.upper)
    return Bounds(lower, upper, bounds.size)


def _respond(gains: riccati.Gains, pull: Array) -> Array:
    p = gains.dynamics.n_outputs
    u, y = gains.solve(pull[:p], pull[p:])
    return np.vstack([y, u])


class _InteriorPoint:
    def __init__(self, cost: Cost, bounds: Bounds, gains: riccati.Gains, unbounded: Array) -> None:
        self.dynamics, self.cost, self.bounds, self.start = gains.dynamics, cost, bounds, unbounded
        n_samples = unbounded.shape[1]
        lower, upper = bounds.lower.ravel(), bounds.upper.ravel()
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.index: NDArray[np.intp] = np.concatenate([below, above])
        self.sign = np.concatenate([np.full(len(below), -1.0), np.ones(len(above))])
        rows = self.index // n_samples
        self.size = bounds.size[rows]
        margin = np.minimum(_MARGIN * self.size, (upper[self.index] - lower[self.index]) / 2)
        self.limit = np.concatenate([-lower[below], upper[above]])
        self.bound = self.limit - margin
        self.bounded_rows = np.flatnonzero(np.bincount(rows))
        self.pull = np.vstack([cost.q, cost.r])
        self.first_descent = self._descent(unbounded)
        # The weights of a Newton step, and views of their diagonals.
        self.weights = [
            np.broadcast_to(M, (*M.shape[:2], n_samples)).copy() for M in (cost.W, cost.R)
        ]
        self.diagonals = [M[i, i] for M in self.weights for i in range(len(M))]
        self.own_diagonals = np.array(self.diagonals)
        self.compliance = self._compliances(gains)[rows]

        # The cost at stake: what the unbounded step gains, or the least that the bounds take.
        over = excess(bounds, unbounded)
        pull = over / bounds.size[:, None] ** 2
        give = np.vdot(pull, _respond(gains, pull))
        taken = np.vdot(pull, over) ** 2 / give if give > 0 else 0.0
        self.stake = max(np.vdot(self.pull, unbounded), taken)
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
            descent, gathered = self._descent(z), self._gather(z)
            # Twice the cost of having moved from the unbounded optimum is at stake too.
            stake = max(self.stake, np.vdot(self.first_descent - descent, z - self.start))
            gap, residual = np.vdot(s, lam), gathered + s - self.bound
            if elastic:
                residual -= softness * lam
            missed, before = ((gathered - self.limit) / self.size).max(), missed
            missed = missed if missed > _TOLERANCE else 0.0
            if remaining < 1e-8 and gap < _GAP * stake and (elastic or not missed):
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

    def _descent(self, z: Array) -> Array:
        """Minus the gradient of the stage costs."""
        p, descent = self.dynamics.n_outputs, self.pull.copy()
        descent[:p] -= times(self.cost.W, z[:p])
        descent[p:] -= times(self.cost.R, z[p:])
        return descent

    def _direction(
        self, descent: Array, s: Array, lam: Array, residual: Array, softness: Array
    ) -> tuple[Array, Array, Array]:
        ratio = s / lam
        weight = 1 / (ratio + softness)
        added = self._scatter(weight)
        for row in self.bounded_rows:
            np.add(self.own_diagonals[row], added[row], out=self.diagonals[row])
        W, R = self.weights
        gains = riccati.factor(self.dynamics, W, R, descent.shape[1])

        def newton(shrink: Array) -> tuple[Array, Array, Array]:
            """The step that takes λ·shrink off each product s·λ."""
            force = weight * (residual - shrink)
            dz = _respond(gains, descent - self._scatter(self.sign * (lam + force)))
            dlam = force + weight * self._gather(dz)
            return dz, -shrink - ratio * dlam, dlam

        _, ds, dlam = newton(s)
        step, gap = _longest_step(s, ds, lam, dlam, 1.0), np.vdot(s, lam)
        centring = (np.vdot(s + step * ds, lam + step * dlam) / gap) ** 3
        return newton(s + (step * ds * dlam - centring * gap / len(s)) / lam)

    def _compliances(self, gains: riccati.Gains) -> Array:
        """How far each signal gives way to a pull on it, on average."""
        probe = np.random.default_rng(0).choice([-1.0, 1.0], self.start.shape[1])
        compliances = np.zeros(len(self.start))
        for row in self.bounded_rows:
            pull = np.zeros_like(self.start)
            pull[row] = probe
            compliances[row] = np.mean(probe * _respond(gains, pull)[row])
        # A signal that no input moves takes the compliance of the others.
        relative = (compliances / self.bounds.size**2).max() or 1.0
        return np.where(compliances > 0, compliances, relative * self.bounds.size**2)

    def _gather(self, z: Array) -> Array:
        return self.sign * z.take(self.index)

    def _scatter(self, values: Array) -> Array:
        sums = np.bincount(self.index, values, self.start.size)
        return np.asarray(sums, dtype=float).reshape(self.start.shape)


def _longest_step(s: Array, ds: Array, lam: Array, dlam: Array, part: float) -> float:
    """The step, of at most one, that goes `part` of the way to the first zero of s or λ."""
    return part / max(-(ds / s).min(), -(dlam / lam).min(), part)
