"""What a `Learner` remembers, and the journal that keeps it: in memory, or in a folder."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array
from .._errors import InputError
from ..laws.base import Law

# What a journal gives in return for an array or a law. Only that journal can read it.
Handle = Any


class DamagedError(InputError):
    """Stored data cannot be used."""


@dataclass(frozen=True)
class LawEntry:
    """A law that was set, and by whom."""

    law: Handle
    by_guard: bool = False
    fitted_on: tuple[int, ...] = ()  # the trials that its model was identified from


@dataclass(frozen=True)
class Origin:
    """A feedforward, and the numbers of the trial and the law that it was learned from."""

    feedforward: Handle
    parent: int | None  # None for trial 0
    law: int | None  # None if it was repeated or given


@dataclass(frozen=True)
class Entry:
    """A recorded trial."""

    origin: Origin
    output: Handle
    actuator: Handle | None = None
    repaired: Handle | None = None  # the output without its glitches, if it had any
    note: str = ""
    recorded: str = ""
    findings: tuple[str, ...] = ()
    doubted: bool = False  # whether its log looks wrong; a campaign refuses such a log instead


@dataclass
class History:
    """The whole state of a run."""

    laws: list[LawEntry]  # the current one is last
    guard: bool
    trials: list[Entry] = field(default_factory=list)
    base: int | None = None  # the trial to learn from next
    pending: Origin | None = None  # what was handed out, until its log is recorded
    warm_start: Handle | None = None  # the feedforward of trial 0, if that is not feedback only
    watched_from: int = 0  # the guard judges the updates that led to this trial and later ones
    holding: bool = False  # whether the guard has stopped learning, and repeats the base
    offset_said: bool = False  # whether a start offset has been pointed out

    def lineage(self, number: int) -> list[int]:
        """The trials that led to one, from feedback only up to itself."""
        line = [number]
        while (parent := self.trials[line[-1]].origin.parent) is not None:
            line.append(parent)
        return line[::-1]

    def note(self, number: int, findings: list[str]) -> None:
        """Add to what was noticed about a trial."""
        entry = self.trials[number]
        self.trials[number] = replace(entry, findings=(*entry.findings, *findings))

    def set_aside(self, number: int) -> None:
        """Keep a trial, but use it for nothing."""
        self.trials[number] = entry = replace(self.trials[number], doubted=True)
        if self.base == number:
            self.base = entry.origin.parent

    def trusted(self) -> list[int]:
        """The trials that have not been set aside."""
        return [number for number, entry in enumerate(self.trials) if not entry.doubted]

    def resume(self, base: int | None = None) -> None:
        """Go on after a change of course, which earlier updates say nothing about."""
        self.base = self.base if base is None else base
        self.watched_from, self.holding = len(self.trials), False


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
        draft = copy.copy(self._history)
        draft.laws, draft.trials = list(draft.laws), list(draft.trials)
        yield draft
        self._history = draft

    def save(self, label: str, array: Array) -> Handle:
        """Keep an array, which nothing changes afterwards."""
        return array

    def load(self, handle: Handle) -> Array:
        """An array that was saved. Do not change it."""
        if handle is None:
            raise DamagedError("the signals of this trial were not kept")
        return handle  # type: ignore[no-any-return]

    def find(self, array: Array, handles: list[Handle]) -> int | None:
        """The first of some saved arrays that has the same values."""
        return next((i for i, each in enumerate(handles) if np.array_equal(each, array)), None)

    def save_law(self, law: Law) -> Handle:
        """Keep a law."""
        return law

    def load_law(self, handle: Handle) -> Law:
        """A law that was saved."""
        return handle  # type: ignore[no-any-return]

    def check_target(self, file: Path) -> None:
        """Refuse to write to a file that the journal needs."""
