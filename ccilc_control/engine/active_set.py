"""The primal-dual active-set method: quick where it works, and it knows when it has not.

Guess which bounds bind, and hold the signals on those with stiff springs. One sweep gives the best
input for that guess. Then let go of all bounds that pull, take on all that are crossed, and repeat.
A guess that stands meets the conditions for the optimum. The force in each spring is carried from
step to step, as in the method of multipliers, so the springs end at their rest length.
"""

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from . import relay
from .bounds import TOLERANCE, Room, Stiffened
from .problem import SingularProblemError, peaks

# A spring's stiffness over the cost's own. The sweep's round-off grows in proportion.
_STIFFNESS = 1e10
# These two are parts of a signal's size: a pull that moves it less is round-off, and a step that
# is smaller leaves no round-off of its own.
_NO_PULL = 1e-10
_SMALL_STEP = 1e-4
# The method can cycle, so it gives up after this many steps that come no nearer than an earlier
# one. Long stretches on a bound can make it swing, so it also gives up if a step moves a bounded
# signal by _WILD times its size. A step from bound to bound is two, and a swing is 6 to 100.
_PATIENCE = 4
_WILD = 4.0
_MAX_STEPS = 40


def solve(problem: Stiffened, room: Room, force: Array) -> tuple[Array, Array] | None:
    """The optimal stacked signals and their push on each bound, or None if the guesses do not end.

    `force` is the first guess of that push: above zero on upper bounds, and below on lower ones.
    """
    (lower, upper, size), n_samples = room.bounds, force.shape[1]
    (pull, step, added), z, force = problem.scratch, np.zeros(force.shape), force.copy()
    added[:] = 0.0
    side = (force > 0).astype(np.int8) - (force < 0)
    changes, fewest, stalled = 1, np.inf, 0

    def descend(block: slice) -> None:
        pull[:, block] = 0.0
        problem.add_descent(z, pull, block)

    for _ in range(_MAX_STEPS):
        if changes:
            at = np.flatnonzero(side != 0)
            sign, rows, margin = side.take(at), at // n_samples, room.margin.take(at)
            target = np.where(sign > 0, upper.take(at), lower.take(at)) - sign * margin
            weight = _STIFFNESS / room.compliance[rows]
        push = force.take(at) + weight * (z.take(at) - target)
        relay.each(descend, problem.blocks)
        pull.reshape(-1)[at] -= push
        if changes:
            added.put(at, weight)
            try:
                problem.solve(added, pull, step)
            except SingularProblemError:
                return None
            added.put(at, 0.0)
        else:
            problem.respond(pull, step)
        push += weight * step.take(at)
        z += step
        moved = peaks(step) / size
        if not moved[room.rows].max() < _WILD:
            return None

        # Where both bounds are one, the signal is held whichever way it pushes.
        pulls = (sign * push * room.compliance[rows] < -_NO_PULL * size[rows]) & (margin > 0)
        changes = int(np.count_nonzero(pulls)) + _take_on_crossed(room, z, side)
        force.put(at, np.where(pulls, 0.0, push))
        side.put(at[pulls], 0)
        stretched = abs(z.take(at) - target) > _leeway(margin, size[rows])
        if not changes and moved.max() < _SMALL_STEP and not stretched.any():
            force.put(at[sign * push < 0], 0.0)
            return z, force
        fewest, stalled = (changes, 0) if changes < fewest else (fewest, stalled + 1)
        if stalled > _PATIENCE:
            break
    return None


def _take_on_crossed(room: Room, z: Array, side: NDArray[np.int8]) -> int:
    """Mark in `side` the bounds that `z` has newly crossed, and count them."""
    count = 0
    for row in room.rows:
        lower, upper, size = (part[row] for part in room.bounds)
        near = np.flatnonzero(np.maximum(lower - z[row], z[row] - upper) > -room.margin[row])
        near = near[side[row, near] == 0]
        margin, value = room.margin[row, near], z[row, near]
        inside = margin - _leeway(margin, size)
        crossed = (value > upper[near] - inside).astype(np.int8) - (value < lower[near] + inside)
        side[row, near] = crossed
        count += int(np.count_nonzero(crossed))
    return count


def _leeway(margin: Array, size: Array) -> Array:
    """How far a signal may lie past the place that is aimed at."""
    return 0.5 * np.maximum(margin, TOLERANCE * size)
