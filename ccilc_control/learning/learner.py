"""The loop of trials: hand out a feedforward, and record what the machine did with it."""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .._checks import Array
from .._errors import InputError, InputTypeError, warn
from .._table import Table, Tabular
from ..geometry.reference import Reference, same_reference
from ..identification.result import Identification
from ..io import files
from ..io.logs import Log
from ..laws.base import Law, check_actuator, check_feedforward, check_law
from ..laws.limits import Limits
from ..systems.conversion import Systems
from ..systems.parts import signals_of
from . import modelling, probing, status, steps
from .checks.finding import Finding
from .checks.residual import Scrutiny
from .history import History, Journal, LawEntry, holds
from .reading import positions, write_learned
from .results.response import LearningResponse
from .results.trial import Summary

_MAX_NOTE = 500


class Learner(Tabular):
    """Holds the trials of a run, and hands out the next feedforward. It prints as a table.

    Alternate `next_feedforward` and `record`. To keep the run in a folder, use `Campaign`.

    Parameters
    ----------
    law : Law
        The law, with its model and reference.
    guard : bool, default True
        Protect the machine. At a frequency at which the error grows or does not repeat, the guard
        holds learning back. It also keeps start offsets, glitches and shifted logs from being
        learned. On healthy trials it changes nothing. Without it, these findings are only warnings.
    warm_start : array_like, shape (inputs, samples), optional
        The feedforward of trial 0, such as that of a `Job`. The machine then never runs with
        feedback only. The default is zero.

    See Also
    --------
    Learner.without_model : Starts with no model, as to calibrate a machine.
    Learner.from_model : Starts a new part from a calibration.
    learn : Runs the trials too, where Python can.

    Examples
    --------
    >>> law = cc.NormOptimalILC(cc.examples.flatbed_printer(), cc.examples.circle())
    >>> machine = cc.Machine(cc.examples.flatbed_printer(mass_scale=1.1))
    >>> learner = cc.Learner(law)
    >>> for _ in range(3):
    ...     summary = learner.record(*machine.run(law.reference, learner.next_feedforward()))
    >>> learner.response().best_trial
    2
    """

    _scrutiny = Scrutiny.WARN

    def __init__(
        self, law: Law | Journal, guard: bool = True, *, warm_start: ArrayLike | None = None
    ) -> None:
        if not isinstance(law, Journal):
            law = Journal(steps.begin(law, warm_start, guard=guard))
        self._journal = law

    @classmethod
    def without_model(
        cls,
        reference: Reference,
        probe: ArrayLike | None = None,
        controller: Systems | None = None,
        limits: Limits | None = None,
        *,
        reference_feedforward: Systems | None = None,
        on_reference: bool = False,
        input_unit: str = "N",
        output_unit: str | None = None,
    ) -> Learner:
        """A guarded learner that gets its model from the machine.

        Trial 0 is feedback only, and the next two apply a probe and its negative. Where the effect
        of a probe cannot be foreseen, smaller ones come first. The learner then identifies a model
        with friction, and goes on with `ContourILC`; for one axis, `NormOptimalILC`.

        Parameters
        ----------
        reference : Reference
            The task.
        probe : float or array_like of shape (inputs,), optional
            The peak of the probe on each input. By default the learner chooses it, so that the
            force stays within about 1.3 times that of trial 0. That is quickest if you record the
            force, or pass `controller`.
        controller : system, or a list with one per axis, optional
            The feedback controller. With it, the model also knows the force and can be simulated.
        limits : Limits, optional
            Bounds on the probes and on learning. A limit on the actuator needs `controller`, or a
            measured actuator signal in every trial.
        reference_feedforward : system, or a list with one per axis, optional
            What the controller adds from the reference, as for `FeedbackLoop`.
        on_reference : bool, default False
            Learn a correction to the reference, for a controller that takes only a path. `probe` is
            then a distance.
        input_unit, output_unit : str
            As for `FeedbackLoop`. The default output unit is the reference's, or else "m".

        Returns
        -------
        Learner
        """
        loop = probing.blank_loop(
            reference, probe, controller, on_reference, input_unit, output_unit
        )
        known = {"controller": controller, "reference_feedforward": reference_feedforward}
        return Learner(probing.Probing(loop, reference, probe=probe, limits=limits, **known))

    @classmethod
    def from_model(
        cls, model: Identification, reference: Reference, limits: Limits | None = None
    ) -> Learner:
        """A guarded learner for a new part, whose first trial has a calibration's feedforward.

        Learning goes on with `ContourILC`; for one axis, `NormOptimalILC`. If the first trial shows
        that the payload or the friction has changed, a warning says so.

        Parameters
        ----------
        model : Identification
            The calibration, as from `identify`.
        reference : Reference
            The part.
        limits : Limits, optional
            Bounds on every trial, the first one included.

        Returns
        -------
        Learner

        See Also
        --------
        calibration_reference : The task to calibrate on.
        Identification.feedforward : The feedforward alone, without learning.
        """
        return Learner(Journal(steps.begin(*modelling.start_from(model, reference, limits))))

    @property
    def law(self) -> Law:
        """The law that computes the next feedforward, with its ``loop`` and ``reference``."""
        return self._journal.read().law

    @property
    def n_trials(self) -> int:
        """The number of recorded trials."""
        return len(self._journal.read().trials)

    @property
    def model(self) -> Identification | None:
        """The fit that the law's loop came from, or None if that was not identified here."""
        return modelling.current(self._journal.read())

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What was noticed about the trials, in order. Each has a ``kind`` and a ``trial``."""
        return self._journal.read().findings

    def next_feedforward(
        self, file: files.FileName | None = None, *, repeat: int | None = None
    ) -> Array:
        """Hand out the feedforward to run next. The next log is taken to belong to it.

        The first is zero, or the warm start. Asking again gives the same one, until a log is
        recorded, the law is changed, or `go_back` is called.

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
        path = None if file is None else check_target(self, file)

        def deliver(law: Law, feedforward: Array) -> Array:
            if path is not None:
                write_learned(path, law, feedforward)
            return feedforward

        return hand_out(self, deliver, repeat)

    def record(
        self,
        output: files.FileName | Log | ArrayLike,
        actuator: ArrayLike | None = None,
        feedforward: ArrayLike | None = None,
        *,
        note: str | None = None,
        force: bool = False,
    ) -> Summary:
        """Keep the measurement of a trial. Learning goes on from it.

        Divergence, a start offset, a glitch and a broken limit give warnings, never errors.

        Parameters
        ----------
        output : array_like of shape (axes, samples), Log, str or path
            The measured positions; not the error. A log is converted to the loop's unit, and its
            channels are picked by the names of the loop's axes.
        actuator : array_like, shape (inputs, samples), optional
            The measured feedback plus feedforward, as for `Law.update`.
        feedforward : array_like, shape (inputs, samples), optional
            What was applied, if it is not the one that was handed out last.
        note : str, optional
            Up to 500 characters to show beside the trial. The default is the file's name.
        force : bool, default False
            Record a log that has been queried, and learn from it.

        Returns
        -------
        Summary
            The trial's figures.

        Raises
        ------
        SuspiciousLogError
            If the first log does not fit the reference, as with other units. Nothing is changed.
        """
        if note is None:
            note = Path(output).name if isinstance(output, str | os.PathLike) else ""
        if not isinstance(note, str) or len(note) > _MAX_NOTE:
            raise InputError(
                f"note is not text of up to {_MAX_NOTE} characters",
                "pass a short one",
                argument="note",
            )
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        with self._journal.changing() as history:
            law = history.law
            measured, remarks = positions(output, law)
            actuator = check_actuator(law, actuator)
            summary, _ = steps.record(
                history,
                Scrutiny.NONE if force else self._scrutiny,
                None if feedforward is None else check_feedforward(law, feedforward).copy(),
                remarks,
                output=measured.copy(),
                actuator=None if actuator is None else actuator.copy(),
                note=note,
                recorded=now,
            ).figures
        for notice in history.notices:  # only now, so that a filter that raises loses nothing
            warn(notice)
        return summary

    def go_back(self, trial: int) -> None:
        """Learn the next feedforward from an earlier trial. Later trials are kept.

        Parameters
        ----------
        trial : int
            The number of any recorded trial.
        """
        with self._journal.changing() as history:
            steps.recorded(history, trial, "trial")
            history.resume(int(trial))

    def change_settings(self, changes: Mapping[str, Any]) -> None:
        """Change some of the law's settings, and keep the others as they are.

        Parameters
        ----------
        changes : dict
            Keyword arguments of the law, such as ``{"input_weight": 1e-10}``. While a learner has
            no model, ``{"probe": ...}`` starts the probes again with another size.
        """
        if not isinstance(changes, Mapping):
            raise InputTypeError(
                f"changes is {changes!r}",
                "pass a dict, such as {'input_weight': 1e-9}",
                argument="changes",
            )
        with self._journal.changing() as history:
            _set_law(history, history.law.replace(**changes))

    def change_law(self, law: Law) -> None:
        """Go on with another law, or a better model.

        Parameters
        ----------
        law : Law
            A law for the same reference, that learns the same signals.
        """
        with self._journal.changing() as history:
            _set_law(history, check_law(law))

    def identify(self, controller: Systems | None = None) -> Identification:
        """Fit a model to all trials so far, and go on with it from the best trial.

        The law keeps the settings that you gave it. Any caution that the guard added is dropped.

        Parameters
        ----------
        controller : system, or a list with one per axis, optional
            The feedback controller. The default is that of the law's loop, if it has one.

        Returns
        -------
        Identification
        """
        with self._journal.changing() as history:
            return modelling.adopt(history, controller)

    def response(self) -> LearningResponse:
        """All trials in the order of recording, with their signals, to plot or to analyse."""
        return status.response(self._journal.read())

    def _table(self) -> Table:
        return status.table(self._journal.read())


def hand_out(
    learner: Learner, deliver: Callable[[Law, Array], Array], repeat: int | None = None
) -> Array:
    """The next feedforward, as `deliver` sent it. That may round it, and learning goes on so."""
    with learner._journal.changing() as history:
        feedforward = steps.hand_out(history, deliver, repeat)
    for notice in history.notices:
        warn(notice)
    return feedforward.copy()


def check_target(learner: Learner, file: files.FileName) -> Path:
    """The path of a file to write, which must not be one of a campaign's own."""
    learner._journal.check_target(path := files.as_path(file))
    return path


def _set_law(history: History, law: Law) -> None:
    intact = filter(None, map(history.intact_law, reversed(range(len(history.laws)))))
    old, last = next(intact, law), history.laws[-1]  # a new law is the way out of a damaged one
    if not same_reference(old.reference, law.reference):
        raise InputError(
            "law has another reference than the trials",
            "build it on the reference of the present law, or start a new run",
            argument="law",
        )
    if _signals(old) != _signals(law):
        raise InputError(
            f"law is for {_signals(law)}, but the trials are for {_signals(old)}",
            "give its loop the same signals, or start a new run",
            argument="law",
        )
    if not holds(last.law, law):
        fitted_on = last.fitted_on * (law.loop is old.loop)
        history.choose(LawEntry(law, False, fitted_on, isinstance(law, probing.Probing)))
    history.resume()


def _signals(law: Law) -> str:
    signals = signals_of(law.loop)
    return (
        f"{list(signals.learned_names)} in {signals.learned_unit} to {list(signals.axis_names)} in "
        f"{signals.output_unit}"
    )


def fitted_model(learner: Learner, controller: Systems | None = None) -> Identification:
    """A model from all trials so far. Unlike `Learner.identify`, this changes nothing."""
    return modelling.fit(learner._journal.read(), controller)[0]
