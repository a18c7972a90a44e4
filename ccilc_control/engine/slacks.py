"""The slacks and multipliers of the interior-point method, and the passes over them.

Each bound reads sign·z + s = sign·bound, with z an entry of the stacked signals [y; u], a slack
s ≥ 0 and a multiplier λ ≥ 0. Eliminating s and λ from a Newton step leaves the unbounded problem,
with λ/s added to the weight of z.

This work is limited by the speed of memory. So only s and λ are kept, and each pass over them
computes their steps again.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._jit import kernel
from .._simd import (
    LANES,
    aligned,
    get,
    get_index,
    if_below,
    larger,
    least,
    load,
    padded,
    put,
    root,
    splat,
    store,
    total,
)
from . import relay
from .bounds import Room, Stiffened

_MEASURE_PREDICTOR, _CORRECT, _MEASURE_CORRECTOR, _ADVANCE = range(4)
# Where the vectors of eight samples lie in `sides`. The upper side follows each lower one.
_BOUND, _SLACK, _MULTIPLIER, _MARGIN = (LANES * place for place in (0, 2, 4, 6))


class Aim(NamedTuple):
    """What a corrector aims at. The predictor aims at s·λ = 0."""

    target: float = 0.0  # for each s·λ
    # It allows for the product ds·dλ of this part of the predictor. With zero, each bound takes the
    # root of the part that it could go itself.
    reach: float = 0.0


class Progress(NamedTuple):
    """How far an iterate is from the optimum."""

    gap: float  # Σ s·λ
    pushed: float  # Σ λ × the signal's size
    missed: float  # the largest miss of a bound, as a part of the signal's size
    residual: float  # the same for sign·z + s − sign·bound


class Slacks:
    """An iterate: the signals `z`, and s and λ. A side without a bound has s = 1 and λ = 0."""

    def __init__(self, problem: Stiffened, room: Room) -> None:
        self.problem, self._rows = problem, np.array(room.rows, np.int64)
        self.size, self.compliance = room.bounds.size[self._rows], room.compliance[self._rows]
        n_signals, self._n_samples = room.margin.shape
        end, middle = padded(self._n_samples), padded(self._n_samples // 2)
        self._z, self._predictor, self._dz, self._pull, self._added = aligned(5, n_signals, end)
        self.z, self.dz = self._z[:, : self._n_samples], self._dz[:, : self._n_samples]
        self._sides = aligned(len(self._rows), end // LANES, _MARGIN + LANES, fill=None)
        vectors = self._sides.reshape(*self._sides.shape[:2], -1, LANES)
        self._bound, self._s, self._lam, _ = np.split(vectors, [2, 4, 6], axis=2)
        self.count = sum(
            np.count_nonzero(np.isfinite(side[row]))
            for side in room.bounds[:2]
            for row in room.rows
        )
        # A weight is capped at one over the softness. Elastic bounds give way by that much.
        self.softness: Array = np.zeros(len(self._rows))
        self.elastic = False
        shared = relay.is_shared(self._n_samples)
        self._halves = [slice(0, middle), slice(middle, end)] if shared else [slice(0, end)]

    def start(self, room: Room, z: Array, force: Array, product: float, shift: float) -> Progress:
        """Begin at z, with every s·λ equal to `product`.

        A slack is at least `shift` times its signal's size, unless a `force` pushes on its bound.
        """
        self.z[:], arrays = z, (*room.bounds[:2], room.margin, z, force, self._sides)

        def fill(block: slice) -> None:
            _fill(block.start, block.stop, product, self._rows, shift * self.size, *arrays)

        relay.each(fill, self._halves)
        return self.advance()

    def loosen(self, missed: float, boost: float) -> Progress:
        """Widen the slacks by a part of each size, and raise the mean s·λ by a factor."""
        exists = self._bound < np.inf
        self._s += missed * self.size[:, None, None, None] * exists
        self._lam[:] = boost * (self._s * self._lam).sum() / self.count * exists / self._s
        return self.advance()

    def predict(self, gap: float) -> Aim:
        """Solve for the predictor, with new gains. Returns Mehrotra's aim for the corrector."""
        self.problem.solve(self._added, self._pull, self._predictor, relay.ROUGH)
        blocked, _, linear, square = self._passes(_MEASURE_PREDICTOR, Aim())
        reach = 1 / max(blocked, 1.0)
        centring = np.power(1 + reach * (linear + reach * square) / gap, 3)
        return Aim(float(centring * gap / self.count), reach)

    def correct(self, aim: Aim) -> bool:
        """Solve for the corrector, `dz`. False if that is not finite."""
        self._passes(_CORRECT, aim)
        self.problem.respond(self._pull, self._dz, relay.ROUGH)
        # What is not finite stays in the state of the loop, and so reaches the last sample.
        return bool(np.isfinite(self.dz[:, -1].sum()))

    def blocked(self, aim: Aim) -> float:
        """One over the step along the corrector at which an s or a λ first reaches zero."""
        return self._passes(_MEASURE_CORRECTOR, aim)[0]

    def advance(self, aim: Aim | None = None, step: float = 0.0, floor: float = 0.0) -> Progress:
        """Take a step along the corrector, and pose the next predictor.

        An s or a λ that would bring their product below `floor` stops short.
        """
        others = set(range(len(self.z))).difference(self._rows)
        missed, residual, gap, pushed = self._passes(_ADVANCE, aim or Aim(), float(step), floor)

        def descend(block: slice) -> None:
            for row in others:
                if step:
                    self.z[row, block] += step * self.dz[row, block]
                self._pull[row, block] = 0.0
            self.problem.add_descent(self.z, self._pull, block)

        relay.each(descend, self.problem.blocks)
        return Progress(gap, pushed, missed, residual)

    def pushes(self) -> Array:
        """The push on each bound that binds: above zero on upper ones, and below on lower ones."""
        force = np.zeros(self.z.shape)
        for row, s, lam, compliance in zip(
            self._rows, self._s, self._lam, self.compliance, strict=True
        ):
            pushes = lam * (lam * compliance > s)
            force[row] = (pushes[:, 1] - pushes[:, 0]).ravel()[: self._n_samples]
        return force

    def _passes(
        self, task: int, aim: Aim, step: float = 0.0, floor: float = 0.0
    ) -> tuple[float, ...]:
        scales = np.array([self.softness, self.softness * self.elastic, self.size])
        arrays = self._sides, self._z, self._predictor, self._dz, self._pull, self._added
        visit = partial(_visit, task, *aim, step, floor, self._rows, scales, *arrays)
        found = np.array(relay.each(lambda block: visit(block.start, block.stop), self._halves))
        return *found[:, :2].max(axis=0).tolist(), *found[:, 2:].sum(axis=0).tolist()


@kernel
def _fill(
    start: int,
    stop: int,
    product: float,
    rows: NDArray[np.int64],
    shifts: Array,
    lower: Array,
    upper: Array,
    margin: Array,
    z: Array,
    force: Array,
    sides: Array,
) -> None:
    """`Slacks.start` for some samples."""
    for i in range(len(rows)):
        row, stiffness = get_index(rows, i), product / get(shifts, i)
        for k in range(start, stop):
            at = row, min(k, z.shape[1] - 1)
            put(sides, (i, k >> 3, _MARGIN + (k & 7)), get(margin, at))
            for side in range(2):
                sign, lane = 2.0 * side - 1.0, side * LANES + (k & 7)
                bound = (get(upper, at) if side else -get(lower, at)) - get(margin, at)
                bound, s, lam = bound if k < z.shape[1] else np.inf, 1.0, 0.0
                if bound < np.inf:
                    s, lam = bound - sign * get(z, at), stiffness + max(sign * get(force, at), 0.0)
                    s, lam = (s, product / s) if s * lam > product else (product / lam, lam)
                put(sides, (i, k >> 3, _BOUND + lane), bound)
                put(sides, (i, k >> 3, _SLACK + lane), s)
                put(sides, (i, k >> 3, _MULTIPLIER + lane), lam)


@kernel
def _visit(
    task: int,
    target: float,
    reach: float,
    step: float,
    floor: float,
    rows: NDArray[np.int64],
    scales: Array,
    sides: Array,
    z: Array,
    predictor: Array,
    dz: Array,
    pull: Array,
    added: Array,
    start: int,
    stop: int,
) -> tuple[float, float, float, float]:
    """One pass over the bounds of some samples. `_CORRECT` turns the predictor's pull into its own.

    To measure a direction, it returns one over the step at which an s or λ first reaches zero, a
    zero, and the linear and the square term of the gap as a function of the step. `_ADVANCE` takes
    the `step`, and fills the bounds' part of the next predictor's pull and weights. It returns the
    miss, the residual, the gap and the push of `Progress`.
    """
    worst = unmet = first_sum = second_sum = splat(0.0)
    for i in range(len(rows)):
        row = get_index(rows, i)
        softness, give, size = get(scales, (0, i)), get(scales, (1, i)), get(scales, (2, i))
        scale = 1.0 / size
        for k in range(start, stop, LANES):
            now, first = load(z, (row, k)), load(predictor, (row, k))
            second = load(dz, (row, k)) if task > _CORRECT else first
            after = now + step * second if step else now
            push = weights = splat(0.0)
            for side in range(2):
                sign, vector, at = 2.0 * side - 1.0, k >> 3, side * LANES
                bound = load(sides, (i, vector, _BOUND + at))
                s = load(sides, (i, vector, _SLACK + at))
                lam = load(sides, (i, vector, _MULTIPLIER + at))
                if task != _ADVANCE or step:
                    residual = if_below(bound, np.inf, sign * now + s - bound - give * lam, 0.0)
                    weight, over_lam = (
                        lam / (s + lam * softness),
                        if_below(bound, np.inf, 1.0 / lam, 0.0),
                    )
                    shrink, dlam = s, weight * (residual - s + sign * first)
                    if task != _MEASURE_PREDICTOR:
                        growth = dlam * over_lam  # of λ. The slack falls by one plus this part.
                        part = splat(reach)
                        if not reach:
                            part = 1.0 / root(larger(larger(1.0 + growth, 0.0 - growth), 1.0))
                        more = (0.0 - target - part * (s + s * growth) * dlam) * over_lam
                        shrink = s + more
                        dlam = weight * (residual - shrink + sign * second)
                        if task == _CORRECT:
                            push -= sign * weight * more
                            continue
                    ds = if_below(bound, np.inf, 0.0 - shrink - s * over_lam * dlam, 0.0)
                    if task != _ADVANCE:
                        worst = larger(0.0 - ds / s, larger(0.0 - dlam * over_lam, worst))
                        first_sum, second_sum = (
                            first_sum + s * dlam + lam * ds,
                            second_sum + ds * dlam,
                        )
                        continue
                    s_, lam_ = s + step * ds, lam + step * dlam
                    s, lam = (
                        larger(s_, floor / larger(lam_, lam)),
                        larger(lam_, floor / larger(s_, s)),
                    )
                    s, lam = if_below(bound, np.inf, s, 1.0), if_below(bound, np.inf, lam, 0.0)
                    store(sides, (i, vector, _SLACK + at), s)
                    store(sides, (i, vector, _MULTIPLIER + at), lam)
                residual = if_below(bound, np.inf, sign * after + s - bound - give * lam, 0.0)
                weight = lam / (s + lam * softness)
                push, weights = push + sign * (lam + weight * (residual - s)), weights + weight
                miss = sign * after - bound - load(sides, (i, vector, _MARGIN))
                worst = larger(scale * miss, worst)
                unmet = larger(scale * larger(residual, 0.0 - residual), unmet)
                first_sum, second_sum = first_sum + s * lam, second_sum + size * lam
            if task == _CORRECT:
                store(pull, (row, k), load(pull, (row, k)) - push)
            elif task == _ADVANCE:
                store(z, (row, k), after)
                store(pull, (row, k), 0.0 - push)
                store(added, (row, k), weights)
    return -least(0.0 - worst), -least(0.0 - unmet), total(first_sum), total(second_sum)
