"""Mends a signal that has jumps, where nothing predicts what it should have been."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray
from scipy import ndimage

from .._checks import Array
from .scales import rise

Mask = NDArray[np.bool_]

# The fewest samples on each side from which a signal is continued.
_FLANK = 8


def runs(mask: Mask, gap: int = 0) -> list[tuple[int, int]]:
    """The starts and stops of the true stretches, joined over gaps of up to that many samples."""
    where = np.flatnonzero(mask)
    pieces = np.split(where, np.flatnonzero(np.diff(where) > gap + 1) + 1)
    return [(int(piece[0]), int(piece[-1]) + 1) for piece in pieces if piece.size]


def slips(error: Array, jumps: Mask) -> list[tuple[int, float]]:
    """The samples and sizes of the jumps that stay to the end, as when an encoder loses counts."""
    changes, found = np.diff(error), []
    for start, stop in runs(jumps, 2):
        if stop - start <= _FLANK and start > _FLANK and stop < len(error) - 2 * _FLANK:
            slope = np.median(np.r_[changes[start - _FLANK : start], changes[stop:][:_FLANK]])
            within = changes[start - 1 : stop] - slope
            found.append((start + int(np.argmax(abs(within))), float(within.sum())))
    largest = max((abs(size) for _, size in found), default=0.0)
    found = [(sample, size) for sample, size in found if abs(size) > 0.2 * largest]
    total = sum(size for _, size in found)
    stays = abs(np.median(error[-_FLANK:]) - total) < abs(total) / 2
    sharpest = abs(np.diff(error, 2)).max()
    return found if stays and abs(total) > max(largest, sharpest / 2) / 2 else []


def spoilt(signal: Array, jumps: Mask, tail: int) -> list[tuple[int, int]]:
    """The stretches from a jump to the next that belongs to it, and feedback's answer after it."""
    mask = ndimage.binary_dilation(jumps, iterations=2)
    found = runs(mask, tail)
    for (start, between), (again, stop) in pairwise(found):
        # A dropout has jumps only at its ends.
        outside = abs(np.r_[0, signal[:start], signal[stop:]]).max()
        if abs(signal[between:again]).max() > 2 * outside:
            mask[start:stop] = True
    for start, stop in runs(mask, tail):
        mask[start : stop + tail] = True
    return runs(mask, 2 * _FLANK)


def bridged(signal: Array, stretches: list[tuple[int, int]]) -> Array:
    """The signal with those stretches filled in smoothly, as a law answers a kink with a kick."""
    result, known = signal.copy(), np.ones(len(signal), bool)
    for start, stop in stretches:
        known[start:stop] = False
    for start, stop in stretches:
        flank = max((stop - start) // 3, _FLANK)
        k = np.arange(start - flank, stop + flank)
        share = np.r_[rise(flank), np.ones(stop - start), rise(flank)[::-1]]
        inside = (k >= 0) & (k < len(signal))
        k, share = k[inside], share[inside]
        given = k[known[k]]
        sides = np.count_nonzero(given < start), np.count_nonzero(given >= stop)
        curve = Polynomial.fit(given, signal[given], 3 if min(sides) >= _FLANK else 0)
        result[k] += share * (curve(k) - result[k])
    return result
