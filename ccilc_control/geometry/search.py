"""The compiled search for closest points on a polyline.

It uses a hierarchy of chords. Level 0 holds the path's segments, and chord i of level l joins the
ends of chords 8i to 8i + 7 of the level below, which form a group. The path never leaves a chord by
more than its slack, so that piece of path is no closer than distance(chord) − slack.

Points that follow each other have much the same candidates, so they are searched in packets of
eight, one in each lane of a vector.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._jit import inline, kernel
from .._simd import (
    LANES,
    aligned,
    below,
    get,
    get_index,
    if_below,
    larger,
    least,
    load,
    lowest_bit,
    root,
    smaller,
    splat,
    spread,
    store,
)
from .kernels import Indices, fraction_along

_BITS = 3  # LANES is 2**_BITS


class Chords(NamedTuple):
    """The hierarchy. All levels lie one after the other in `vertices` and `slack`."""

    vertices: Array
    slack: Array  # NaN for a chord that need not be looked into
    levels: Indices  # where each starts
    barred: Array  # infinite on the segments that working points ignore, else zero; or empty


class Workspace(NamedTuple):
    """A packet, and the groups that it has yet to look into."""

    points: Array  # (axes, lanes)
    steps: Array  # (axes, lanes): the segments of a group
    low: Array  # each lane's first and last segment
    high: Array
    spare: Array
    stack: Indices
    bounds: Array


def workspace(chords: Chords) -> Workspace:
    """The scratch memory for one call of `search`."""
    d, depth = len(chords.vertices), LANES * len(chords.levels)
    rows = aligned(2 * d + 3, LANES)
    stack = np.empty(depth, dtype=np.int64), np.empty(depth)
    return Workspace(rows[:d], rows[d : 2 * d], rows[-3], rows[-2], rows[-1], *stack)


@inline
def _lanes_between(first: int, last: int) -> int:
    """The bits from `first` to `last`, of those that a vector has."""
    return (-1 << min(max(first, 0), LANES)) & ~(-1 << max(min(last + 1, LANES), 0))


@inline
def _measure_group(vertices: Array, first: int, work: Workspace, d: int) -> None:
    """Note the steps of the eight chords from vertex `first`, and in `spare` 1 / length²."""
    length = splat(0.0)
    for axis in range(d):
        step = load(vertices, (axis, first + 1)) - load(vertices, (axis, first))
        store(work.steps, (axis, 0), step)
        length += step * step
    store(work.spare, 0, 1.0 / length)


@inline
def _from_middle(vertices: Array, first: int, work: Workspace, d: int) -> Any:
    """Squared distances from the packet's middle point to each chord of the measured group."""
    along = squared = splat(0.0)
    for axis in range(d):
        offset = spread(work.points, (axis, LANES // 2)) - load(vertices, (axis, first))
        along += offset * load(work.steps, (axis, 0))
    fraction = smaller(larger(along * load(work.spare, 0), 0.0), 1.0)
    for axis in range(d):
        offset = spread(work.points, (axis, LANES // 2)) - load(vertices, (axis, first))
        gap = offset - fraction * load(work.steps, (axis, 0))
        squared += gap * gap
    return squared


@inline
def _from_each(vertices: Array, first: int, lane: int, work: Workspace, d: int) -> Any:
    """Squared distances from each point of the packet to one chord of the measured group."""
    along = squared = splat(0.0)
    for axis in range(d):
        offset = load(work.points, (axis, 0)) - spread(vertices, (axis, first + lane))
        along += offset * spread(work.steps, (axis, lane))
    fraction = smaller(larger(along * spread(work.spare, lane), 0.0), 1.0)
    for axis in range(d):
        offset = load(work.points, (axis, 0)) - spread(vertices, (axis, first + lane))
        gap = offset - fraction * spread(work.steps, (axis, lane))
        squared += gap * gap
    return squared


@inline
def _in_window(squared: Any, first: int, last: int, work: Workspace) -> Any:
    """Infinity for the lanes whose window holds none of these segments."""
    squared = if_below(float(last), load(work.low, 0), np.inf, squared)
    return if_below(load(work.high, 0), float(first), np.inf, squared)


@inline
def _search_packet(
    chords: Chords, work: Workspace, best: Any, start: int, barring: bool, enough: float, d: int
) -> Any:
    """Improve the squared distances `best`. Returns them, and each lane's segment or −1.

    The search starts in the group of segment `start` and climbs to the root, looking into those
    siblings that could hold a closer point, nearest first. A lane rests once it is below `enough`.
    """
    vertices, slack, levels, barred = chords
    stack, bounds, found, off_middle = work.stack, work.bounds, splat(-1.0), splat(0.0)
    for axis in range(d):
        offset = load(work.points, (axis, 0)) - spread(work.points, (axis, LANES // 2))
        off_middle += offset * offset
    off_middle, reach, ball = root(off_middle), best, 0.0
    # Windows only ever move forwards.
    low, high = int(work.low[0]), int(work.high[LANES - 1])
    shared_low, shared_high = int(work.low[LANES - 1]), int(work.high[0])
    start = min(max(start, low), high)
    for top in range(len(levels)):
        level, group, size = top, start >> (_BITS * top + _BITS), 0
        skipped = 1 << ((start >> (_BITS * top)) % LANES)
        while True:
            chord, shift = LANES * group, _BITS * level
            first = levels[level] + chord
            _measure_group(vertices, first, work, d)
            if level == 0:
                edge = chord < shared_low or chord + LANES > shared_high
                for lane in range(LANES):
                    squared = _from_each(vertices, first, lane, work, d)
                    if barring:
                        squared += spread(barred, chord + lane)
                    if edge:
                        squared = _in_window(squared, chord + lane, chord + lane, work)
                    found = if_below(squared, best, float(chord + lane), found)
                    best = if_below(squared, best, squared, best)
                if not below(splat(enough), best):
                    return best, found
                reach = if_below(enough, best, root(best), -np.inf)
                ball = -least(0.0 - off_middle - reach)  # about the middle; it holds every reach
            else:
                near = ball + load(slack, first)
                hits = below(_from_middle(vertices, first, work, d), near * near) & ~skipped
                hits &= _lanes_between((low >> shift) - chord, (high >> shift) - chord)
                base = size
                while hits:
                    lane = lowest_bit(hits)
                    hits &= hits - 1
                    ends = (chord + lane) << shift, ((chord + lane + 1) << shift) - 1
                    squared = _in_window(_from_each(vertices, first, lane, work, d), *ends, work)
                    near = reach + spread(slack, first + lane)
                    near = if_below(0.0, near, near * near, 0.0)
                    if below(squared, near):
                        bound, i = least(if_below(squared, near, squared, np.inf)), size
                        while i > base and bounds[i - 1] < bound:
                            stack[i], bounds[i] = stack[i - 1], bounds[i - 1]
                            i -= 1
                        stack[i], bounds[i] = (chord + lane) << 8 | level, bound
                        size += 1
            level = -1
            while size and level < 0:
                size -= 1
                above, group = stack[size] & 255, stack[size] >> 8
                if bounds[size] < (slack[levels[above] + group] - least(0.0 - reach)) ** 2:
                    level, skipped = above - 1, 0
            if level < 0:
                break
        if low >> (_BITS * top + _BITS) == high >> (_BITS * top + _BITS):
            break  # this group holds all the windows
    return best, found


@kernel
def search(
    chords: Chords,
    points: Array,
    home: Indices,
    working: NDArray[np.bool_],
    window: Indices,
    peak_only: bool,
    segment: Indices,
    fraction: Array,
    closest: Array,
    work: Workspace,
    n_axes: int | None,
) -> None:
    """Find the closest point on segments window[0, k] to window[1, k], for each point k.

    `home` is a vertex in the window: the answer if nothing is closer. With `peak_only`, the search
    for a point ends once it cannot be the farthest working point so far. An `n_axes` of None stands
    for the plane, which gets a version of its own, with the loops over the axes unrolled.
    """
    d, vertices, n_points = 2 if n_axes is None else n_axes, chords.vertices, len(home)
    packet, _, low, high, spare, _, _ = work
    first, start, peak, searched = 0, home[0], 0.0, False
    while first < n_points:
        # A packet is all working or all travel. A short one is filled up with its last point.
        works, count, k = working[first], 0, first
        for lane in range(LANES):
            if count == lane and first + lane < n_points and working[first + lane] == works:
                count, k = lane + 1, first + lane
            own, squared = min(k, window.shape[1] - 1), 0.0
            for axis in range(d):
                packet[axis, lane] = x = get(points, (axis, k))
                squared += (x - get(vertices, (axis, get_index(home, k)))) ** 2
            low[lane], high[lane] = get_index(window, (0, own)), get_index(window, (1, own))
            spare[lane] = squared
        # A rest on the point before needs no search.
        repeated = searched and works == working[first - 1]
        if repeated:
            before = min(first - 1, window.shape[1] - 1)
            repeated = get(low, LANES - 1) == get_index(window, (0, before))
            repeated &= get(high, LANES - 1) == get_index(window, (1, before))
            for axis in range(d):
                change = load(packet, (axis, 0)) - get(points, (axis, first - 1))
                repeated &= not below(change, 0.0) | below(0.0, change)
        if peak_only and not works:
            found = splat(-1.0)
        elif repeated:
            found = splat(float(start))
        else:
            barring = len(chords.barred) > 0 and works
            best, found = _search_packet(chords, work, load(spare, 0), start, barring, peak, d)
            if peak_only:
                peak = max(peak, -least(0.0 - best))
        store(spare, 0, found)
        for lane in range(count):
            k, start = first + lane, int(get(spare, lane))
            searched = start >= 0
            if searched:
                share = fraction_along(vertices, start, start + 1, packet, lane, d)
            else:
                start = min(get_index(home, k), int(get(high, lane)))
                share = float(get_index(home, k) - start)
            segment[k], fraction[k] = start, share
            for axis in range(d):
                x = get(vertices, (axis, start))
                closest[axis, k] = x + share * (get(vertices, (axis, start + 1)) - x)
        first += count
