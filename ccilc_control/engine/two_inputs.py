"""The sweeps of `kernels` for the common case: two inputs, and a constant system in modal form.

P is symmetric, so it is kept in panels of 16 columns, each from its diagonal down. A step is two
passes over P. The first needs no gain, so it runs while the processor waits for the inverse of R̄.
The second also forms the next step's B'P. The backward pass for a pull can ride along.
"""

from typing import Any

from .._checks import Array
from .._jit import FOUR, TWO, inline, kernel
from .._simd import LANES, aligned, is_set, load, splat, spread, store, swap_pairs, total
from .problem import PIVOT_FLOOR, Packed

PANEL = 2 * LANES
# The workspace holds rows over the states, at a fixed distance so that they share one pointer.
_MAX_STATES = 256
_ROW = _MAX_STATES + LANES
# Where each starts. B, B'P, G and −K have two rows, and each output has one of C and one of W C.
_DIAGONAL, _CROSS, _UNIT, _B, _BP, _G, _MINUS_K, _C, _WC = (
    _ROW * row for row in (0, 1, 2, 3, 5, 7, 9, 11, 12)
)
_OUTPUT = 2 * _ROW


def suits(system: Packed) -> bool:
    """Whether these kernels can take a system."""
    steps, n_inputs, width = system.Bt.shape
    return steps == 1 and n_inputs == 2 and system.tail == width <= _MAX_STATES


def workspace(n_outputs: int) -> Array:
    """The scratch memory for one call of `sweep`."""
    return aligned(_C + (n_outputs + 1) * _OUTPUT)


@inline
def _panel(work: Array, at: int) -> Any:
    """A panel of two rows of the workspace."""
    second = at + _ROW
    return load(work, at), load(work, at + LANES), load(work, second), load(work, second + LANES)


@inline
def _times_modes(row: Any, same: Any, swapped: Any) -> Any:
    return row * same + swap_pairs(row) * swapped


@inline
def _add(left: Any, right: Any, work: Array, at: int, more: Any, more_: Any) -> Any:
    """Add work[at] times two more vectors. Where the axes are apart, half of B and C is zero."""
    if is_set(work, at):
        return left + spread(work, at) * more, right + spread(work, at) * more_
    return left, right


@inline
def _add_outputs(P: Array, work: Array, n: int, first: int, with_modes: bool) -> None:
    """P ← Λ'P Λ + C'W C, for the outputs `first` and the next. Without modes, Λ is left out."""
    C, WC = _C + first * _OUTPUT, _WC + first * _OUTPUT
    for j in range(0, n, PANEL):
        same, same_, swapped, swapped_ = _panel(work, _DIAGONAL + j)
        one, one_ = load(work, WC + j), load(work, WC + j + LANES)
        two, two_ = load(work, WC + _OUTPUT + j), load(work, WC + _OUTPUT + j + LANES)
        for i in range(j, n, 2):
            even, even_ = load(P, (i, j)), load(P, (i, j + LANES))
            odd, odd_ = load(P, (i + 1, j)), load(P, (i + 1, j + LANES))
            if with_modes:
                even, odd = _times_modes(even, same, swapped), _times_modes(odd, same, swapped)
                even_ = _times_modes(even_, same_, swapped_)
                odd_ = _times_modes(odd_, same_, swapped_)
                a, b = spread(work, _DIAGONAL + i), spread(work, _CROSS + i)
                c, d = spread(work, _CROSS + i + 1), spread(work, _DIAGONAL + i + 1)
                even, odd = a * even + b * odd, c * even + d * odd
                even_, odd_ = a * even_ + b * odd_, c * even_ + d * odd_
            even, even_ = _add(even, even_, work, C + i, one, one_)
            even, even_ = _add(even, even_, work, C + _OUTPUT + i, two, two_)
            odd, odd_ = _add(odd, odd_, work, C + i + 1, one, one_)
            odd, odd_ = _add(odd, odd_, work, C + _OUTPUT + i + 1, two, two_)
            store(P, (i, j), even)
            store(P, (i, j + LANES), even_)
            store(P, (i + 1, j), odd)
            store(P, (i + 1, j + LANES), odd_)


@inline
def _close_loop(P: Array, work: Array, n: int) -> None:
    """P ← P − G'K, and then B'P."""
    for j in range(0, n, PANEL):
        one, one_, two, two_ = _panel(work, _MINUS_K + j)
        first = first_ = second = second_ = splat(0.0)
        for i in range(j, n):
            a, b = spread(work, _G + i), spread(work, _G + _ROW + i)
            row = load(P, (i, j)) + a * one + b * two
            row_ = load(P, (i, j + LANES)) + a * one_ + b * two_
            store(P, (i, j), row)
            store(P, (i, j + LANES), row_)
            first, first_ = _add(first, first_, work, _B + i, row, row_)
            second, second_ = _add(second, second_, work, _B + _ROW + i, row, row_)
        store(work, _BP + j, first)
        store(work, _BP + j + LANES, first_)
        store(work, _BP + _ROW + j, second)
        store(work, _BP + _ROW + j + LANES, second_)
    # The part of column i above its panel is the start of row i.
    for j in range(PANEL, n, LANES):
        first, second = load(work, _BP + j), load(work, _BP + _ROW + j)
        for i in range(j, min(j + LANES, n)):
            a = b = splat(0.0)
            for c in range(0, j // PANEL * PANEL, PANEL):
                one, one_, two, two_ = _panel(work, _B + c)
                row, row_ = load(P, (i, c)), load(P, (i, c + LANES))
                a, b = a + row * one + row_ * one_, b + row * two + row_ * two_
            lane = load(work, _UNIT + LANES + j - i)
            first, second = first + lane * total(a), second + lane * total(b)
        store(work, _BP + j, first)
        store(work, _BP + _ROW + j, second)


@inline
def _weigh(system: Packed, W: Array, k: int, work: Array, p: int) -> Any:
    """Fill W C and G, from the first p outputs. Returns the entries of B'P B + D'W D."""
    first = between = last = splat(0.0)
    for j in range(0, system.n_states, LANES):
        one, two = load(work, _BP + j), load(work, _BP + _ROW + j)
        first += one * load(work, _B + j)
        between += two * load(work, _B + j)
        last += two * load(work, _B + _ROW + j)
        same, swapped = load(work, _DIAGONAL + j), load(work, _CROSS + j)
        one, two = _times_modes(one, same, swapped), _times_modes(two, same, swapped)
        for i in range(p):
            row = splat(0.0)
            for s in range(p):
                row += spread(W, (i, s, k)) * load(work, _C + s * _OUTPUT + j)
            store(work, _WC + i * _OUTPUT + j, row)
            one += spread(system.D, (0, i, 0)) * row
            two += spread(system.D, (0, i, 1)) * row
        store(work, _G + j, one)
        store(work, _G + _ROW + j, two)
    D, a, b, c = system.D[0], 0.0, 0.0, 0.0
    for i in range(p):
        if D[i, 0] != 0.0 or D[i, 1] != 0.0:
            for s in range(p):
                a += D[i, 0] * W[i, s, k] * D[s, 0]
                b += D[i, 1] * W[i, s, k] * D[s, 0]
                c += D[i, 1] * W[i, s, k] * D[s, 1]
    return a + total(first), b + total(between), c + total(last)


@inline
def _pull_back(
    system: Packed, K: Array, R_inverse: Array, stage: int, pull: Any, k: int, p: int
) -> None:
    """One sample of `kernels.backward_sweep`."""
    q, r, v, u = pull
    first = second = splat(0.0)
    for j in range(0, len(v), LANES):
        first += load(system.Bt, (0, 0, j)) * load(v, j)
        second += load(system.Bt, (0, 1, j)) * load(v, j)
    a, b = r[0, k], r[1, k]
    for i in range(p):
        a, b = a + system.D[0, i, 0] * q[i, k], b + system.D[0, i, 1] * q[i, k]
    a, b = a + total(first), b + total(second)
    u[0, k] = R_inverse[stage, 0, 0] * a + R_inverse[stage, 0, 1] * b
    u[1, k] = R_inverse[stage, 1, 0] * a + R_inverse[stage, 1, 1] * b
    for j in range(0, len(v), LANES):
        free = _times_modes(load(v, j), load(system.diagonal, j), load(system.cross, j))
        for i in range(p):
            free += spread(q, (i, k)) * load(system.C, (0, i, j))
        store(v, j, free - a * load(K, (stage, 0, j)) - b * load(K, (stage, 1, j)))


@kernel
def sweep(
    system: Packed,
    W: Array,
    R: Array,
    P: Array,
    K: Array,
    R_inverse: Array,
    work: Array,
    q: Array,
    r: Array,
    v: Array,
    u: Array,
) -> bool:
    """`kernels.riccati_sweep`, and also `kernels.backward_sweep` unless u has no samples."""
    n, p = system.n_states, len(W)
    for j in range(0, n, LANES):
        store(work, _DIAGONAL + j, load(system.diagonal, j))
        store(work, _CROSS + j, load(system.cross, j))
        for a in range(2):
            store(work, _B + a * _ROW + j, load(system.Bt, (0, a, j)))
        for i in range(p):
            store(work, _C + i * _OUTPUT + j, load(system.C, (0, i, j)))
    work[_UNIT + LANES] = 1.0
    for k in range(len(K) - 1, -2, -1):
        _close_loop(P, work, n)  # of the sample after; at first, G is zero
        if k < 0:
            break
        own, weighed = min(k, W.shape[2] - 1), p
        while weighed > 2 and W[weighed - 1, weighed - 1, own] == 0.0:
            weighed -= 1  # such as a force that is not on its limit
        weighed = min(weighed + weighed % 2, p)
        if weighed == 2:
            first, between, last = _weigh(system, W, own, work, TWO)
        elif weighed == 4:
            first, between, last = _weigh(system, W, own, work, FOUR)
        else:
            first, between, last = _weigh(system, W, own, work, weighed)
        own = min(k, R.shape[2] - 1)
        first, between, last = first + R[0, 0, own], between + R[1, 0, own], last + R[1, 1, own]
        # In this order, no product of two entries can overflow or underflow.
        ratio = between / first
        pivot = last - ratio * between
        R_inverse[k, 1, 1] = c = 1.0 / pivot
        R_inverse[k, 0, 1] = R_inverse[k, 1, 0] = b = -ratio * c
        R_inverse[k, 0, 0] = a = 1.0 / first - ratio * b
        _add_outputs(P, work, n, 0, True)
        for i in range(2, weighed, 2):
            _add_outputs(P, work, n, i, False)
        if not (first > 0.0 and pivot > PIVOT_FLOOR * abs(last)):
            return False
        for j in range(0, n, LANES):
            one, two = load(work, _G + j), load(work, _G + _ROW + j)
            one, two = a * one + b * two, b * one + c * two
            store(K, (k, 0, j), one)
            store(K, (k, 1, j), two)
            store(work, _MINUS_K + j, 0.0 - one)
            store(work, _MINUS_K + _ROW + j, 0.0 - two)
        if u.shape[1] and p == 2:
            _pull_back(system, K, R_inverse, k, (q, r, v, u), k, TWO)
        elif u.shape[1]:
            _pull_back(system, K, R_inverse, k, (q, r, v, u), k, p)
    return True


@kernel
def backward(
    system: Packed, K: Array, R_inverse: Array, q: Array, r: Array, v: Array, u: Array
) -> None:
    """`kernels.backward_sweep`."""
    for k in range(u.shape[1] - 1, -1, -1):
        stage = max(k - u.shape[1] + len(K), 0)
        if len(q) == 2:
            _pull_back(system, K, R_inverse, stage, (q, r, v, u), k, TWO)
        elif len(q) == 4:
            _pull_back(system, K, R_inverse, stage, (q, r, v, u), k, FOUR)
        else:
            _pull_back(system, K, R_inverse, stage, (q, r, v, u), k, len(q))


@kernel
def forward(system: Packed, K: Array, x: Array, u: Array, y: Array) -> None:
    """`kernels.forward_sweep`."""
    for k in range(u.shape[1]):
        stage = max(k - u.shape[1] + len(K), 0)
        first = second = splat(0.0)
        for j in range(0, len(x), LANES):
            first += load(K, (stage, 0, j)) * load(x, j)
            second += load(K, (stage, 1, j)) * load(x, j)
        u[0, k], u[1, k] = a, b = u[0, k] - total(first), u[1, k] - total(second)
        for i in range(0, len(y), 2):
            other = min(i + 1, len(y) - 1)
            first = second = splat(0.0)
            for j in range(0, len(x), LANES):
                first += load(system.C, (0, i, j)) * load(x, j)
                second += load(system.C, (0, other, j)) * load(x, j)
            y[i, k] = total(first) + system.D[0, i, 0] * a + system.D[0, i, 1] * b
            y[other, k] = total(second) + system.D[0, other, 0] * a + system.D[0, other, 1] * b
        for j in range(0, len(x), LANES):
            state = load(x, j)
            free = state * load(system.diagonal, j) + swap_pairs(state * load(system.cross, j))
            store(x, j, free + a * load(system.Bt, (0, 0, j)) + b * load(system.Bt, (0, 1, j)))
