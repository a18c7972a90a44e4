"""Compiled loops over polylines.

The search uses a hierarchy of chords. Level 0 holds the path's segments, and chord i of level l
joins the ends of chords 8i to 8i + 7 of the level below. The path never leaves a chord by more than
its slack, so distance(chord) − slack bounds the distance to that piece of path from below. Eight
chords are tested at once. All levels lie one after the other in `vertices` and `slack`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._jit import inline, kernel
from .._simd import LANES, below, clip_unit, load, short_loop, splat, store

Indices = NDArray[np.int64]

_BITS = 3  # LANES is 2**_BITS


@inline
def _fraction(vertices: Array, first: int, last: int, point: Array) -> float:
    """How far along a chord the closest point lies, from 0 to 1."""
    along = length = 0.0
    for axis in range(len(point)):
        short_loop()
        step = vertices[axis, last] - vertices[axis, first]
        along += (point[axis] - vertices[axis, first]) * step
        length += step * step
    return 0.0 if along <= 0.0 else 1.0 if along >= length else along / length


@inline
def _distance(vertices: Array, first: int, last: int, point: Array) -> float:
    fraction, squared = _fraction(vertices, first, last, point), 0.0
    for axis in range(len(point)):
        short_loop()
        step = vertices[axis, last] - vertices[axis, first]
        squared += (point[axis] - vertices[axis, first] - fraction * step) ** 2
    return math.sqrt(squared)


@inline
def _squared_distances(vertices: Array, first: int, point: Array) -> Any:
    """From a point to the eight chords that start at vertex `first`."""
    along = length = squared = splat(0.0)
    for axis in range(len(point)):
        origin = load(vertices, (axis, first))
        step = load(vertices, (axis, first + 1)) - origin
        along += (point[axis] - origin) * step
        length += step * step
    fraction = clip_unit(along / length)
    for axis in range(len(point)):
        origin = load(vertices, (axis, first))
        gap = point[axis] - origin - fraction * (load(vertices, (axis, first + 1)) - origin)
        squared += gap * gap
    return squared


@inline
def _lanes_between(first: int, last: int) -> int:
    """The bits from `first` to `last`, of those that a vector has."""
    return (-1 << min(max(first, 0), LANES)) & ~(-1 << max(min(last + 1, LANES), 0))


@kernel
def number_vertices(points: Array, tolerance: float, vertex_of: Indices) -> None:
    """Give each sample the number of its vertex. A sample that has not moved shares it."""
    kept = vertex_of[0] = 0
    for k in range(1, points.shape[1]):
        moved = False
        for axis in range(len(points)):
            short_loop()
            moved |= abs(points[axis, k] - points[axis, kept]) > tolerance
        vertex_of[k] = vertex_of[k - 1] + moved
        if moved:
            kept = k


@kernel
def bound_chords(vertices: Array, slack: Array, lower: int, upper: int, n_chords: int) -> None:
    """Fill the slack of the level that starts at `upper`, from the one that starts at `lower`."""
    for i in range(n_chords):
        first, worst, previous = lower + LANES * i, 0.0, 0.0
        for child in range(first, first + LANES):
            # Distance to a chord is convex, so along a child it peaks at one of the ends.
            end = _distance(vertices, upper + i, upper + i + 1, vertices[:, child + 1])
            worst = max(worst, max(previous, end) + slack[child])
            previous = end
        slack[upper + i] = worst


@kernel
def simplify(vertices: Array, tolerance: float, keep: NDArray[np.bool_]) -> None:
    """Douglas-Peucker: mark more vertices, until the marked ones follow the path to `tolerance`."""
    first = 0
    while first < len(keep) - 1:
        last = first + 1
        while not keep[last]:
            last += 1
        worst, farthest = tolerance, -1
        for i in range(first + 1, last):
            distance = _distance(vertices, first, last, vertices[:, i])
            if distance > worst:
                worst, farthest = distance, i
        if farthest < 0:
            first = last
        else:
            keep[farthest] = True


@kernel
def search(
    vertices: Array,
    slack: Array,
    levels: Indices,
    barred: Array,
    points: Array,
    home: Indices,
    working: NDArray[np.bool_],
    window: Indices,
    peak_only: bool,
    segment: Indices,
    fraction: Array,
    closest: Array,
    direction: Array,
    stack: Indices,
    bounds: Array,
    lanes: Array,
    point: Array,
) -> None:
    """Find the closest point on segments window[0, k] to window[1, k], for each point k.

    `home` is a vertex in the window: the answer if nothing is closer. A working point ignores the
    segments where `barred` is infinite. The search starts in the group of the previous answer and
    climbs to the root, looking into those siblings that could hold a closer point, nearest first.
    A chord whose slack is NaN is never looked into. With `peak_only`, the search for a point ends
    once it cannot be the farthest working point so far.
    """
    start, found, low, high = home[0], -1, 0, 0
    peak = 0.0
    for k in range(points.shape[1]):
        own = min(k, window.shape[1] - 1)
        repeated = found >= 0 and working[k] == working[k - 1]
        repeated &= low == window[0, own] and high == window[1, own]
        low, high, best_squared = window[0, own], window[1, own], 0.0
        for axis in range(len(point)):
            short_loop()
            repeated &= point[axis] == points[axis, k]
            point[axis] = points[axis, k]
            best_squared += (point[axis] - vertices[axis, home[k]]) ** 2
        best, found = math.sqrt(best_squared), found if repeated else -1
        start = min(max(start, low), high)
        for top in range(0 if repeated else len(levels)):
            if peak_only and (best <= peak or not working[k]):
                break
            level, group, size = top, start >> (_BITS * top + _BITS), 0
            skipped = 1 << ((start >> (_BITS * top)) % LANES) if top else 0
            while True:
                chord, shift = LANES * group, _BITS * level
                squared = _squared_distances(vertices, levels[level] + chord, point)
                if level == 0 and len(barred) and working[k]:
                    squared += load(barred, chord)
                reach = best + load(slack, levels[level] + chord)
                hits = below(squared, reach * reach) & ~skipped
                hits &= _lanes_between((low >> shift) - chord, (high >> shift) - chord)
                if hits:
                    store(lanes, 0, squared)
                if hits and level == 0:
                    for lane in range(LANES):
                        if hits >> lane & 1 and lanes[lane] < best_squared:
                            best_squared, found = lanes[lane], chord + lane
                    best = math.sqrt(best_squared)
                elif hits:
                    base = size
                    for lane in range(LANES):
                        if hits >> lane & 1:
                            bound = math.sqrt(lanes[lane]) - slack[levels[level] + chord + lane]
                            i = size
                            while i > base and bounds[i - 1] < bound:
                                stack[i], bounds[i] = stack[i - 1], bounds[i - 1]
                                i -= 1
                            stack[i], bounds[i] = (chord + lane) << 8 | (level - 1), bound
                            size += 1
                while size and bounds[size - 1] >= best:
                    size -= 1
                if not size:
                    break
                size -= 1
                level, group, skipped = stack[size] & 255, stack[size] >> 8, 0
            if low >> (_BITS * top + _BITS) == high >> (_BITS * top + _BITS):
                break  # this group holds the whole window
        if working[k] and not repeated:
            peak = max(peak, best)
        if found < 0:
            start = min(home[k], high)
            fraction[k] = home[k] - start
        else:
            start = found
            fraction[k] = _fraction(vertices, start, start + 1, point)
        segment[k] = start
        for axis in range(len(point)):
            short_loop()
            direction[axis, k] = vertices[axis, start + 1] - vertices[axis, start]
            closest[axis, k] = vertices[axis, start] + fraction[k] * direction[axis, k]
