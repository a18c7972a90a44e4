"""What a `Learner` remembers, and the journal that keeps it: in memory, or in a folder."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, Notice
from ..identification.result import Identification
from ..laws.base import Law
from .checks.finding import Finding, Kind
from .results.trial import Summary

# An array or a law, which nothing changes afterwards; or a `Stored` in its place.
Kept = Any
# The fields of a record that hold arrays.
SIGNALS = ("feedforward", "output", "actuator", "repaired")


class DamagedError(InputError):
    """Stored data cannot be used."""


class Stored(NamedTuple):
    """Stands for an array or a law that a campaign has written to its folder."""

    entry: dict[str, Any]  # what the campaign's index says of it
    load: Callable[[], Any]
    holds: Callable[[Any], bool]  # whether it has some value; that is known even if it is damaged


def load(kept: Kept) -> Any:
    """The array or the law itself. Do not change it."""
    if kept is None:
        raise DamagedError("the signals of this trial were not kept")
    return kept.load() if isinstance(kept, Stored) else kept


def holds(kept: Kept, value: Any) -> bool:
    """Whether what is kept equals an array or a law."""
    return kept.holds(value) if isinstance(kept, Stored) else np.array_equal(kept, value)


class LawEntry(NamedTuple):
    """A law that was set, and by whom."""

    law: Kept
    by_guard: bool = False
    fitted_on: tuple[int, ...] = ()  # the trials that its model was identified from
    probing: bool = False  # whether it only holds the settings of a run that has no model yet


class Record(NamedTuple):
    """All that is kept of a trial. Until its log comes back, it has no output."""

    feedforward: Kept
    parent: int | None = None  # the trial that it was learned from
    law: int | None = None  # the one that gave the feedforward; None if it was repeated or given
    output: Kept = None
    actuator: Kept = None
    repaired: Kept = None  # the output, lined up and without glitches, if it had any
    shift: float = 0.0  # the samples by which the log is late
    note: str = ""
    recorded: str = ""
    findings: tuple[Finding, ...] = ()
    doubted: bool = False  # whether its log looks wrong; a campaign refuses such a log instead
    figures: tuple[Summary, Summary] | None = None  # those of `Case`, which outlive the signals


@dataclass
class History:
    """The whole state of a run."""

    laws: list[LawEntry]  # the current one is last
    guard: bool
    trials: list[Record] = field(default_factory=list)
    base: int | None = None  # the trial to learn from next
    pending: Record | None = None  # what was handed out, until its log is recorded
    warm_start: Kept = None  # the feedforward of trial 0, if that is not feedback only
    expected_error: list[float] | None = None  # of each axis in trial 0, going by a calibration
    watched_from: int = 0  # the guard judges the updates that led to this trial and later ones
    holding: bool = False  # whether the guard has stopped learning, and repeats the base
    # A campaign stores none of the rest. The fit and the trust follow from the trials when needed.
    fit: Identification | None = None
    trust: Any = None  # the guard's `Trust` after the last update that it has seen
    notices: list[Notice] = field(default_factory=list)  # to warn of once this change is kept

    @property
    def law(self) -> Law:
        """The current law."""
        return load(self.laws[-1].law)  # type: ignore[no-any-return]

    @property
    def probing(self) -> bool:
        """Whether the run is in its first phase, in which it has no model."""
        return self.laws[-1].probing

    @property
    def chosen(self) -> int:
        """The number of the last law that the guard did not set."""
        return max(i for i, entry in enumerate(self.laws) if not entry.by_guard)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those of all trials."""
        return tuple(finding for record in self.trials for finding in record.findings)

    def has_found(self, kind: Kind, since: int = 0) -> bool:
        """Whether a trial from some number on has a finding of a kind."""
        return any(each.kind is kind and each.trial >= since for each in self.findings)

    def intact_law(self, number: int) -> Law | None:
        """A law that was set, if it can still be read."""
        with suppress(DamagedError):
            return load(self.laws[number].law)  # type: ignore[no-any-return]
        return None

    def is_probe(self, number: int) -> bool:
        """Whether a trial applied a probe."""
        law = self.trials[number].law
        return law is not None and self.laws[law].probing

    def is_update(self, record: Record) -> bool:
        """Whether a law computed a trial from its parent. After the probes, the model may do it."""
        if record.law is None:
            return False
        return not (record.parent == 0 and record.law and self.laws[record.law - 1].probing)

    def lineage(self, number: int) -> list[int]:
        """The trials that led to one, from feedback only up to itself."""
        line = [number]
        while (parent := self.trials[line[-1]].parent) is not None:
            line.append(parent)
        return line[::-1]

    def trusted(self) -> list[int]:
        """The trials that have not been set aside."""
        return [number for number, record in enumerate(self.trials) if not record.doubted]

    def amend(self, number: int, **changes: Any) -> None:
        """Change the record of a trial."""
        self.trials[number] = self.trials[number]._replace(**changes)

    def choose(self, entry: LawEntry) -> None:
        """Set a law that is not the guard's. The trials are measured anew, against its limits."""
        self.laws.append(entry)
        self.trials = [record._replace(figures=None) for record in self.trials]

    def resume(self, base: int | None = None) -> None:
        """Go on after a change of course, which earlier updates say nothing about."""
        self.base = self.base if base is None else base
        self.watched_from, self.holding, self.trust = len(self.trials), False, None


class Journal:
    """Keeps a history in memory. A campaign's journal keeps it in a folder."""

    def __init__(self, history: History) -> None:
        self._history = history

    def read(self) -> History:
        """The history as it stands. Do not change it."""
        return self._history

    @contextmanager
    def changing(self) -> Iterator[History]:
        """Give the history to change. The change is kept if the block ends without an error."""
        old = self._history
        yield (draft := replace(old, laws=list(old.laws), trials=list(old.trials), notices=[]))
        self._history = draft

    def check_target(self, file: Path) -> None:
        """Refuse to write to a file that the journal needs."""
