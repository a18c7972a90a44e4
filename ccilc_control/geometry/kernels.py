"""Compiled loops over polylines. `search` describes the hierarchy of chords."""

import math

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._jit import inline, kernel
from .._simd import LANES, get

Indices = NDArray[np.int64]

# What is left of a unit vector below this has no direction.
_NO_DIRECTION = 1e-6


@inline
def fraction_along(vertices: Array, first: int, last: int, points: Array, k: int, d: int) -> float:
    """How far along a chord the closest point to point k lies, from 0 to 1, in d axes."""
    along = length = 0.0
    for axis in range(d):
        start = get(vertices, (axis, first))
        step = get(vertices, (axis, last)) - start
        along += (get(points, (axis, k)) - start) * step
        length += step * step
    return 0.0 if along <= 0.0 else 1.0 if along >= length else along / length


@inline
def _distance(vertices: Array, first: int, last: int, k: int) -> float:
    """From vertex k to a chord."""
    fraction, squared = fraction_along(vertices, first, last, vertices, k, len(vertices)), 0.0
    for axis in range(len(vertices)):
        start = get(vertices, (axis, first))
        step = get(vertices, (axis, last)) - start
        squared += (get(vertices, (axis, k)) - start - fraction * step) ** 2
    return math.sqrt(squared)


@kernel
def number_vertices(points: Array, tolerance: float, vertex_of: Indices) -> None:
    """Give each sample the number of its vertex. A sample that has not moved shares it."""
    kept = vertex_of[0] = 0
    for k in range(1, points.shape[1]):
        moved = False
        for axis in range(len(points)):
            moved |= abs(get(points, (axis, k)) - get(points, (axis, kept))) > tolerance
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
            end = _distance(vertices, upper + i, upper + i + 1, child + 1)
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
            distance = _distance(vertices, first, last, i)
            if distance > worst:
                worst, farthest = distance, i
        if farthest < 0:
            first = last
        else:
            keep[farthest] = True


@inline
def _normalise(vector: Array) -> float:
    """Scale to length one, and return the length that it had. Zero stays zero."""
    squared = 0.0
    for axis in range(len(vector)):
        squared += get(vector, axis) ** 2
    size = math.sqrt(squared)
    for axis in range(len(vector)):
        vector[axis] = get(vector, axis) * (1.0 / size if size > 0.0 else 0.0)
    return size


@kernel
def tangents(
    vertices: Array,
    last: int,
    resolution: float,
    segment: Indices,
    fraction: Array,
    points: Array,
    tangent: Array,
    work: Array,
) -> None:
    """The tangents of `frames.tangent_at`, on a path whose end is vertex `last`."""
    d, travel, arrival, normal = len(vertices), work[0], work[1], work[2]
    swings = d > 1 and resolution < np.inf
    for k in range(len(segment)):
        at = segment[k] + (fraction[k] == 1.0)
        for axis in range(d):
            travel[axis] = get(vertices, (axis, min(at + 1, last))) - get(vertices, (axis, at))
        _normalise(travel)
        if not 0.0 < fraction[k] < 1.0:
            for axis in range(d):
                arrival[axis] = get(vertices, (axis, at)) - get(vertices, (axis, max(at - 1, 0)))
                normal[axis] = get(points, (axis, k)) - get(vertices, (axis, at))
            _normalise(arrival)
            for axis in range(d):
                travel[axis] = get(travel, axis) + get(arrival, axis)
            turns_back = _normalise(travel) <= _NO_DIRECTION  # a reversal has no middle
            # A point that is on the path to round-off has no direction of its own.
            is_off, along = swings and _normalise(normal) > resolution, 0.0
            for axis in range(d):
                travel[axis] = step = get(arrival if turns_back else travel, axis)
                along += step * get(normal, axis)
            if is_off:
                for axis in range(d):
                    travel[axis] = get(travel, axis) - along * get(normal, axis)
                if _normalise(travel) < _NO_DIRECTION:
                    # Past an end, any right angle will do: a row of a Householder reflection.
                    normal[-1] = mirror = normal[-1] + (-1.0 if normal[-1] < 0 else 1.0)
                    for axis in range(d):
                        travel[axis] = (axis == 0) - normal[0] * get(normal, axis) / abs(mirror)
        for axis in range(d):
            tangent[axis, k] = get(travel, axis)
