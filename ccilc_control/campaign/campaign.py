"""A run of trials on a real machine, one at a time, that outlives the process."""

from __future__ import annotations

import datetime
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError, Notice
from .._table import Table, Tabular
from ..geometry.reference import same_reference
from ..io import files
from ..io.logs import Log
from ..io.writers import write_signals
from ..laws.base import Law, Measurement, check_law, feedforward_shape, next_feedforward
from ..learning.response import LearningResponse
from ..learning.run import is_diverging
from ..learning.trial import Summary, assess
from ..systems.parts import signals_of
from . import settings, status, task
from .errors import SuspiciousLogError
from .plausibility import doubt
from .reading import positions
from .store import Json, Store, find

_MAX_NOTE = 500


class Campaign(Tabular):
    """A folder that holds a model, a reference, a law and every trial. It prints as a table.

    ``Campaign(folder)`` opens one, and `create` starts one. Then alternate `next_feedforward` and
    `record`. Each call reads the folder anew, and each change is saved in full or not at all.

    Parameters
    ----------
    folder : str or path
        The campaign's folder.

    Examples
    --------
    >>> campaign = cc.Campaign.create("gantry", cc.ContourILC(loop, reference))
    >>> campaign.next_feedforward("feedforward.csv")  # run it on the machine, then
    >>> campaign.record("log.csv")
    """

    def __init__(self, folder: files.FileName) -> None:
        self._store = Store(folder)
        self._store.read()
        self._loaded: tuple[list[Json], Law] | None = None

    @classmethod
    def create(cls, folder: files.FileName, law: Law) -> Campaign:
        """Start a campaign.

        Parameters
        ----------
        folder : str or path
            A new or empty folder.
        law : Law
            The law, with its loop and reference. Its settings may be numbers, arrays and `Limits`,
            but not functions.

        Returns
        -------
        Campaign
        """
        settings.of(check_law(law))  # refuses what cannot be stored, before anything is written
        store = Store(folder)
        with store.creating():
            index = {
                "reference": task.save_reference(store, law.reference),
                "laws": [task.save_law(store, law)],
            }
            store.write(index | {"trials": [], "base": None, "pending": None})
        return cls(store.folder)

    @property
    def folder(self) -> Path:
        """Where the campaign is kept."""
        return self._store.folder

    @property
    def law(self) -> Law:
        """The law that computes the next feedforward, with its ``loop`` and ``reference``."""
        return self._law(self._store.read())

    @property
    def n_trials(self) -> int:
        """The number of recorded trials."""
        return len(self._store.read()["trials"])

    def next_feedforward(
        self, file: files.FileName | None = None, *, repeat: int | None = None
    ) -> Array:
        """Hand out the feedforward to run next. The next log is taken to belong to it.

        The first is zero. Asking again gives the same one, until a log is recorded, the law is
        changed, or `go_back` is called.

        Parameters
        ----------
        file : str or path, optional
            A .csv, .mat or .npy file to write it to. An existing file is replaced.
        repeat : int, optional
            Hand out the feedforward of this earlier trial instead, such as the best one.

        Returns
        -------
        ndarray, shape (inputs, samples)
        """
        path = None if file is None else self._check_target(file)
        with self._store.changing() as index:
            law, number = self._law(index), len(index["trials"])
            if repeat is not None:
                origin = {"parent": _number(index, repeat, "repeat"), "law": None}
                feedforward = self._measurement(index, repeat).feedforward
            elif not number:
                origin, feedforward = {"parent": None, "law": None}, _zero(law)
            else:
                origin = {"parent": index["base"], "law": len(index["laws"]) - 1}
                pending = index["pending"]
                if pending is not None and origin.items() <= pending.items():
                    feedforward = self._store.load(pending["feedforward"])
                else:
                    feedforward = next_feedforward(law, self._measurement(index, index["base"]))
            entry = self._store.save(f"trial-{number}-feedforward", feedforward)
            if path is not None:
                write_signals(
                    path, feedforward, law.reference.dt, signals_of(law.loop).learned_names
                )
            earlier, index["pending"] = index["pending"], origin | {"feedforward": entry}
        if earlier is not None and earlier["feedforward"] != entry:
            warnings.warn(
                Notice(
                    f"another feedforward was handed out for trial {number} before",
                    "if that is the one that ran, pass feedforward= when you record its log",
                ),
                stacklevel=2,
            )
        return feedforward

    def record(
        self,
        log: files.FileName | Log | ArrayLike,
        *,
        actuator: ArrayLike | None = None,
        feedforward: ArrayLike | None = None,
        note: str | None = None,
        force: bool = False,
    ) -> Summary:
        """Keep the measurement of a trial. Learning goes on from it.

        Parameters
        ----------
        log : str, path, Log or array_like of shape (axes, samples)
            The measured positions; not the error. Channels with the names of the loop's axes are
            picked by name. For other names or units, pass ``cc.read_log(file, columns, ...)``.
        actuator : array_like, shape (inputs, samples), optional
            The measured feedback plus feedforward, as for `Law.update`.
        feedforward : array_like, shape (inputs, samples), optional
            What was applied, if it is not the one that was handed out last.
        note : str, optional
            Up to 500 characters to show beside the trial. The default is the file's name.
        force : bool, default False
            Record a log that has been queried.

        Returns
        -------
        Summary
            The trial's figures.

        Raises
        ------
        SuspiciousLogError
            If the log was recorded before, or looks wrong. Nothing is changed.
        """
        if note is None:
            note = Path(log).name if isinstance(log, str | os.PathLike) else ""
        if not isinstance(note, str) or len(note) > _MAX_NOTE:
            raise InputError(
                f"note is not text of up to {_MAX_NOTE} characters",
                "pass a short one",
                argument="note",
            )
        with self._store.changing() as index:
            law, number = self._law(index), len(index["trials"])
            output = positions(log, law)
            if actuator is not None:
                shape = (len(law.loop.input_names), law.reference.n_samples)
                actuator = _checks.signal(actuator, "actuator", shape, "inputs")
            earlier = find(output, [trial["output"] for trial in index["trials"]])
            if earlier is not None and not force:
                raise SuspiciousLogError(
                    "the log was not recorded",
                    f"it is the same as that of trial {earlier}. Hand in "
                    "the new log, or pass force=True if the machine did repeat every sample",
                )
            origin, applied = self._applied(index, feedforward)
            parent = self._measurement(index, origin["parent"]) if number else None
            measurement = Measurement(applied, output, parent.trial + 1 if parent else 0, actuator)
            if not force and (reason := doubt(law, measurement, parent)):
                raise SuspiciousLogError(
                    "the log was not recorded",
                    f"{reason}. Check it, and pass force=True if it is right",
                )
            summary = assess(law, measurement)[1]
            signals = {"feedforward": applied, "output": output, "actuator": actuator}
            entry = origin | {
                name: None if values is None else self._store.save(f"trial-{number}-{name}", values)
                for name, values in signals.items()
            }
            now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            index["trials"].append(entry | {"note": note, "recorded": now})
            index["base"], index["pending"] = number, None
        # The last steps tell whether errors grow, and the first what they are held against.
        line = status.lineage(index, number)
        recent = sorted({0, *line[-4:]})
        if len(line) >= 4 and is_diverging([self._summary(index, j) for j in recent]):
            warnings.warn(
                Notice(
                    "the errors keep growing", "go back to the best trial, and raise input_weight"
                ),
                stacklevel=2,
            )
        return summary

    def go_back(self, trial: int) -> None:
        """Learn the next feedforward from an earlier trial. Later trials are kept.

        Parameters
        ----------
        trial : int
            The number of any recorded trial.
        """
        with self._store.changing() as index:
            index["base"] = _number(index, trial, "trial")

    def change_settings(self, changes: Mapping[str, Any]) -> None:
        """Change some of the law's settings, and keep the others as they are.

        Parameters
        ----------
        changes : dict
            Keyword arguments of the law, such as ``{"input_weight": 1e-10}``.
        """
        if not isinstance(changes, Mapping):
            raise InputTypeError(
                f"changes is {changes!r}",
                "pass a dict, such as {'input_weight': 1e-9}",
                argument="changes",
            )
        with self._store.changing() as index:
            self._add_law(index, settings.changed(self._law(index), changes))

    def change_law(self, law: Law) -> None:
        """Go on with another law, or a better model.

        Parameters
        ----------
        law : Law
            A law for ``campaign.law.reference``, that learns the same signals.
        """
        check_law(law)
        with self._store.changing() as index:
            old = self._law(index)
            if not same_reference(old.reference, law.reference):
                raise InputError(
                    "law has another reference than the trials",
                    "build it on campaign.law.reference, or start a new campaign",
                    argument="law",
                )
            if _signals(old) != _signals(law):
                raise InputError(
                    f"law is for {_signals(law)}, but the trials are for {_signals(old)}",
                    "give its loop the same signals, or start a new campaign",
                    argument="law",
                )
            self._add_law(index, law)

    def response(self) -> LearningResponse:
        """All trials in the order of recording, with their signals, to plot or to analyse."""
        index = self._store.read()
        if not index["trials"]:
            raise InputError("the campaign has no trials yet", "record one first")
        law, numbers = self._law(index), range(len(index["trials"]))
        pairs = [assess(law, self._measurement(index, j)) for j in numbers]
        trials, summaries = zip(*pairs, strict=True)
        diverged = status.diverges(index, summaries)
        return LearningResponse(law, trials, summaries, "diverged" if diverged else "finished")

    def _table(self) -> Table:
        index = self._store.read()
        law, trials = self._law(index), index["trials"]
        summaries = [self._summary(index, j) for j in range(len(trials))]
        return status.table(index, law, summaries)

    def _law(self, index: Json) -> Law:
        key = [index["reference"], index["laws"][-1]]
        if self._loaded is None or self._loaded[0] != key:
            reference = task.load_reference(self._store, key[0])
            self._loaded = key, task.load_law(self._store, key[1], reference)
        return self._loaded[1]

    def _add_law(self, index: Json, law: Law) -> None:
        if (entry := task.save_law(self._store, law)) != index["laws"][-1]:
            index["laws"].append(entry)

    def _measurement(self, index: Json, number: int) -> Measurement:
        law, entry, load = self._law(index), index["trials"][number], self._store.load
        with self._store.decoding():
            return Measurement(
                _checks.signal(load(entry["feedforward"]), "feedforward", feedforward_shape(law)),
                _checks.signal(load(entry["output"]), "output", law.reference.points.shape),
                len(status.lineage(index, number)) - 1,
                None if entry["actuator"] is None else load(entry["actuator"]),
            )

    def _summary(self, index: Json, number: int) -> Summary:
        return assess(self._law(index), self._measurement(index, number))[1]

    def _applied(self, index: Json, given: ArrayLike | None) -> tuple[Json, Array]:
        """Where the feedforward of a new trial came from, and its values."""
        law, pending = self._law(index), index["pending"]
        if given is not None:
            given = _checks.signal(given, "feedforward", feedforward_shape(law), "inputs")
        if not index["trials"]:
            if given is not None and given.any():
                raise InputError(
                    "feedforward is not zero, but trial 0 is feedback only",
                    "record that trial first",
                    argument="feedforward",
                )
            return {"parent": None, "law": None}, _zero(law)
        if pending is not None:
            handed_out = self._store.load(pending["feedforward"])
            if given is None or np.array_equal(given, handed_out):
                return {"parent": pending["parent"], "law": pending["law"]}, handed_out
        if given is None:
            raise InputError(
                f"no feedforward has been handed out since trial {len(index['trials']) - 1} was "
                "recorded",
                "get the next one and run it, or pass feedforward= with what was applied",
            )
        return {"parent": index["base"], "law": None}, given

    def _check_target(self, file: files.FileName) -> Path:
        path = files.as_path(file)
        if self._store.holds(path):
            raise InputError(
                f"{path} is among the campaign's own files", "write it elsewhere", file=path
            )
        return path


def _zero(law: Law) -> Array:
    return np.zeros(feedforward_shape(law))


def _number(index: Json, trial: int, name: str) -> int:
    count = len(index["trials"])
    if _checks.count(trial, name) >= count:
        remedy = f"pass a number from 0 to {count - 1}" if count else "record one first"
        raise InputError(
            f"{name} is {trial}, but there is no such trial", f"{remedy}", argument=name
        )
    return int(trial)


def _signals(law: Law) -> str:
    return f"{list(signals_of(law.loop).learned_names)} to {list(law.loop.axis_names)}"
