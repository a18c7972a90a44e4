"""One trial: its signals, and the figures that sum it up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._table import Column
from ..geometry.contour import contour_error, rms, uncovered_peak
from ..laws.base import Law, Measurement
from ..systems.loop import FeedbackLoop
from ..systems.parts import actuator_of, signals_of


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
    """The figures of one trial, in SI units. Those about the contour leave out travel moves.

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

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            return (
                f"({', '.join(map(text, value))})" if isinstance(value, tuple) else f"{value:.3g}"
            )

        known = (f"{name}={text(value)}" for name, value in vars(self).items() if value is not None)
        return f"Summary({', '.join(known)})"

    @property
    def _tracking(self) -> float:
        return float(np.linalg.norm(self.axis_rms))

    @property
    def _score(self) -> float:
        """What trials are ranked by. One axis has no contour to miss."""
        return self.contour_rms if len(self.axis_rms) > 1 else self._tracking


def assess(law: Law, measurement: Measurement) -> tuple[Trial, Summary]:
    """Measure a trial against the law's task."""
    feedforward, output, _, actuator = measurement
    reference, working = law.reference, law.reference.working
    error, contour = reference.points - output, contour_error(reference, output)
    if actuator is None:
        actuator = actuator_of(law.loop, reference, feedforward, output)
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
    )
    return Trial(feedforward, output, error, actuator, contour.distance), summary


def columns(summaries: Sequence[Summary], loops: Sequence[FeedbackLoop]) -> list[Column]:
    """The figures of some trials, each run with one of `loops`. Unknown ones get no column."""

    def column(key: str, title: str, unit: str) -> Column:
        return Column(key, title, unit, [getattr(summary, key) for summary in summaries], True)

    def feedforward(key: str, title: str, unit: str, on_reference: bool) -> Column:
        pairs = zip(summaries, loops, strict=True)
        peaks = [
            s.feedforward_peak if signals_of(at).on_reference == on_reference else None
            for s, at in pairs
        ]
        return Column(key, title, unit, peaks, True)

    contour = [
        column("contour_rms", "contour RMS", "m"),
        column("contour_peak", "contour peak", "m"),
        column("uncovered_peak", "uncovered peak", "m"),
    ]
    every = [
        *(contour if loops[0].n_axes > 1 else []),
        *(
            Column(
                f"error_rms_{axis}",
                f"error {axis} RMS",
                "m",
                [s.axis_rms[i] for s in summaries],
                True,
            )
            for i, axis in enumerate(loops[0].axis_names)
        ),
        feedforward("feedforward_peak", "feedforward peak", "N", False),
        feedforward("correction_peak", "correction peak", "m", True),
        column("actuator_peak", "force peak", "N"),
        column("actuator_rms", "force RMS", "N"),
    ]
    return [each for each in every if any(value is not None for value in each.values)]


def _peak(signal: Array) -> float:
    return float(abs(signal).max())
