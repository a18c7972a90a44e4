"""The loop of trials and updates."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError, Notice
from ..laws.base import (
    Law,
    Measurement,
    check_law,
    default_machine,
    feedforward_shape,
    next_feedforward,
)
from ..systems.experiment import Experiment, MachineLike
from .response import LearningResponse, respond
from .trial import Summary, Trial, assess

# In Jupyter without ipywidgets, tqdm warns and falls back on text, which serves just as well.
with warnings.catch_warnings(action="ignore"):
    from tqdm.auto import tqdm

# An output beyond this, in any unit, has run away.
_RUNAWAY = 1e100


def learn(
    law: Law,
    iterations: int = 10,
    machine: MachineLike = None,
    *,
    input_disturbance: ArrayLike | None = None,
    output_disturbance: ArrayLike | None = None,
    noise: ArrayLike = 0.0,
    seed: int | None = 0,
    warm_start: ArrayLike | None = None,
    tolerance: float | None = None,
    stop_on_divergence: bool = True,
    keep: Iterable[int] | None = None,
    progress: bool = True,
) -> LearningResponse:
    """Run a trial with feedback only, and then one after each update.

    An interrupt returns the finished trials. Any other exception carries them as ``.response``.

    Parameters
    ----------
    law : Law
        The learning law, with its model and reference.
    iterations : int, default 10
        The number of updates.
    machine : FeedbackLoop, Machine or callable, optional
        What the trials run on. The default is the law's own model. A callable takes the feedforward
        and returns the output, or the tuple ``(output, actuator)``.
    input_disturbance, output_disturbance : array_like, shape (channels, samples), optional
        Signals that repeat in each trial, at the plant's input and on its output.
    noise : float or array_like of shape (axes,), default 0
        The standard deviation of white sensor noise, new in each trial. Feedback acts on it, and on
        `output_disturbance`, unless the machine is a callable.
    seed : int or None, default 0
        Seeds the noise. None gives other noise in each run.
    warm_start : array_like, shape (inputs, samples), optional
        A feedforward that trial 1 applies as it is, in place of the first update.
    tolerance : float, optional
        Stop once the RMS contour error is this small, in metres; for one axis, the tracking error.
    stop_on_divergence : bool, default True
        Warn and stop when the error has doubled, and has grown three times in a row without
        slowing down.
    keep : iterable of int, optional
        The trials whose signals to keep, besides the first, the last and the best. The default is
        all. The figures of every trial are kept in any case.
    progress : bool, default True
        Show a progress bar once the run has taken two seconds.

    Returns
    -------
    LearningResponse
    """
    check_law(law)
    iterations = _checks.count(iterations, "iterations")
    goal = -1.0 if tolerance is None else _checks.positive(tolerance, "tolerance", or_zero=True)
    if warm_start is not None:
        warm_start = _checks.signal(warm_start, "warm_start", feedforward_shape(law), "inputs")
    record = _Record(keep)
    experiment = Experiment(
        law.loop,
        law.reference,
        default_machine(law) if machine is None else machine,
        input_disturbance,
        output_disturbance,
        noise,
        seed,
    )
    feedforward: Array = np.zeros(feedforward_shape(law))
    status = "finished"
    bar = tqdm(total=iterations + 1, unit="trial", delay=2, leave=False, disable=not progress)
    try:
        for number in range(iterations + 1):
            output, actuator = experiment(feedforward)
            if not abs(output).max() < _RUNAWAY:
                if not number:
                    raise InputError(
                        "machine runs away with feedback only",
                        "stabilise its loop",
                        argument="machine",
                    )
                status = "diverged"
                break
            measurement = Measurement(feedforward, output, number, actuator)
            record.add(*assess(law, measurement))
            bar.update()
            if record.summaries[-1]._score <= goal:
                status = "converged"
                break
            if stop_on_divergence and is_diverging(record.summaries):
                status = "diverged"
                break
            if number == 0 and warm_start is not None:
                feedforward = np.array(warm_start)
            elif number < iterations:
                feedforward = next_feedforward(law, measurement)
    except KeyboardInterrupt:
        if not record.summaries:
            raise
        status = "interrupted"
        warnings.warn(Notice(f"interrupted after trial {len(record.summaries) - 1}"), stacklevel=2)
    except Exception as error:
        if record.summaries:
            error.response = respond(law, record.trials, record.summaries, "failed")  # type: ignore[attr-defined]
            error.add_note("The finished trials are in this exception's .response.")
        raise
    finally:
        bar.close()
    response = respond(law, record.trials, record.summaries, status)
    if status == "diverged":
        warnings.warn(
            Notice(
                f"learning diverges, and was stopped after trial {len(record.summaries) - 1}; "
                f"the best trial is {response.best_trial}. Make the law more cautious "
                "(a larger "
                "input_weight, or a smaller gain), and check it with cc.convergence(law, machine=...)"
            ),
            stacklevel=2,
        )
    return response


def is_diverging(summaries: Sequence[Summary]) -> bool:
    """Whether the errors keep growing. Noise, a cycle and a slowing rise do not count."""
    scores = np.array([summary._score for summary in summaries])
    tracking = np.array([summary._tracking for summary in summaries])
    # A law may trade one error for the other.
    if len(scores) < 4 or scores[-1] == scores.min() or tracking[-1] == tracking.min():
        return False
    # Contour laws give up some tracking on purpose, so that is held against feedback only.
    for errors, level in ((scores, scores.min()), (tracking, tracking[0])):
        rises = np.diff(errors[-4:])
        if (
            errors[-1] > 2 * level
            and (rises > 1e-3 * errors[-1]).all()
            and rises[2] > 0.9 * rises[1]
        ):
            return True
    return False


class _Record:
    """The figures of all trials, and the signals of those that are wanted."""

    def __init__(self, keep: Iterable[int] | None) -> None:
        if keep is not None and (isinstance(keep, str) or not isinstance(keep, Iterable)):
            raise InputTypeError(
                f"keep is {keep!r}",
                "pass a list of trial numbers, which may be empty",
                argument="keep",
            )
        self._wanted = None if keep is None else {0, *(_checks.count(j, "keep") for j in keep)}
        self.trials: dict[int, Trial] = {}
        self.summaries: list[Summary] = []

    def add(self, trial: Trial, summary: Summary) -> None:
        last = len(self.summaries)
        self.trials[last] = trial
        self.summaries.append(summary)
        if self._wanted is not None:
            best = np.argmin([each._score for each in self.summaries])
            for number in set(self.trials) - self._wanted - {best, last}:
                del self.trials[number]
