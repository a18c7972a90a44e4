"""References for trying out a law."""

import numpy as np

from .. import _checks
from .._checks import Array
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


def _progress(n_samples: int) -> Array:
    """Minimum-jerk progress from 0 to 1, with rest at both ends."""
    n = _checks.count(n_samples, "n_samples", 20)
    if n > MAX_SAMPLES:
        raise ValueError(f"n_samples is {n:,}: pass at most {MAX_SAMPLES:,}")
    t = np.clip((np.arange(n) - 200 * n / 4000) / (3400 * n / 4000), 0, 1)
    return 10 * t**3 - 15 * t**4 + 6 * t**5
