"""A run that improves on average, while it misses a part of the contour more and more."""

from ...laws.sensing import UNLIKELY
from ..results.trial import WORSE, Summary
from .finding import Detected, Kind
from .residual import Case

# Noise makes the tool miss the contour by up to this part of the RMS error with feedback only.
# Friction makes it leave the contour by up to half the worst error of that trial.
_WANDERS = 0.05
# The tool skips a part if the contour is this many times as far from it as it is from the contour.
_SKIPS = 1.5


def worst_error(case: Case) -> list[Detected]:
    """The first trial in which the worst error has grown while the RMS error fell."""
    if case.history.probing or case.law.reference.n_axes < 2:
        return []
    # Another law may strike another balance.
    figures = [each for j, each in case.judged().items() if not j or j >= case.history.watched_from]
    if (earlier := _overtaken(figures)) is None or _overtaken(figures[:-1]) is not None:
        return []
    last, remedy = figures[-1], "look at that place, and weigh it more or identify a better model"
    cause = (
        f"the worst error has grown from {case.distance(earlier.worst)} to "
        f"{case.distance(last.worst)} by trial {case.number}, while the RMS error has fallen"
    )
    if _skips(last):
        cause += ", as the tool skips a part of the contour"
        remedy = "raise the tangential weight, or use the default weights of ContourILC"
        if last.limit_excess is not None:
            remedy = f"loosen the limits or slow the reference; failing that, {remedy}"
    return case.found(Kind.COVERAGE, cause, remedy)


def _skips(summary: Summary) -> bool:
    return summary.uncovered_peak > _SKIPS * summary.contour_peak


def _overtaken(figures: list[Summary]) -> Summary | None:
    """If the last trial is the best on average, an earlier one that was better at its worst."""
    if len(figures) < 2:
        return None
    *before, last = figures
    notable = _WANDERS * before[0].contour_rms if _skips(last) else before[0].worst / 2
    if last.worst < max(notable, UNLIKELY * last.contour_rms):
        return None
    if last.contour_rms >= min(each.contour_rms for each in before):
        return None
    least = min(before, key=lambda each: each.worst)
    return least if last.worst > WORSE * least.worst else None
