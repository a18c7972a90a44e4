"""The solver whose time and memory are linear in the samples."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._simd import aligned
from . import kernels, relay
from .packing import Layout, layout_of
from .problem import Cost, Dynamics, SingularProblemError

# Samples in a block: its arrays stay in cache. A power of two would map their rows to one set.
BLOCK = 10_000
# `solve` keeps gains up to this many bytes. Beyond it, it computes them twice.
KEPT_BYTES = 500_000_000
# `factor` keeps all gains, and refuses beyond this.
MAX_BYTES = 8_000_000_000
# Gains have settled when twice the horizon changes them by less than this part.
_SETTLED = 1e-11

# q, r, and an array for the part of the optimal input that does not depend on the state.
Pull = tuple[Array, Array, Array]

# The last solve's memory, for the next: fresh pages can cost more than the sweep itself.
_spare: deque[Array] = deque(maxlen=1)


@dataclass(frozen=True, eq=False)
class Gains:
    """The part of the solution that depends on the weights alone, for any number of solves.

    The stages belong to the last samples of a trial, and the first also serves all before it.
    Without stages, the loop is open.
    """

    layout: Layout
    n_samples: int  # of the whole trial
    data: Array  # as `kernels` describes

    @property
    def stages(self) -> int:
        """The number of stages."""
        return len(self.data) // self.layout.stage

    @property
    def first_feedback(self) -> Array:
        """The matrix of the first stage's state feedback, with u = −matrix x."""
        return self.layout.feedback(self.data)

    def inputs(self, q: Array, r: Array) -> Array:
        """The optimal u."""
        return self._solve(q, r, np.empty((0, 0)))

    def solve(self, q: Array, r: Array) -> tuple[Array, Array]:
        """The optimal u and its y."""
        y = np.empty(q.shape)
        return self._solve(q, r, y), y

    def _solve(self, q: Array, r: Array, y: Array) -> Array:
        if r.shape[1] != self.n_samples:
            raise ValueError(f"expected {self.n_samples} samples, got shape {r.shape}")
        (q, r), free, u = _readable(q, r), np.empty(r.shape), np.empty(r.shape)
        self.backward((q, r, free))
        self.forward(free, u, y)
        return u

    def backward(self, pull: Pull, tolerance: float = relay.EXACT) -> None:
        """The first half of a solve. Columns beyond the trial are left alone."""

        def back(block: slice, v: Array) -> None:
            _backward(self.during(block), block, 0, pull, v)

        legs, layout = relay.legs(self.n_samples)[::-1], self.layout
        relay.run(back, legs, layout.vector, layout.vector_sizes, tolerance)

    def forward(self, free: Array, u: Array, y: Array, tolerance: float = relay.EXACT) -> None:
        """The second half, which fills u, and y if that has rows."""

        def forth(block: slice, x: Array) -> None:
            _forward(self.during(block), block, free, x, u, y)

        legs, layout = relay.legs(self.n_samples), self.layout
        relay.run(forth, legs, layout.vector, layout.vector_sizes, tolerance)

    def during(self, block: slice) -> "Gains":
        """The gains of some samples of the trial."""
        first, size = self.n_samples - self.stages, self.layout.stage
        start, stop = max(block.start - first, 0), max(block.stop - first, 1)
        return Gains(self.layout, self.n_samples, self.data[start * size : stop * size])


def blocks(n_samples: int, length: int = BLOCK) -> list[slice]:
    """A trial in pieces that fit in the cache."""
    return [slice(i, min(i + length, n_samples)) for i in range(0, n_samples, length)]


def simulate(dynamics: Dynamics, u: Array) -> Array:
    """The output J u, from rest."""
    (inputs,), gains = _readable(u), _open(dynamics, u.shape[1])
    y = np.empty((dynamics.n_outputs, u.shape[1]))
    _forward(gains, slice(0, u.shape[1]), inputs, gains.layout.vector(), inputs, y)
    return y


def adjoint(dynamics: Dynamics, y: Array) -> Array:
    """The product J'y."""
    (q,), gains = _readable(y), _open(dynamics, y.shape[1])
    u = np.zeros((dynamics.n_inputs, y.shape[1]))
    _backward(gains, slice(0, y.shape[1]), 0, (q, u, u), gains.layout.vector())
    return u


def factor(
    dynamics: Dynamics,
    W: Array,
    R: Array,
    n_samples: int,
    reuse: Gains | None = None,
    added: Array | None = None,
    pull: Pull | None = None,
    tolerance: float = relay.EXACT,
) -> Gains:
    """Compute the gains of a whole trial. They overwrite `reuse`, earlier gains of that trial.

    W may weigh only the first outputs. `added` has a row for each output and then each input,
    which goes on the diagonal of its weight. With a `pull`, it also does `Gains.backward`.
    """
    dynamics.check_length(n_samples)
    layout, (W, R) = layout_of(dynamics), _readable(W, R)
    gains = reuse or _allocate(layout, n_samples, n_samples)
    _check_weights(layout, W, R, n_samples)

    def back(block: slice, state: Array) -> None:
        _sweep(gains.during(block), block, 0, (W, R, added), state, pull)

    relay.run(back, relay.legs(n_samples)[::-1], layout.cost_to_go, layout.cost_sizes, tolerance)
    return gains


def settle(dynamics: Dynamics, W: Array, R: Array, n_samples: int, horizon: int) -> Gains | None:
    """The gains when nothing varies in time, or None if they would not fit in `KEPT_BYTES`.

    They settle with the distance from the end of the trial, and the sweep stops there. `horizon` is
    the distance at which that is expected; the sweep doubles it until the gains agree.
    """
    _check_weights(layout := layout_of(dynamics), W, R, 1)
    state, parts, done = layout.cost_to_go(), list[Gains](), 0
    while done < n_samples:
        stages = min(done or max(horizon, 64), n_samples - done)
        if 2 * (done + stages) * 8 * layout.stage > KEPT_BYTES:
            return None
        parts.insert(0, _allocate(layout, stages, stages))
        _sweep(parts[0], slice(0, stages), 0, (W, R, None), state)
        settled = stages == done and _agree(parts[0].first_feedback, parts[1].first_feedback)
        done += stages
        if settled:
            break
    gains = _allocate(layout, n_samples, done)
    np.concatenate([part.data for part in parts], out=gains.data)
    return gains


def solve(
    dynamics: Dynamics,
    cost_of: Callable[[slice], Cost],
    n_samples: int,
    settled: Gains | None = None,
    y: Array | None = None,
) -> Array:
    """The optimal u, for a cost that is built one block of samples at a time, by two threads.

    With `settled` gains, only the pulls q and r of the cost are read. A contiguous array `y` is
    filled with the output. Gains beyond `KEPT_BYTES` are dropped, and computed again.
    """
    dynamics.check_length(n_samples)
    layout = layout_of(dynamics)
    legs = relay.legs(n_samples, min(BLOCK, max(KEPT_BYTES // (80 * layout.stage), 1)))
    u: Array = np.empty((dynamics.n_inputs, n_samples))
    kept, memory, free, outputs = settled, None, u, u[:0] if y is None else y
    if settled is not None:
        free = np.empty(u.shape)
    elif 8 * (size := n_samples * layout.stage) <= KEPT_BYTES:
        memory = _borrow(size + u.size)
        kept, free = Gains(layout, n_samples, memory[:size]), memory[-u.size :].reshape(u.shape)
    saved, near_middle = dict[int, Array](), dict[int, Cost]()

    def solve_block(block: slice, state: Array) -> Gains:
        W, R, q, r = cost = near_middle.pop(block.start, None) or cost_of(block)
        if relay.may_repeat(block, n_samples):
            near_middle[block.start] = cost
        length = block.stop - block.start
        gains = _allocate(layout, n_samples, length) if kept is None else kept.during(block)
        if settled is None:
            _check_weights(layout, W, R, length)
            _sweep(gains, block, block.start, (W, R, None), state, (q, r, free))
        else:
            _backward(gains, block, block.start, (q, r, free), layout.split(state)[1])
        return gains

    def back(block: slice, state: Array) -> None:
        if kept is None:
            saved[block.start] = state.copy()
        solve_block(block, state)

    def forth(block: slice, x: Array) -> None:
        if kept is None:
            state = layout.cost_to_go()
            state[:] = saved[block.start]
            _forward(solve_block(block, state), block, free, x, u, outputs)
        else:
            _forward(kept.during(block), block, free, x, u, outputs)

    with relay.second_thread():
        relay.run(back, legs[::-1], layout.cost_to_go, layout.cost_sizes)
        relay.run(forth, legs, layout.vector, layout.vector_sizes)
    if memory is not None:
        _spare.append(memory)
    return u


def _readable(*arrays: Array) -> list[Array]:
    """As kernels take them. Left to a kernel, the copy would be made again for each block."""
    return [np.require(array, float, ["C", "W"]) for array in arrays]


def _agree(first: Array, second: Array) -> bool:
    return bool((abs(first - second) <= _SETTLED * abs(first).max(axis=1, keepdims=True)).all())


def _open(dynamics: Dynamics, n_samples: int) -> Gains:
    """The gains of an open loop. Its kernels are too quick to be worth compiling for one size."""
    dynamics.check_length(n_samples)
    return Gains(layout_of(dynamics), 0, np.empty(0))


def _allocate(layout: Layout, n_samples: int, stages: int) -> Gains:
    if (size := 8 * stages * layout.stage) > MAX_BYTES:
        raise ValueError(
            f"the gains of {stages} samples would take {size / 1e9:.0f} GB, and the limit is "
            f"{MAX_BYTES / 1e9:.0f} GB: use a shorter reference, or a model with fewer states"
        )
    return Gains(layout, n_samples, aligned(size // 8, fill=None))


def _borrow(size: int) -> Array:
    try:
        if len(memory := _spare.pop()) >= size:
            return memory
        del memory
    except IndexError:
        pass
    return aligned(size, fill=None)


# Kernels do not check bounds, so a slip in a caller must stop in one of these.
def _check_weights(layout: Layout, W: Array, R: Array, n_samples: int) -> None:
    p, m = min(len(W), layout.n_outputs), layout.n_inputs
    if W.shape not in ((p, p, 1), (p, p, n_samples)) or R.shape not in (
        (m, m, 1),
        (m, m, n_samples),
    ):
        raise ValueError(f"weights of shapes {W.shape} and {R.shape} do not fit the problem")


def _check_signals(layout: Layout, n_samples: int, u: Array, y: Array | None = None) -> None:
    if len(u) != layout.n_inputs or u.shape[1] < n_samples:
        raise ValueError(f"expected {layout.n_inputs} inputs, got shape {u.shape}")
    if y is not None and y.shape != (layout.n_outputs, u.shape[1]):
        raise ValueError(f"expected {layout.n_outputs} outputs, got shape {y.shape}")


def _check_pull(layout: Layout, block: slice, offset: int, pull: Pull) -> None:
    q, r, free = pull
    _check_signals(layout, block.stop - offset, r, q)
    _check_signals(layout, block.stop, free)


def _sweep(
    gains: Gains,
    block: slice,
    offset: int,
    weights: tuple[Array, Array, Array | None],
    state: Array,
    pull: Pull | None = None,
) -> None:
    """Compute the gains of a block from W, R and what is added. Their first column is `offset`.

    With a `pull`, it also makes the backward pass.
    """
    layout, (W, R, added) = gains.layout, weights
    rank, (P, v) = layout.n_outputs + layout.n_inputs, layout.split(state)
    added = np.zeros((rank, 1)) if added is None else added
    if len(added) != rank or gains.stages != block.stop - block.start:
        raise ValueError("the added weights or the reused gains do not fit the problem")
    if pull:
        _check_pull(layout, block, offset, pull)
    pulled = (*pull, v) if pull else (added, added, added, v[:0])
    arrays = gains.data, W, R, added, P, layout.workspace(), *pulled
    if not kernels.sweep(*_where(gains, block), offset, *arrays):
        raise SingularProblemError


def _backward(gains: Gains, block: slice, offset: int, pull: Pull, v: Array) -> None:
    _check_pull(gains.layout, block, offset, pull)
    kernels.backward(*_where(gains, block), offset, gains.data, gains.stages, *pull, v)


def _forward(gains: Gains, block: slice, free: Array, x: Array, u: Array, y: Array) -> None:
    _check_signals(gains.layout, block.stop, free)
    _check_signals(gains.layout, block.stop, u, y if len(y) else None)
    kernels.forward(*_where(gains, block), gains.data, gains.stages, free, u, y, x)


def _where(gains: Gains, block: slice) -> tuple[object, ...]:
    """The first arguments of every kernel."""
    return gains.layout.packed(gains.n_samples), gains.layout.F, block.start, block.stop
