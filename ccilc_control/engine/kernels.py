"""The compiled sweeps. `problem` states the problem, and `packing` how it lies in memory.

The cost to go from sample k is ½ x'P x − v'x, with P = 0 and v = 0 one step past the last sample.
A step back in time forms

    R̄ = R + D'W D + B'P B = U'diag(d) U,   with U unit upper triangular
    G = U'⁻¹(B'P A + D'W C)
    K = −diag(d)⁻¹G
    P ← A'P A + C'W C + G'K

and the best input is u = U⁻¹(free + K x). The gains of a sample are one stage. It starts with an
m × m matrix that has 1/d on its diagonal and −U' below it, and ends with the rows of K, the last
first. In that order, each kernel goes through memory in one direction.

Each kernel handles the samples from `start` up to `stop`, and carries P, v or x in and out. The
first column of its weights and pulls is sample `offset`. Gains with fewer `stages` than the block
belong to its last samples, and the first also serves all before it. With none, the loop is open.

Most loops here make a few passes only. Where a ``while`` stands for a ``for``, it is to save the
instructions that count those passes.
"""

from typing import Any

from .._checks import Array
from .._jit import inline, kernel
from .._simd import (
    LANES,
    get,
    get_index,
    load,
    number,
    prefetch,
    put,
    splat,
    spread,
    store,
    swap_pairs,
    total,
)
from .packing import Packed, sizes_of
from .products import dot, dots, tail_congruence, times_tail

# A pivot that has lost all but this part of its size is round-off.
_PIVOT_FLOOR = 1e-15
# The processor does not foresee reads back in time, which then take four times as long. So kernels
# ask for the gains of this many samples ahead, which covers the delay of memory.
_AHEAD = 8


@inline
def _weigh(system: Packed, W: Array, added: Array, column: int, work: Array) -> None:
    """Form the rows W [C D]."""
    spans, (_, p, m, width, _) = system.spans, sizes_of(system)
    size, k_W, k_added = (
        width + m * LANES,
        min(column, W.shape[2] - 1),
        min(column, added.shape[1] - 1),
    )
    for i in range(p):
        more, to = get(added, (i, k_added)), (p + m + i) * size
        if i >= len(W):
            j, end = get_index(spans, 4 * i), get_index(spans, 4 * i + 1)
            while j < size:
                store(work, to + j, more * load(work, i * size + j))
                j = get_index(spans, 4 * i + 2) if j + LANES == end else j + LANES
        s = 0
        while s < len(W) and i < len(W):
            one, two = get(W, (i, s, k_W)), get(W, (i, s + 1, k_W)) if s + 1 < len(W) else 0.0
            if s == i & -2:
                one, two = (one, two + more) if i & 1 else (one + more, two)
            for j in range(0, size, LANES):
                row = one * load(work, s * size + j) + two * load(work, s * size + size + j)
                store(work, to + j, row + load(work, to + j) if s else row)
            s += 2


@inline
def _times_P(system: Packed, B: int, a: int, P: Array, work: Array) -> None:
    """Put row a of B'P, from the row at `B`, in the place of G."""
    rows, spans, (n, p, m, width, _) = system.rows, system.spans, sizes_of(system)
    low, high = get_index(spans, 4 * (p + a)), get_index(spans, 4 * (p + a) + 1)
    first, last = get_index(spans, 4 * (p + a) + 2), get_index(spans, 4 * (p + a) + 3)
    for j in range(0, width, LANES):
        even = odd = splat(0.0)
        if j > low:  # The part of a column above the diagonal is the start of a row.
            even = dots(P, j * width, width, n - j, rows, B, low, min(j, high))
        i = max(j, first)
        while i < last:
            even += spread(rows, B + i) * load(P, i * width + j)
            odd += spread(rows, B + i + 1) * load(P, i * width + width + j)
            i += 2
        store(work, (p + a) * (width + m * LANES) + j, even + odd)


@inline
def _plus_term(even: Any, odd: Any, work: Array, left: int, right: int) -> Any:
    """Add a vector of one row, times two entries of another."""
    row = load(work, right)
    return even + spread(work, left) * row, odd + spread(work, left + 1) * row


@inline
def _update_P(system: Packed, P: Array, work: Array) -> None:
    """P ← Λ'P Λ + C'W C + G'K."""
    modes, lists, (n, p, m, width, _) = system.modes, system.lists, sizes_of(system)
    size = width + m * LANES
    for j in range(0, width, LANES):
        diagonal, cross, right = load(modes, j), load(modes, width + j), (p + m) * size + j
        i, at = j, j * width + j
        while i < n:
            upper, lower = load(P, at), load(P, at + width)
            even = spread(modes, i) * upper + spread(modes, width + i) * lower
            odd = spread(modes, i + 1) * lower + spread(modes, width + i + 1) * upper
            even = even * diagonal + swap_pairs(even) * cross
            odd = odd * diagonal + swap_pairs(odd) * cross
            entry, end = get_index(lists, i >> 1), get_index(lists, (i >> 1) + 1)
            while entry < end:
                s, entry = get_index(lists, entry), entry + 1
                even, odd = _plus_term(even, odd, work, s + i, s + right)
            for a in range(p, p + m):
                even, odd = _plus_term(even, odd, work, a * size + i, a * size + right)
            store(P, at, even)
            store(P, at + width, odd)
            i, at = i + 2, at + 2 * width


@inline
def _pull_back(
    system: Packed, F: Array | None, gains: Array, stage: int, pull: Any, k: int, column: int
) -> None:
    """One sample of `backward`. A stage below zero leaves the loop open."""
    modes, rows, spans, (q, r, free, v) = system.modes, system.rows, system.spans, pull
    (_, p, m, width, stage_size), step = sizes_of(system), number(system.step)
    size, C = width + m * LANES, k * step
    for a in range(m):
        j, end = get_index(spans, 4 * (p + a)), get_index(spans, 4 * (p + a) + 1)
        g = total(dot(rows, C + (p + a) * size, v, 0, j, end)) + get(r, (a, column))
        for i in range(p):
            g += get(rows, C + i * size + width + a * LANES) * get(q, (i, column))
        if stage >= 0:
            for b in range(a):
                g += get(gains, stage + a * m + b) * get(v, width + b)
            put(v, width + a, g)
            g *= get(gains, stage + a * m + a)
        put(free, (a, k), g)
    if F is not None:
        times_tail(system, F, k * width * width if step else 0, v, 0, size)
    for j in range(width - LANES, -1, -LANES):
        row = load(v, j)
        row = row * load(modes, j) + swap_pairs(row) * load(modes, width + j)
        for i in range(p):
            row += spread(q, (i, column)) * load(rows, C + i * size + j)
        for a in range(m if stage >= 0 else 0):
            row += spread(v, width + a) * load(gains, stage + stage_size - (a + 1) * width + j)
        store(v, j, row)


@kernel
def sweep(
    system: Packed,
    F: Array | None,
    start: int,
    stop: int,
    offset: int,
    gains: Array,
    W: Array,
    R: Array,
    added: Array,
    P: Array,
    work: Array,
    q: Array,
    r: Array,
    free: Array,
    v: Array,
) -> bool:
    """Fill the gains backwards in time, with `backward` unless v is empty. False if singular.

    W may cover only the first outputs, and `added` goes on the diagonals of W and R. Each row of P
    is kept up to the vector that holds its diagonal. The rows of `work` are [C D] and [G R̄];
    then W [C D] and [K −U], by which those are multiplied; then spare ones. So eliminating an input
    and updating P are the same sum of products.
    """
    modes, rows, spans, lists = system.modes, system.rows, system.spans, system.lists
    (n, p, m, width, stage_size), step = sizes_of(system), number(system.step)
    size = width + m * LANES
    right = (p + m) * size
    for k in range(stop - 1, start - 1, -1):
        column, stage, C = k - offset, (k - start) * stage_size, k * step
        k_R, k_added = min(column, R.shape[2] - 1), min(column, added.shape[1] - 1)
        f = k * width * width if step else 0
        for j in range(0, p * size if step or k == stop - 1 else 0, LANES):
            store(work, j, load(rows, C + j))

        for a in range(m):
            _times_P(system, C + (p + a) * size, a, P, work)
        _weigh(system, W, added, column, work)
        for a in range(m):
            G = (p + a) * size
            for b in range(a, m):
                low, high = get_index(spans, 4 * (p + b)), get_index(spans, 4 * (p + b) + 1)
                entry = total(dot(rows, C + (p + b) * size, work, G, low, high))
                entry += get(R, (b, a, k_R)) + (get(added, (p + a, k_added)) if b == a else 0.0)
                store(work, G + width + b * LANES, splat(entry))
            if F is not None:
                times_tail(system, F, f, work, G, 2 * right)

        for a in range(m):
            G, K, own = (p + a) * size, stage + stage_size - (a + 1) * width, width + a * LANES
            low, high = get_index(lists, n // 2 + a), get_index(lists, n // 2 + a + 1)
            whole = pivot = get(work, G + own)
            for term in range(low, high):
                s = get_index(lists, term)
                pivot += get(work, s + own) * get(work, right + s + own)
                whole = pivot if s < p * size else whole
            if not pivot > _PIVOT_FLOOR * abs(whole):
                return False
            scale = -1.0 / pivot
            for b in range(a):
                put(gains, stage + a * m + b, get(work, right + (p + b) * size + own))
            put(gains, stage + a * m + a, -scale)
            prefetch(gains, stage + a * m - _AHEAD * stage_size)
            for j in range(size - LANES, -1, -LANES):
                if width <= j <= own:
                    continue
                row, term = load(work, G + j), low
                if j < width:
                    row = row * load(modes, j) + swap_pairs(row) * load(modes, width + j)
                while term < high:
                    s = get_index(lists, term)
                    row += load(work, s + own) * load(work, right + s + j)
                    term += 1
                store(work, G + j, row)
                store(work, right + G + j, scale * row)
                if j < width:
                    store(gains, K + j, scale * row)
                    prefetch(gains, K + j - _AHEAD * stage_size)

        if len(v):
            _pull_back(system, F, gains, stage, (q, r, free, v), k, column)
        if F is not None:
            tail_congruence(system, F, f, P, work, 2 * right)
        _update_P(system, P, work)
    return True


@kernel
def backward(
    system: Packed,
    F: Array | None,
    start: int,
    stop: int,
    offset: int,
    gains: Array,
    stages: int,
    q: Array,
    r: Array,
    free: Array,
    v: Array,
) -> None:
    """Fill `free`, the part of the input that does not depend on the state. `v` goes on with g.

    g = U'⁻¹(r + D'q + B'v)
    free = g / d
    v ← A'v + C'q + K'g
    """
    stage_size = sizes_of(system)[4]
    for k in range(stop - 1, start - 1, -1):
        stage = max(k - stop + stages, 0) * stage_size if stages else -1
        for j in range(0, stage_size if stage > 0 else 0, LANES):
            prefetch(gains, stage - _AHEAD * stage_size - j)
        _pull_back(system, F, gains, stage, (q, r, free, v), k, k - offset)


@kernel
def forward(
    system: Packed,
    F: Array | None,
    start: int,
    stop: int,
    gains: Array,
    stages: int,
    free: Array,
    u: Array,
    y: Array,
    x: Array,
) -> None:
    """Fill u if there are gains, and y if it has rows. `x` goes on with u.

    u = U⁻¹(free + K x)
    y = C x + D u
    x ← A x + B u
    """
    modes, rows, tail = system.modes, system.rows, system.tail
    (n, p, m, width, stage_size), step = sizes_of(system), number(system.step)
    size = width + m * LANES
    for k in range(start, stop):
        stage, C = max(k - stop + stages, 0) * stage_size, k * step
        for a in range(m - 1, -1, -1):
            entry = get(free, (a, k))
            if stages:
                entry += total(dot(gains, stage + stage_size - (a + 1) * width, x, 0, 0, width))
                for b in range(a + 1, m):
                    entry += get(gains, stage + b * m + a) * get(x, width + b)
                put(u, (a, k), entry)
            put(x, width + a, entry)
        for i in range(p if len(y) else 0):
            entry = total(dot(rows, C + i * size, x, 0, 0, width))
            for a in range(m):
                entry += get(rows, C + i * size + width + a * LANES) * get(x, width + a)
            put(y, (i, k), entry)
        if F is not None:
            f = k * width * width if step else 0
            for j in range(tail, width, LANES):
                store(x, size + j, dots(F, f + j * width, width, n - j, x, 0, tail, width))
        for j in range(0, width, LANES):
            row = load(x, j if F is None or j < tail else size + j)
            row = row * load(modes, j) + swap_pairs(row * load(modes, width + j))
            for a in range(m):
                row += spread(x, width + a) * load(rows, C + (p + a) * size + j)
            store(x, j, row)


@inline
def _add_product(entry: Array, left: Array, weight: Array, right: Array) -> None:
    first = weight[0]
    if len(weight) > 1:
        for k in range(len(entry)):
            entry[k] += left[k] * weight[k] * right[k]
    elif first != 0.0:
        for k in range(len(entry)):
            entry[k] += left[k] * first * right[k]


@kernel
def congruence(C: Array, W: Array, product: Array) -> None:
    """C'W C at each sample, time last. W is symmetric, and may be constant."""
    for i in range(C.shape[1]):
        for j in range(i + 1):
            entry, mirror = product[i, j], product[j, i]
            for k in range(len(entry)):
                entry[k] = 0.0
            for a in range(len(W)):
                for b in range(len(W)):
                    _add_product(entry, C[a, i], W[a, b], C[b, j])
            if j < i:
                for k in range(len(entry)):
                    mirror[k] = entry[k]
