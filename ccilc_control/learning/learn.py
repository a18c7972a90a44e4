"""A learner with a machine."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._errors import InputError, InputTypeError, Notice, warn
from ..laws.base import Law, check_feedforward, default_machine
from ..systems.experiment import Experiment, MachineLike
from . import status, steps
from .checks.residual import Case, Scrutiny
from .history import SIGNALS, Journal
from .results.response import LearningResponse
from .results.trial import best_of, is_diverging, score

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
    guard: bool = False,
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
        Stop once the RMS contour error is this small; for one axis, the tracking error.
    stop_on_divergence : bool, default True
        Warn and stop when the error has doubled, and has grown three times in a row without
        slowing down.
    keep : iterable of int, optional
        The trials whose signals to keep, besides the first, the last and the best. The default is
        all. The figures of every trial are kept in any case.
    progress : bool, default True
        Show a progress bar once the run has taken two seconds.
    guard : bool, default False
        Protect the machine as a `Learner` does. The run then goes on when the guard has stepped in.

    Returns
    -------
    LearningResponse

    See Also
    --------
    Learner : Hands out one trial at a time, for a machine that Python does not run.
    compare : Several laws, beside feedback only and the classical feedforward.
    """
    journal = Journal(steps.begin(law, None, guard=guard))
    iterations = _checks.count(iterations, "iterations")
    goal = -1.0 if tolerance is None else _checks.positive(tolerance, "tolerance", or_zero=True)
    start = None if warm_start is None else check_feedforward(law, warm_start, "warm_start").copy()
    if keep is not None and (isinstance(keep, str) or not isinstance(keep, Iterable)):
        remedy = "pass a list of trial numbers, which may be empty"
        raise InputTypeError(f"keep is {keep!r}", remedy, argument="keep")
    wanted = None if keep is None else {0, *(_checks.count(j, "keep") for j in keep)}
    machine = default_machine(law) if machine is None else machine
    experiment = Experiment(
        law.loop, law.reference, machine, input_disturbance, output_disturbance, noise, seed
    )
    scrutiny = Scrutiny.TRUSTED if callable(machine) else Scrutiny.SIMULATED
    results, ending = list[tuple[Any, Any]](), "finished"
    bar = tqdm(total=iterations + 1, unit="trial", delay=2, leave=False, disable=not progress)
    try:
        while len(results) <= iterations and ending == "finished":
            with journal.changing() as history:
                given = start if len(results) == 1 else None
                output, actuator = experiment(steps.hand_out(history) if given is None else given)
                if not abs(output).max() < _RUNAWAY:
                    if not results:
                        cause = "machine runs away with feedback only"
                        raise InputError(cause, "stabilise its loop", argument="machine")
                    ending = "diverged"
                    break
                output = np.ascontiguousarray(output)
                case = steps.record(history, scrutiny, given, output=output, actuator=actuator)
                summary = case.figures[0]
                results.append((case.assessed[0], summary))
                if wanted is not None:
                    _forget(case, results, wanted)
                del case  # with all the signals that it has worked out
            for notice in history.notices:
                warn(notice)
            bar.update()
            if score(summary) <= goal:
                ending = "converged"
            elif stop_on_divergence and not guard and is_diverging([each for _, each in results]):
                ending = "diverged"
    except KeyboardInterrupt:
        if not results:
            raise
        ending = "interrupted"
        warn(Notice(f"interrupted after trial {len(results) - 1}"))
    except Exception as error:
        if results:
            error.response = status.respond(journal.read(), results, "failed")  # type: ignore[attr-defined]
            error.add_note("The finished trials are in this exception's .response.")
        raise
    finally:
        bar.close()
    # If the guard has the last word, the run ends with its best trial.
    held = ending == "finished" and guard and status.diverges(journal.read())
    response = status.respond(journal.read(), results, "diverged" if held else ending)
    if ending == "diverged":
        cause = (
            f"learning diverges, and was stopped after trial {len(results) - 1}; the best trial is "
            f"{response.best_trial}"
        )
        remedy = (
            "pass guard=True, or make the law more cautious (a larger input_weight, or a smaller "
            "gain) and check it with cc.convergence(law, machine=...)"
        )
        shell = "make the law more cautious, with a larger --input-weight or a smaller gain"
        warn(Notice(cause, remedy, shell=shell))
    return response


def _forget(last: Case, results: list[tuple[Any, Any]], wanted: set[int]) -> None:
    """Drop the signals that neither the user wants, nor the guard may go back to."""
    history, summaries = last.history, {j: summary for j, (_, summary) in enumerate(results)}
    best = last.best() if history.guard else None
    for j in set(range(last.number)) - wanted - {best_of(summaries)}:
        results[j] = None, summaries[j]
        if j not in (history.base, best and best.number):
            history.amend(j, **dict.fromkeys(SIGNALS))
