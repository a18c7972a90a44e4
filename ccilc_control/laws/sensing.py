"""How far a measured signal can be off by chance, which no feedforward should be asked to mend."""

import math

import numpy as np

from .._checks import Array
from ..geometry.reference import Reference

# Noise of a normal distribution passes this many standard deviations once in 500 million samples.
UNLIKELY = 6.0
# The standard deviation of such noise, over the median of its size.
_MEDIAN_TO_DEVIATION = 1.48
# A median over this many samples is within about 1% of that over any more.
ENOUGH = 20_000
# Differences of this order leave nothing of a force's course, and all of its white noise.
_ORDER = 8
# A start that is off by more than this part of the path's size is no accident.
_FAR = 0.01


def thinned(signal: Array) -> Array:
    """Enough of a long signal's samples for its statistics."""
    return signal[..., :: signal.shape[-1] // ENOUGH + 1]


def white_noise(signals: Array, order: int) -> Array:
    """The standard deviation of the white noise in each row, from its differences of some order."""
    if signals.shape[-1] <= order:
        return np.zeros(signals.shape[:-1])
    typical = np.median(abs(thinned(np.diff(signals, order))), axis=-1)
    return _MEDIAN_TO_DEVIATION * typical / math.sqrt(math.comb(2 * order, order))


def noise_peaks(signals: Array) -> Array:
    """About the largest sensor noise in each row."""
    return UNLIKELY * white_noise(signals, _ORDER)


def start_offsets(reference: Reference, output: Array) -> Array:
    """How far each axis stood from where it was meant to start. Zero if it was somewhere else."""
    starts = reference.points[:, 0], reference.rest
    offsets = min((abs(output[:, 0] - start) for start in starts), key=np.max)
    return np.where(offsets <= _FAR * np.ptp(reference.points, axis=1).max(), offsets, 0.0)
