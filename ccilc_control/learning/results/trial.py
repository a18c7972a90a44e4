"""One trial: its signals, and the figures that sum it up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ...geometry.contour import contour_error, rms, uncovered_peak
from ...laws.base import Law, Measurement
from ...laws.limits import Limits, fit_limits
from ...systems.parts import actuator_of, signals_of

# An excess below this part of a limit is put down to noise.
TOLERANCE = 0.02
# A trial that breaks a limit by this part more than another does cannot be the best.
_EXCESS = 0.05
# An error has grown if it is this many times an earlier one. Noise alone gave up to 1.2.
WORSE = 1.3
# The model explains a trial if it misses less than this part of the change.
_EXPLAINED = 0.5
# Where feedback cancels a feedforward, the round-off that is left stays below this part of it.
_CANCELLED = 1e-6
# A rise is more than a settled run creeps by. One that shrinks by a tenth in a trial has an end.
_RISE, _SLOWING = 1e-3, 0.9


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """The signals of one trial.

    Attributes
    ----------
    feedforward : ndarray, shape (inputs, samples)
        The learned signal that was applied.
    output : ndarray, shape (axes, samples)
        The measured positions, with any noise.
    error : ndarray, shape (axes, samples)
        Reference minus output.
    actuator : ndarray, shape (inputs, samples), or None
        Feedback plus feedforward, after any saturation. None if the controller is not known.
    contour_error : ndarray, shape (samples,)
        The distance from the output to the whole contour.
    """

    feedforward: Array
    output: Array
    error: Array
    actuator: Array | None
    contour_error: Array

    def __repr__(self) -> str:
        return f"Trial({len(self.output)} axes, {self.output.shape[1]} samples)"


@dataclass(frozen=True)
class Summary:
    """The figures of one trial, in the loop's units. Contour figures leave out travel moves.

    Attributes
    ----------
    contour_rms, contour_peak : float
        The distance from the output to the contour.
    uncovered_peak : float
        The largest distance from the contour to the output.
    tangential_rms : float
        The error along the contour.
    axis_rms : tuple of float
        The tracking error of each axis.
    feedforward_peak : float
        The largest feedforward on any input.
    actuator_peak, actuator_rms : float or None
        The total force: the largest on any input, and the RMS of its length.
    cost : float or None
        The cost F of `ContourILC`.
    predicted_rms : float or None
        What the model expected of the RMS contour error (for one axis, the tracking error), going
        by the trial that this one was learned from.
    unexplained : float or None
        The part of the change of the output since that trial that the model did not predict.
    limit_excess : float or None
        By what part the total force broke its limit. None if the law has no limits.
    """

    contour_rms: float
    contour_peak: float
    uncovered_peak: float
    tangential_rms: float
    axis_rms: tuple[float, ...]
    feedforward_peak: float
    actuator_peak: float | None
    actuator_rms: float | None
    cost: float | None
    predicted_rms: float | None = None
    unexplained: float | None = None
    limit_excess: float | None = None

    @property
    def worst(self) -> float:
        """The worst error in either direction: from the tool to the path, and back."""
        return max(self.contour_peak, self.uncovered_peak)

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            return (
                f"({', '.join(map(text, value))})" if isinstance(value, tuple) else f"{value:.3g}"
            )

        known = (f"{name}={text(value)}" for name, value in vars(self).items() if value is not None)
        return f"Summary({', '.join(known)})"


def tracking(summary: Summary) -> float:
    """The RMS of the length of the tracking error."""
    return float(np.linalg.norm(summary.axis_rms))


def score(summary: Summary) -> float:
    """What trials are ranked by. One axis has no contour to miss."""
    return summary.contour_rms if len(summary.axis_rms) > 1 else tracking(summary)


def eligible(summaries: Mapping[int, Summary]) -> list[int]:
    """The trials that keep the limits about as well as any learned one does."""
    excess = {number: each.limit_excess or 0.0 for number, each in summaries.items()}
    least = min((value for number, value in excess.items() if number), default=np.inf)
    return [number for number, value in excess.items() if value <= least + _EXCESS]


def best_of(summaries: Mapping[int, Summary]) -> int:
    """The eligible trial with the least score."""
    return min(eligible(summaries), key=lambda number: score(summaries[number]))


def force_of(law: Law, measurement: Measurement) -> Array | None:
    """The measured actuator signal, or else the one that the law's loop computes, if it can."""
    if measurement.actuator is not None:
        return measurement.actuator
    return actuator_of(law.loop, law.reference, measurement.feedforward, measurement.output)


def breaches(law: Law, feedforward: Array, actuator: Array) -> tuple[Array, Array]:
    """By what part each sample lies beyond the law's limits, and the signal cut off at them."""
    limits, kept = law.settings["limits"], actuator
    bands = fit_limits(limits, signals_of(law.loop), law.reference.n_samples)
    for name in ("actuator", "saturation"):
        kept = np.clip(kept, bands[name].lower, bands[name].upper)
    # A force that is held at zero still has the round-off of the feedforward that cancels in it.
    floor = _CANCELLED * abs(feedforward).max() + 1e-300
    return abs(actuator - kept) / np.maximum(abs(kept).max(axis=1, keepdims=True), floor), kept


def is_diverging(summaries: Sequence[Summary]) -> bool:
    """Whether the errors have doubled and keep growing, unlike noise, a cycle or a slowing rise."""
    kept = [summaries[j] for j in eligible(dict(enumerate(summaries))) if j < len(summaries) - 3]
    kept += summaries[-3:]
    # A law gives up accuracy to keep its limits, and the model foresees that.
    foreseen = (each.limit_excess is not None and is_explained(each) for each in kept[-3:])
    if len(kept) < 4 or all(foreseen):
        return False
    scores, errors = np.array(list(map(score, kept))), np.array(list(map(tracking, kept)))
    # A law may trade one error for the other.
    if scores[-1] == scores.min() or errors[-1] == errors.min():
        return False
    # Contour laws give up some tracking on purpose, so that is held against feedback only.
    for values, level in ((scores, scores.min()), (errors, errors[0])):
        rises = np.diff(values[-4:])
        steady = (rises > _RISE * values[-1]).all() and rises[2] > _SLOWING * rises[1]
        if values[-1] > 2 * level and steady:
            return True
    return False


def is_explained(summary: Summary, part: float = _EXPLAINED) -> bool:
    """Whether the model missed less than a part of the change since the trial before."""
    return summary.unexplained is not None and summary.unexplained < part


def assess(
    law: Law, measurement: Measurement, prediction: tuple[Array, Array] | None = None
) -> tuple[Trial, Summary]:
    """Measure a trial against the law's task, and the outputs (before, predicted) if given."""
    feedforward, output = measurement[:2]
    reference, working = law.reference, law.reference.working
    error, contour = reference.points - output, contour_error(reference, output)
    actuator, excess, predicted_rms, unexplained = force_of(law, measurement), None, None, None
    if isinstance(law.settings.get("limits"), Limits):
        excess = 0.0 if actuator is None else _peak(breaches(law, feedforward, actuator)[0])
    if prediction is not None:
        moved, missed = (rms(output - each) for each in prediction)
        unexplained = missed / moved if moved else None
        if reference.n_axes == 1:
            predicted_rms = rms(reference.points - prediction[1])
        else:
            predicted_rms = rms(contour_error(reference, prediction[1]).distance[working])
    summary = Summary(
        contour_rms=rms(contour.distance[working]),
        contour_peak=_peak(contour.distance[working]),
        uncovered_peak=uncovered_peak(reference, output),
        tangential_rms=rms(contour.tangential[working]),
        axis_rms=tuple(rms(row) for row in error),
        feedforward_peak=_peak(feedforward),
        actuator_peak=None if actuator is None else _peak(actuator),
        actuator_rms=None if actuator is None else rms(actuator),
        cost=law.cost(measurement),
        predicted_rms=predicted_rms,
        unexplained=unexplained,
        limit_excess=excess and min(excess, 1 / _CANCELLED),
    )
    return Trial(feedforward, output, error, actuator, contour.distance), summary


def _peak(signal: Array) -> float:
    return float(abs(signal).max())
