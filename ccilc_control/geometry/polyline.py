"""A sampled path, indexed for closest-point queries."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import Array
from .._errors import InputTypeError
from .._simd import LANES, padded
from . import kernels, search
from .kernels import Indices

Window = int | Literal["auto"] | None

# Samples closer together than this part of the largest coordinate differ by round-off.
_SAME_POINT = 1e-13
# A stretch ends once the path has turned this far: past a triangle's corner, short of a U-turn.
_MAX_TURN = np.radians(140)
# Wiggles below this part of the path's size, such as rounding in a file, do not count as turning.
_WIGGLE = 1e-4
# Looking for repeated segments pays once a path passes the same place this often.
_MANY_LAPS = 6


class Projection(NamedTuple):
    """Closest points on a polyline, time last."""

    segment: Indices
    fraction: Array  # 0 or 1 where the closest point is a vertex
    closest: Array


def check_window(window: object) -> Window:
    """Refuse anything but a number of samples, "auto" or None."""
    if window is None or (isinstance(window, str) and window == "auto"):
        return window  # type: ignore[return-value]
    try:
        return _checks.count(window, "window")
    except TypeError:
        raise InputTypeError(
            f"window is {window!r}",
            'pass a whole number of samples, "auto" for the stretch that '
            "belongs to each sample, or None for the whole path",
            argument="window",
        ) from None


def unit(vectors: Array) -> Array:
    """Columns scaled to length one. Zero stays zero."""
    return vectors / np.maximum(length(vectors), np.finfo(float).tiny)


def length(vectors: Array) -> Array:
    """The length of each column."""
    return np.sqrt(dot(vectors, vectors))


def dot(first: Array, second: Array) -> Array:
    """The inner product of each pair of columns."""
    return np.einsum("ik,ik->k", first, second)


class Polyline:
    """The segments between the distinct points of a signal."""

    def __init__(self, points: Array, working: NDArray[np.bool_] | None = None) -> None:
        n_samples = points.shape[1]
        self.resolution = _SAME_POINT * max(points.max(), -points.min())
        self.vertex_of = np.empty(n_samples, dtype=np.int64)
        kernels.number_vertices(points, self.resolution, self.vertex_of)
        self.n_segments = max(int(self.vertex_of[-1]), 1)  # a lone point is one empty segment
        arrivals = np.flatnonzero(np.diff(self.vertex_of, prepend=-1))
        self._working = np.ones(n_samples, dtype=bool) if working is None else working
        barred = np.zeros(0)
        if not self._working.all():
            barred = np.zeros(padded(self.n_segments))
            travel = ~(self._working[arrivals[1:]] & self._working[arrivals[1:] - 1])
            barred[np.flatnonzero(travel)] = np.inf
        self.chords = search.Chords(*_levels(points, arrivals, self.n_segments), barred)

    @property
    def vertices(self) -> Array:
        """The distinct points, in order."""
        return self.chords.vertices[:, : self.n_segments + 1]

    def project(self, points: Array, window: Window, samples: slice = slice(None)) -> Projection:
        """The closest points to some samples of a signal that is as long as the path."""
        chords = self._without_repeats if window is None else self.chords
        return self._search(chords, points, window, samples, self._working, False)

    def farthest(self, points: Array, counted: NDArray[np.bool_]) -> float:
        """The largest distance from the counted points to the path, without finding the others'."""
        offset = self._search(self.chords, points, None, slice(None), counted, True).closest
        offset -= points
        return float(np.sqrt(dot(offset, offset).max(where=counted, initial=0.0)))

    def tangents(self, vertex: Indices) -> Array:
        """The direction of travel at some vertices: midway between their two segments."""
        vertices = self.chords.vertices
        tangent, work = np.zeros((len(vertices), len(vertex))), np.empty((3, len(vertices)))
        place = vertex, np.zeros(len(vertex)), tangent  # no point counts at a resolution of inf
        kernels.tangents(vertices, self.n_segments, np.inf, *place, tangent, work)
        return tangent

    def _search(
        self,
        chords: search.Chords,
        points: Array,
        window: Window,
        samples: slice,
        working: NDArray[np.bool_],
        peak_only: bool,
    ) -> Projection:
        first, stop, _ = samples.indices(len(self.vertex_of))
        samples, shape = slice(first, stop), (len(points), stop - first)
        found = Projection(np.empty(shape[1], dtype=np.int64), np.empty(shape[1]), np.empty(shape))
        asked = points[:, samples], self.vertex_of[samples], working[samples]
        work = search.workspace(chords), None if len(points) == 2 else len(points)
        search.search(chords, *asked, self._segments(window, samples), peak_only, *found, *work)
        return found

    def _segments(self, window: Window, samples: slice) -> Indices:
        """The first and last segment in the window of each sample."""
        if window is None:
            return np.array([[0], [self.n_segments - 1]], dtype=np.int64)
        if window == "auto":
            starts, stretches = self._stretches
            first, stop = starts[:-1].searchsorted([samples.start, samples.stop], side="right")
            ends = np.minimum(np.maximum(starts[first - 1 : stop + 1], samples.start), samples.stop)
            return stretches[:, first - 1 : stop].repeat(ends[1:] - ends[:-1], axis=1)
        reach = min(window, len(self.vertex_of))
        k = np.arange(samples.start, samples.stop)
        low = np.minimum(self.vertex_of.take(k - reach, mode="clip"), self.n_segments - 1)
        return np.stack([low, np.maximum(self.vertex_of.take(k + reach, mode="clip") - 1, low)])

    @cached_property
    def _without_repeats(self) -> search.Chords:
        """The chords, but for those that repeat an earlier one, as laps of a contour do."""
        vertices, n = self.vertices, self.n_segments
        row = vertices[np.argmax(np.ptp(vertices[:, :: n // 100 + 1], axis=1))]
        visits = [
            np.count_nonzero(abs(row - x) <= self.resolution) for x in row[n // 7 :: n // 3 + 1]
        ]
        if max(visits) < _MANY_LAPS or not self.resolution:
            return self.chords
        cells = np.rint(vertices / (1e3 * self.resolution)).astype(np.int64)
        mixers = np.random.default_rng(0).integers(2**62, size=(2, len(cells)))
        keys = mixers[0] @ cells[:, :-1] + mixers[1] @ cells[:, 1:]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        original = first[which]
        repeats = original < np.arange(n)
        for ends in (vertices[:, :-1], vertices[:, 1:]):
            repeats &= (abs(ends - ends[:, original]) <= self.resolution).all(axis=0)
        if len(self.chords.barred):
            repeats &= self.chords.barred[original] == 0
        slack = self.chords.slack.copy()
        for start in self.chords.levels:
            slack[start : start + len(repeats)][repeats] = np.nan
            repeats = np.pad(repeats, (0, -len(repeats) % LANES), constant_values=True)
            repeats = np.asarray(repeats.reshape(-1, LANES).all(axis=1))
        return self.chords._replace(slack=slack)

    @cached_property
    def _stretches(self) -> tuple[Indices, Indices]:
        """The first sample of each piece of a simplified path, and the segments that it may see."""
        vertices = self.vertices
        tolerance = _WIGGLE * float(np.ptp(vertices, axis=1).max())
        keep = np.zeros(self.n_segments + 1, dtype=bool)
        keep[::4096] = keep[-1] = True  # bounds the quadratic worst case
        kernels.simplify(self.chords.vertices, tolerance, keep)
        corners = np.flatnonzero(keep)
        steps = np.diff(vertices[:, corners])
        # A piece that is shorter than the tolerance has no direction of its own.
        directed = length(steps) > tolerance
        headings = unit(steps[:, directed])
        turns = np.zeros(len(directed))
        cosines = np.clip(dot(headings[:, :-1], headings[:, 1:]), -1, 1)
        turns[np.flatnonzero(directed)[1:]] = np.arccos(cosines)
        turned = np.cumsum(turns)
        first = np.searchsorted(turned, turned - _MAX_TURN)
        stop = np.searchsorted(turned, turned + _MAX_TURN, side="right")
        # A sample on a corner belongs to the piece that leads to it, as the tool lags.
        starts = np.searchsorted(self.vertex_of, corners, side="right")
        starts[0] = 0
        return starts, np.stack([corners[first], corners[stop] - 1]).astype(np.int64)


def _levels(points: Array, arrivals: Indices, n_segments: int) -> tuple[Array, Array, Indices]:
    """The vertices and slack of all levels of chords, and where each level starts."""
    counts = [n_segments]
    while counts[-1] > LANES:
        counts.append(padded(counts[-1]) // LANES)
    # A level is padded with copies of the last vertex, and has one vertex more than chords.
    starts = np.cumsum([0] + [padded(count) + 1 for count in counts], dtype=np.int64)
    vertices, slack = np.empty((len(points), starts[-1])), np.zeros(starts[-1])
    for level, count in enumerate(counts):
        chosen = arrivals[:: LANES**level][: count + 1]
        middle = starts[level] + len(chosen)
        for row, coordinates in zip(vertices, points, strict=True):
            row[starts[level] : middle] = coordinates[chosen]
            row[middle : starts[level + 1]] = coordinates[arrivals[-1]]
        if level:
            kernels.bound_chords(vertices, slack, *starts[level - 1 : level + 1].tolist(), count)
    return vertices, slack, starts[:-1]
