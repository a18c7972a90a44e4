"""A learner that keeps its run in a folder, so that it outlives the process."""

from __future__ import annotations

import warnings
from pathlib import Path

from numpy.typing import ArrayLike

from .._errors import InputTypeError, Notice
from ..geometry.reference import Reference
from ..identification.result import Identification
from ..io import files
from ..io.logs import Log
from ..laws.base import Law
from ..laws.limits import Limits
from ..learning import modelling, steps
from ..learning.checks.residual import Scrutiny
from ..learning.history import History
from ..learning.learner import Learner
from ..learning.results.trial import Summary
from ..systems.conversion import Systems
from . import recovery, task
from .journal import FolderJournal


class Campaign(Learner):
    """A `Learner` whose model, reference, laws and trials are in a folder. It prints as a table.

    ``Campaign(folder)`` opens one, and `create` starts one. Then alternate `next_feedforward` and
    `record`. Each call reads the folder anew, and each change is saved in full or not at all.

    Parameters
    ----------
    folder : str or path
        The campaign's folder.

    See Also
    --------
    Learner : The same, in memory.
    write_for_controller : The next trial as a file that a controller takes.

    Examples
    --------
    >>> law = cc.ContourILC(cc.examples.flatbed_printer(), cc.examples.circle())
    >>> campaign = cc.Campaign.create("gantry", law)
    >>> feedforward = campaign.next_feedforward("feedforward.csv")  # run it on the machine
    >>> np.save("log.npy", cc.learn(law, 0).trials[0].output)
    >>> summary = cc.Campaign("gantry").record("log.npy")
    >>> campaign.n_trials
    1
    """

    _scrutiny = Scrutiny.QUERY

    def __init__(self, folder: files.FileName) -> None:
        journal = FolderJournal(folder)
        journal.read()
        super().__init__(journal)
        self._folder = journal.store.folder

    @classmethod
    def create(
        cls,
        folder: files.FileName,
        law: Law,
        *,
        guard: bool = True,
        warm_start: ArrayLike | None = None,
    ) -> Campaign:
        """Start a campaign.

        Parameters
        ----------
        folder : str or path
            A new or empty folder.
        law : Law
            A built-in law, with its loop and reference. Its settings may be numbers, arrays,
            systems and `Limits`, but not functions.
        guard, warm_start
            As for `Learner`.

        Returns
        -------
        Campaign
        """
        return cls._create(folder, steps.begin(law, warm_start, guard=guard))

    @classmethod
    def from_model(  # type: ignore[override]
        cls,
        folder: files.FileName,
        model: Identification,
        reference: Reference,
        limits: Limits | None = None,
    ) -> Campaign:
        """Start a campaign for a new part, from the feedforward of a calibration.

        Parameters
        ----------
        folder : str or path
            A new or empty folder.
        model, reference, limits
            As for `Learner.from_model`.

        Returns
        -------
        Campaign
        """
        return cls._create(folder, steps.begin(*modelling.start_from(model, reference, limits)))

    @classmethod
    def _create(cls, folder: files.FileName, history: History) -> Campaign:
        task.check_storable(history.law)  # before anything is written
        journal = FolderJournal(folder)
        with journal.store.creating():
            journal.start(history)
        return cls(folder)

    @classmethod
    def without_model(  # type: ignore[override]
        cls,
        folder: files.FileName,
        reference: Reference,
        probe: ArrayLike | None = None,
        controller: Systems | None = None,
        limits: Limits | None = None,
        *,
        reference_feedforward: Systems | None = None,
        on_reference: bool = False,
        input_unit: str = "N",
        output_unit: str | None = None,
    ) -> Campaign:
        """Start a campaign that gets its model from the machine. The model is stored with it.

        Parameters
        ----------
        folder : str or path
            A new or empty folder.
        reference, probe, controller, limits
            As for `Learner.without_model`.
        reference_feedforward, on_reference, input_unit, output_unit
            Likewise.

        Returns
        -------
        Campaign
        """
        learner = Learner.without_model(
            reference,
            probe,
            controller,
            limits,
            reference_feedforward=reference_feedforward,
            on_reference=on_reference,
            input_unit=input_unit,
            output_unit=output_unit,
        )
        return cls.create(folder, learner.law)

    @classmethod
    def recover(cls, folder: files.FileName, law: Law, *, guard: bool | None = None) -> Campaign:
        """Build a campaign's index again from its arrays, when the index and its copy are lost.

        The trials are gone through again, which restores the warm start, the findings and all that
        the guard did. Warnings say what is lost. A damaged index is kept beside the new one.

        Parameters
        ----------
        folder : str or path
            The campaign's folder.
        law : Law
            The law that the campaign was started with, or another for its reference.
        guard : bool, optional
            Whether the guard is on. By default it is as it was, which campaigns of format versions
            1 and 2 keep in their index alone.

        Returns
        -------
        Campaign
        """
        task.check_storable(Learner(law, True if guard is None else guard).law)
        for cause in recovery.rebuild(FolderJournal(folder), law, guard):
            warnings.warn(Notice(cause, "check the status before you go on"), stacklevel=2)
        return cls(folder)

    @property
    def folder(self) -> Path:
        """Where the campaign is kept."""
        return self._folder

    def record(  # type: ignore[override]
        self,
        log: files.FileName | Log | ArrayLike | None = None,
        actuator: ArrayLike | None = None,
        feedforward: ArrayLike | None = None,
        *,
        note: str | None = None,
        force: bool = False,
        output: files.FileName | Log | ArrayLike | None = None,
    ) -> Summary:
        """Keep the measurement of a trial. Learning goes on from it.

        Parameters
        ----------
        log : str, path, Log or array_like of shape (axes, samples)
            The measured positions; not the error. Channels with the names of the loop's axes are
            picked by name. For other names or units, pass ``cc.read_log(file, columns, ...)``.
        actuator, feedforward, note, force
            As for `Learner.record`.
        output : optional
            The name that `Learner.record` has for `log`. Pass one of the two.

        Returns
        -------
        Summary
            The trial's figures.

        Raises
        ------
        SuspiciousLogError
            If the log was recorded before, or looks wrong. Nothing is changed.
        """
        if (given := output if log is None else log) is None or not (log is None or output is None):
            cause = "record takes the measured positions once"
            raise InputTypeError(cause, "pass either log or output", argument="log")
        return super().record(given, actuator, feedforward, note=note, force=force)
