"""Geometry without timing: strokes, and the travel moves between them."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError
from .reference import MAX_AXES, Reference

MAX_POINTS = 2_000_000
MAX_STROKES = 100_000
_SAME = 1e-9  # m: heights and ends this close are equal


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Path:
    """Polylines to follow in order, without timing.

    Parameters
    ----------
    strokes : list of array_like, each of shape (axes, points)
        The working moves, in metres.
    travels : list of array_like, optional
        ``travels[i]`` leads from the end of ``strokes[i]`` to the start of ``strokes[i + 1]``.
        The default is straight lines.
    notes : list of str, optional
        What was assumed or left out when the path was read.
    tolerance : float
        How far the strokes may lie from the curves that they stand for, in metres.

    Examples
    --------
    >>> corner = Path([[[0, 0.1, 0.1], [0, 0, 0.05]]])
    >>> corner.to_reference(1e-3, velocity=0.1, acceleration=1, jerk=50).n_axes
    2
    """

    strokes: list[Array]
    travels: list[Array]
    notes: tuple[str, ...]
    tolerance: float

    def __init__(
        self,
        strokes: Iterable[ArrayLike],
        *,
        travels: Iterable[ArrayLike] | None = None,
        notes: Iterable[str] = (),
        tolerance: float = 1e-6,
    ) -> None:
        work = _polylines(strokes, "strokes")
        if not work:
            raise InputError(
                "strokes is empty", "pass a list of (axes, points) arrays", argument="strokes"
            )
        for i, stroke in enumerate(work):
            if len(stroke) != len(work[0]):
                raise InputError(
                    f"strokes[{i}] has {len(stroke)} axes, but strokes[0] has {len(work[0])}",
                    "pass (axes, points) arrays with the same axes",
                    argument="strokes",
                )
            if not _moves(stroke):
                raise InputError(
                    f"strokes[{i}] has zero length", "leave it out", argument="strokes"
                )
        ends = [np.column_stack([a[:, -1], b[:, 0]]) for a, b in itertools.pairwise(work)]
        routes = _polylines(ends if travels is None else travels, "travels")
        if len(routes) != len(ends):
            raise InputError(
                f"travels has {len(routes)} moves",
                f"pass {len(ends)}, one between each two strokes",
                argument="travels",
            )
        for i, (route, end) in enumerate(zip(routes, ends, strict=True)):
            if len(route) != len(end) or np.abs(route[:, [0, -1]] - end).max() > _SAME:
                raise InputError(
                    f"travels[{i}] does not join its strokes",
                    "let it start at the end of "
                    f"strokes[{i}], and end at the start of strokes[{i + 1}]",
                    argument="travels",
                )
            if (route[:, [0, -1]] != end).any():
                routes[i] = _checks.frozen(np.hstack([end[:, :1], route[:, 1:-1], end[:, 1:]]))
        object.__setattr__(self, "strokes", work)
        object.__setattr__(self, "travels", routes)
        object.__setattr__(self, "notes", (notes,) if isinstance(notes, str) else tuple(notes))
        object.__setattr__(self, "tolerance", _checks.positive(tolerance, "tolerance"))

    @property
    def n_axes(self) -> int:
        """The number of axes."""
        return len(self.strokes[0])

    @property
    def heights(self) -> Array:
        """The values of z at which strokes run level, in rising order: layers or cutting depths."""
        if self.n_axes != 3:
            return np.zeros(0)
        level = [s[2, 1:][np.abs(np.diff(s[2])) <= _SAME] for s in self.strokes]
        return np.unique(np.concatenate(level).round(9))

    def select(
        self,
        strokes: int | slice | Iterable[int] | None = None,
        *,
        height: float | None = None,
        axes: str | None = None,
    ) -> Path:
        """Take a part of the path. The three choices apply in this order.

        Strokes that were neighbours keep their travel move. Others are joined by a straight line,
        which on three axes runs at the greatest z of the whole path.

        Parameters
        ----------
        strokes : int, slice or list of int, optional
            The strokes to keep, counted from 0, in the order to run them.
        height : float, optional
            Keep only what runs level at this z, one of `heights`, in metres.
        axes : str, optional
            The axes to keep, such as ``"xy"``. Strokes with no motion on them, such as plunges,
            become part of the travel moves.
        """
        path = self
        if strokes is not None:
            path = self._joined([(i, self.strokes[i]) for i in self._indices(strokes)])
        if height is not None:
            path = path._at_height(height)
        return path if axes is None else path._projected(axes)

    def to_reference(
        self,
        dt: float,
        *,
        velocity: float,
        acceleration: float,
        jerk: float,
        stop_at_corners: bool = True,
        corner_tolerance: float = 1e-5,
        tolerance: float | None = None,
        dwell: float = 0.1,
    ) -> Reference:
        """Plan the motion along the path, and sample it.

        The machine starts at rest at the first point, and stops at both ends of every stroke.

        Parameters
        ----------
        dt : float
            Sample time in seconds.
        velocity, acceleration, jerk : float
            Limits in m/s, m/s² and m/s³ on the length of the vector, and so on each axis too.
            They hold for the finite differences of the samples, on travel moves as well.
        stop_at_corners : bool
            Whether to stop exactly on each vertex that turns by more than 10°. If False, the
            next move starts before the last has ended, which rounds the corner.
        corner_tolerance : float
            How far a corner may be cut when `stop_at_corners` is False, in metres.
        tolerance : float, optional
            How far the samples may leave a curved stroke, in metres. The default is twice the
            path's own tolerance, which lets a flattened curve be run as the smooth one it was.
        dwell : float
            Time at rest before and after the motion, in seconds.

        Returns
        -------
        Reference
            Its ``working`` is False on travel moves.
        """
        from . import planner  # loads numba, which reading a file does not need

        if not isinstance(stop_at_corners, bool | np.bool_):
            raise InputTypeError(
                f"stop_at_corners is {stop_at_corners!r}",
                "pass True or False",
                argument="stop_at_corners",
            )
        dt = _checks.positive(dt, "dt")
        limits = (
            _checks.positive(velocity, "velocity"),
            _checks.positive(acceleration, "acceleration"),
            _checks.positive(jerk, "jerk"),
        )
        allowed = 2 * self.tolerance if tolerance is None else tolerance
        allowed = _checks.positive(allowed, "tolerance")
        cut = _checks.positive(corner_tolerance, "corner_tolerance")
        moves = [(self.strokes[0], True)]
        for travel, stroke in zip(self.travels, self.strokes[1:], strict=True):
            moves += [(travel, False), (stroke, True)]
        points, working = planner.plan(
            moves,
            dt,
            limits,
            corner_tolerance=0.0 if stop_at_corners else cut,
            tolerance=allowed,
            resolution=min(self.tolerance, allowed / 2),
            dwell=_checks.positive(dwell, "dwell", or_zero=True),
        )
        return Reference(points, dt, working=working, rest=points[:, 0])

    def _indices(self, strokes: int | slice | Iterable[int]) -> list[int]:
        n = len(self.strokes)
        if isinstance(strokes, slice):
            strokes = range(n)[strokes]
        picks = list(strokes) if isinstance(strokes, Iterable) else [strokes]
        if not picks:
            raise InputError(
                "strokes picks nothing", f"pass numbers from 0 to {n - 1}", argument="strokes"
            )
        for i in picks:
            if isinstance(i, bool) or not isinstance(i, numbers.Integral) or not -n <= int(i) < n:
                raise InputError(
                    f"strokes holds {i!r}",
                    f"pass whole numbers from 0 to {n - 1}",
                    argument="strokes",
                )
        return [int(i) % n for i in picks]

    def _joined(self, parts: list[tuple[int, Array]]) -> Path:
        """A path of (index of a stroke, part of that stroke)."""
        top = max(move[-1].max() for move in self.strokes + self.travels)
        travels = []
        for (i, before), (k, after) in itertools.pairwise(parts):
            route = np.column_stack([before[:, -1], after[:, 0]])
            if k == i + 1 and np.array_equal(self.travels[i][:, [0, -1]], route):
                route = self.travels[i]
            elif self.n_axes == 3:  # a straight line could run through the workpiece
                route = route[:, [0, 0, 1, 1]]
                route[2, 1:3] = top
            travels.append(route)
        strokes = [part for _, part in parts]
        return Path(strokes, travels=travels, notes=self.notes, tolerance=self.tolerance)

    def _at_height(self, height: float) -> Path:
        z = _checks.finite_array(height, "height")
        if self.n_axes != 3 or z.ndim:
            raise InputError(
                f"height is {height!r} on a path of {self.n_axes} axes",
                "pass one number for a path of three axes, or leave it out",
                argument="height",
            )
        parts = []
        for i, stroke in enumerate(self.strokes):
            level = np.abs(stroke[2] - z) <= _SAME
            ranges = np.flatnonzero(np.diff(level, prepend=False, append=False)).reshape(-1, 2)
            parts += [(i, stroke[:, a:b]) for a, b in ranges if _moves(stroke[:, a:b])]
        if not parts:
            heights = self.heights
            nearest = np.sort(heights[np.argsort(np.abs(heights - z))[:5]]).tolist()
            remedy = f"the nearest heights are {nearest}" if nearest else "leave it out"
            raise InputError(
                f"height is {height} m, where no stroke runs level", f"{remedy}", argument="height"
            )
        return self._joined(parts)

    def _projected(self, axes: str) -> Path:
        names = "xyz"[: self.n_axes]
        rows = [names.find(name) for name in axes.lower()] if isinstance(axes, str) else []
        if not rows or -1 in rows or len(set(rows)) < len(rows):
            raise InputError(
                f"axes is {axes!r}",
                f"pass letters from {names!r}, each at most once",
                argument="axes",
            )
        moves = []
        for stroke, travel in itertools.zip_longest(self.strokes, self.travels):
            moves.append((stroke[rows], True))
            if travel is not None:
                moves.append((travel[rows], False))
        strokes, travels = split_moves(moves)
        if not strokes:
            raise InputError(
                f"axes is {axes!r}, along which no stroke moves", "pass other axes", argument="axes"
            )
        return Path(strokes, travels=travels, notes=self.notes, tolerance=self.tolerance)

    def __repr__(self) -> str:
        length = sum(np.linalg.norm(np.diff(stroke), axis=0).sum() for stroke in self.strokes)
        return f"Path({self.n_axes} axes, {len(self.strokes)} strokes, {length:.4g} m of work)"


def split_moves(moves: Iterable[tuple[Array, bool]]) -> tuple[list[Array], list[Array]]:
    """Sort connected (points, working) moves into strokes and the travels between them."""
    strokes: list[Array] = []
    travels: list[Array] = []
    route: list[Array] = []
    for points, working in moves:
        points = without_repeats(points)
        if working and points.shape[1] > 1:
            if strokes:
                travels.append(without_repeats(np.hstack([*route, points[:, :1]])))
            strokes.append(points)
            route = [points[:, -1:]]
        else:
            route.append(points)
    return strokes, travels


def without_repeats(points: Array) -> Array:
    """Drop each point that equals the one before it."""
    return points[:, np.concatenate([[True], np.diff(points).any(axis=0)])]


def _moves(points: Array) -> bool:
    return bool((points != points[:, :1]).any())


def _polylines(values: Iterable[ArrayLike], name: str) -> list[Array]:
    if not isinstance(values, Iterable) or isinstance(values, str):
        raise InputTypeError(
            f"{name} is {values!r}", "pass a list of (axes, points) arrays", argument=name
        )
    arrays, total = [], 0
    for i, value in enumerate(values):
        array = _checks.finite_array(value, f"{name}[{i}]")
        if array.ndim != 2 or not array.size:
            raise InputError(
                f"{name}[{i}] has shape {array.shape}",
                "pass a list of (axes, points) arrays, such as [points] for one",
                argument=name,
            )
        if len(array) > min(MAX_AXES, max(array.shape[1], 3)) and name == "strokes":
            raise InputError(
                f"{name}[{i}] has shape {array.shape}, but strokes are (axes, points)",
                "pass its transpose",
                argument=name,
            )
        total += array.shape[1]
        if total > MAX_POINTS or i >= MAX_STROKES:
            raise InputError(
                f"{name} has more than {MAX_POINTS:,} points or {MAX_STROKES:,} polylines",
                "split the path",
                argument=name,
            )
        arrays.append(_checks.frozen(array))
    return arrays
