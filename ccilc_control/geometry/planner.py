"""Turns polylines into samples, within limits of velocity, acceleration and jerk."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import Array
from .._errors import InputError
from . import smoothing, timing

MAX_SAMPLES = 10_000_000
_CORNER = np.radians(10)
_FACET = np.radians(50)  # the greatest turn of a polygon that may stand for a curve
_LEVELS = np.radians([20, 35, 50, 95, 180])  # corners are tried without a stop, gentlest first
PAUSE = 2  # samples at rest between moves, so that no third difference spans two of them


def plan(
    moves: Sequence[tuple[Array, Array, bool]],
    dt: float,
    limits: timing.Limits,
    *,
    tolerance: float,
    corner_tolerance: float,
    resolution: float,
    dwell: float,
) -> tuple[Array, NDArray[np.bool_]]:
    """Sample (points, rates, working) moves that follow one another; returns samples and mask.

    A rate is the greatest speed of the step that ends at its point.
    A ``corner_tolerance`` of zero stops at corners.
    Direction is judged over ten times ``resolution``, so that rounding makes no corners.
    """
    steps = [_lengths((points[:, 1:] - points[:, :-1]).T) for points, _, _ in moves]
    lengths = [step.sum() for step in steps]
    too_long = InputError(
        f"the reference would have more than {MAX_SAMPLES:,} samples, for a path of length "
        f"{sum(lengths):.4g} and a dt of {dt:g} s",
        "check the units, pick fewer strokes with select(), or raise dt or the limits",
        shell="check --units, pick fewer strokes with --strokes or --height, or raise the limits",
    )
    cruise = sum(
        (step / np.minimum(rates[1:], limits[0])).sum()
        for step, (_, rates, _) in zip(steps, moves, strict=True)
    )
    if (cruise + 2 * dwell) / dt > MAX_SAMPLES:
        raise too_long
    size = max(*lengths, *(np.abs(points).max() for points, _, _ in moves))
    if tolerance < 1e-10 * size:
        raise InputError(
            f"tolerance is {tolerance:g}, which is lost in the round-off of a path of size "
            f"{size:.3g}",
            f"pass at least {2e-10 * size:.1g}",
            argument="tolerance",
        )
    job = _Job(dt, less_round_off(limits, dt, size), tolerance, corner_tolerance, resolution)

    n_rest = max(round(dwell / dt), PAUSE)
    parts, flags = [np.tile(moves[0][0][:, 0], (n_rest + 1, 1))], [True]
    room = MAX_SAMPLES - 2 * n_rest - 1
    for step, (points, rates, working) in zip(steps, moves, strict=True):
        vertices, along, rates = _by_length(points, step, np.minimum(rates, job.limits[0]))
        if len(vertices) < 2:
            continue
        samples = _Move(vertices, along, rates, job, room).quickest()
        if samples is None:
            raise too_long
        room -= len(samples) + 1 + PAUSE
        # The arrival counts as working after a travel move too: the next stroke starts there.
        parts += [samples, vertices[[-1] * (1 + PAUSE)]]
        flags += [working, True]
    parts.append(np.tile(moves[-1][0][:, -1], (n_rest - PAUSE, 1)))
    flags.append(True)
    return np.concatenate(parts).T, np.repeat(flags, [len(part) for part in parts])


@dataclass(frozen=True)
class _Job:
    """The settings that all moves share."""

    dt: float
    limits: timing.Limits
    tolerance: float
    corner_tolerance: float
    resolution: float

    @property
    def slack(self) -> float:
        """The tolerance beyond what is needed to undo the flattening of curves."""
        return self.tolerance - 2 * self.resolution


@dataclass(frozen=True)
class _Run:
    """The motion from rest at one vertex to rest at another."""

    first: int
    last: int
    samples: Array
    velocity: float
    straight: bool


@dataclass(frozen=True)
class _Move:
    """A stroke or a travel move, which has `room` for so many samples."""

    vertices: Array
    along: Array
    rates: Array
    job: _Job
    room: int

    def quickest(self) -> Array | None:
        """The samples between the two ends, or None if there is no room for them."""
        job, room, runs = self.job, self.room, []
        for first, last in pairwise(_stops(self.vertices, self.along, 10 * job.resolution)):
            run = self._run(first, last, room)
            if run is None:
                return None
            room -= len(run.samples) - 1 + PAUSE
            runs.append(run)
        merged = self._merged(runs) if job.slack > 0 and len(runs) > 1 else runs
        if not job.corner_tolerance or len(runs) == 1:
            plans = [self._joined(merged, [job.limits] * len(merged))]
        else:  # overlapping at a corner may save more than merging did
            plans = [
                self._joined(each, limits)
                for each in ([runs] if len(merged) == len(runs) else [runs, merged])
                for limits in _shared_limits(self.vertices, [r.last for r in each[:-1]], job.limits)
            ]
        return min((plan for plan in plans if plan is not None), key=len, default=None)

    def _run(self, first: int, last: int, room: int) -> _Run | None:
        job, span = self.job, slice(first, last + 1)
        vertices, rates = self.vertices[span], self.rates[span]
        u = self.along[span] - self.along[first]
        low, high = float(rates[1:].min()), float(rates[1:].max())
        straight = last == first + 1
        if not straight and high < 1.001 * low:
            chord = vertices[-1] - vertices[0]
            gap = _lengths(vertices - (vertices[0] + u[:, None] / u[-1] * chord)).max()
            # A closed stroke has no chord to run along.
            straight = gap < max(1e-11 * u[-1], job.slack) and np.linalg.norm(chord) >= u[-1] / 2
        limits = (low if straight else high, *job.limits[1:])
        if straight:
            samples = timing.line(vertices[0], vertices[-1], job.dt, limits, room)
        else:
            spline = smoothing.fit(vertices, u, job.tolerance)
            samples = timing.curve(spline, u, rates, job.dt, limits, room)
        if not len(samples):
            return None
        samples[-1] = vertices[-1]
        return _Run(first, last, samples, limits[0], straight)

    def _merged(self, runs: list[_Run]) -> list[_Run]:
        """Run through the corners that the tolerance allows, wherever that saves time."""
        edges = np.diff(self.vertices, axis=0)
        turns = np.pad(_angles(edges[:-1], edges[1:]), 1)
        if not self.job.corner_tolerance:
            # A polygon lies within a sag of its curve. Any other corner keeps its stop.
            steps = np.diff(self.along)
            sags = np.pad(np.minimum(steps[:-1], steps[1:]), 1) * turns / 8
            turns[(turns > _FACET) | (sags > self.job.slack)] = np.inf
        tried = set()
        for level in _LEVELS:
            cuts = [i + 1 for i, run in enumerate(runs[:-1]) if turns[run.last] > level]
            groups, runs = [runs[a:b] for a, b in pairwise([0, *cuts, len(runs)])], []
            for group in groups:
                ends, whole = (group[0].first, group[-1].last), None
                if len(group) > 1 and ends not in tried:
                    tried.add(ends)
                    apart = sum(len(run.samples) - 1 + PAUSE for run in group) - PAUSE
                    whole = self._run(*ends, apart - 1)
                runs += group if whole is None else [whole]
        return runs

    def _joined(self, runs: list[_Run], shares: list[timing.Limits]) -> Array | None:
        """The runs in a row, with the straight ones held to their share of the limits."""
        job, room, moves = self.job, self.room, []
        for run, allowed in zip(runs, shares, strict=True):
            samples = run.samples  # a curve starts and stops gently enough to need no share
            if run.straight and allowed != job.limits:
                start, end = self.vertices[run.first], self.vertices[run.last]
                samples = timing.line(start, end, job.dt, (run.velocity, *allowed[1:]), room)
            room -= len(samples) - 1 + PAUSE
            if not len(samples) or room < 0:
                return None
            samples[-1] = self.vertices[run.last]
            moves.append(samples)

        parts, skip = [], 1
        for i, (before, after) in enumerate(pairwise(moves)):
            shared = before[:0]
            if job.corner_tolerance:
                limits = (max(runs[i].velocity, runs[i + 1].velocity), *job.limits[1:])
                shared = timing.overlap(before, after, job.dt, limits, job.corner_tolerance)
            parts.append(before[skip : len(before) - len(shared)])
            parts.append(shared if len(shared) else before[-1:].repeat(PAUSE, axis=0))
            skip = max(len(shared), 1)
        return np.concatenate([*parts, moves[-1][skip:-1]])


def _shared_limits(
    vertices: Array, stops: list[int], limits: timing.Limits
) -> list[list[timing.Limits]]:
    """Two choices of limits for each run, that leave room to overlap with its neighbours.

    Overlapping moves add up as vectors. A short overlap needs only a share of the jerk to be given
    up, and a long one a share of the acceleration too.
    """
    if not stops:
        return [[limits]]
    corners = np.array(stops)
    into = _unit(vertices[corners] - vertices[corners - 1])
    out = _unit(vertices[corners + 1] - vertices[corners])

    def shares(together: Array) -> list[float]:
        at_stop = (0.999 / np.maximum(_lengths(together), 0.999)).tolist()
        return [at_stop[0], *map(min, pairwise(at_stop)), at_stop[-1]]

    velocity, acceleration, jerk = limits
    both = list(zip(shares(out - into), shares(out + into), strict=True))
    return [
        [(velocity, acceleration, j * jerk) for _, j in both],
        [(velocity, a * acceleration, j * jerk) for a, j in both],
    ]


def _lengths(vectors: Array) -> Array:
    """The length of each row. On the few rows of a move, `np.linalg.norm` takes twice as long."""
    return np.sqrt(np.add.reduce(vectors * vectors, axis=1))


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(_lengths(vectors), 1e-300)[:, None]


def checked_limits(velocity: float, acceleration: float, jerk: float) -> timing.Limits:
    """The limits that a user gave."""
    return (
        _checks.positive(velocity, "velocity"),
        _checks.positive(acceleration, "acceleration"),
        _checks.positive(jerk, "jerk"),
    )


def less_round_off(limits: timing.Limits, dt: float, size: float) -> timing.Limits:
    """Leave room for the round-off in finite differences of the samples."""
    noise = 32 * float(np.spacing(size))
    if any(limit * dt**order < 4 * noise for order, limit in enumerate(limits, 1)):
        raise InputError(
            f"dt is {dt:g} s, so short that round-off in positions of {size:.3g} would break "
            "the limits",
            "raise dt or the limits",
            argument="dt",
        )
    return limits[0] - noise / dt, limits[1] - noise / dt**2, limits[2] - noise / dt**3


def _by_length(points: Array, steps: Array, rates: Array) -> tuple[Array, Array, Array]:
    """The (vertices, axes) without repeats, the length up to each, and their rates."""
    along = np.concatenate([[0], steps.cumsum()])
    keep = np.concatenate([[True], along[1:] - along[:-1] > 4 * np.spacing(along[-1])])
    return np.ascontiguousarray(points.T[keep]), along[keep], rates[keep]


def _stops(vertices: Array, along: Array, reach: float) -> list[int]:
    """The ends, and the vertices that turn sharply both up close and over a reach."""
    if len(vertices) < 3:
        return list(range(len(vertices)))
    edges = vertices[1:] - vertices[:-1]
    sharp = 1 + np.flatnonzero(_turns(edges[:-1], edges[1:]))
    if not len(sharp):
        return [0, len(vertices) - 1]
    before, after = (
        np.transpose([np.interp(along[sharp] + step, along, axis) for axis in vertices.T])
        for step in (-reach, reach)
    )
    corners = sharp[_turns(vertices[sharp] - before, after - vertices[sharp])]
    return [0, *corners.tolist(), len(vertices) - 1]


def _turns(into: Array, out: Array) -> NDArray[np.bool_]:
    return _angles(into, out) > _CORNER + 1e-6


def _angles(into: Array, out: Array) -> Array:
    return np.arccos((_unit(into) * _unit(out)).sum(axis=1).clip(-1, 1))
