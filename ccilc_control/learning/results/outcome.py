"""What came of a run: which trial is its result, and what the measurements say about it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._units import quantity_text
from ...laws.base import Law
from ...laws.limits import Limits, given_limits, limit_sides
from .trial import TOLERANCE, WORSE, Summary, Trial, best_of, eligible, is_explained, score

# Three rises in a row by this factor are a trend. Noise moves an RMS over 4,000 samples by 1%.
_RISES = 1.02
# A model that missed less than this part of the change foresaw even a rise of the error.
_FORESEEN = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The data of a `LearningResponse`."""

    law: Law
    trials: tuple[Trial, ...]
    summaries: tuple[Summary, ...]
    status: str = "finished"
    findings: tuple[str, ...] = ()
    interventions: int = 0
    probes: tuple[int, ...] = ()
    warm_started: bool = False


def learned(response: Run) -> dict[int, Summary]:
    """The figures of the trials that can be read, without the probes if there are others."""
    known = {j: summary for j, summary in enumerate(response.summaries) if summary is not None}
    return {j: summary for j, summary in known.items() if j not in response.probes} or known


def first_trial(response: Run) -> int:
    """The first trial whose signals are there. That is feedback only, unless it is damaged."""
    return next(j for j, trial in enumerate(response.trials) if trial is not None)


def start_name(response: Run) -> str:
    """What trial 0 is called."""
    return "warm start" if response.warm_started else "feedback only"


def result_trial(response: Run) -> int:
    """The last trial whose signals are there; the best of them, if learning diverged."""
    kept = {j: each for j, each in learned(response).items() if response.trials[j] is not None}
    if not kept:
        return first_trial(response)
    return best_of(kept) if response.status == "diverged" else max(kept)


def error_name(response: Run) -> str:
    """What the score of a trial is called."""
    return f"RMS {'contour' if response.law.reference.n_axes > 1 else 'tracking'} error"


def shortfall(response: Run) -> list[str]:
    """Sentences on why a run gained little or nothing, or on a limit that its result breaks."""
    number, settings, sentences = result_trial(response), response.law.settings, []
    result, first = response.summaries[number], response.summaries[0]
    if (excess := result.limit_excess or 0.0) > TOLERANCE:
        sentences.append(f"Trial {number} breaks the limits by {100 * excess:.0f}%.")
    if first is None or not number or response.status != "finished" or not score(first):
        return sentences
    if response.warm_started:  # it may have left little to learn
        return sentences
    if _pays_for_limits(response):
        sentences.append(
            "The limits leave more error than feedback only, which breaks them by "
            f"{100 * (first.limit_excess or 0.0):.0f}%. Loosen the limits, or slow the reference."
        )
    elif _RISES * min(map(score, learned(response).values())) > score(first):
        remedies = ["looser limits"] * bounds_anything(settings.get("limits"))
        remedies += ["smaller input and change weights"] * ("input_weight" in settings)
        if remedies:
            sentences.append(f"Little was learned: try {', or '.join(remedies)}.")
    return sentences


def doubt(response: Run) -> str | None:
    """What the measured trials hold against convergence, as a clause. None if nothing."""
    if response.status == "diverged":
        return "learning diverged"
    if count := response.interventions:
        times = "once" if count == 1 else f"{count} times"
        return f"learning began to diverge, and the guard stepped in {times}"
    figures = learned(response)
    last, best = max(figures), best_of(figures)
    if is_explained(figures[last], _FORESEEN):
        return None
    recent = [score(figures[j]) for j in eligible(figures)[-4:]]
    rising = len(recent) == 4 and all(b > _RISES * a for a, b in pairwise(recent))
    if not rising and score(figures[last]) <= WORSE * score(figures[best]):
        return None
    unit = response.law.loop.output_unit
    least, latest = (quantity_text(score(figures[j]), unit) for j in (best, last))
    name = error_name(response)
    return f"the {name} grew from {least} in trial {best} to {latest} in trial {last}"


def bounds_anything(limits: object) -> bool:
    """Whether a law's setting holds limits of which some are finite."""
    given = given_limits(limits) if isinstance(limits, Limits) else {}
    sides = (limit_sides(limit, name) for name, limit in given.items())
    return any(np.isfinite(side).any() for both in sides for side in both)


def _pays_for_limits(response: Run) -> bool:
    """Whether the result asks for less than feedback only, and is worse, as the model expected."""
    first, result = response.summaries[0], response.summaries[result_trial(response)]
    relief = (first.limit_excess or 0.0) - (result.limit_excess or 0.0)
    expected = score(result) if result.predicted_rms is None else result.predicted_rms
    skips = len(result.axis_rms) > 1 and result.uncovered_peak > first.worst
    return relief > TOLERANCE and (skips or min(score(result), expected) > score(first))
