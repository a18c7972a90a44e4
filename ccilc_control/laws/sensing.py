"""How far a measured signal can be off by chance, which no feedforward should be asked to mend."""

import math

import numpy as np

from .._checks import Array
from ..geometry.reference import Reference

# Differences of this order leave nothing of a motion, and all of the white noise.
_ORDER = 8
# The peak of the noise in standard deviations, and the median size of a normal variable.
_PEAK = 6.0
_MEDIAN = 0.6745
# A start that is off by more than this part of the path's size is no accident.
_FAR = 0.01


def noise_peaks(signals: Array) -> Array:
    """About the largest sensor noise in each row."""
    if signals.shape[1] <= _ORDER:
        return np.zeros(len(signals))
    typical = np.median(abs(np.diff(signals, _ORDER)), axis=1)
    return _PEAK * typical / (_MEDIAN * math.sqrt(math.comb(2 * _ORDER, _ORDER)))


def start_offsets(reference: Reference, output: Array) -> Array:
    """How far each axis stood from where it was meant to start. Zero if it was somewhere else."""
    starts = reference.points[:, 0], reference.rest
    offsets = min((abs(output[:, 0] - start) for start in starts), key=np.max)
    return np.where(offsets <= _FAR * np.ptp(reference.points, axis=1).max(), offsets, 0.0)
