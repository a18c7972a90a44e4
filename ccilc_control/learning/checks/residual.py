"""All that follows from a trial, and first its residual: what was measured, less what was expected.

A check is a function from a `Case` to a list of findings. To add one, write that function and list
it in `steps.CHECKS`.
"""

from __future__ import annotations

import enum
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy.signal

from ..._checks import Array
from ..._units import quantity_text
from ...identification.trials.alignment import shifted
from ...laws.base import Law, Measurement, check_actuator, check_feedforward, model_at
from ...laws.sensing import UNLIKELY
from ...systems.parts import actuator_of, has_model, signals_of
from .. import scales
from ..history import DamagedError, History, load
from ..results.trial import Summary, Trial, assess, best_of
from .finding import Detected, Kind

# A stretch of this many samples holds two periods of mains hum at 1 kHz, and little of a motion.
# Ten of them give a median that a start or a corner does not move.
_STRETCH, _STRETCHES = 40, 10


class Scrutiny(enum.Enum):
    """How closely a trial is looked at."""

    SIMULATED = enum.auto()  # it comes from a model, which has no glitches
    TRUSTED = enum.auto()  # `learn` runs it on a callable, and watches the errors itself
    NONE = enum.auto()  # the user vouches for the log
    WARN = enum.auto()  # a doubtful log is kept, unless there is none to go back to
    QUERY = enum.auto()  # a doubtful log is refused


class Case:
    """A recorded trial, with the repairs that it has now. Only read it.

    Each part is worked out when it is first read, and may raise `DamagedError` then.
    """

    def __init__(self, history: History, number: int, scrutiny: Scrutiny = Scrutiny.NONE) -> None:
        self.history, self.number, self.scrutiny = history, number, scrutiny
        self.record, self.law = history.trials[number], history.law
        self.points, self.signals = self.law.reference.points, signals_of(self.law.loop)
        self.is_probe = history.is_probe(number)
        self.by_learn = scrutiny in (Scrutiny.SIMULATED, Scrutiny.TRUSTED)
        # Whether to look for what only machines do. The guard treats all trials alike.
        self.is_real = history.guard or scrutiny is not Scrutiny.SIMULATED

    @cached_property
    def logged(self) -> Measurement:
        """The trial's signals as they were measured, and lined up."""

        def lined_up(signal: Any) -> Any:
            return shifted(load(signal), -record.shift) if record.shift else load(signal)

        record, updates = self.record, len(self.history.lineage(self.number)) - 1
        actuator = None if record.actuator is None else lined_up(record.actuator)
        return Measurement(load(record.feedforward), lined_up(record.output), updates, actuator)

    @cached_property
    def measured(self) -> Measurement:
        """The same without its glitches, and without the controller's answer to them."""
        if self.record.repaired is None:
            return self.logged
        (feedforward, logged, updates, actuator), output = self.logged, load(self.record.repaired)
        if actuator is not None:
            task = self.law.loop, self.law.reference, feedforward
            was, now = actuator_of(*task, logged), actuator_of(*task, output)
            if was is not None and now is not None:  # it did not see a glitch of the logger alone
                saw = np.std(actuator - was, axis=1) < np.std(actuator - now, axis=1)
                actuator = actuator + saw[:, None] * (now - was)
        return Measurement(feedforward, output, updates, actuator)

    @cached_property
    def lesson(self) -> Measurement:
        """What the law gets to see. The guard leaves a start offset to feedback, and eases in."""
        if not self.history.guard:
            return self.logged
        if not self.offset.any():
            return self.measured
        (feedforward, output, _, _), weight = self.measured, scales.easing(self.law)
        # Trial by trial, a law removes even a faded error. So the fade is on the error that this
        # trial would have had without its feedforward, whether the axis is pulled in or sticks.
        if has_model(self.law.loop):
            bare = self.error + scales.answer(self.law, feedforward, feedforward)
            eased = self.error - (1 - weight) * bare
        else:
            eased = weight * (self.error - (1 - weight) * self.offset[:, None])
        is_eased = (self.offset != 0)[:, None] & (weight < 1)
        return self.measured._replace(output=np.where(is_eased, self.points - eased, output))

    @cached_property
    def damage(self) -> DamagedError | None:
        """Why the signals cannot be read, if they cannot."""
        try:
            _ = self.measured
        except DamagedError as error:
            return error
        return None

    @cached_property
    def error(self) -> Array:
        """The reference less the output."""
        return self.points - self.measured.output

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of each axis's white noise."""
        return scales.noise(self.error, self.measured.output)

    @cached_property
    def offset(self) -> Array:
        """Each axis's error at sample 0, or zero where that is noise. No input can reach it."""
        law, error = self.law, self.error
        offset = np.where(abs(error[:, 0]) > scales.harmless(law), error[:, 0], 0.0)
        if not offset.any() or (has_model(law.loop) and model_at(law).J.D[0].any()):
            return 0 * offset
        level = self.noise
        if (count := error.shape[1] // _STRETCH) >= _STRETCHES:  # hum shows in all of them
            stretches = error[:, : count * _STRETCH].reshape(len(error), count, _STRETCH)
            wobbles = scipy.signal.detrend(stretches[:, :: count // 500 + 1]).std(axis=2)
            level = np.maximum(level, np.median(wobbles, axis=1))
        return np.where(abs(offset) > UNLIKELY * level, offset, 0.0)

    @cached_property
    def parent(self) -> Case | None:
        """The trial that this one was learned from, if that can be read."""
        parent = None if self.record.parent is None else Case(self.history, self.record.parent)
        return None if parent is None or parent.damage else parent

    def change_by(self, law: Law | None) -> Array | None:
        """What a law's model expects the update to have added to the parent's output."""
        if law is None or not has_model(law.loop) or self.parent is None:
            return None
        before = self.parent.measured.feedforward
        return scales.answer(law, self.measured.feedforward - before, before)

    @cached_property
    def change(self) -> Array | None:
        """The same for the law that gave the feedforward, or else the current one."""
        number = self.record.law
        return self.change_by(self.law if number is None else self.history.intact_law(number))

    @cached_property
    def expected(self) -> Array:
        """The best guess of the output: the prediction, the trial before, or the reference."""
        before = self.points if self.parent is None else self.parent.measured.output
        return before if self.change is None else before + self.change

    @cached_property
    def residual(self) -> Array:
        """The output less what was expected."""
        return self.measured.output - self.expected

    @cached_property
    def spared(self) -> Array:
        """The error that a warm start took away from that of feedback alone, going by the model."""
        with suppress(DamagedError):
            if self.history.warm_start is not None and has_model(self.law.loop):
                return scales.answer(self.law, load(self.history.warm_start))
        return np.zeros((len(self.points), 1))

    @cached_property
    def assessed(self) -> tuple[Trial, Summary, Summary]:
        """The trial as it was logged, and its `figures`, going by the current law."""
        check_feedforward(self.law, self.logged.feedforward)
        check_actuator(self.law, self.logged.actuator)
        before = None if self.parent is None or self.change is None else self.parent.measured.output
        prediction = None if before is None else (before, self.expected)
        trial, logged = assess(self.law, self.logged, prediction)
        clean = self.lesson if self.history.guard else self.measured
        judged = logged if clean is self.logged else assess(self.law, clean, prediction)[1]
        self.history.amend(self.number, figures=(logged, judged))
        return trial, logged, judged

    @property
    def figures(self) -> tuple[Summary, Summary]:
        """Those of the log, and those to judge it by: without glitches, and if guarded, offsets."""
        return self.history.trials[self.number].figures or self.assessed[1:]

    def other(self, number: int) -> Case:
        """Any trial of the same run."""
        return self if number == self.number else Case(self.history, number)

    def judged(self, numbers: list[int] | None = None) -> dict[int, Summary]:
        """The figures to judge by, where they are known; by default of this trial's lineage."""
        found = {}
        for number in self.history.lineage(self.number) if numbers is None else numbers:
            with suppress(DamagedError):
                found[number] = self.other(number).figures[1]
        return found

    def best(self) -> Case | None:
        """The best trial of the run that can still be read."""
        figures = self.judged(self.history.trusted())
        while figures and (best := self.other(best_of(figures))).damage:
            del figures[best.number]
        return best if figures else None

    def distance(self, value: float) -> str:
        """A length with its unit."""
        return quantity_text(value, self.signals.output_unit)

    def found(self, kind: Kind, cause: str, remedy: str = "", **more: Any) -> list[Detected]:
        """One finding about this trial, as a check returns it."""
        return [Detected(kind, self.number, cause, remedy, **more)]
