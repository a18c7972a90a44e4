"""Samples one move from rest to rest, within limits of velocity, acceleration and jerk.

A straight move gets the time-optimal S-curve. On a spline, the progress u(t) is planned under a
speed cap that follows the curvature, with bounded acceleration, and a moving average then bounds
its jerk. Averaging the progress, not the positions, keeps the samples on the spline. The finite
differences of the samples are measured, and the cap is lowered until they are within the limits.

`line` and `curve` return (samples, axes), and no samples if more than ``room`` are needed.
"""

import math

import numpy as np

from .._checks import Array
from .._jit import inline, unfused
from .._simd import get
from .kernels import Indices
from .smoothing import value

Limits = tuple[float, float, float]
Spline = tuple[Array, Array]  # the breaks and pieces of `smoothing.fit`
Cells = tuple[Array, Array, Array]  # their grid, their caps on the speed, and their feed rates

_TANGENTIAL = 0.85  # share of acceleration and jerk that speeding up may take
_STEADY = 0.9  # share that a bend at constant speed may take
_LOCAL_ROUNDS = 25  # after these, the whole move is slowed instead


def s_curve(length: float, limits: Limits) -> tuple[float, float, float]:
    """The peak speed of a straight move, and the times to reach peak acceleration and speed."""
    velocity, acceleration, jerk = limits
    peak = min(velocity, (length * length * jerk / 4) ** (1 / 3))
    ramp = acceleration / jerk
    if peak > acceleration * ramp:
        root = math.sqrt(ramp * ramp + 4 * length / acceleration)
        peak = min(velocity, 2 * length / (ramp + root))
    ramp = min(ramp, math.sqrt(peak / jerk))
    return peak, ramp, peak / (jerk * ramp) + ramp


def line(start: Array, end: Array, dt: float, limits: Limits, room: int) -> Array:
    """Sample a straight move."""
    length = math.sqrt(sum([step * step for step in (end - start).tolist()]))
    peak, ramp, rise = s_curve(length, limits)
    steps = (length / peak + rise) / dt
    samples = np.empty((math.ceil(steps) + 1 if steps < room else 0, len(start)))
    _line(start, end, (length, limits[2], peak, ramp, rise), samples)
    return samples


@unfused
def _line(start: Array, end: Array, move: tuple[float, ...], samples: Array) -> None:
    (length, jerk, peak, ramp, rise), n = move, len(samples) - 1
    for k in range(n + 1):
        t = (length / peak + rise) * min(k, n - k) / n  # the second half mirrors the first
        if t < ramp:
            s = jerk * t**3 / 6
        elif t < rise - ramp:
            s = jerk * ramp * (ramp**2 / 6 + t * (t - ramp) / 2)
        else:
            s = peak * (t - rise / 2) + jerk * max(rise - t, 0.0) ** 3 / 6
        for axis in range(len(start)):
            first, last = get(start, axis), get(end, axis)
            step = (last - first) * s / length
            samples[k, axis] = first + step if 2 * k < n else last - step


def curve(
    spline: Spline, along: Array, rates: Array, dt: float, limits: Limits, room: int
) -> Array:
    """Sample a spline. Its speed is at most ``rates[i]`` from ``along[i - 1]`` to ``along[i]``."""
    (breaks, pieces), slowest = spline, min(limits[0], max(rates[1:].min(), limits[0] / 8))
    counts = 8 + ((breaks[1:] - breaks[:-1]) / (4 * slowest * dt)).astype(np.int64)
    n = int(counts.sum())
    cells = grid, caps, _ = np.zeros(n + 1), np.empty(n), np.empty(n)
    _speed_caps(spline, counts, along, rates, limits, cells)
    speeds, times, held = np.zeros(n + 1), np.zeros(n + 1), np.empty((n, 2))

    # Gentler acceleration allows a shorter average, and is quicker where jerk is the scarce limit.
    jerk = _TANGENTIAL * limits[2]
    push = trial = _TANGENTIAL * min(limits[1], math.sqrt(limits[0] * limits[2]))
    best = np.inf
    for _ in range(40):
        window = 2 * trial / jerk
        duration = _schedule(grid, caps, trial, window, speeds, times, held) + window
        if duration >= best:
            break
        best, push, trial = duration, trial, 0.7 * trial

    window, slower, rounds = 2 * push / jerk, 1.0, 0
    while True:
        duration, step = _schedule(grid, caps, push, window, speeds, times, held), dt / slower
        if not slower * (duration + window) / dt < room:
            return np.zeros((0, pieces.shape[2]))
        width = math.ceil(window / step)
        n = math.ceil(duration / step) + width
        progress, samples, excess = np.zeros(n), np.empty((n, pieces.shape[2])), np.empty(n + 2)
        _progress(grid, speeds, times, step, width, excess, progress)  # borrows `excess`
        worst = _sample(spline, progress, cells, dt, limits, samples, excess)
        if worst <= 1:
            return samples
        rounds += 1
        if rounds > _LOCAL_ROUNDS or worst < 1.01 or slower > 1:
            slower *= worst * (1 + 1e-4 * rounds**2)
        else:
            _lower_caps(grid, caps, progress, excess, dt)


@unfused
def _speed_caps(
    spline: Spline, counts: Indices, along: Array, rates: Array, limits: Limits, cells: Cells
) -> None:
    """Cut each span into cells; find the constant speed that each allows, and its feed rate."""
    (breaks, pieces), (grid, caps, tops), cell, edge = spline, cells, 0, 1
    for span in range(len(pieces)):
        width = (get(breaks, span + 1) - get(breaks, span)) / counts[span]
        for i in range(counts[span]):
            first = second = third = 1e-30
            for half in range(3):
                x, d1, d2, d3 = (i + half / 2) * width, 0.0, 0.0, 0.0
                for axis in range(pieces.shape[2]):
                    c2, c3 = get(pieces, (span, 2, axis)), get(pieces, (span, 3, axis))
                    d1 += (get(pieces, (span, 1, axis)) + x * (2 * c2 + 3 * x * c3)) ** 2
                    d2 += (2 * c2 + 6 * x * c3) ** 2
                    d3 += (6 * c3) ** 2
                first, second, third = max(first, d1), max(second, d2), max(third, d3)
            grid[cell + 1] = end = get(breaks, span) + (i + 1) * width
            top = get(rates, edge)
            while edge + 1 < len(along) and get(along, edge) < end:
                edge += 1
                top = min(top, get(rates, edge))
            cap = math.sqrt(_STEADY * limits[1] / math.sqrt(second))
            cap = min(cap, (_STEADY * limits[2] / math.sqrt(third)) ** (1 / 3))
            cap = min(cap, 0.9995 * top / math.sqrt(first))
            # A lower feed rate reaches into the next cell, or the speed would rise at its end.
            if cell and top != get(tops, cell - 1):
                cap = min(cap, 0.9995 * get(tops, cell - 1))
                caps[cell - 1] = min(get(caps, cell - 1), 0.9995 * top)
            caps[cell], tops[cell] = cap, top
            cell += 1


@unfused
def _schedule(
    grid: Array, caps: Array, push: float, window: float, speeds: Array, times: Array, held: Array
) -> float:
    """The speed and time at each grid point, for an acceleration of at most ``push``.

    Each cap is held for half a window either side, or the moving average would fill its dip.
    Returns the last time.
    """
    n = len(caps)
    for sign in (1, -1):
        # Rows `first` to `stop` of `held` are (cap, how far it reaches), lowest cap first.
        first, stop, speed = 0, 0, 0.0
        for i in range(1, n):
            node = i if sign > 0 else n - i
            cap, here = get(caps, node - (sign > 0)), sign * get(grid, node)
            reach = here + cap * window / 2
            while stop > first and get(held, (stop - 1, 1)) <= reach:
                if get(held, (stop - 1, 0)) < cap:
                    break
                stop -= 1
            row = stop
            while row > first and get(held, (row - 1, 0)) > cap:
                held[row, 0], held[row, 1] = get(held, (row - 1, 0)), get(held, (row - 1, 1))
                row -= 1
            held[row, 0], held[row, 1], stop = cap, reach, stop + 1
            while get(held, (first, 1)) < here:
                first += 1
            gain = 2 * push * (here - sign * get(grid, node - sign))
            speed = min(get(held, (first, 0)), math.sqrt(speed**2 + gain))
            speeds[node] = speed = min(speed, get(caps if sign > 0 else speeds, node))
    time = speed = 0.0
    for i in range(1, n + 1):
        step, before = get(grid, i) - get(grid, i - 1), speed
        speeds[i] = speed = min(get(speeds, i), math.sqrt(before**2 + 2 * push * step))
        times[i] = time = time + 2 * step / (before + speed)
    return time


@unfused
def _progress(
    grid: Array, speeds: Array, times: Array, dt: float, width: int, raw: Array, progress: Array
) -> None:
    """Sample the schedule into `raw`, and take its moving average over `width` samples."""
    cell, raw[0], mean, end = 0, 0.0, 0.0, grid[-1]
    for k in range(1, len(progress)):
        u = end
        if k < len(progress) - width:
            while cell + 2 < len(times) and k * dt > get(times, cell + 1):
                cell += 1
            speed, since = get(speeds, cell), get(times, cell)
            slope = (get(speeds, cell + 1) - speed) / (get(times, cell + 1) - since)
            u = get(grid, cell) + (k * dt - since) * (speed + slope * (k * dt - since) / 2)
        raw[k] = u
        progress[k] = mean = mean + (u - get(raw, max(k - width, 0))) / width
    for k in range(len(progress)):
        progress[k] *= end / mean  # spreads the round-off of the sum


@inline
def _excess(samples: Array, k: int, dt: float, limits: Limits) -> float:
    """By what factor time must stretch at sample k, or zero. Before and after the move is rest."""
    d1, d2, d3, last = 0.0, 0.0, 0.0, len(samples) - 1
    rows = min(k, last), min(max(k - 1, 0), last), max(k - 2, 0), max(k - 3, 0)
    for axis in range(samples.shape[1]):
        a, b = get(samples, (rows[0], axis)), get(samples, (rows[1], axis))
        c, d = get(samples, (rows[2], axis)), get(samples, (rows[3], axis))
        d1 += (a - b) ** 2
        d2 += ((a - b) - (b - c)) ** 2
        d3 += ((a - b) - 2 * (b - c) + (c - d)) ** 2
    d1 /= (limits[0] * dt) ** 2
    d2 /= (limits[1] * dt**2) ** 2
    d3 /= (limits[2] * dt**3) ** 2
    return max(max(d1 ** (1 / 2), d2 ** (1 / 4)), d3 ** (1 / 6)) if max(max(d1, d2), d3) > 1 else 0


@unfused
def _sample(
    spline: Spline, along: Array, cells: Cells, dt: float, limits: Limits, out: Array, excess: Array
) -> float:
    """Sample the spline into `out`, and return the worst `excess`.

    A step that is quicker than the feed rates at both of its ends has an excess too.
    """
    (breaks, pieces), (grid, _, tops) = spline, cells
    span, cell, worst = 0, 0, 0.0
    for k in range(len(excess)):
        before, step = get(tops, cell), 0.0
        if k < len(out):
            u = get(along, k)
            while span + 1 < len(pieces) and u > get(breaks, span + 1):
                span += 1
            while cell + 1 < len(tops) and u > get(grid, cell + 1):
                cell += 1
            for axis in range(out.shape[1]):
                out[k, axis] = x = value(pieces, span, axis, u - get(breaks, span))
                step += (x - get(out, (max(k - 1, 0), axis))) ** 2
        speeding = math.sqrt(step) / (max(before, get(tops, cell)) * dt)
        excess[k] = factor = max(_excess(out, k, dt, limits), speeding)
        worst = max(worst, factor)
    return worst


@unfused
def _lower_caps(grid: Array, caps: Array, progress: Array, excess: Array, dt: float) -> None:
    """Cap the cells where a limit is broken, below the speed at which they were passed."""
    first = 0
    for k in range(len(excess)):
        if get(excess, k) > 1:
            low, high = max(k - 3, 0), min(k, len(progress) - 1)
            start, end = get(progress, low), get(progress, high)
            speed = (end - start) / ((high - low) * dt)
            while first + 1 < len(caps) and get(grid, first + 1) < start:
                first += 1
            cell = first
            while cell < len(caps) and get(grid, cell) <= end:
                # Near a stop the speed says little about the cell, so a cap falls in steps.
                cap = get(caps, cell)
                caps[cell] = min(cap, max(0.97 * speed / get(excess, k), 0.9 * cap))
                cell += 1


def overlap(before: Array, after: Array, dt: float, limits: Limits, tolerance: float) -> Array:
    """Round the corner between two moves, by starting the second before the first has ended.

    The m samples returned replace the last m of ``before`` and the first m of ``after``. There are
    none if the moves have to stay apart.
    """
    reach = min(len(before), len(after)) // 2 + 1  # leaves the other ends alone
    points = np.concatenate([before[-reach:], after[1:reach]])
    both = np.empty((reach + 3, before.shape[1]))
    return both[3 : 3 + _overlap(points, dt, limits, tolerance, np.zeros(len(points)), both)]


@unfused
def _overlap(
    points: Array, dt: float, limits: Limits, tolerance: float, along: Array, both: Array
) -> int:
    """The m of `overlap`, for a corner in the middle. `both` has three more samples either side."""
    corner, n_axes = len(points) // 2, points.shape[1]
    for k in range(1, len(points)):
        step = 0.0
        for axis in range(n_axes):
            step += (get(points, (k, axis)) - get(points, (k - 1, axis))) ** 2
        along[k] = get(along, k - 1) + math.sqrt(step)
    m, high = 0, corner - 2
    while m < high:
        middle = (m + high + 1) // 2
        m, high = (middle, high) if _cut(points, along, middle) <= tolerance else (m, middle - 1)
    while m > 0:
        holds = _cut(points, along, m) <= tolerance
        for k in range(m + 6):
            for axis in range(n_axes):
                moved = get(points, (corner + max(k - 3, 0), axis)) - get(points, (corner, axis))
                both[k, axis] = get(points, (corner + min(k - m - 2, 0), axis)) + moved
            holds = holds and (k < 3 or _excess(both, k, dt, limits) <= 1)
        if holds:
            return m
        m -= 1 + m // 16
    return 0


@inline
def _cut(points: Array, along: Array, m: int) -> float:
    """Bound how far the sum of two moves that share m samples lies from them, and they from it.

    With a still to go and b already gone, the sum is compared with the point b - a past the corner.
    """
    corner = len(points) // 2
    worst, edge, turn = 0.0, corner + 1 - m, get(along, corner)
    for b in range(corner + 1, corner + m):
        # Between two samples, the worst place is where the corner is passed.
        a = b + 1 - m
        old, new = (
            get(along, a - 1) + get(along, b - 1) - turn,
            get(along, a) + get(along, b) - turn,
        )
        for u in (min(max(turn, old), new), new):
            while edge + 2 < corner + m and get(along, edge + 1) < u:
                edge += 1
            part = (u - old) / max(new - old, 1e-300)
            share = (u - get(along, edge)) / max(get(along, edge + 1) - get(along, edge), 1e-300)
            gap = 0.0
            for axis in range(points.shape[1]):
                mixed = (1 - part) * (get(points, (a - 1, axis)) + get(points, (b - 1, axis)))
                mixed += part * (get(points, (a, axis)) + get(points, (b, axis)))
                mixed -= get(points, (corner, axis)) + (1 - share) * get(points, (edge, axis))
                gap += (mixed - share * get(points, (edge + 1, axis))) ** 2
            worst = max(worst, gap)
    return math.sqrt(worst)
