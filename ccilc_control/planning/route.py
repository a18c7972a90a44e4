"""A path as one polyline, on which a timing is the distance covered at each sample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._errors import InputError
from ..geometry.contour import contour_error
from ..geometry.path import Path
from ..geometry.polyline import dot, length, unit
from ..geometry.reference import Reference

# A vertex that turns by more than this gets a sample of its own.
_CORNER = np.radians(45)
# A tolerance below this part of the largest coordinate is lost in the solver's round-off.
_FINEST = 1e-8


@dataclass(frozen=True, eq=False)
class Route:
    """Strokes and travel moves, end to end."""

    vertices: Array  # (axes, vertices)
    along: Array  # the distance up to each vertex
    strokes: Array  # (2, strokes): the distances at which each starts and ends
    notes: tuple[str, ...]

    @classmethod
    def of(cls, path: Path | Reference, scale: float = 1.0) -> Route:
        """Join the moves of a path, whose numbers are multiplied by `scale`."""
        moves = _moves(path)
        vertices = scale * np.hstack(moves)
        along = np.concatenate([[0.0], np.cumsum(length(np.diff(vertices)))])
        bounds = np.cumsum([0, *(move.shape[1] for move in moves)])
        strokes = along[np.array([bounds[:-1:2], bounds[1::2] - 1])]
        distinct = np.diff(along, prepend=-1.0) > 0
        return cls(vertices[:, distinct], along[distinct], strokes, tuple(path.notes))

    @property
    def length(self) -> float:
        """The distance from the first point to the last."""
        return float(self.along[-1])

    @property
    def tolerances(self) -> tuple[float, float]:
        """The finest and the widest tolerance that make sense."""
        across = float(np.linalg.norm(np.ptp(self.vertices, axis=1)))
        return _FINEST * float(abs(self.vertices).max()), across

    def at(self, progress: Array) -> Array:
        """The points (axes, samples) at some distances."""
        return np.array([np.interp(progress, self.along, row) for row in self.vertices])

    def stroke_at(self, progress: Array) -> NDArray[np.intp]:
        """The number of the last stroke that has started."""
        return np.searchsorted(self.strokes[0], progress, side="right") - 1

    def is_working(self, progress: Array) -> NDArray[np.bool_]:
        """Whether each distance lies on a stroke."""
        return progress <= self.strokes[1, self.stroke_at(progress)]

    def reference(self, progress: Array, dt: float) -> Reference:
        """The reference of a timing."""
        points, working = self.at(progress), self.is_working(progress)
        return Reference(points, dt, working=working, rest=points[:, 0], notes=self.notes)

    def passing(self, progress: Array) -> Array:
        """When a timing passes each vertex, in samples."""
        after = np.searchsorted(progress, self.along).clip(1, len(progress) - 1)
        step = progress[after] - progress[after - 1]
        return after - 1 + (self.along - progress[after - 1]) / np.where(step > 0, step, np.inf)

    def shortfall(self, progress: Array) -> Array:
        """How far the samples of a timing may miss each vertex, wherever they happen to fall.

        A chord cuts a corner off, and a stroke loses up to half a step at each end.
        """
        samples, when = np.arange(len(progress)), self.passing(progress)
        before, after = (np.interp(when + half, samples, progress) for half in (-0.5, 0.5))
        start = self.at(before)
        chord, offset = self.at(after) - start, self.vertices - start
        part = np.clip(dot(offset, chord) / np.maximum(dot(chord, chord), 1e-300), 0, 1)
        missed = length(offset - part * chord)
        missed[self.ends] = (after - before)[self.ends] / 2
        return missed

    def pinned(self, progress: Array) -> Array:
        """A timing whose nearest sample has been moved onto each corner and each stroke's end."""
        pinned, nearest = progress.copy(), np.rint(self.passing(progress)).astype(int)
        for marks in (self.corners, self.ends):
            pinned[nearest[marks]] = self.along[marks]
        pinned[0] = 0.0
        return pinned

    def errors(self, progress: Array, output: Array) -> Array:
        """The larger of the errors from tool to strokes and from strokes to tool, by sample."""
        # With the vertices among the samples, the route is a reference without any chords.
        samples = np.arange(len(progress), dtype=float)
        when, distance = np.append(samples, self.passing(progress)), np.append(progress, self.along)
        order = np.lexsort((distance, when))
        when, drawing = when[order], self.reference(distance[order], 1.0)
        error = contour_error(drawing, [np.interp(when, samples, row) for row in output])
        both = np.maximum(error.distance, error.uncovered) * drawing.working
        errors = np.zeros(len(progress))
        np.maximum.at(errors, np.rint(when).astype(int), both)
        return errors

    @cached_property
    def ends(self) -> NDArray[np.intp]:
        """The vertices at which strokes meet travel moves."""
        return np.searchsorted(self.along, self.strokes.T.ravel()[1:-1])

    @cached_property
    def corners(self) -> NDArray[np.intp]:
        """The vertices that turn sharply."""
        headings = unit(np.diff(self.vertices))
        return 1 + np.flatnonzero(dot(headings[:, :-1], headings[:, 1:]) < np.cos(_CORNER))


def _moves(path: Path | Reference) -> list[Array]:
    """Strokes and travel moves in turn, from the first stroke to the last."""
    if isinstance(path, Path):
        moves = [path.strokes[0]]
        for travel, stroke in zip(path.travels, path.strokes[1:], strict=True):
            moves += [travel, stroke]
        return moves
    runs = np.flatnonzero(np.diff(path.working, prepend=False, append=False)).reshape(-1, 2)
    ends = [k for a, b in runs if np.ptp(path.points[:, a:b], axis=1).any() for k in (a, b - 1)]
    if not ends:
        raise InputError(
            "path does not move during its working samples",
            "pass a reference with a stroke",
            argument="path",
        )
    return [path.points[:, a : b + 1] for a, b in pairwise(ends)]
