"""The solver whose time and memory are linear in the samples."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._checks import Array
from .._simd import aligned, padded
from . import kernels, two_inputs
from .problem import Cost, Dynamics, SingularProblemError

# Samples in a block: its arrays stay in cache. A power of two would map their rows to one set.
BLOCK = 10_000
# `solve` keeps gains up to this many bytes. Beyond it, it computes them twice.
KEPT_BYTES = 500_000_000
# `factor` keeps all gains, and refuses beyond this.
MAX_BYTES = 8_000_000_000
# Gains have settled when twice the horizon changes them by less than this part.
_SETTLED = 1e-11


@dataclass(frozen=True, eq=False)
class Gains:
    """The part of the solution that depends on the weights alone, for any number of solves."""

    dynamics: Dynamics
    K: Array  # (stages, inputs, width)
    R_inverse: Array  # (stages, inputs, inputs)

    def __getitem__(self, stages: slice) -> "Gains":
        return Gains(self.dynamics, self.K[stages], self.R_inverse[stages])

    def inputs(self, q: Array, r: Array) -> Array:
        """The optimal u."""
        u = self._backward(q, r, _state(self.dynamics))
        self._forward(u, _state(self.dynamics))
        return u

    def solve(self, q: Array, r: Array) -> tuple[Array, Array]:
        """The optimal u and its y."""
        u = self._backward(q, r, _state(self.dynamics))
        return u, self._forward(u, _state(self.dynamics), y=np.empty(q.shape))

    def stacked(self, pull: Array) -> Array:
        """The optimal [y; u] for the pull [q; r]."""
        p, z = self.dynamics.n_outputs, np.empty(pull.shape)
        self._backward(pull[:p], pull[p:], _state(self.dynamics), u=z[p:])
        self._forward(z[p:], _state(self.dynamics), y=z[:p])
        return z

    def _backward(
        self, q: Array, r: Array, v: Array, start: int | None = None, u: Array | None = None
    ) -> Array:
        self._check(r, start, q)
        system, u = self.dynamics.packed, np.empty(r.shape) if u is None else u
        if two_inputs.suits(system):
            two_inputs.backward(system, self.K, self.R_inverse, q, r, v, u)
        else:
            work = np.empty(len(r)), _state(self.dynamics)
            kernels.backward_sweep(system, start or 0, self.K, self.R_inverse, q, r, v, u, *work)
        return u

    def _forward(
        self, u: Array, x: Array, start: int | None = None, y: Array | None = None
    ) -> Array:
        self._check(u, start, y)
        system, y = self.dynamics.packed, np.empty((0, u.shape[1])) if y is None else y
        if two_inputs.suits(system):
            two_inputs.forward(system, self.K, x, u, y)
        else:
            kernels.forward_sweep(system, start or 0, self.K, x, u, y, _state(self.dynamics))
        return y

    def _check(self, u: Array, start: int | None, y: Array | None) -> None:
        """Kernels do not check bounds, so a slip in a caller must stop here."""
        if start is None:
            self.dynamics.check_length(u.shape[1])
        if len(u) != self.dynamics.n_inputs:
            raise ValueError(f"expected {self.dynamics.n_inputs} inputs, got shape {u.shape}")
        if y is not None and y.shape != (self.dynamics.n_outputs, u.shape[1]):
            raise ValueError(f"expected {self.dynamics.n_outputs} outputs, got shape {y.shape}")


def blocks(n_samples: int, length: int = BLOCK) -> list[slice]:
    """A trial in pieces that fit in the cache."""
    return [slice(i, min(i + length, n_samples)) for i in range(0, n_samples, length)]


def simulate(dynamics: Dynamics, u: Array) -> Array:
    """The output J u, from rest."""
    inputs = np.array(u, dtype=float, order="C")
    y = np.empty((dynamics.n_outputs, inputs.shape[1]))
    return _open_loop(dynamics)._forward(inputs, _state(dynamics), y=y)


def adjoint(dynamics: Dynamics, y: Array) -> Array:
    """The product J'y."""
    r = np.zeros((dynamics.n_inputs, y.shape[1]))
    return _open_loop(dynamics)._backward(y, r, _state(dynamics))


def factor(
    dynamics: Dynamics, W: Array, R: Array, n_samples: int, reuse: Gains | None = None
) -> Gains:
    """Compute the gains of a whole trial. They overwrite `reuse`, earlier gains of that trial."""
    dynamics.check_length(n_samples)
    gains = reuse or _allocate(dynamics, n_samples)
    _fill(gains, W, R, _cost_to_go(dynamics), 0)
    return gains


def settle(dynamics: Dynamics, W: Array, R: Array, n_samples: int, horizon: int) -> Gains | None:
    """The gains when nothing varies in time, or None if they would not fit in `KEPT_BYTES`.

    They settle with the distance from the end of the trial, and the sweep stops there. `horizon` is
    the distance at which that is expected; the sweep doubles it until the gains agree.
    """
    P, parts, done = _cost_to_go(dynamics), list[Gains](), 0
    while done < n_samples:
        stages = min(done or max(horizon, 64), n_samples - done)
        if 2 * (done + stages) * _stage_bytes(dynamics) > KEPT_BYTES:
            return None
        parts.insert(0, _sweep(dynamics, W, R, P, stages))
        settled = stages == done and _agree(parts[0].K[0], parts[1].K[0])
        done += stages
        if settled:
            break
    gains = _allocate(dynamics, done)
    np.concatenate([part.K for part in parts], out=gains.K)
    np.concatenate([part.R_inverse for part in parts], out=gains.R_inverse)
    return gains


def solve(
    dynamics: Dynamics,
    cost_of: Callable[[slice], Cost],
    n_samples: int,
    settled: Gains | None = None,
    y: Array | None = None,
) -> Array:
    """The optimal u, for a cost that is built one block of samples at a time.

    With `settled` gains, only the pulls q and r of the cost are read. A contiguous array `y` is
    filled with the output.
    """
    dynamics.check_length(n_samples)
    length = min(BLOCK, max(KEPT_BYTES // (10 * _stage_bytes(dynamics)), 1))
    store = _Settled(settled, n_samples) if settled else _Stored(dynamics, n_samples, length)
    u = np.empty((dynamics.n_inputs, n_samples))
    v, forwards = _state(dynamics), blocks(n_samples, length)
    backwards = forwards[::-1]
    costs = map(cost_of, backwards) if settled else _one_ahead(cost_of, backwards)
    for block, cost in zip(backwards, costs, strict=True):
        u[:, block] = store.backward(block, cost, v)
    store.forward(forwards, cost_of, u, y)
    return u


def _one_ahead(cost_of: Callable[[slice], Cost], order: list[slice]) -> Iterator[Cost]:
    """The cost of each block, while a second thread builds that of the next."""
    cost = cost_of(order[0])
    with ThreadPoolExecutor(1) as thread:
        for block in order[1:]:
            following = thread.submit(cost_of, block)
            yield cost
            cost = following.result()
    yield cost


class _Stored:
    """Gains by block. Beyond `KEPT_BYTES` they are dropped, and computed again from a saved P."""

    # The last solve's memory, for the next: fresh pages can cost more than the sweep itself.
    _spare: ClassVar[deque[Array]] = deque(maxlen=1)

    def __init__(self, dynamics: Dynamics, n_samples: int, length: int) -> None:
        self._keeps_all = n_samples * _stage_bytes(dynamics) <= KEPT_BYTES
        stages = n_samples if self._keeps_all else length
        size = stages * _stage_bytes(dynamics) // 8
        try:
            self._memory = self._spare.pop()
        except IndexError:
            self._memory = aligned(0)
        if len(self._memory) < size:
            del self._memory
            self._memory = aligned(size, fill=None)
        self._gains = _allocate(dynamics, stages, self._memory)
        self._P = _cost_to_go(dynamics)
        self._saved: dict[int, Array] = {}

    def backward(self, block: slice, cost: Cost, v: Array) -> Array:
        if not self._keeps_all:
            self._saved[block.start] = self._P.copy()
        return _fill(self._of(block), cost.W, cost.R, self._P, block.start, (cost.q, cost.r, v))

    def _of(self, block: slice) -> Gains:
        return self._gains[block if self._keeps_all else slice(block.stop - block.start)]

    def forward(
        self, order: list[slice], cost_of: Callable[[slice], Cost], u: Array, y: Array | None
    ) -> None:
        dynamics = self._gains.dynamics
        x = _state(dynamics)
        if self._keeps_all:
            self._gains._forward(u, x, y=y)
        else:
            for block, cost in zip(order, _one_ahead(cost_of, order), strict=True):
                gains, inputs = self._of(block), u[:, block].copy()
                _fill(gains, cost.W, cost.R, self._saved[block.start], block.start)
                outputs = gains._forward(inputs, x, block.start, np.empty(cost.q.shape))
                u[:, block] = inputs
                if y is not None:
                    y[:, block] = outputs
        self._spare.append(self._memory)


class _Settled:
    """Gains by block, from those of `settle`."""

    def __init__(self, gains: Gains, n_samples: int) -> None:
        self._gains, self._first = gains, n_samples - len(gains.K)

    def backward(self, block: slice, cost: Cost, v: Array) -> Array:
        stages = slice(max(block.start - self._first, 0), max(block.stop - self._first, 1))
        return self._gains[stages]._backward(cost.q, cost.r, v, block.start)

    def forward(self, _order: object, _cost_of: object, u: Array, y: Array | None) -> None:
        self._gains._forward(u, _state(self._gains.dynamics), y=y)


def _agree(first: Array, second: Array) -> bool:
    return bool((abs(first - second) <= _SETTLED * abs(first).max(axis=1, keepdims=True)).all())


def _state(dynamics: Dynamics) -> Array:
    return aligned(len(dynamics.packed.diagonal))


def _cost_to_go(dynamics: Dynamics) -> Array:
    width = len(dynamics.packed.diagonal)
    return aligned(width, width + (-width % two_inputs.PANEL) * two_inputs.suits(dynamics.packed))


def _stage_bytes(dynamics: Dynamics) -> int:
    return 8 * dynamics.n_inputs * (len(dynamics.packed.diagonal) + dynamics.n_inputs)


def _allocate(dynamics: Dynamics, stages: int, memory: Array | None = None) -> Gains:
    if (size := stages * _stage_bytes(dynamics)) > MAX_BYTES:
        raise ValueError(
            f"the gains of {stages} samples would take {size / 1e9:.0f} GB, and the limit is "
            f"{MAX_BYTES / 1e9:.0f} GB: use a shorter reference, or a model with fewer states"
        )
    m, width = dynamics.packed.Bt.shape[1:]
    if memory is None:
        memory = aligned(size // 8, fill=None)
    K, R_inverse = np.split(memory[: size // 8], [stages * m * width])
    return Gains(dynamics, K.reshape(stages, m, width), R_inverse.reshape(stages, m, m))


def _open_loop(dynamics: Dynamics) -> Gains:
    m, width = dynamics.packed.Bt.shape[1:]
    return Gains(dynamics, aligned(1, m, width), np.eye(m)[None])


def _sweep(dynamics: Dynamics, W: Array, R: Array, P: Array, stages: int) -> Gains:
    gains = _allocate(dynamics, stages)
    _fill(gains, W, R, P, 0)
    return gains


def _fill(
    gains: Gains, W: Array, R: Array, P: Array, start: int, pull: tuple[Array, ...] = ()
) -> Array:
    """Compute the gains. With a `pull` (q, r, v), also return the u of the backward pass."""
    system, stages = gains.dynamics.packed, len(gains.K)
    p, m = system.D.shape[1:]
    if W.shape not in ((p, p, 1), (p, p, stages)) or R.shape not in ((m, m, 1), (m, m, stages)):
        raise ValueError(f"weights of shapes {W.shape} and {R.shape} do not fit the problem")
    u, arrays = np.empty((m, stages if pull else 0)), (W, R, P, gains.K, gains.R_inverse)
    q, r, v = pull or (u, u, np.empty(0))
    if pull and (q.shape, r.shape) != ((p, stages), u.shape):
        raise ValueError(f"pulls of shapes {q.shape} and {r.shape} do not fit the problem")
    if two_inputs.suits(system):
        if not two_inputs.sweep(system, *arrays, two_inputs.workspace(p), q, r, v, u):
            raise SingularProblemError
        return u
    work = aligned(p + m, len(P)), aligned(p + m, len(P)), aligned(len(P), padded(max(len(P), m)))
    if not kernels.riccati_sweep(system, start, *arrays, work):
        raise SingularProblemError
    return gains._backward(q, r, v, start, u) if pull else u
