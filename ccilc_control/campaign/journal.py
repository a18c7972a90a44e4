"""A learner's history, to and from the index of a campaign."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np

from .._checks import Array
from .._errors import InputError
from ..geometry.reference import same_reference
from ..io import files
from ..laws.base import Law
from ..learning.checks.finding import Finding, Kind
from ..learning.history import SIGNALS, History, Journal, Kept, LawEntry, Record, Stored
from ..learning.probing import Probing
from . import task
from .store import Json, Store, has_values

_PLAIN = ("guard", "base", "warm_start", "expected_error", "watched_from", "holding")
# A campaign refuses a doubted log, and the feedforward that is pending has no log yet.
_RECORDED = [name for name in Record._fields if name not in ("doubted", "findings", "figures")]
_PENDING = ("feedforward", "parent", "law")
_KINDS = {kind.value: kind for kind in Kind}


class FolderJournal(Journal):
    """At the end of a change, it writes the new arrays and laws, and leaves a `Stored` for each."""

    def __init__(self, folder: files.FileName) -> None:
        self.store = Store(folder)
        self._text = ""  # the index that the history is from

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return FolderJournal, (self.store.folder,)  # a copy reads the folder for itself

    def start(self, history: History) -> None:
        """Write the first index, and what `recovery` needs if that is lost. Hold the lock."""
        self.store.save("guard", np.array([history.guard]))
        if history.expected_error is not None:
            self.store.save("expected-error", np.array(history.expected_error))
        index = {"reference": task.save_reference(self.store, history.law.reference)}
        self._follow_reference(index)
        self.store.write(index | self._saved(history))

    def read(self) -> History:
        """The history in the folder now."""
        self._follow(self.store.read())
        return self._history

    @contextmanager
    def changing(self) -> Iterator[History]:
        """Hold the lock, and give the history. It is saved if the block ends without an error."""
        with self.store.changing() as index:
            self._follow(index)
            with super().changing() as history:
                yield history
                index |= self._saved(history)
                self._text = json.dumps(index)

    def check_target(self, file: Path) -> None:
        """Refuse to write among the campaign's own files."""
        if self.store.holds(file):
            raise InputError(
                f"{file} is among the campaign's own files", "write it elsewhere", file=file
            )

    def _array(self, entry: Json | None) -> Stored | None:
        if entry is None:
            return None
        return Stored(entry, partial(self._load_signal, entry), partial(has_values, entry))

    def _load_signal(self, entry: Json) -> Array:
        array = self.store.load(entry)
        self.store.check_signal(array, entry, self._task().n_samples)
        return array

    def _law(self, entry: Json) -> Stored:
        load = cache(lambda: task.load_law(self.store, entry, self._task()))
        return Stored(entry, load, lambda law: self._save_law(law) == entry)

    def _save_law(self, law: Law) -> Json:
        if not same_reference(law.reference, self._task()):
            raise InputError(
                "law has another reference than the campaign",
                "build it on the campaign's reference, or start a new one",
                argument="law",
            )
        return task.save_law(self.store, task.check_storable(law))

    def _follow_reference(self, index: Json) -> None:
        self._task = cache(partial(task.load_reference, self.store, index["reference"]))

    def _follow(self, index: Json) -> None:
        """Keep the history, and all that was worked out about it, while the index is the same."""

        def record(entry: Json, number: int) -> Record:
            findings = tuple(
                # A later release may add kinds without a new version of the format.
                Finding(_KINDS.get(each["kind"], Kind.NOTE), number, each["cause"], each["remedy"])
                for each in entry.get("findings", ())
            )
            values = {key: entry[key] for key in _RECORDED if key in entry}
            values |= {name: self._array(entry.get(name)) for name in SIGNALS}
            return Record(findings=findings, **values)

        if (text := json.dumps(index)) == self._text:
            return
        self._follow_reference(index)
        laws = [
            LawEntry(
                self._law({key: law[key] for key in ("name", "settings", "loop")}),
                law["by_guard"],
                tuple(law["fitted_on"]),
                law["name"] == Probing.__name__,
            )
            for law in index["laws"]
        ]
        trials = [record(trial, number) for number, trial in enumerate(index["trials"])]
        pending = index["pending"] and record(index["pending"], len(trials))
        plain: Json = {key: index[key] for key in _PLAIN}
        plain["warm_start"] = self._array(index["warm_start"])
        self._history, self._text = History(laws, trials=trials, pending=pending, **plain), text

    def _saved(self, history: History) -> Json:
        """Write what is new in a history, and return it as the index has it."""

        def array(label: str, kept: Kept) -> Kept:
            is_new = isinstance(kept, np.ndarray)
            return self._array(self.store.save(label, kept)) if is_new else kept

        def record(number: int, trial: Record) -> Record:
            signals = {s: array(f"trial-{number}-{s}", getattr(trial, s)) for s in SIGNALS}
            return trial._replace(**signals)

        for number, entry in enumerate(history.laws):
            if not isinstance(entry.law, Stored):
                history.laws[number] = entry._replace(law=self._law(self._save_law(entry.law)))
        history.warm_start = array("warm-start", history.warm_start)
        history.trials = [record(number, trial) for number, trial in enumerate(history.trials)]
        history.pending = history.pending and record(len(history.trials), history.pending)
        return {
            "laws": [
                entry.law.entry | {"by_guard": entry.by_guard, "fitted_on": list(entry.fitted_on)}
                for entry in history.laws
            ],
            "trials": [_plain(trial, _RECORDED) | _findings(trial) for trial in history.trials],
            "pending": history.pending and _plain(history.pending, _PENDING),
            **_plain(history, _PLAIN),
        }


def _plain(holder: Record | History, keys: Sequence[str]) -> Json:
    values = {key: getattr(holder, key) for key in keys}
    return {key: each.entry if isinstance(each, Stored) else each for key, each in values.items()}


def _findings(trial: Record) -> Json:
    kept = [{"kind": f.kind.value, "cause": f.cause, "remedy": f.remedy} for f in trial.findings]
    return {"findings": kept}
