"""Shifts a measurement in time onto its reference."""

import numpy as np
from scipy.signal import correlate

from ..._checks import Array
from ..._errors import InputError

_UNLIKE = 0.25  # of the reference's variance: an error of half the motion is no tracking
# Shifts fit about equally well within the first factor of the least squared error. They are
# separate solutions if it rises by the second between them, which is twice the error.
_AS_GOOD, _APART = 1.5, 4
_STILL = 1e-6  # of the travel, which is about what a file's digits round away


def best_shift(signals: Array, points: Array) -> int:
    """The sample of `signals` at which `points` starts, by least squares over all axes."""
    n = points.shape[1]
    margin = n // 2
    if signals.shape[1] + 2 * margin < n + 1:
        raise InputError(
            "the log is too short to align", "record the whole trial", argument="shift"
        )
    centre = points.mean(axis=1, keepdims=True)
    target = points - centre
    padded = np.pad(signals - centre, ((0, 0), (margin, margin)), mode="edge")
    energy = np.concatenate([[0.0], np.cumsum((padded**2).sum(axis=0))])
    overlap = sum(correlate(y, r, mode="valid") for y, r in zip(padded, target, strict=True))
    size = (target**2).sum()
    cost = (energy[n:] - energy[:-n] - 2 * overlap + size) / size
    best = int(cost.argmin())
    if cost[best] > _UNLIKE:
        raise InputError(
            "the log does not resemble the reference at any shift",
            "check its units, its origin and the order of its columns",
            argument="units",
        )
    floor = max(cost[best], 1e-12)
    close = np.flatnonzero(cost <= _AS_GOOD * floor)
    if cost[close[0] : close[-1] + 1].max() > _APART * floor:
        raise InputError(
            f"the log fits the reference about equally well from sample {close[0] - margin} and "
            f"from sample {close[-1] - margin}, as the motion repeats",
            "pass shift=",
            argument="shift",
            shell="pass --shift",
        )
    return best - margin


def shifted(signals: Array, points: Array, shift: int) -> Array:
    """The samples from `shift` on. The ends are held only while the reference stands still."""
    n, available = points.shape[1], signals.shape[1]
    early, late = max(0, -shift), max(0, shift + n - available)
    if max(early, late) >= n:
        raise InputError(
            f"shift is {shift}, which leaves no sample", "pass a smaller shift", argument="shift"
        )
    still = _STILL * np.ptp(points, axis=1).max()
    for count, part, end in (
        (early, points[:, : early + 1], "first"),
        (late, points[:, n - late - 1 :], "last"),
    ):
        if np.ptp(part, axis=1).max() > still:
            raise InputError(
                f"at a shift of {shift}, the log misses the {end} {count} samples of the trial, "
                "in which the reference moves",
                "record for longer",
                argument="shift",
            )
    return signals[:, np.clip(np.arange(n) + shift, 0, available - 1)]
