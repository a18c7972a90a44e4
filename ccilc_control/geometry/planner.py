"""Turns polylines into samples, within limits of velocity, acceleration and jerk."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._errors import InputError
from . import smoothing, timing

MAX_SAMPLES = 10_000_000
_CORNER = np.radians(10)
_PAUSE = 2  # samples at rest between moves, so that no third difference spans two of them


def plan(
    moves: Sequence[tuple[Array, bool]],
    dt: float,
    limits: timing.Limits,
    *,
    tolerance: float,
    corner_tolerance: float,
    resolution: float,
    dwell: float,
) -> tuple[Array, NDArray[np.bool_]]:
    """Sample (points, working) moves that follow one another; returns samples and their mask.

    A ``corner_tolerance`` of zero stops at corners.
    Direction is judged over ten times ``resolution``, so that rounding makes no corners.
    """
    lengths = [np.linalg.norm(np.diff(points), axis=0).sum() for points, _ in moves]
    too_long = ValueError(
        f"the reference would have more than {MAX_SAMPLES:,} samples: the path is "
        f"{sum(lengths):.4g} m long, and dt is {dt:g} s. Check the units, pick fewer strokes "
        "with select(), or raise dt or the limits"
    )
    if (sum(lengths) / limits[0] + 2 * dwell) / dt > MAX_SAMPLES:
        raise too_long
    size = max(*lengths, *(np.abs(points).max() for points, _ in moves))
    if tolerance < 1e-10 * size:
        raise InputError(
            f"tolerance is {tolerance:g} m, which is lost in the round-off of a path of size "
            f"{size:.3g} m",
            f"pass at least {2e-10 * size:.1g}",
            argument="tolerance",
        )
    limits = _less_round_off(limits, dt, size)

    n_rest = max(round(dwell / dt), _PAUSE)
    parts, flags = [np.tile(moves[0][0][:, 0], (n_rest + 1, 1))], [True]
    room = MAX_SAMPLES - 2 * n_rest - 1
    for points, working in moves:
        vertices, along = _by_length(points)
        stops = _stops(vertices, along, 10 * resolution)
        if len(stops) < 2:
            continue
        runs = [_run(vertices[a : b + 1], along[a : b + 1], tolerance) for a, b in pairwise(stops)]
        options = [[limits] * len(runs)]
        if corner_tolerance and len(runs) > 1:
            options = _shared_limits(vertices, stops, limits)
        plans = [_sampled(runs, option, dt, limits, corner_tolerance, room) for option in options]
        samples = min((plan for plan in plans if plan is not None), key=len, default=None)
        if samples is None:
            raise too_long
        room -= len(samples) + 1 + _PAUSE
        # The arrival counts as working after a travel move too: the next stroke starts there.
        parts += [samples, vertices[[-1] * (1 + _PAUSE)]]
        flags += [working, True]
    parts.append(np.tile(moves[-1][0][:, -1], (n_rest - _PAUSE, 1)))
    flags.append(True)
    return np.concatenate(parts).T, np.repeat(flags, [len(part) for part in parts])


@dataclass(frozen=True)
class _Run:
    """The geometry from one corner to the next: a spline, or else a straight line."""

    start: Array
    end: Array
    spline: tuple[Array, Array] | None


def _run(vertices: Array, along: Array, tolerance: float) -> _Run:
    if len(vertices) == 2:
        return _Run(vertices[0], vertices[1], None)
    u = along - along[0]
    chord = vertices[0] + np.outer(u / u[-1], vertices[-1] - vertices[0])
    straight = np.abs(vertices - chord).max() < 1e-11 * u[-1]
    spline = None if straight else smoothing.fit(vertices, u, tolerance)
    return _Run(vertices[0], vertices[-1], spline)


def _sampled(
    runs: list[_Run],
    on_lines: list[timing.Limits],
    dt: float,
    limits: timing.Limits,
    corner_tolerance: float,
    room: int,
) -> Array | None:
    """The samples between the two ends of a move, or None if there is no room for them."""
    moves = []
    for run, allowed in zip(runs, on_lines, strict=True):
        if run.spline is None:
            samples = timing.line(run.start, run.end, dt, allowed, room)
        else:  # it starts and stops gently enough to need no share
            samples = timing.curve(*run.spline, dt, limits, room)
        room -= len(samples) - 1 + _PAUSE
        if not len(samples) or room < 0:
            return None
        samples[-1] = run.end
        moves.append(samples)

    parts, start = [], 1
    for before, after in pairwise(moves):
        shared = before[:0]
        if corner_tolerance:
            shared = timing.overlap(before, after, dt, limits, corner_tolerance)
        parts.append(before[start : len(before) - len(shared)])
        parts.append(shared if len(shared) else before[-1:].repeat(_PAUSE, axis=0))
        start = max(len(shared), 1)
    return np.concatenate([*parts, moves[-1][start:-1]])


def _shared_limits(
    vertices: Array, stops: list[int], limits: timing.Limits
) -> list[list[timing.Limits]]:
    """Two choices of limits for each run, that leave room to overlap with its neighbours.

    Overlapping moves add up as vectors. A short overlap needs only a share of the jerk to be given
    up, and a long one a share of the acceleration too.
    """
    corners = np.array(stops[1:-1])
    into = _unit(vertices[corners] - vertices[corners - 1])
    out = _unit(vertices[corners + 1] - vertices[corners])

    def shares(together: Array) -> list[float]:
        at_stop = np.pad(0.999 / np.maximum(np.linalg.norm(together, axis=1), 0.999), 1, "edge")
        return np.minimum(at_stop[:-1], at_stop[1:]).tolist()

    velocity, acceleration, jerk = limits
    both = list(zip(shares(out - into), shares(out + into), strict=True))
    return [
        [(velocity, acceleration, j * jerk) for _, j in both],
        [(velocity, a * acceleration, j * jerk) for a, j in both],
    ]


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def _less_round_off(limits: timing.Limits, dt: float, size: float) -> timing.Limits:
    """Leave room for the round-off in finite differences of the samples."""
    noise = 32 * float(np.spacing(size))
    if any(limit * dt**order < 4 * noise for order, limit in enumerate(limits, 1)):
        raise InputError(
            f"dt is {dt:g} s, so short that round-off in positions of {size:.3g} m would break "
            "the limits",
            "raise dt or the limits",
            argument="dt",
        )
    return limits[0] - noise / dt, limits[1] - noise / dt**2, limits[2] - noise / dt**3


def _by_length(points: Array) -> tuple[Array, Array]:
    """The (vertices, axes) without repeats, and the length up to each."""
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(points), axis=0))])
    keep = np.concatenate([[True], np.diff(along) > 4 * np.spacing(along[-1])])
    return np.ascontiguousarray(points.T[keep]), along[keep]


def _stops(vertices: Array, along: Array, reach: float) -> list[int]:
    """The ends, and the vertices that turn sharply both up close and over a reach."""
    if len(vertices) < 3:
        return list(range(len(vertices)))
    edges = np.diff(vertices, axis=0)
    sharp = 1 + np.flatnonzero(_turns(edges[:-1], edges[1:]))
    before, after = (
        np.transpose([np.interp(along[sharp] + step, along, axis) for axis in vertices.T])
        for step in (-reach, reach)
    )
    corners = sharp[_turns(vertices[sharp] - before, after - vertices[sharp])]
    return [0, *corners.tolist(), len(vertices) - 1]


def _turns(into: Array, out: Array) -> NDArray[np.bool_]:
    return (_unit(into) * _unit(out)).sum(axis=1) < np.cos(_CORNER + 1e-6)
