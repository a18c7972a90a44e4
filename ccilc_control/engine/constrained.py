"""The problem with bounds on its signals.

The active-set method solves most problems in a few sweeps. The interior-point method takes over
where that fails, until it is plain which bounds bind. It also finds out why bounds cannot be met.
"""

import numpy as np

from .._checks import Array
from . import active_set, relay, riccati
from .bounds import Bounds, InfeasibleError, Room, Stiffened, excess, hold, is_within
from .interior import InteriorPoint
from .problem import Cost, Dynamics

# These two are parts of a signal's size. Aiming inside a bound keeps round-off from crossing it.
_MARGIN = 1e-8
_CLEAR_MISS = 1e-4
# Below the first hold on a signal, the margin shrinks. Below the second, the hold is round-off,
# which a huge input would seem to use.
_WEAK_HOLD = 1e-2
_NO_HOLD = 1e-11


class Solver:
    """Minimises costs within one set of bounds. Each answer is the first guess for the next."""

    def __init__(self, dynamics: Dynamics, bounds: Bounds) -> None:
        self._dynamics, self._bounds = dynamics, bounds
        self._problem = Stiffened(dynamics, bounds.lower.shape[1])
        self._room: Room | None = None
        self._interior: InteriorPoint | None = None
        self._force: Array | None = None
        self._reached: Array = np.empty(0)  # the signals of that answer

    def solve(self, cost: Cost, made: Array | None = None) -> tuple[Array, Array]:
        """The optimal u and its y, when the bounds are on top of an input that was `made` before.

        The cost may weigh fewer outputs than the system has: the first ones.
        """
        self._problem.pose(cost)
        with relay.second_thread():
            z = self._signals(0.0 if made is None or not made.any() else self._stacked(made))
        return z[self._dynamics.n_outputs :], z[: len(cost.q)]

    def _signals(self, origin: Array | float) -> Array:
        problem, force = self._problem, self._force
        if force is None:
            z = problem.unbounded()
            reached = z + origin
            bounds = _sized(self._bounds, reached)
            if is_within(bounds, reached):
                return z
            self._room = self._room or _room(problem, bounds)
            if is_within(self._room.bounds, reached):
                return z
            force = excess(self._room.bounds, reached)
            force[self._room.rows] /= self._room.compliance[self._room.rows, None]
        assert self._room is not None
        lower, upper, size = self._room.bounds
        room = self._room._replace(bounds=Bounds(lower - origin, upper - origin, size))
        if not (answer := active_set.solve(problem, room, force)):
            method = self._interior = self._interior or InteriorPoint(problem, room)
            start = problem.unbounded() if self._force is None else self._reached - origin
            answer = method.bold(room, start, self._force) or _surely(method, problem, room)
        z, force = answer
        self._reached = z + origin
        self._force = force if force.any() else None
        return z

    def _stacked(self, u: Array) -> Array:
        return np.vstack([riccati.simulate(self._dynamics, u), u])


def _sized(bounds: Bounds, signals: Array) -> Bounds:
    """Take the sizes from the signals. The bounds give no scale: a huge one may stand for none."""
    size = np.maximum(bounds.size, abs(np.clip(signals, bounds.lower, bounds.upper)).max(axis=1))
    if not size.all():
        size = np.where(size > 0, size, abs(signals).max(axis=1))
    return bounds._replace(size=np.where(size > 0, size, 1.0))


def _room(problem: Stiffened, bounds: Bounds) -> Room:
    """Check and drop the bounds on samples that come before the system's delay has passed."""
    lower, upper, size = bounds.lower.copy(), bounds.upper.copy(), bounds.size
    grip, margin = hold(problem.dynamics, lower.shape[1]), np.zeros(lower.shape)
    for row, n_fixed in enumerate(np.count_nonzero(grip <= _NO_HOLD, axis=1)):
        lower[row, :n_fixed], upper[row, :n_fixed] = -np.inf, np.inf
    if not is_within(bounds, 0.0):
        missed = excess(bounds, 0.0) * (np.isinf(lower) & np.isinf(upper))
        if missed.any():
            raise InfeasibleError(missed, size, certain=True)
    rows = np.flatnonzero((lower.max(axis=1) > -np.inf) | (upper.min(axis=1) < np.inf)).tolist()
    for row in rows:
        part = np.minimum(grip[row] / _WEAK_HOLD, 1.0) if row < len(grip) else 1.0
        margin[row] = np.minimum(_MARGIN * size[row] * part, (upper[row] - lower[row]) / 2)
    return Room(Bounds(lower, upper, size), margin, rows, _compliances(problem, rows, size))


def _compliances(problem: Stiffened, rows: list[int], size: Array) -> Array:
    pull, compliances = np.zeros(problem.pull.shape), np.zeros(len(size))
    probe = np.random.default_rng(0).choice([-1.0, 1.0], problem.pull.shape[1])
    for row in rows:
        pull[row] = probe
        compliances[row] = np.mean(probe * problem.respond(pull, problem.scratch[0])[row])
        pull[row] = 0.0
    # A signal that no input moves takes the compliance of the others.
    relative = (compliances / size**2).max() or 1.0
    return np.where(compliances > 0, compliances, relative * size**2)


def _surely(method: InteriorPoint, problem: Stiffened, room: Room) -> tuple[Array, Array]:
    """The optimum, or an error with the change that misses the bounds least."""
    (_, answer), bounds, cost = method.careful(room), room.bounds, problem.cost
    if answer:
        return answer
    if not is_within(bounds, 0.0):
        # No error may pull the compromise across the bounds.
        problem.pose(cost._replace(q=0 * cost.q, r=0 * cost.r))
        compromise, answer = method.careful(room, elastic=True)
        if (missed := excess(bounds, compromise)).any():
            clear = bool((abs(missed) > _CLEAR_MISS * bounds.size[:, None]).any())
            raise InfeasibleError(missed, bounds.size, certain=bool(answer) and clear)
    raise InfeasibleError(np.zeros(bounds.lower.shape), bounds.size, certain=False)
