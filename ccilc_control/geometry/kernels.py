"""Compiled loops over polylines. `search` describes the hierarchy of chords."""

import math

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._jit import inline, kernel
from .._simd import LANES, short_loop

Indices = NDArray[np.int64]

# What is left of a unit vector below this has no direction.
_NO_DIRECTION = 1e-6


@inline
def fraction_along(vertices: Array, first: int, last: int, point: Array, d: int) -> float:
    """How far along a chord the closest point lies, from 0 to 1, in d axes."""
    along = length = 0.0
    for axis in range(d):
        short_loop()
        step = vertices[axis, last] - vertices[axis, first]
        along += (point[axis] - vertices[axis, first]) * step
        length += step * step
    return 0.0 if along <= 0.0 else 1.0 if along >= length else along / length


@inline
def _distance(vertices: Array, first: int, last: int, point: Array) -> float:
    fraction, squared = fraction_along(vertices, first, last, point, len(point)), 0.0
    for axis in range(len(point)):
        short_loop()
        step = vertices[axis, last] - vertices[axis, first]
        squared += (point[axis] - vertices[axis, first] - fraction * step) ** 2
    return math.sqrt(squared)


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


@inline
def _normalise(vector: Array, d: int) -> float:
    """Scale to length one, and return the length that it had. Zero stays zero."""
    squared = 0.0
    for axis in range(d):
        short_loop()
        squared += vector[axis] ** 2
    size = math.sqrt(squared)
    for axis in range(d):
        short_loop()
        vector[axis] *= 1.0 / size if size > 0.0 else 0.0
    return size


@inline
def _travel(vertices: Array, vertex: int, last: int, travel: Array, spare: Array, d: int) -> None:
    """The direction at a vertex: midway between its two segments."""
    for axis in range(d):
        short_loop()
        spare[axis] = vertices[axis, vertex] - vertices[axis, max(vertex - 1, 0)]
        travel[axis] = vertices[axis, min(vertex + 1, last)] - vertices[axis, vertex]
    _normalise(spare, d)
    _normalise(travel, d)
    for axis in range(d):
        short_loop()
        travel[axis] += spare[axis]
    if _normalise(travel, d) <= _NO_DIRECTION:  # a reversal has no middle
        for axis in range(d):
            short_loop()
            travel[axis] = spare[axis]


@kernel
def vertex_tangents(
    vertices: Array, last: int, vertex: Indices, tangent: Array, work: Array
) -> None:
    """The direction of travel at some vertices, of which `last` is the path's end."""
    for k in range(len(vertex)):
        _travel(vertices, vertex[k], last, work[0], work[1], len(vertices))
        for axis in range(len(vertices)):
            short_loop()
            tangent[axis, k] = work[0, axis]


@kernel
def closest_tangents(
    vertices: Array,
    last: int,
    resolution: float,
    segment: Indices,
    fraction: Array,
    points: Array,
    tangent: Array,
    work: Array,
) -> None:
    """The tangents of `frames.tangent_at`."""
    d, travel, normal = len(vertices), work[0], work[1]
    for k in range(len(segment)):
        first = segment[k]
        if 0.0 < fraction[k] < 1.0:
            squared = 0.0
            for axis in range(d):
                short_loop()
                squared += (vertices[axis, first + 1] - vertices[axis, first]) ** 2
            scale = 1.0 / math.sqrt(squared)
            for axis in range(d):
                short_loop()
                tangent[axis, k] = scale * (vertices[axis, first + 1] - vertices[axis, first])
            continue
        vertex = first + (fraction[k] == 1.0)
        _travel(vertices, vertex, last, travel, normal, d)
        for axis in range(d):
            short_loop()
            normal[axis] = points[axis, k] - vertices[axis, vertex]
        # A point that is on the path to round-off has no direction of its own.
        if d > 1 and _normalise(normal, d) > resolution:
            _take_out(normal, travel, d)
        for axis in range(d):
            short_loop()
            tangent[axis, k] = travel[axis]


@inline
def _take_out(normal: Array, travel: Array, d: int) -> None:
    """Turn `travel` to a right angle with `normal`."""
    along = 0.0
    for axis in range(d):
        short_loop()
        along += travel[axis] * normal[axis]
    for axis in range(d):
        short_loop()
        travel[axis] -= along * normal[axis]
    if _normalise(travel, d) < _NO_DIRECTION:
        # Past an end of the path, any right angle will do: a row of a Householder reflection.
        normal[d - 1] += -1.0 if normal[d - 1] < 0 else 1.0
        for axis in range(d):
            short_loop()
            travel[axis] = (axis == 0) - normal[0] * normal[axis] / abs(normal[d - 1])
