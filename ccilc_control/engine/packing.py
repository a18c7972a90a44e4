"""Dynamics as the kernels read them.

A *row* has an entry for each state, in `width` floats, and may go on with one vector for each
input, whose entry fills all its lanes.

A = F Λ. Λ has 2×2 blocks on its diagonal. F is the identity but for its trailing block, the tail,
which holds the states that have no modal form. A dense A is all tail.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Mask
from .._jit import inline
from .._simd import LANES, Size, aligned, number, padded
from .problem import Dynamics

# Kernels for the sizes of one system take a quarter less time, but some seconds to compile. This
# many samples repay that within a few updates with limits.
SIZED_FROM = 50_000
# With more states, the loops are long enough for their counting not to matter.
_MOST_SIZED = 64

Places = NDArray[np.int64]


class Packed(NamedTuple):
    """What a kernel needs of a system, but for F.

    Where axes are apart, most of B, C and D is zero. So the states of an axis lie together, and
    `spans` and `lists` say which entries count. A row's span says at which vectors its states start
    and end. For [C D], it goes on with the same for the inputs, and for B' with the start and the
    end of the pairs that the input drives.

    List i runs from entry ``lists[i]`` up to entry ``lists[i + 1]``, and has the places of rows:

    - for each pair of states: the outputs that see it.
    - for each input a: the outputs that see it, and row p + b for every earlier input b.
    """

    modes: Array  # two rows: Λ[j, j] and Λ[j ^ 1, j]
    rows: Array  # for each sample or for all, the p rows [C D] and then the m rows [B' 0]
    spans: Places  # four for each row
    lists: Places
    tail: int  # first state of the first vector that F changes
    step: Size  # from one sample's rows to the next; zero if they are the same
    n_states: Size  # rounded up to even
    n_outputs: Size
    n_inputs: Size


@inline
def sizes_of(system: Packed) -> tuple[int, int, int, int, int]:
    """n, p and m, the width, and the floats that the gains of one sample take."""
    n, m = number(system.n_states), number(system.n_inputs)
    width = n + LANES - 1 & -LANES
    return n, number(system.n_outputs), m, width, m * (width + m) + LANES - 1 & -LANES


class Layout:
    """A system, packed. `F` is None without a tail, so that numba compiles no code for one."""

    def __init__(self, dynamics: Dynamics) -> None:
        (steps, n, m), p, modal = dynamics.B.shape, dynamics.n_outputs, _modal_states(dynamics)
        self._order, width, even = _by_input(dynamics, modal), padded(n), max(n + n % 2, 2)
        states, modes = self._order[:modal], aligned(2, width)
        modes[0, :modal], modes[0, modal:n] = dynamics.A[0, states, states], 1.0
        modes[1, :modal] = dynamics.A[0, states ^ 1, states]
        rows = aligned(steps, p + m, width + m * LANES)
        rows[:, :p, :n] = dynamics.C[:, :, self._order]
        rows[:, p:, :n] = dynamics.B[:, self._order].swapaxes(1, 2)
        rows[:, :p, width:] = dynamics.D.repeat(LANES, axis=2)
        used, step = np.asarray(rows.any(axis=0)), 0 if dynamics.is_constant else rows[0].size
        nonzeros = _nonzeros(used[:, :width], used[:, width::LANES], even)
        common, sizes = (modes.ravel(), rows.ravel(), *nonzeros, modal & -LANES), (step, even, p, m)
        self._general = self._sized = Packed(*common, *sizes)
        if dynamics.is_constant and n <= _MOST_SIZED:
            self._sized = Packed(*common, *((0,) * each for each in sizes))
        _, self.n_outputs, self.n_inputs, self._width, self.stage = sizes_of(self._general)
        self.F = None
        if modal < n:
            F = aligned(steps, width, width)
            F[:, range(modal), range(modal)] = 1.0
            F[:, modal:n, modal:n] = dynamics.A[:, modal:, modal:]
            self.F = F.ravel()

    def packed(self, n_samples: int) -> Packed:
        """What to give a kernel in a trial of some length."""
        return self._sized if n_samples >= SIZED_FROM else self._general

    def vector(self) -> Array:
        """An x or a v of zero, with the room that the kernels need after it."""
        return aligned(2 * self._width + self.n_inputs * LANES)

    def cost_to_go(self) -> Array:
        """A P and a v of zero, for `split`."""
        return aligned(self._width**2 + len(self.vector()))

    def split(self, state: Array) -> tuple[Array, Array]:
        """The P and the v of a cost to go."""
        return state[: self._width**2], state[self._width**2 :]

    def workspace(self) -> Array:
        """The scratch memory for one call of the sweep."""
        short = 0 if self.F is None else self._width + 1
        long = 2 * (self.n_outputs + self.n_inputs)
        return aligned((short + long) * self._width + long * self.n_inputs * LANES)

    def vector_sizes(self, vector: Array) -> Array:
        """How large each entry of an x or v is. The two of a mode take turns at being zero."""
        sizes = abs(vector[: self._width])
        return np.maximum(sizes[::2], sizes[1::2]).repeat(2)

    def cost_sizes(self, state: Array) -> Array:
        """How large each entry of a cost to go can be, going by the diagonal of its P."""
        P, v = self.split(state)
        roots = np.sqrt(abs(P[:: self._width + 1]))
        return np.append(np.outer(roots, roots), self.vector_sizes(v))

    def feedback(self, gains: Array) -> Array:
        """The matrix in u = −matrix x, from the first stage of some gains."""
        m = self.n_inputs
        K = gains[self.stage - m * self._width : self.stage].reshape(m, -1)
        minus_U = np.tril(gains[: m * m].reshape(m, m), -1).T - np.eye(m)
        return np.linalg.solve(minus_U, K[::-1, np.argsort(self._order)])


_layouts = WeakKeyDictionary[Dynamics, Layout]()


def layout_of(dynamics: Dynamics) -> Layout:
    """The layout, which is kept for as long as the system lives."""
    return _layouts.get(dynamics) or _layouts.setdefault(dynamics, Layout(dynamics))


def _modal_states(dynamics: Dynamics) -> int:
    """How many leading states form constant 2×2 blocks that touch no other state."""
    if not dynamics.is_constant:
        return 0
    rows, columns = np.nonzero(dynamics.A[0])
    coupled = np.minimum(rows, columns)[rows // 2 != columns // 2]
    return int(coupled.min(initial=dynamics.A.shape[1])) // 2 * 2


def _by_input(dynamics: Dynamics, modal: int) -> Places:
    """An order of the states in which the blocks follow the inputs that drive them."""
    driven = dynamics.B[0, :modal].reshape(modal // 2, 2, dynamics.n_inputs).any(axis=1)
    pairs = np.argsort(_spans(np.asarray(driven)).sum(axis=1), kind="stable")
    return np.append(2 * pairs[:, None] + [0, 1], np.arange(modal, dynamics.A.shape[1]))


def _nonzeros(states: Mask, inputs: Mask, n: int) -> tuple[Places, Places]:
    """The spans and the lists, from the states and the inputs that each row uses."""
    m, width, pairs = inputs.shape[1], states.shape[1], states[:, 0:n:2] | states[:, 1:n:2]
    p, vectors = len(states) - m, states.reshape(len(states), -1, LANES).any(axis=2)
    spans = np.hstack([LANES * _spans(np.asarray(vectors)), width + LANES * _spans(inputs)])
    spans[p:, 2:] = 2 * _spans(pairs[p:])
    lists = [[*np.flatnonzero(outputs)] for outputs in pairs[:p].T]
    lists += [[*np.flatnonzero(inputs[:p, a]), *range(p, p + a)] for a in range(m)]
    starts = np.cumsum([len(lists) + 1, *map(len, lists)])
    places = ((width + m * LANES) * row for each in lists for row in each)
    return spans.astype(np.int64).ravel(), np.array([*starts, *places], np.int64)


def _spans(used: Mask) -> Places:
    """For each row, the first entry that is used, and one past the last."""
    ends = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
    return np.column_stack(ends) * used.any(axis=1, keepdims=True)
