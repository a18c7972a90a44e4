"""A learner's history, to and from the index of a campaign."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._checks import Array
from .._errors import InputError, SuspiciousLogError
from ..geometry.reference import Reference, same_reference
from ..io import files
from ..laws.base import Law
from ..learning.history import Entry, Handle, History, Journal, LawEntry, Origin
from . import task
from .store import Json, Store, find


class FolderJournal(Journal):
    """Its handles are pieces of the index."""

    def __init__(self, folder: files.FileName) -> None:
        self.store = Store(folder)
        self._entry: Json = {}  # that of the reference
        self._reference: Reference | None = None
        self._laws: dict[str, Law] = {}

    def start(self, reference: Reference, history: History) -> None:
        """Write the first index. Hold the lock."""
        self.store.write(
            {"reference": task.save_reference(self.store, reference)} | _plain(history)
        )

    def read(self) -> History:
        """The history in the folder now."""
        return self._history_of(self.store.read())

    @contextmanager
    def changing(self) -> Iterator[History]:
        """Hold the lock, and give the history. It is saved if the block ends without an error."""
        with self.store.changing() as index:
            history = self._history_of(index)
            count = len(history.trials)
            try:
                yield history
            except SuspiciousLogError:  # a recovery must not take that log for a trial
                for entry in history.trials[count:]:
                    self.store.discard([entry.output, entry.actuator, entry.repaired])
                raise
            index |= _plain(history)

    def save(self, label: str, array: Array) -> Handle:
        """Write an array."""
        return self.store.save(label, array)

    def load(self, handle: Handle) -> Array:
        """Read a signal."""
        array = self.store.load(handle)
        self.store.check_signal(array, handle, self._task().n_samples)
        return array

    def find(self, array: Array, handles: list[Handle]) -> int | None:
        """The first of some stored arrays that has the same values."""
        return find(array, handles)

    def save_law(self, law: Law) -> Handle:
        """Write a law and its loop."""
        if self._entry and not same_reference(law.reference, self._task()):
            raise InputError(
                "law has another reference than the campaign",
                "build it on the campaign's reference, or start a new one",
                argument="law",
            )
        return task.save_law(self.store, task.check_storable(law))

    def load_law(self, handle: Handle) -> Law:
        """Read a law, once."""
        if (key := json.dumps(handle)) not in self._laws:
            self._laws[key] = task.load_law(self.store, handle, self._task())
        return self._laws[key]

    def check_target(self, file: Path) -> None:
        """Refuse to write among the campaign's own files."""
        if self.store.holds(file):
            raise InputError(
                f"{file} is among the campaign's own files", "write it elsewhere", file=file
            )

    def _task(self) -> Reference:
        if self._reference is None:
            self._reference = task.load_reference(self.store, self._entry)
        return self._reference

    def _history_of(self, index: Json) -> History:
        if index["reference"] != self._entry:
            self._entry, self._reference, self._laws = index["reference"], None, {}
        return History(
            [
                LawEntry(
                    {key: law[key] for key in ("name", "settings", "loop")},
                    law["by_guard"],
                    tuple(law["fitted_on"]),
                )
                for law in index["laws"]
            ],
            trials=[
                Entry(
                    _origin(trial),
                    findings=tuple(trial["findings"]),
                    **{
                        key: trial[key]
                        for key in ("output", "actuator", "repaired", "note", "recorded")
                    },
                )
                for trial in index["trials"]
            ],
            pending=index["pending"] and _origin(index["pending"]),
            **{key: index[key] for key in _PLAIN},
        )


_PLAIN = ("guard", "base", "warm_start", "watched_from", "holding", "offset_said")


def _origin(entry: Json) -> Origin:
    return Origin(entry["feedforward"], entry["parent"], entry["law"])


def _plain(history: History) -> Json:
    trials = [
        vars(entry.origin) | vars(entry) | {"findings": list(entry.findings)}
        for entry in history.trials
    ]
    return {
        "laws": [
            entry.law | {"by_guard": entry.by_guard, "fitted_on": list(entry.fitted_on)}
            for entry in history.laws
        ],
        "trials": [
            {key: each[key] for key in each if key not in ("origin", "doubted")} for each in trials
        ],
        "pending": history.pending and vars(history.pending),
        **{key: getattr(history, key) for key in _PLAIN},
    }
