"""The timing that the search starts from: that of a rigid body, a little slower."""

import numpy as np

from .._checks import Array
from ..geometry.polyline import unit
from .route import Route

_CELLS = 50_000


def schedule(
    route: Route, accelerations: Array, tolerance: float, speed: float
) -> tuple[Array, Array, Array]:
    """Distances along a route, with the speed and the time at each. Time is in samples."""
    n_cells = int(min(_CELLS, route.length / (10 * tolerance))) + 2
    middles = (route.along[1:] + route.along[:-1]) / 2
    grid = np.unique(np.r_[route.along, middles, np.linspace(0, route.length, n_cells)])
    points, steps = route.at(grid), np.diff(grid)

    # In the time h / v, an axis bends the path by a (h / v)² at most. Asking this of every reach h
    # finds corners and curves alike, and overlooks wiggles that are within the tolerance.
    squares = np.full(len(grid), speed**2)
    for reach in tolerance * 2.0 ** np.arange(1, np.log2(route.length / tolerance)):
        bend = abs(route.at(grid - reach) + route.at(grid + reach) - 2 * points) - tolerance
        squares = np.minimum(squares, reach**2 / np.maximum(bend.T / accelerations, 1e-30).max(1))
    squares[np.searchsorted(grid, route.strokes.ravel())] = 0.0

    loads = (abs(unit(np.diff(points))).T / accelerations).max(axis=1)
    gain = np.r_[0, np.cumsum(2 * steps / np.maximum(loads, 0.5 / accelerations.max()))]
    rising = gain + np.minimum.accumulate(squares - gain)
    falling = np.minimum.accumulate((squares + gain)[::-1])[::-1] - gain
    speeds = np.sqrt(np.minimum(rising, falling).clip(0))
    crawl = np.minimum(np.sqrt(accelerations.min() * steps), speed)
    times = np.r_[0, np.cumsum(2 * steps / np.maximum(speeds[1:] + speeds[:-1], crawl))]
    return grid, speeds, times


def sample(grid: Array, speeds: Array, times: Array, when: Array) -> Array:
    """The distance at some times, for a constant acceleration in each cell of a schedule."""
    cell = (np.searchsorted(times, when, side="right") - 1).clip(0, len(grid) - 2)
    part = ((when - times[cell]) / np.maximum(np.diff(times)[cell], 1e-300)).clip(0, 1)
    before, after = speeds[cell] + 1e-300, speeds[cell + 1] + 1e-300
    share = part * (2 * before + part * (after - before)) / (before + after)
    return np.maximum.accumulate(grid[cell] + share * np.diff(grid)[cell]).clip(0, grid[-1])
