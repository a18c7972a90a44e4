"""Products of rows, and with the tail F, for the kernels. `packing` explains both."""

from typing import Any

from .._checks import Array
from .._jit import inline
from .._simd import LANES, get, if_below, lane_numbers, load, put, splat, spread, store, totals
from .packing import Packed, sizes_of


@inline
def dot(A: Array, a: int, x: Array, b: int, j: int, end: int) -> Any:
    """The products of a span of the rows at `a` and at `b`, for `total` to add up."""
    product = splat(0.0)
    while j < end:
        product += load(A, a + j) * load(x, b + j)
        j += LANES
    return product


@inline
def dots(A: Array, a: int, width: int, count: int, x: Array, b: int, j: int, end: int) -> Any:
    """In each lane below `count`, the `dot` of a row of A, from the one at `a` on, added up."""
    result, half = splat(0.0), 0
    while True:
        first = second = third = fourth = splat(0.0)
        i = j
        while i < end:
            part = load(x, b + i)
            first += load(A, a + i) * part
            second += load(A, a + width + i) * part
            third += load(A, a + 2 * width + i) * part
            fourth += load(A, a + 3 * width + i) * part
            i += LANES
        sums = totals(first, second, third, fourth)
        if half:
            return if_below(lane_numbers(), 4.0, result, sums)
        if count <= 4:
            return if_below(lane_numbers(), 4.0, sums, 0.0)
        result, half, a = sums, 4, a + 4 * width


@inline
def times_tail(system: Packed, F: Array, f: int, x: Array, b: int, spare: int) -> None:
    """Multiply the row at `b` by the F at `f`. The row at `spare` is overwritten."""
    tail, (n, _, _, width, _) = system.tail, sizes_of(system)
    for j in range(tail, width, LANES):
        store(x, spare + j, load(x, b + j))
    for j in range(tail, width, LANES):
        product = splat(0.0)
        for s in range(tail, n):
            product += spread(x, spare + s) * load(F, f + s * width + j)
        store(x, b + j, product)


@inline
def _mirror(P: Array, tail: int, n: int, width: int) -> None:
    """Fill the tail of P above its diagonal."""
    for i in range(tail, n):
        for j in range(tail, i):
            put(P, j * width + i, get(P, i * width + j))


@inline
def tail_congruence(system: Packed, F: Array, f: int, P: Array, work: Array, spare: int) -> None:
    """P ← F'P F. It overwrites n + 1 short rows of `work`, from the one at `spare` on."""
    tail, (n, _, _, width, _) = system.tail, sizes_of(system)
    _mirror(P, tail, n, width)
    for i in range(tail, n):
        for j in range(0, width, LANES):
            product = splat(0.0)
            for s in range(tail, n):
                product += spread(F, f + s * width + i) * load(P, s * width + j)
            store(work, spare + i * width + j, product)
        times_tail(system, F, f, work, spare + i * width, spare + n * width)
    for j in range(tail * width, n * width, LANES):
        store(P, j, load(work, spare + j))
    _mirror(P, tail, n, width)  # an unstable stretch of a time-varying A amplifies any asymmetry
