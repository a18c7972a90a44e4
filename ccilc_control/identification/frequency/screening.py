"""Which points of a measured frequency response to believe.

A bad point is wrong by itself. A resonance, however narrow, also bends the points on both sides of
it: their flanks fall off as one over the distance. That tells the two apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from ..._checks import Array, Mask
from ..least_squares import SURE, Indices
from ..rational.fitting import Target, rising_orders

LOW_COHERENCE = 0.5  # below this, a point is more noise than signal
# The values below were chosen on simulated responses with spoiled points and narrow resonances.
# A bad point is off by this part of the response, and by this many times its neighbours' errors.
_FAR, _UNUSUAL = 0.25, 5.0
_ROUGH = 0.15  # neighbours that scatter by more than this part prove nothing
_NEIGHBOURS = 10  # the points that a flank is looked for in
_LONGEST_RUN = 3  # more bad points in a row than this are a feature of the machine
_POLES = 6  # that predict a first point: enough for a loop with two resonances
_FAST = 0.1  # radians per sample, at which a sampled model is much like a continuous one
# Flanks, as parts of a point's error: the least that count, and the most that noise may hide.
_FAINT, _STRONG = 0.003, 0.15
_JUMP = 0.2  # a step between two points that makes them suspects; somewhat less than `_FAR`
_FROM_ZERO = 0.01  # a grid starts near zero if its first frequency is below this part of its last
_POWERS = range(-4, 2)  # of the frequency: the slopes from a mass behind a spring to an integrator


def distance(first: Array, second: Array) -> Array:
    """The difference of two responses, as a part of the larger."""
    sizes = (np.linalg.norm(each, axis=-1) for each in (first, second))
    return np.asarray(np.linalg.norm(first - second, axis=-1) / (np.maximum(*sizes) + 1e-300))


def bad_points(frequencies: Array, values: Array) -> Mask:
    """The points, up to three in a row, that their neighbours contradict.

    Here and below, frequencies rise from above zero, and `values` are one output's finite complex
    gains, as (frequencies, inputs).
    """
    n, bad = len(frequencies), np.zeros(len(frequencies), bool)
    if n < _NEIGHBOURS + 2 * _LONGEST_RUN:
        return bad
    steps = distance(values[1:], values[:-1])
    jumps = steps > np.maximum(_JUMP, 2 * median_filter(steps, 2 * _NEIGHBOURS + 1, mode="mirror"))
    # A suspect lies between two jumps, or between one and an end.
    edges = np.r_[True, jumps, True]
    runs = [
        slice(start, start + length)
        for length in range(1, _LONGEST_RUN + 1)
        for start in np.flatnonzero(edges[:-length] & edges[length:])
    ]
    if frequencies[0] < _FROM_ZERO * frequencies[-1] and jumps[:_LONGEST_RUN].any():
        bad[:_LONGEST_RUN] = _bad_at_the_start(frequencies, values)
        if frequencies[1] > (1 + _FAR) * frequencies[0]:
            runs = [run for run in runs if run.start >= _LONGEST_RUN]
    doubted = bad.copy()
    for run in runs:
        doubted[run] = True
    for run in runs:
        if not bad[run].any() and _is_bad(frequencies, values, run, doubted):
            bad[run] = True
    return bad


def noisy_points(frequencies: Array, values: Array, coherence: Array) -> Mask:
    """The points of low coherence, but for the top of a resonance, where leakage lowers it too."""
    noisy = coherence < LOW_COHERENCE
    sizes, good = np.linalg.norm(values, axis=1), np.flatnonzero(~noisy)
    result = noisy.copy()
    for (run,) in find_objects(label(noisy)[0]):
        place = np.searchsorted(good, run.start)
        if min(place, len(good) - place) < _NEIGHBOURS // 2 or run.stop - run.start > _NEIGHBOURS:
            continue
        near, far = sizes[good[[place - 1, place]]], sizes[good[[place - 3, place + 2]]]
        if sizes[run].max() > near.max():
            fit = _flanks(frequencies, values, run, _neighbours(run, noisy))
            is_flanked = fit.flank > _UNUSUAL * max(fit.doubt, 2 * _FAINT)
            result[run] = not (is_flanked or (near > (1 + _FAR) * far).all())
    return result


class _Flanks(NamedTuple):
    """What the neighbours of some points say about them."""

    error: float  # the least of the points, relative to the smooth curve through the neighbours
    scatter: float  # of the neighbours about that curve, relatively
    flank: float  # of a resonance among the points, at the next one, over their largest error
    doubt: float  # the standard deviation of that flank


def _is_bad(frequencies: Array, values: Array, run: slice, doubted: Mask) -> bool:
    others = _neighbours(run, doubted)
    if len(others) < _NEIGHBOURS:
        return False
    # A doubtful point next to the run may be the flank itself.
    adjacent = [k for k in (run.start - 1, run.stop) if 0 <= k < len(doubted)]
    fit = _flanks(frequencies, values, run, np.union1d(others, adjacent))
    if fit.scatter > _ROUGH or fit.error < max(_FAR, _UNUSUAL * fit.scatter):
        return False
    # Among the first points, the bend of the curve cannot be told from a faint flank.
    faint = _FAINT * (1 / _FAR if run.start < _NEIGHBOURS // 2 else 1)
    return fit.flank <= max(_UNUSUAL / 2 * fit.doubt, faint) and fit.flank + 2 * fit.doubt < _STRONG


def _bad_at_the_start(frequencies: Array, values: Array) -> Mask:
    """Which of the first points are bad, on a grid that starts near zero.

    A spectrum's first lines are its least reliable, and often too far apart for `_flanks`. Small
    transfer functions through the later points predict them, a resonance among them included.
    """
    gains = values[:, np.argmax(np.median(abs(values[:_NEIGHBOURS]), axis=0))]
    bad = np.zeros(_LONGEST_RUN, bool)
    for k in reversed(range(_LONGEST_RUN)):
        later = np.arange(k + 1, k + 1 + _NEIGHBOURS + _LONGEST_RUN)
        later = later[~np.isin(later, np.flatnonzero(bad))][:_NEIGHBOURS]
        steps = distance(gains[later[1:4], None], gains[later[:3], None])
        if not gains[later].all() or steps.max() > SURE * _FAR:
            break
        angles, near = (each[np.r_[later, k]] for each in (frequencies, gains[:, None]))
        angles, near = _FAST * angles / angles.max(), near / abs(near[:-1]).max()
        reach, fits = min(_ROUGH * angles[-1], (angles[0] - angles[-1]) / 2), []
        for model in rising_orders(Target(angles[:-1], near[:-1], 1 / abs(near[:-1])), _POLES, 1):
            *others, own = distance(model.response(angles), near)
            # The flanks of a resonance show where it is, but not how high.
            is_smooth = (abs(model.basis.poles - np.exp(1j * angles[-1])) > reach).all()
            fits.append(
                (np.linalg.norm(others) / (len(later) - model.order) ** 0.5, own * is_smooth)
            )
        scatter, errors = np.transpose(fits)
        least = scatter.min()
        bad[k] = errors[scatter <= 2 * least].min() > max(2 * _FAR, _UNUSUAL * least)
    return bad


def _neighbours(run: slice, doubted: Mask) -> Indices:
    """The nearest points to a run that are not doubted."""
    reach = _NEIGHBOURS**2 // 2
    index = np.r_[max(run.start - reach, 0) : run.start, run.stop : run.stop + reach]
    index = index[index < len(doubted)]
    index = index[~doubted[index]]
    return index[np.argsort(abs(2 * index - run.start - run.stop + 1))[:_NEIGHBOURS]]


def _flanks(frequencies: Array, values: Array, run: slice, others: Indices) -> _Flanks:
    """Fit the neighbours with a smooth curve and the flanks of a resonance among some points."""
    centre = frequencies[run][np.argmax(np.linalg.norm(values[run], axis=1))]
    around, at = frequencies[others] / centre, frequencies[run] / centre
    known, points = values[others], values[run]
    sizes = np.linalg.norm(known, axis=1, keepdims=True) + 1e-300
    flank = around / (around**2 - 1)
    # The curve is a cubic in the frequency times a power of it.
    terms = 3 if (around > 1).all() or (around < 1).all() else 4
    fits = []
    for power in _POWERS:
        curve, inside = (
            np.vander((x - 1) / abs(around - 1).max(), terms) * x[:, None] ** power
            for x in (around, at)
        )
        design = np.column_stack([flank / abs(flank).max(), curve]) / sizes
        solve = np.linalg.pinv(design)
        found = solve @ (known / sizes)
        scatter = np.linalg.norm(known / sizes - design @ found) / np.sqrt(len(known) - len(solve))
        guess = inside @ found[1:]
        flanks = np.array([np.linalg.norm(found[0]), scatter * np.linalg.norm(solve[0])])
        flanks /= np.linalg.norm(points - guess, axis=1).max() + 1e-150
        fits.append(_Flanks(distance(points, guess).min(), scatter, *flanks))
    return min(fits, key=lambda fit: fit.scatter)
