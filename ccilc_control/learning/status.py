"""Where a run stands."""

import copy
from collections.abc import Sequence
from typing import Any

from .._errors import InputError, Notice, warn
from .._table import Column, Table
from ..laws import settings
from . import probing
from .checks.finding import Kind, printable_text
from .checks.residual import Case
from .history import History
from .results.response import LearningResponse
from .results.table import columns
from .results.trial import WORSE, is_diverging, score


def response(history: History) -> LearningResponse:
    """All trials, with copies of their signals. A damaged one is None."""
    if not history.trials:
        raise InputError("there are no trials yet", "record one first")
    results, damage = list[tuple[Any, Any]](), {}
    for number in range(len(history.trials)):
        if error := (case := Case(history, number)).damage:
            damage[number] = error
        results.append((None, None) if error else copy.deepcopy(case.assessed[:2]))
    if len(damage) == len(results):
        raise damage[0]
    for j, error in damage.items():
        warn(Notice(f"trial {j} is left out, as {error.cause}", error.remedy, file=error.file))
    return respond(history, results, "diverged" if diverges(history) else "finished")


def respond(history: History, results: Sequence[tuple[Any, Any]], status: str) -> LearningResponse:
    """A response from the `Trial` and the `Summary` of each trial."""
    # An older release stored what the guard did, but not as findings of a kind.
    changes = sum(entry.by_guard for entry in history.laws) + history.holding
    found = history.guard * sum(each.kind is Kind.DIVERGENCE for each in history.findings)
    probes = tuple(filter(history.is_probe, range(len(history.trials))))
    (trials, summaries), warm = zip(*results, strict=True), history.warm_start is not None
    return LearningResponse(
        history.law,
        trials,
        summaries,
        status,
        _sentences(history),
        max(changes, found),
        probes,
        warm,
    )


def diverges(history: History) -> bool:
    """Whether the last trial is one of a run that diverged, or learning goes on from such a one."""
    if history.base is None:
        return False
    if history.guard and history.has_found(Kind.DIVERGENCE, last := len(history.trials) - 1):
        scores = [score(each) for each in Case(history, last).judged().values()]
        if scores[-1] > WORSE * min(scores):
            return True
    return history.holding or is_diverging(list(Case(history, history.base).judged().values()))


def table(history: History) -> Table:
    """The trials, the law and what comes next."""
    law, trials, summaries = history.law, history.trials, []
    notes = [f"Law {len(history.laws) - 1}: {settings.describe(law)}."]
    notes += [f"The guard is {'on' if history.guard else 'off'}.", *_sentences(history)]
    numbers = Column("trial", "trial", "", range(len(trials)))
    if not trials:
        start = "feedback only" if history.warm_start is None else "the warm start"
        return Table([numbers], [*notes, f"No trials yet: run one with {start}."])
    for number in numbers.values:
        if error := (case := Case(history, number)).damage:
            notes.append(f"Trial {number} cannot be read: {error.cause}.")
        summaries.append(None if error else case.figures[0])
    if best := case.best():
        notes.append(f"The best trial is {best.number}.")
    if not history.guard and diverges(history):
        notes.append("The errors keep growing: go back to it, and raise the input weight.")
    if (pending := history.pending) is not None and pending.parent is not None:
        how = "that of" if pending.law is None else f"learned by law {pending.law} from"
        what = "a probe" if history.probing else f"{how} trial {pending.parent}"
        notes.append(f"Waiting for the log of trial {len(trials)}, whose feedforward is {what}.")
    if history.probing:
        done = min(probing.progress(history)[0], probing.N_PROBES)
        notes.append(f"There is no model yet: {done} of {probing.N_PROBES} probes have run.")
    elif history.holding:
        notes.append(f"The guard holds the feedforward of trial {history.base}.")
    else:
        notes.append(f"The next feedforward is learned from trial {history.base}.")
    parents = Column("parent", "from trial", "", [entry.parent for entry in trials], brief=False)
    laws = Column("law", "by law", "", [entry.law for entry in trials], brief=False)
    texts = Column("note", "note", "", [printable_text(entry.note) for entry in trials])
    figures = columns(summaries, [law.loop] * len(trials))
    return Table([numbers, parents, laws, *figures, *[texts] * any(texts.values)], notes)


def _sentences(history: History) -> tuple[str, ...]:
    return tuple(dict.fromkeys(finding.text for finding in history.findings))
