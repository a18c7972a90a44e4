"""Mehrotra's interior-point method around the sweep. An iteration is one sweep and two solves.

`bold` takes whole steps, and holds back only those slacks and multipliers that would fall too far.
Bounds that lie far apart in time then do not shorten each other's steps, which saves a third of the
iterations. Nothing proves that it converges, so the active-set method or `careful` must end it.
`careful` takes the textbook's steps, and copes with any bounds.
"""

import numpy as np

from .._checks import Array
from . import active_set
from .bounds import TOLERANCE, Room, Stiffened, excess
from .problem import SingularProblemError, peaks
from .slacks import Progress, Slacks

# The duality gap at which to stop, as a part of the cost that is at stake.
_GAP = 1e-13
# At these gaps it may be plain which bounds bind, and the active-set method gets a try. It then
# needs one to three sweeps, where this one needs five or more for a less exact answer.
_PLAIN_GAPS = 1e-5, 1e-7
# A bound's weight is capped at this multiple of the cost's own, or the sweep would lose the latter.
_STIFFEST = 1e13
# The gap to start from. Too large costs an iteration or two; too small costs dozens.
_FIRST_GAP = 100.0
# The same beside the answer to a similar problem, as a multiple of its push times its size. From
# 3 to 30, the iterations differ by a twentieth.
_NEAR_GAP = 10.0
# No s·λ of a bold step falls below this part of its target. From 0.03 to 0.6, it hardly matters.
_FLOOR = 0.2
# Bold steps end after this many that come no nearer. They can swing where bounds touch lightly.
_PATIENCE = 4
# From this gap and residual on, careful steps take over where they are, and do not start again.
_NEAR = 1e-2
_MAX_ITERATIONS = 150


class InteriorPoint:
    """Solves for the cost that `problem` has now. Its memory serves all costs within one room."""

    def __init__(self, problem: Stiffened, room: Room) -> None:
        self._problem, self._slacks = problem, Slacks(problem, room)

    def bold(self, room: Room, z: Array, force: Array | None) -> tuple[Array, Array] | None:
        """The optimal signals and their push on each bound, or None if the steps do not get there.

        It starts from the answer to a similar problem, or without a `force` from the unbounded one.
        """
        slacks, gaps, lowest, stalled = self._slacks, list(_PLAIN_GAPS), np.full(2, np.inf), 0
        slacks.softness, slacks.elastic = slacks.compliance / _STIFFEST, False
        if force is None:
            now = self._start(room, z, *self._stake(room, z))
        else:
            pushed = abs(force).sum(axis=1) @ room.bounds.size
            now = slacks.start(room, z, force, _NEAR_GAP * pushed / slacks.count, 1.0)
        for _ in range(_MAX_ITERATIONS):
            if (distance := max(now.gap / now.pushed, now.residual)) < gaps[0]:
                if answer := active_set.solve(self._problem, room, slacks.pushes()):
                    return answer
                gaps = [gap for gap in gaps if gap < distance]
            stalled = 0 if (lowest > [now.gap, distance]).any() else stalled + 1
            lowest = np.minimum(lowest, [now.gap, distance])
            if not gaps or stalled > _PATIENCE:
                return self.careful(room, resume=True)[1] if distance < _NEAR else None
            try:
                aim = slacks.predict(now.gap)._replace(reach=0.0)
            except SingularProblemError:
                break
            if not aim.target > 0 or not slacks.correct(aim):
                break
            now = slacks.advance(aim, 1.0, _FLOOR * aim.target)
        return None

    def careful(
        self, room: Room, elastic: bool = False, resume: bool = False
    ) -> tuple[Array, tuple[Array, Array] | None]:
        """The signals that it reaches; and if it converges, the optimal ones and their push.

        It may `resume` where bold steps have ended. Elastic bounds are springs: always solvable.
        """
        slacks, unbounded = self._slacks, self._problem.unbounded()
        slacks.softness, slacks.elastic = slacks.compliance / _STIFFEST, elastic
        if elastic:  # one stiffness for all, in parts of each size, so that misses compare
            slacks.softness = slacks.size**2 * (slacks.softness / slacks.size**2).max()
        least_stake, over = self._stake(room, unbounded)
        now = slacks.advance() if resume else self._start(room, unbounded, least_stake, over)
        remaining = 1.0  # the part of the first residuals that the steps have not removed
        step, missed, residual, stiffened, boosts = 1.0, np.inf, 0.0, 0, 0
        for _ in range(_MAX_ITERATIONS):
            if step < 0.15 and residual > 1e-3 and boosts < 8:
                # Short steps mean that the bounds cost far more than was estimated: start again
                # from here, with more room.
                remaining, boosts, now = 1.0, boosts + 1, slacks.loosen(missed, 100.0)
            before, residual = missed, now.residual
            # Twice the cost of having moved from the unbounded optimum is at stake too.
            stake = max(least_stake, self._problem.square(slacks.z - unbounded))
            missed = now.missed if now.missed > TOLERANCE else 0.0
            if remaining < 1e-8 and now.gap < _GAP * stake and (elastic or not missed):
                z, force = slacks.z.copy(), slacks.pushes()
                exact = None if elastic else active_set.solve(self._problem, room, force)
                return z, exact or (z, force)
            if not elastic and step > 0.5 and missed > 0.6 * before:
                # The cap on the weights holds the step back, or else the bounds cannot be met.
                slacks.softness /= 10
                if (stiffened := stiffened + 1) > 8:
                    break
                slacks.advance()
            try:
                aim = slacks.predict(now.gap)
            except SingularProblemError:
                slacks.softness *= 100
                step, now = 0.5, slacks.advance()
                continue
            if not slacks.correct(aim):
                break
            part = 1 - min(max(now.gap / stake, 1e-4), 5e-3)  # of the way to the first zero
            if not (step := part / max(slacks.blocked(aim), part)) > 0:
                break
            now, remaining = slacks.advance(aim, step), remaining * (1 - step)
        return slacks.z.copy(), None

    def _stake(self, room: Room, unbounded: Array) -> tuple[float, float]:
        """The cost at stake, and the largest scaled miss of the unbounded optimum.

        That cost is what the optimum gains, or the least that the bounds take. The problem must
        have the gains of that optimum.
        """
        problem, slacks, size = self._problem, self._slacks, room.bounds.size
        over = excess(room.bounds, unbounded)
        pull = over / size[:, None] ** 2
        give = np.vdot(pull, problem.respond(pull, problem.scratch[0]))
        taken = np.vdot(pull, over) ** 2 / give if give > 0 else 0.0
        stake = max(np.vdot(problem.pull, unbounded), taken)
        stake = stake or (slacks.size**2 / slacks.compliance).min()
        return float(stake), (peaks(over) / size).max()

    def _start(self, room: Room, unbounded: Array, stake: float, missed: float) -> Progress:
        product, no_force = _FIRST_GAP * stake / self._slacks.count, np.zeros(unbounded.shape)
        return self._slacks.start(room, unbounded, no_force, product, max(missed, 0.1))
