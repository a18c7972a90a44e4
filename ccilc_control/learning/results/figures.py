"""The data that the figures of a run show. It loads matplotlib, so results import it late."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks import Array
from ..._errors import InputError
from ...geometry.contour import contour_error
from ...geometry.reference import Reference
from ...laws.base import Measurement
from ...plotting import bode, comparison, response
from ...plotting.contours import DrawnReference, DrawnTrial
from ...systems import algebra
from ...systems.loop import FeedbackLoop
from ...systems.parts import has_model, is_constant, model_of, signals_of
from .. import scales
from .outcome import Run, first_trial, result_trial, start_name
from .trial import Summary, Trial, assess, score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The frequencies of a Bode diagram, in radians per sample.
ANGLES = np.geomspace(2e-4, 0.98, 600) * np.pi


def process_diagram(loop: FeedbackLoop) -> bode.Diagram:
    """The frequency response of a loop's J."""
    if not is_constant(loop):
        what = "a time-varying or nonlinear loop" if has_model(loop) else "a loop without a model"
        raise InputError(f"{what} has no Bode diagram", "plot another kind", argument="kind")
    signals = signals_of(loop)
    return bode.Diagram(
        "Process sensitivity J",
        ANGLES / (2 * np.pi * loop.dt),
        algebra.frequency_response(model_of(loop).J, ANGLES),
        signals.learned_names,
        signals.axis_names,
        "" if signals.on_reference else f"{signals.output_unit}/{signals.input_unit}",
    )


def model_figure(loop: FeedbackLoop, ax: Any = None) -> Figure:
    """The Bode diagram of J."""
    return bode.bode([process_diagram(loop)], ax)


def comparison_figure(responses: Mapping[str, Run], ax: Any) -> Figure:
    """Several runs side by side."""
    runs = []
    for name, run in responses.items():
        last = run.summaries[result_trial(run)]
        worst = last.worst if len(last.axis_rms) > 1 else None
        runs.append(comparison.Run(name, _each(run, score), score(last), worst, last.actuator_peak))
    signals = signals_of(next(iter(responses.values())).law.loop)
    return comparison.comparison(
        runs, signals.output_unit, signals.input_word, signals.input_unit, ax
    )


def _shown(run: Run) -> list[tuple[str, Trial, Summary]]:
    """The first trial and the result, with their names."""
    shown = [
        (f"Trial {j}" if j else start_name(run).capitalize(), run.trials[j], run.summaries[j])
        for j in (first_trial(run), result_trial(run))
    ]
    if run.warm_started and not result_trial(run) and has_model(run.law.loop):
        # A warm start alone has no trial to be held against, so the model takes it out again.
        start = run.trials[0].feedforward
        alone = Measurement(0 * start, run.trials[0].output - scales.answer(run.law, start, start))
        shown[0] = "Feedback only, going by the model", *assess(run.law, alone)
    return shown


def _each(run: Run, read: Callable[[Summary], Any]) -> list[Any]:
    return [None if summary is None else read(summary) for summary in run.summaries]


def _progress(run: Run) -> response.Progress:
    loop, rms = run.law.loop, _each(run, attrgetter("axis_rms"))
    axes = [(name, [each and each[i] for each in rms]) for i, name in enumerate(loop.axis_names)]
    contour = [_each(run, attrgetter(key)) * (loop.n_axes > 1) for key in ("worst", "contour_rms")]
    predicted = _each(run, attrgetter("predicted_rms"))
    return response.Progress(contour[0], contour[1], predicted, axes, loop.output_unit)


def _before_and_after(run: Run) -> tuple[DrawnReference, list[DrawnTrial], Array]:
    reference, loop, outcomes = run.law.reference, run.law.loop, []
    for name, trial, summary in _shown(run):
        closest, worst = reference.points, float(abs(trial.error).max())
        if loop.n_axes > 1:
            closest, worst = contour_error(reference, trial.output).closest, summary.worst
        outcomes.append(DrawnTrial(name, trial.output, closest, score(summary), worst))
    skips = loop.n_axes > 1 and summary.uncovered_peak > summary.contour_peak
    task = DrawnReference(
        reference.time, reference.points, reference.working, loop.axis_names, loop.output_unit
    )
    return task, outcomes, _gap(reference, outcomes[1], skips)


def _gap(reference: Reference, outcome: DrawnTrial, skips: bool) -> Array:
    """The ends of the worst error: on the contour, and on the tool's path."""
    on_contour, on_tool = outcome.closest, outcome.output
    if skips:  # the worst is a part of the contour that the tool does not come near
        on_contour, on_tool = reference.points, on_tool[:, :1] + 0 * on_tool
        if np.ptp(outcome.output, axis=1).any():
            on_tool = contour_error(Reference(outcome.output, reference.dt), on_contour).closest
    sample = np.argmax(np.linalg.norm(on_tool - on_contour, axis=0) * reference.working)
    return np.column_stack([on_contour[:, sample], on_tool[:, sample]])


def _strips(run: Run) -> list[response.Strip]:
    def strip(title: str, word: str, unit: str, names: Any, rows: Any) -> response.Strip:
        return response.Strip(title, word, unit, list(zip(names, rows, strict=False)))

    signals, strips = signals_of(run.law.loop), []
    names = [f"axis {name}" for name in signals.axis_names] + ["contour"] * (
        run.law.loop.n_axes > 1
    )
    for title, trial, _ in _shown(run):
        errors = *trial.error, trial.contour_error
        strips.append(strip(title, "error", signals.output_unit, names, errors))
    learned = signals.learned_word, signals.learned_unit, signals.learned_names
    total = f"total {signals.input_word}", signals.input_unit, signals.input_names
    strips.append(strip(title, *learned, trial.feedforward))
    if trial.actuator is None:
        return [*strips, strip("Not known without the controller or a measurement", *total, ())]
    return [*strips, strip(title, *total, trial.actuator)]


KINDS: dict[str, Callable[[Run, Any], Figure]] = {
    "overview": lambda run, ax: response.overview(*_before_and_after(run), _progress(run), ax),
    "contours": lambda run, ax: response.contours(*_before_and_after(run), ax),
    "convergence": lambda run, ax: response.convergence(_progress(run), ax),
    "signals": lambda run, ax: response.signals(run.law.reference.time, _strips(run), ax),
    "bode": lambda run, ax: model_figure(run.law.loop, ax),
}
