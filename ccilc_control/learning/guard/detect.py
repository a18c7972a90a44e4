"""The checks that tell divergence from noise and from friction."""

import numpy as np
from scipy import fft, ndimage

from ..._checks import Array
from ...geometry.contour import rms
from .. import scales
from ..checks.finding import Action, Detected, Kind
from ..checks.residual import Case
from ..results.trial import WORSE, best_of, is_diverging, score
from .trust import CLEAR, Trust, tempers, transform, trust_at

# Friction spreads a large update over the bands. On right models, that raised the power of one by
# up to 3.4 times.
_BY_FRICTION = 4.0
# A model of the wrong sign misses twice the change that it predicts; one of no use misses all.
_REVERSED = 2**0.5
# A residual is due to friction if it has this many times as much power at stops as elsewhere.
_AT_STOPS = 2.0
# A resonance that a stable loop leaves alone lies above about twice its bandwidth.
_FAST = 2.0
# Hum is worth a word from this part of the error's power on.
_AUDIBLE = 0.1
# Friction makes an error rise for some trials, but not to this part of that with feedback only.
_LARGE = 0.25
# Learned noise can double an error. Clearly more than that is due to the model.
_LOST = 2 * WORSE


def divergence(case: Case) -> list[Detected]:
    """The error grows, and the model did not predict that."""
    if not _is_watched(case):
        return []
    history, figures = case.history, case.judged()
    (first, *_), last = figures.values(), figures[case.number]
    is_worse = score(last) > WORSE * score(figures[best_of(figures)])
    alone = np.hypot(score(first), rms(case.spared))  # the error with feedback only
    is_large = is_worse and score(last) > _LARGE * alone
    # A trial that was entered or repeated says nothing about what the law does to a band.
    # Nor does one with a glitch, whose tail is left in the repair.
    if case.record.law is not None and case.record.repaired is None:
        is_reversed = history.is_update(case.record) and (last.unexplained or 0.0) > _REVERSED
        if is_reversed and is_large and score(last) > WORSE * score(first):
            sign = "the output moved against the model's prediction"
            return _found(case, None, sign, Action.HOLD)
        # The bands are judged by the model, so they cannot help where that is wrong altogether.
        is_lost = score(last) > _LOST * max(alone, last.predicted_rms or 0.0)
        if tempers(case) and is_lost and last is max(figures.values(), key=score):
            return _found(case, None, "the error is far above that of trial 0", Action.GO_BACK)
        if (grown := _grown(case, is_worse, score(last) > alone / 2)) is not None:
            if not tempers(case):
                return _found(case, grown, "the errors keep growing", Action.GO_BACK)
            if is_worse or not history.has_found(Kind.DIVERGENCE, history.watched_from):
                action = Action.REFIT if is_worse else Action.WARN
                return _found(case, grown, "the errors keep growing there", action)
    watched = [each for j, each in figures.items() if j >= history.watched_from - 1 or not j]
    if is_diverging(watched) and (is_large or not tempers(case)):
        return _found(case, None, "the errors keep growing", Action.GO_BACK)
    return []


def hum(case: Case) -> list[Detected]:
    """A good part of the error is at a frequency at which it does not repeat."""
    if not _is_watched(case) or not tempers(case) or case.history.has_found(Kind.HUM):
        return []
    trust = trust_at(case)
    energy = trust.energy * (trust.hum & (trust.sums[0] > CLEAR * trust.sums[2]))
    if energy.max() <= _AUDIBLE * trust.energy.sum():
        return []
    name, hertz = _named(case, trust, energy)
    cause = f"the error at {hertz:.3g} Hz does not repeat, as with hum, so {name} does not learn it"
    return case.found(Kind.HUM, cause, action=Action.LIST)


def _is_watched(case: Case) -> bool:
    """Without the guard, `learn` watches the errors itself."""
    history = case.history
    learning = not history.probing and not history.holding
    return learning and (history.guard or not case.by_learn)


def _grown(case: Case, is_worse: bool, is_large: bool) -> Array | None:
    """The error's energy in the bands in which it has grown, unless that is mainly friction."""
    energy = (trust := trust_at(case)).energy
    # A model that was fitted to this machine is more likely to meet friction than to be wrong.
    grown = energy * (trust.growth > _BY_FRICTION * bool(case.history.laws[-1].fitted_on))
    if not is_large:  # slower than this, friction cannot be placed in time, and so is not ruled out
        grown *= trust.edges[:-1] > _FAST * trust.bandwidth
    # A law that is not tempered loses all its bands, so it goes on until the next trial would show.
    shows = (grown * trust.growth).sum() > (WORSE**2 - 1) * energy.sum()
    if not grown.any() or not (tempers(case) or is_worse or shows):
        return None
    channel, low, high = trust.strongest(grown)
    lines, axes = np.arange(trust.edges[-1]), trust.coupling[channel] > 0
    near = (lines >= low / 2**0.5) & (lines < high * 2**0.5)  # an octave, to place it in time
    power = fft.idct(transform(case.residual[axes]) * near) ** 2
    stops = ndimage.maximum_filter1d(
        scales.slow(case.points[axes]), 2 * scales.reaction(case.law) + 1
    )
    if stops.any() and not stops.all() and power[stops].mean() > _AT_STOPS * power[~stops].mean():
        return None
    return grown


def _named(case: Case, trust: Trust, energy: Array) -> tuple[str, float]:
    """The input, and the frequency of the strongest line in the band with the most energy."""
    channel, low, high = trust.strongest(energy)
    line = low + np.argmax(trust.coupling[channel] @ trust.error[:, low:high] ** 2)
    return case.signals.learned_names[channel], line / (2 * trust.edges[-1] * case.signals.dt)


def _found(case: Case, grown: Array | None, sign: str, action: Action) -> list[Detected]:
    """If no band has grown, it is named after the one that has the most error."""
    trust = trust_at(case)
    name, hertz = _named(case, trust, trust.energy if grown is None else grown)
    cause = f"learning diverges in trial {case.number} at {hertz:.3g} Hz on {name}, as {sign}"
    if not case.history.guard:
        remedy = "go back to the best trial, and raise {}"
        shell = remedy.format("--input-weight")
        return case.found(Kind.DIVERGENCE, cause, remedy.format("input_weight"), shell=shell)
    if action in (Action.WARN, Action.REFIT):
        cause += (
            ". The guard went back to the best feedforward at that frequency, and made learning "
            "more cautious there"
        )
    return case.found(
        Kind.DIVERGENCE,
        cause,
        "go on, or learn more with a model that is right at that frequency, as from identify()",
        shell="go on, or learn more with a better model, as from `ccilc campaign identify`",
        action=action,
    )
