"""A trust region for each band of frequencies.

Each input has an *anchor* in each band: its feedforward in the trial whose error was least there.
The next feedforward is ``anchor + gain × (proposal − anchor)``, where the law gives the proposal.
The gain is one until the band's error grows against the model's prediction. Whatever the cause, be
it a resonance, friction or noise, a gain below 1 / (the growth per trial) makes the band stable.

Spectra are orthonormal cosine transforms, so white noise has its variance as the power of any band.
"""

from __future__ import annotations

import copy
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.signal.windows import tukey

from ..._checks import Array, Mask
from ...laws.quadratic import QuadraticLaw
from .. import scales
from ..checks.residual import Case
from ..history import DamagedError
from ..results.trial import WORSE, score

# A band is an eighth of an octave, about the width of a resonance with 4% damping. It has at least
# 16 lines, so that noise passes twice its mean power there only once in a hundred tries.
_WIDTH, _LINES = 2 ** (1 / 8), 16
# A tone keeps within half of those lines, once this part of the trial is faded in and out.
_FLANK, _FADE = _LINES // 2 + 1, 0.2
# The power that white noise may so reach: feedback can double it, and so can learning it.
_CHANCE = 8.0
# A band has got worse at twice its least power. The first band of a run must also gain ten times
# what noise may reach, so that a healthy run gets the law's updates as they are.
_CHANGE, CLEAR = 2.0, 10.0
# Learning gains where it is off by less than this part, be that the model or the noise. Hum is sure
# after so many updates, as one or two residuals of a tone may have any size.
_HALF, _SURE = 0.5, 3
# The usual factors by which a trust region shrinks and grows.
_SHRINK, _GROW = 4.0, 2.0
# The least gain below the loop's bandwidth. Feedback sets the response there whatever the plant, so
# the error grows because an axis broke away at another time, and only more learning mends that.
_SLOW = 0.5
# A simulation has no noise. There, a band with this part of the error's power is not worth a look.
_NEGLIGIBLE = 1e-7
# Little is left to gain after the ten updates that the default weights are made for, once the error
# is within six times the sensor's noise.
_LATE, _NEAR_NOISE = 10, 6.0


class Best(NamedTuple):
    """A trust region about the best whole trial, against an axis that hunts while it sticks."""

    score: float = np.inf
    spectrum: Array | float = 0.0
    gain: float = 1.0
    missed: bool = False  # whether the last trial was much worse, so that the best one runs again

    def after(self, score: float, spectrum: Array, is_settled: bool) -> Best:
        """Add a trial."""
        if score <= WORSE * self.score:
            is_best = score < self.score
            return Best(min(score, self.score), spectrum if is_best else self.spectrum, self.gain)
        if is_settled and not self.missed:
            return Best(self.score, self.spectrum, self.gain / _SHRINK, True)
        return Best(score, spectrum)  # going back did not help, so the machine has changed


class Trust:
    """What the trials up to one say about each band. Powers and gains are (inputs, bands)."""

    def __init__(self, case: Case, earlier: Trust | None) -> None:
        self.number, self.count, self.best = case.number, 0, Best()
        self.edges = edges(case.points.shape[1])
        # The loop's bandwidth, as a line. The first band of a short trial may reach past it.
        self.bandwidth = self.edges[-1] / (np.pi * scales.reaction(case.law))
        self.is_slow = np.r_[True, self.edges[2:] < self.bandwidth]
        self.coupling = scales.coupling(case.law)  # from the axes to the inputs that move them
        self.error = self.origin = transform(case.points - case.lesson.output)  # last and first
        self.anchor = self.start = transform(case.lesson.feedforward)
        # The power that the anchor left is infinite until it has been measured again.
        self.least = self.first = self.coupling @ powers(self.error)
        # A gain never gets back to one that failed, so nothing diverges twice.
        self.gains: Array = earlier.gains if earlier else np.ones_like(self.first)
        self.ceiling: Array = earlier.ceiling if earlier else self.gains
        # The *bare* error is what the first feedforward would have left in the last trial, going by
        # the model. The sums are those of its power, the residual's and the noise's since then.
        self.bare, self.sums = self.error, np.zeros((3, *self.first.shape))
        # Where the error is steady in size, while most of it is new in each trial.
        self.hum = np.zeros(self.first.shape, bool)
        self.doubted = self.hum  # the fast bands in which the model missed half of the last change
        self.growth = 0 * self.first  # where the last trial got clearly worse: by what factor

    def after(self, case: Case) -> Trust:
        """Add a trial. A law that is not tempered never goes back, so its least powers stay."""
        new, (feedforward, output, _, _) = copy.copy(self), case.lesson
        new.number, new.count = case.number, self.count + 1
        feedforward, new.error = transform(feedforward), transform(case.points - output)
        change = 0 * self.error if case.change is None else transform(case.change)
        new.bare = self.bare + (residual := new.error - (expected := self.error - change))
        spectra = new.error, self.error, expected, change, residual, new.bare
        now, before, meant, moved, missed, whole = (self.coupling @ powers(x) for x in spectra)
        widths, before = np.diff(self.edges), np.maximum(before, 1e-300)
        white = (self.coupling @ case.noise**2)[:, None]
        floor = np.maximum(_CHANCE * white, _NEGLIGIBLE * (now @ widths).sum() / widths) + 1e-300

        # A law may let an error grow on purpose, to keep a limit or to gain elsewhere.
        least = self.least * np.maximum(meant / before, 1)
        # A model that misses less than it predicts makes any cautious law converge.
        worse = (now > _CHANGE * least + floor) & (missed > moved)
        is_clear = worse & (now > least + CLEAR * floor)
        is_on = bool((self.gains < 1).any() or is_clear.any())
        worse &= is_on
        better = (now < least) & np.isfinite(least)
        better &= before - now > np.maximum((before - meant) / 2, floor)
        # A band that grows fast needs a smaller gain at once.
        shrink = _SHRINK * np.sqrt(np.maximum(now / before, 1))
        new.ceiling = np.where(worse & ~self.is_slow, self.gains / _GROW, self.ceiling)
        gains = np.minimum(self.gains * np.where(worse, 1 / shrink, _GROW**better), new.ceiling)
        new.gains = np.maximum(gains, _SLOW * self.is_slow)
        kept = np.repeat(worse | (now >= least), widths, axis=1)
        new.anchor = np.where(kept, self.anchor, feedforward)
        new.least = np.where(worse & tempers(case), np.inf, np.minimum(least, now))
        bearable = np.maximum(_HALF**2 * moved, CLEAR * floor * (not is_on))
        new.doubted = (missed > bearable) & ~self.is_slow

        # A residual has the noise of two trials. Until the guard is on, white noise is left alone.
        steady, fresh, chance = new.sums = self.sums + np.array([whole, missed / 2, floor])
        hum = _alike(steady, self.first * new.count) & (fresh > chance * (not is_on))
        new.hum = hum & (fresh > _HALF * steady) & (new.count >= _SURE)
        new.hum |= self.hum & (fresh > _HALF**2 * steady)
        # The guard speaks of divergence only where noise cannot explain the growth. Noise has at
        # most the power of the first error, and half that of a residual.
        if (is_clear := is_clear & ~new.hum).any():
            first, *last = (self.coupling @ _size(x) for x in (self.origin, new.error, new.bare))
            noise = np.minimum(first, fresh / new.count)
            is_clear &= np.minimum(*last) > np.maximum(_CHANGE * first, _CHANCE * noise)
        new.growth = is_clear * now / np.maximum(least, floor)

        is_settled = self.best.score < _NEAR_NOISE * case.noise.max() and self.count >= _LATE
        new.best = self.best.after(score(case.figures[1]), feedforward, is_settled)
        return new

    @property
    def energy(self) -> Array:
        """The last error's sum of squares in each band."""
        return self.coupling @ powers(self.error) * np.diff(self.edges)

    @property
    def is_full(self) -> bool:
        """Whether the law's proposal stands as it is, as long as the force allows it."""
        return bool((self.gains == 1).all() and not self.hum.any() and self.best.gain == 1)

    def strongest(self, energy: Array) -> tuple[int, int, int]:
        """The input and the two edges of the band that has the most of some energy."""
        channel, band = np.unravel_index(np.argmax(energy), energy.shape)
        return int(channel), self.edges[band], self.edges[band + 1]

    def temper(self, proposal: Array, still: Mask | bool = False) -> Array:
        """What to run in place of a law's feedforward. It takes no step in the `still` bands."""
        spectrum, n_samples = transform(proposal), proposal.shape[1]
        for centre, gain in (
            (self.anchor, _per_line(np.where(still, 0.0, self.gains), n_samples)),
            (self.start, _per_line(1.0 - self.hum, n_samples)),
            (self.best.spectrum, self.best.gain * (not self.best.missed)),
        ):
            spectrum = centre + gain * (spectrum - centre)
        return fft.idct(spectrum, norm="ortho")


def tempers(case: Case) -> bool:
    """Whether updates pass through the trust region. Other laws keep a form of their own."""
    return case.history.guard and isinstance(case.law, QuadraticLaw)


def trust_at(case: Case) -> Trust:
    """The trust for an update from a trial, going by those since the last change of course."""

    def reached(trial: Case) -> Trust:
        known = history.trust
        return known if known and known.number == trial.number else Trust(trial, known)

    history = case.history
    unseen = history.trust.number + 1 if history.trust else history.watched_from
    for each in map(case.other, range(unseen, len(history.trials))):
        if each.record.parent is None or each.record.doubted or not history.is_update(each.record):
            continue
        parent = each.other(each.record.parent)
        # A glitch that comes back is no fault of the update.
        if each.record.repaired is not None or parent.record.repaired is None:
            with suppress(DamagedError):
                history.trust = reached(parent).after(each)
    return reached(case)


def transform(signal: Array) -> Array:
    """The spectrum of each row. Cosines leak little of a signal that does not end at zero."""
    return fft.dct(signal, norm="ortho")


@lru_cache(maxsize=8)
def edges(n_samples: int) -> NDArray[np.intp]:
    """The first line of each band, and then the number of lines."""
    found = [0]
    while (edge := max(found[-1] + _LINES, round(found[-1] * _WIDTH))) <= n_samples - _LINES:
        found.append(edge)
    return np.array([*found, n_samples])


def powers(spectrum: Array) -> Array:
    """The mean power of the lines in each band."""
    starts = edges(spectrum.shape[1])
    return np.add.reduceat(spectrum**2, starts[:-1], axis=1) / np.diff(starts)


def _size(spectrum: Array) -> Array:
    """Powers in which the phase of a tone does not show, at the ends or at the edge of a band."""
    faded = fft.idct(spectrum, norm="ortho") * tukey(spectrum.shape[1], _FADE)
    return powers(abs(ndimage.uniform_filter1d(transform(faded) ** 2, _FLANK)) ** 0.5)


def _per_line(gains: Array, n_samples: int) -> Array:
    """Gains for each line. Their flanks slope, as a sharp edge would ring all through a trial."""
    lines = np.repeat(gains, np.diff(edges(n_samples)), axis=1)
    return ndimage.uniform_filter1d(ndimage.minimum_filter1d(lines, _FLANK), _FLANK)


def _alike(one: Array, other: Array) -> Mask:
    return (one < _CHANGE * other) & (other < _CHANGE * one)
