"""References for trying out a law."""

from __future__ import annotations

import numpy as np

from .. import _checks
from .._checks import Array
from .._errors import InputError
from ..geometry.reference import Reference

MAX_SAMPLES = 10_000_000


def flower(n_samples: int = 4000) -> Reference:
    """A smooth flower with five petals, 0.1 m across, that starts at the origin.

    Parameters
    ----------
    n_samples : int
        The number of samples, of 1 ms each. It rests for the first 5% and the last 10%.
    """
    s = _progress(n_samples)
    radius = 0.04 * (1 + 0.25 * np.cos(10 * np.pi * s))
    points = radius * np.array([np.cos(2 * np.pi * s), np.sin(2 * np.pi * s)])
    return Reference(points - points[:, :1], 1e-3)


def square(n_samples: int = 4000) -> Reference:
    """A square of side 0.1 m, anticlockwise from the origin, that does not slow for corners.

    Parameters
    ----------
    n_samples : int
        The number of samples, of 1 ms each. It rests for the first 5% and the last 10%.
    """
    length = 0.4 * _progress(n_samples)
    corners = 0.1 * np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]])
    return Reference([np.interp(length, 0.1 * np.arange(5), axis) for axis in corners], 1e-3)


def circle(n_samples: int = 4000, *, radius: float = 0.05) -> Reference:
    """A circle, anticlockwise from the origin, with its centre on the negative x axis.

    Parameters
    ----------
    n_samples : int
        The number of samples, of 1 ms each. It rests for the first 5% and the last 10%.
    radius : float
        In metres.
    """
    angle = 2 * np.pi * _progress(n_samples)
    points = np.array([np.cos(angle) - 1, np.sin(angle)])
    return Reference(_checks.positive(radius, "radius") * points, 1e-3)


def figure_eight(n_samples: int = 4000, *, width: float = 0.1) -> Reference:
    """A figure eight that lies along x, half as high as wide, and crosses itself at the origin.

    Parameters
    ----------
    n_samples : int
        The number of samples, of 1 ms each. It rests for the first 5% and the last 10%.
    width : float
        In metres.
    """
    angle = 2 * np.pi * _progress(n_samples)
    points = np.array([np.sin(angle) / 2, np.sin(2 * angle) / 4])
    return Reference(_checks.positive(width, "width") * points, 1e-3)


def raster(
    n_samples: int = 4000, *, width: float = 0.04, spacing: float = 0.005, lines: int = 5
) -> Reference:
    """Lines back and forth along x from the origin, joined by steps in y, with a stop at each turn.

    Parameters
    ----------
    n_samples : int
        The number of samples, of 1 ms each. It rests for the first 5% and the last 10%.
    width, spacing : float
        The length of a line and the step between lines, in metres.
    lines : int
        The number of lines. The steps between them are part of the contour.
    """
    t = _time(n_samples)
    if 20 * _checks.count(lines, "lines", 1) > len(t):
        raise InputError(
            f"lines is {lines}",
            f"pass fewer, or n_samples of at least {20 * lines}",
            argument="lines",
        )
    width, spacing = _checks.positive(width, "width"), _checks.positive(spacing, "spacing")
    index = np.arange(2 * lines)
    corners = np.array([width * ((index + 1) // 2 % 2), spacing * (index // 2)])
    # Times in proportion to the root of the length give every leg the same peak acceleration.
    arrivals = np.cumsum([0, *np.sqrt(np.abs(np.diff(corners)).sum(axis=0))])
    leg, part = np.divmod(np.interp(t, arrivals / arrivals[-1], index), 1)
    return Reference([np.interp(leg + _smooth(part), index, axis) for axis in corners], 1e-3)


def helix(
    n_samples: int = 4000, *, radius: float = 0.02, pitch: float = 0.01, turns: float = 2
) -> Reference:
    """A right-handed helix on three axes, that rises from the origin. It needs a three-axis loop.

    Parameters
    ----------
    n_samples : int
        The number of samples, of 1 ms each. It rests for the first 5% and the last 10%.
    radius, pitch : float
        The radius, and the rise in one turn, in metres.
    turns : float
        The number of turns.
    """
    radius, pitch = _checks.positive(radius, "radius"), _checks.positive(pitch, "pitch")
    done = _checks.positive(turns, "turns") * _progress(n_samples)
    angle = 2 * np.pi * done
    return Reference([radius * (np.cos(angle) - 1), radius * np.sin(angle), pitch * done], 1e-3)


def _progress(n_samples: int) -> Array:
    """Minimum-jerk progress from 0 to 1, with rest at both ends."""
    return _smooth(_time(n_samples))


def _time(n_samples: int) -> Array:
    n = _checks.count(n_samples, "n_samples", 20)
    if n > MAX_SAMPLES:
        raise InputError(
            f"n_samples is {n:,}", f"pass at most {MAX_SAMPLES:,}", argument="n_samples"
        )
    return np.clip((np.arange(n) - 200 * n / 4000) / (3400 * n / 4000), 0, 1)


def _smooth(t: Array) -> Array:
    return 10 * t**3 - 15 * t**4 + 6 * t**5
