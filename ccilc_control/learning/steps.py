"""The steps of every run: its beginning, handing out a feedforward, and recording its trial."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, Notice, SuspiciousLogError
from ..laws.base import Law, Measurement, check_feedforward, check_law, feedforward_shape
from . import modelling, probing
from .checks import calibration, coverage, glitches, limits, logs, offsets, shifts
from .checks.finding import Finding, Kind
from .checks.residual import Case, Scrutiny
from .guard import act, detect, force
from .history import DamagedError, History, LawEntry, Record, holds, load

# In this order, as each sees the repairs of those before it.
CHECKS = (
    shifts.shift,
    glitches.glitches,
    logs.wrong_log,
    offsets.offset,
    limits.breach,
    calibration.stale,
    coverage.worst_error,
    detect.hum,
    detect.divergence,
    probing.complete,
)


def begin(
    law: Law, warm_start: ArrayLike | None, expected_error: Array | None = None, guard: bool = True
) -> History:
    """The history of a run that has no trials yet."""
    entry = LawEntry(check_law(law), probing=isinstance(law, probing.Probing))
    history = History([entry], _checks.flag(guard, "guard"))
    if warm_start is not None:
        history.warm_start = check_feedforward(law, warm_start, "warm_start").copy()
    if expected_error is not None and np.isfinite(expected_error).all():
        history.expected_error = expected_error.tolist()
    return history


def hand_out(
    history: History,
    deliver: Callable[[Law, Array], Array] | None = None,
    repeat: int | None = None,
) -> Array:
    """The feedforward to run next, which becomes the pending one."""
    if repeat is None:
        following = _propose(history)
    else:
        following = Record(recorded(history, repeat, "repeat").feedforward, int(repeat))
    sent: Array = following.feedforward
    sent = sent if deliver is None else deliver(history.law, sent)
    if history.pending is not None and not holds(history.pending.feedforward, sent):
        cause = f"another feedforward was handed out for trial {len(history.trials)} before"
        remedy = "if that is the one that ran, pass {} when you record its log".format
        history.notices += [Notice(cause, remedy("feedforward="), shell=remedy("--applied FILE"))]
    history.pending = following._replace(feedforward=sent)
    return sent


def record(
    history: History,
    scrutiny: Scrutiny,
    feedforward: Array | None,
    remarks: Iterable[str] = (),
    **measured: Any,
) -> Case:
    """Add a trial to the history, check it, and act on what is found.

    `feedforward` is given if it is not the one that was handed out, and `measured` has the other
    fields of the `Record`.
    """
    number = len(history.trials)
    if scrutiny is Scrutiny.QUERY and not history.holding:
        _refuse_repeat(history, measured["output"])
    notes = tuple(Finding(Kind.NOTE, number, remark) for remark in remarks)
    history.trials.append(_applied(history, feedforward)._replace(findings=notes, **measured))
    history.pending, case = None, Case(history, number, scrutiny)
    if not case.is_probe and not history.holding:
        history.base = number
    for check in CHECKS:
        for finding in [] if case.record.doubted else check(case):
            act.act(case, finding)
            case = Case(history, number, scrutiny)  # without what it had worked out before
    return case


def recorded(history: History, trial: int, name: str) -> Measurement:
    """The signals of a trial whose number the user gave."""
    count = len(history.trials)
    if _checks.count(trial, name) >= count:
        remedy = f"pass a number from 0 to {count - 1}" if count else "record one first"
        raise InputError(f"{name} is {trial}, but there is no such trial", remedy, argument=name)
    return Case(history, int(trial)).logged


def _propose(history: History) -> Record:
    """The next trial, with its feedforward as an array."""
    if history.base is None:
        return Record(_start(history))
    if history.probing and (probe := probing.next_probe(history)) is not None:
        return Record(probe, 0, len(history.laws) - 1)
    if damage := (base := Case(history, history.base)).damage:
        if (best := base.best()) is None:
            cause = f"no trial can be read, so the run starts again ({damage.cause})"
            history.notices.append(Notice(cause, "restore the trials if you can"))
            return Record(_start(history), 0)
        cause = f"trial {base.number} cannot be read, so learning goes on from trial {best.number}"
        history.notices.append(Notice(f"{cause} ({damage.cause})", "restore it if you can"))
        base, history.base = best, best.number
    if history.holding:
        return Record(base.logged.feedforward, base.number)
    following, pending = Record(None, base.number, len(history.laws) - 1), history.pending
    if pending is not None and (pending.parent, pending.law) == (base.number, following.law):
        with suppress(DamagedError):  # the law gives it again
            return pending._replace(feedforward=load(pending.feedforward))
    start = None if history.is_update(following) else modelling.head_start(base)
    proposal = act.update(base) if start is None else start
    history.notices += force.violence(base, proposal)
    return following._replace(feedforward=proposal)


def _start(history: History) -> Any:
    """The first feedforward. Feedback only is no stand-in for a warm start that is damaged."""
    if history.warm_start is None:
        return np.zeros(feedforward_shape(history.law))
    return load(history.warm_start)


def _applied(history: History, given: Array | None) -> Record:
    """A new trial, with where its feedforward came from, and that as an array."""
    if (pending := history.pending) is not None and given is None:
        return pending._replace(feedforward=_pending(history, pending))
    # A path in whole counts holds a small correction even in trial 0.
    sent = pending is not None and holds(pending.feedforward, given)
    if not history.trials and not sent and history.warm_start is None:
        if given is not None and given.any():
            raise InputError(
                "feedforward is not zero, but trial 0 is feedback only",
                "record that trial first, or start the run with a warm start",
                argument="feedforward",
            )
        return Record(_start(history))
    # A probe that was rounded on its way to the machine is still that probe.
    if pending is not None and (sent or history.probing):
        return pending._replace(feedforward=given)
    if given is None:
        since = f"since trial {len(history.trials) - 1} was recorded" if history.trials else "yet"
        raise InputError(
            f"no feedforward has been handed out {since}",
            "get the next one and run it, or pass feedforward= with what was applied",
            shell="get the next one and run it, or pass --applied FILE with what was applied",
        )
    return Record(given, history.base)


def _pending(history: History, pending: Record) -> Any:
    """The feedforward that was handed out. If it is damaged, the law may give the same again."""
    try:
        return load(pending.feedforward)
    except DamagedError as error:
        if holds(pending.feedforward, again := _propose(history).feedforward):
            return again
        remedy = "pass feedforward= with what was applied"
        shell = "pass --applied FILE with what was applied"
        raise DamagedError(error.cause, remedy, file=error.file, shell=shell) from error


def _refuse_repeat(history: History, output: Array) -> None:
    for number, earlier in enumerate(history.trials):
        if holds(earlier.output, output):
            raise SuspiciousLogError(
                f"the log was not recorded, as it is the same as that of trial {number}",
                "hand in the new log, or pass force=True if the machine did repeat every sample",
                shell="hand in the new log, or pass --force if the machine did repeat every sample",
            )
