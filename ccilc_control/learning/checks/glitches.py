"""Stretches of a trial that will not repeat, and that a law must not learn.

A glitch shows in the residual as a *jump*, which bends more sharply than the machine can, or as a
*knock*, which is smooth but dwarfs all else. The stretch about it is filled in from both sides.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage

from ..._checks import Array, Mask
from ...laws.sensing import UNLIKELY, white_noise
from .. import scales
from .finding import Detected, Kind
from .residual import Case

# A glitch is this many times anything else of its kind in the trial. Simulated friction and
# resonances gave up to two.
_STANDS_OUT = 3.0
# A resonance with 2% damping that the model lacks gives this many times the predicted response.
_RESONANCE = 25.0
# Such a resonance at twice the bandwidth swings a few times in this many reaction times.
_RINGS = 8
# A disturbance that fills more than this part of the trial is no glitch.
_BRIEF = 0.3
# Most glitches reach less than this part of the trial to either side of their peak.
_APART = 1 / 16
# The fewest samples on each side from which a signal is continued: twice a cubic's coefficients.
_FLANK = 8
# A disturbance has died away at this part of its peak.
_TAIL = 0.02
# No loop takes an error down by this factor within as many samples.
_SPIKE = 4


class _Glitch(NamedTuple):
    size: float
    axis: int
    sample: int


def glitches(case: Case) -> list[Detected]:
    """What the trial before did not have, and the model does not explain."""
    output, found = case.measured.output, list[_Glitch]()
    if not case.is_real or output.shape[1] < 6 * _FLANK or not _can_tell(case):
        return []
    repaired, noise = output, scales.noise(case.residual, output)
    for axis, rest in enumerate(_unexplained(case)):
        if (seeds := _jumps(case, axis, rest, noise[axis]) | _knock(case, axis, rest)).any():
            mended, own = _mended(case, axis, seeds, noise[axis])
            if own:
                repaired, found = repaired.copy(), found + own
                repaired[axis] = case.expected[axis] + mended
    if not found:
        return []
    (size, axis, sample), loop = max(found), case.law.loop
    cause = (
        f"trial {case.number} has a glitch of {case.distance(size)} on {loop.axis_names[axis]} at "
        f"{sample * loop.dt:.4g} s (sample {sample})"
    ) + f", and {len(found) - 1} more" * (len(found) > 1)
    effect, remedy = "Without the guard, the law will learn it", "repeat the trial"
    if case.is_probe or case.history.guard:
        effect = "the probe is run again" if case.is_probe else "that part is not learned from"
        effect = f"The trial is kept, and {effect}"
        remedy = "check the sensor and its cable if glitches come back"
    return case.found(Kind.GLITCH, f"{cause}. {effect}", remedy, repair={"repaired": repaired})


def _can_tell(case: Case) -> bool:
    """Without a model, the response to a feedforward that is rough in one place looks the same.

    A probe is rough throughout. It is run again only once, as what comes back is no glitch.
    """
    if case.change is not None or not case.number or not case.measured.feedforward.any():
        return True
    last = case.history.trials[case.number - 1]
    again = last.repaired is not None and last.law == case.record.law
    return case.is_probe and not again and case.parent is not None


def _unexplained(case: Case) -> Array:
    """The residual, without what the parent had too, and without the answer to a start offset."""
    rest, parent = case.residual, case.parent
    if parent is not None and parent.record.repaired is not None:
        again = rest - (parent.logged.output - parent.measured.output)
        came_back = _bends(again).max(axis=1) < _bends(rest).max(axis=1)
        rest = np.where(came_back[:, None], again, rest)
    for each in filter(None, (case, parent)):
        # No axis is pulled in within a few samples. That is a spike.
        first = abs(each.error[:, :_SPIKE]).min(axis=1)
        lasts = (each.offset != 0) & (first > abs(each.offset) / _SPIKE)
        if lasts.any():
            rest = np.where(lasts[:, None], rest * scales.easing(case.law) ** 4, rest)
    return rest


def _jumps(case: Case, axis: int, rest: Array, noise: float) -> Mask:
    """Where the residual bends more sharply than noise does, and than the machine was seen to."""
    bends, points, level = _bends(rest), case.points, UNLIKELY * np.sqrt(6) * noise
    if bends.max() <= level:
        return bends > level
    if case.parent is None:  # any axis may shake the others
        return bends > max(level, _STANDS_OUT * _bends(points).max())
    change = rest if case.change is None else case.change[axis]
    before = case.parent.measured.output[axis]
    seen = [_second_peak(_bends(each)) for each in (points[axis], before, change)]
    level = max(level, _STANDS_OUT * max(seen), _bends(points[axis]).max())
    if case.change is None or bends.max() <= level:
        return bends > level
    # A resonance that the model lacks rings where the feedforward was changed.
    nearby = ndimage.maximum_filter1d(_bends(change), _RINGS * scales.reaction(case.law))
    return bends > np.maximum(level, _RESONANCE * nearby)


def _knock(case: Case, axis: int, rest: Array) -> Mask:
    """The peak of a smooth disturbance that dwarfs all else, and that friction cannot cause."""
    seeds, peak = np.zeros(len(rest), bool), int(np.argmax(abs(rest)))
    size, points = abs(rest[peak]), case.points[axis]
    if case.change is None or size <= _STANDS_OUT * abs(points - case.expected[axis]).max():
        return seeds
    reaction, quiet = scales.reaction(case.law), abs(rest) < _TAIL * size
    if case.parent is not None:  # a repair leaves the end of feedback's answer, which is now gone
        removed = case.parent.logged.output[axis] != case.parent.measured.output[axis]
        if _prolonged(removed, scales.SETTLED * reaction)[peak]:
            return seeds
    began, ended = peak - int(np.argmax(quiet[peak::-1])), peak + int(np.argmax(quiet[peak:]))
    # A resonance swings both ways, and a wrong gain misses all through the trial.
    if _STANDS_OUT * abs(np.r_[0, rest[:began], rest[ended:]]).max() >= size:
        return seeds
    pushed = abs(case.change[axis, max(began - _RINGS * reaction, 0) : ended + 1]).max()
    # Friction surprises too, but only where an axis stops or reverses. It leaves it stuck.
    if not scales.slow(points)[began : peak + 1].any():
        seeds[peak] = size > 2 * pushed
    elif not np.ptp(points[max(began - reaction, 0) : ended + 1]):
        seeds[peak] = size > _RESONANCE * pushed
    return seeds & (size > _level(rest, size))


def _mended(case: Case, axis: int, seeds: Mask, noise: float) -> tuple[Array, list[_Glitch]]:
    """The residual without its glitches, and those."""
    rest, reaction = case.residual[axis].copy(), scales.reaction(case.law)
    slips = _slips(rest, seeds)
    found = [_Glitch(abs(size), axis, sample) for sample, size in slips]
    for sample, size in slips:
        rest[sample:] -= size
    spoilt = ndimage.binary_dilation(seeds, iterations=2)
    loud = abs(rest) > _level(rest, abs(rest[spoilt]).max())  # a glitch lasts while it stands out
    if case.parent is None:  # the residual is the whole error, so it must stand out from that too
        elsewhere = ~ndimage.binary_propagation(spoilt, mask=spoilt | loud)
        loud &= abs(rest) > abs(rest).max(where=elsewhere, initial=0.0)
    spoilt = ndimage.binary_propagation(spoilt, mask=spoilt | _joined(loud, reaction))
    # Feedback answers for up to three reaction times, with about the glitch's own area. A longer
    # gap that changes far more than that would replace the machine's motion with a guess.
    had, tail = rest, reaction * (1 if case.parent else 3)
    most = _STANDS_OUT * abs(had - _filled(had, spoilt, 1)[0]).sum()
    while abs(had - (filled := _filled(had, spoilt, tail))[0]).sum() > most:
        tail = -(-tail // 2)
    rest, spans = filled
    for span in spans:
        if not any(span.start <= each.sample < span.stop for each in found):
            lost = abs(had - rest)[span]
            found.append(_Glitch(float(lost.max()), axis, span.start + int(np.argmax(lost))))
    # An axis that breaks away from friction has a kink too, but a small one. And a glitch that the
    # trial before had, and this one lacks, leaves a residual but no error.
    error = abs(case.error[axis]).max()
    least = max(scales.harmless(case.law), UNLIKELY * noise)
    sharp = _STANDS_OUT**2 * _bends(case.points).max()
    if case.parent is None and _bends(case.residual[axis]).max() < sharp:
        least = max(least, error / UNLIKELY)
    return rest, [each for each in found if least < each.size < 2 * error]


def _filled(rest: Array, spoilt: Mask, tail: int) -> tuple[Array, list[slice]]:
    """The residual with the spoilt stretches and a tail after each filled in, and those."""
    spoilt = _prolonged(spoilt, tail)
    labels = ndimage.label(_joined(spoilt, 4 * _FLANK) & (spoilt.mean() <= _BRIEF))[0]
    rest, spans = rest.copy(), [span for (span,) in ndimage.find_objects(labels)]
    for span in spans:
        _bridge(rest, span.start, span.stop)
    return rest, spans


def _level(rest: Array, peak: float) -> float:
    """Above this, a residual belongs to a disturbance with that peak."""
    return max(UNLIKELY * float(white_noise(rest, 0)), _TAIL * peak)


def _slips(rest: Array, seeds: Mask) -> list[tuple[int, float]]:
    """The samples and sizes of the jumps that stay to the end, as when an encoder loses counts."""
    changes, found = np.diff(rest), []
    for (span,) in ndimage.find_objects(ndimage.label(_joined(seeds, 2))[0]):
        start, stop = span.start, span.stop
        if stop - start <= _FLANK < start and stop < len(rest) - 2 * _FLANK:
            slope = np.median(np.r_[changes[start - _FLANK : start], changes[stop:][:_FLANK]])
            within = changes[start - 1 : stop] - slope
            found.append((start + int(np.argmax(abs(within))), float(within.sum())))
    total = sum(size for _, size in found)
    stays = abs(np.median(rest[-_FLANK:]) - total) < abs(total) / 2
    return found if stays and abs(total) > _bends(rest).max() / _STANDS_OUT else []


def _bridge(signal: Array, start: int, stop: int) -> None:
    """Fill in a stretch smoothly, as a law answers a kink with a kick."""
    flank = max((stop - start) // 3, _FLANK)
    k = np.arange(start - flank, stop + flank)
    share = np.r_[scales.rise(flank), np.ones(stop - start), scales.rise(flank)[::-1]]
    k, share = k[inside := (k >= 0) & (k < len(signal))], share[inside]
    given = k[(k < start) | (k >= stop)]
    both_sides = min(start, len(signal) - stop) >= _FLANK
    curve = Polynomial.fit(given, signal[given], 3 if both_sides else 0)
    signal[k] += share * (curve(k) - signal[k])


def _prolonged(mask: Mask, tail: int) -> Mask:
    return ndimage.maximum_filter1d(mask, tail, origin=(tail - 1) // 2, mode="constant")


def _joined(mask: Mask, gap: int) -> Mask:
    return mask | ndimage.binary_closing(mask, np.ones(gap + 1))


def _second_peak(signal: Array) -> float:
    """The largest value away from the peak, so that one glitch does not set the level."""
    away = abs(np.arange(len(signal)) - np.argmax(signal)) > _APART * len(signal)
    return float(signal[away].max())


def _bends(signal: Array) -> Array:
    return np.pad(abs(np.diff(signal, 2)), [(0, 0)] * (signal.ndim - 1) + [(1, 1)])
