"""Warnings for a bare `Law.update`, which has no history of trials to judge by."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._checks import Array
from .._errors import Notice
from .._units import quantity_text
from ..engine import riccati
from ..engine.problem import peaks
from ..geometry.contour import other_size
from ..geometry.reference import Reference
from ..systems.loop import FeedbackLoop
from ..systems.parts import actuator_of, has_model, model_of, signals_of, simulator_of
from ..systems.simulator import Excitation

Step = Callable[[Array, Array, int], Array]

_SEVERAL = 3.0
# Updates on the model that show how far a healthy run takes the feedforward.
_REHEARSALS = 6
# An input that hardly works is held against this part of the busiest one's need.
_IDLE = 0.1


class UpdateNotice(Notice):
    """A warning about a bare update. A `Learner` makes checks of its own instead."""


class Watch:
    """Knows what a task needs, from a trial with feedback only. It never changes a result."""

    def __init__(self, loop: FeedbackLoop, reference: Reference) -> None:
        self._loop, self._reference = loop, reference
        self._error: Array | None = None  # with feedback only
        self._feedback: Array | None = None
        self._rehearsed: Array | None = None

    def check_trial(self, feedforward: Array, output: Array) -> None:
        """Catch two slips that give a plausible, wrong feedforward: other units, and the error."""
        points = self._reference.points
        if output.any() and (size := other_size(points, output)):
            cause = f"output moves {size}"
            remedy = "pass the measured positions, not the error, in the reference's units"
            warnings.warn(UpdateNotice(cause, remedy, argument="output"), stacklevel=3)
        elif self._error is None and not feedforward[:, ::1000].any() and not feedforward.any():
            self._error = np.subtract(points, output, dtype=np.float32)  # only its size matters

    def check_update(self, before: Array, after: Array, step: Step | None) -> None:
        """Warn if a feedforward has grown to several times the need. `step` may be rehearsed."""
        if not before.any():
            return
        reached = peaks(after)
        if not (growing := reached > peaks(before)).any() or self._baseline() is None:
            return
        need = self._need_with_feedback()
        if step is not None and (growing & (reached > _SEVERAL * need)).any():
            need = np.maximum(need, self._need_on_model(step))
        need = np.maximum(need, _IDLE * need.max())
        if need.any() and (over := growing & (reached > _SEVERAL * need)).any():
            signals, i = signals_of(self._loop), int(np.argmax(over * reached / need))
            peak, usual = (quantity_text(x[i], signals.learned_unit) for x in (reached, need))
            cause = (
                f"the {signals.learned_word} on {signals.learned_names[i]} reaches {peak}, where "
                f"the task needs about {usual}, so learning may be running away"
            )
            remedy = "do not run it. Use cc.Learner(law), which guards the machine"
            warnings.warn(UpdateNotice(cause, remedy), stacklevel=3)

    def _baseline(self) -> Array | None:
        """The error with feedback only: measured, or else simulated."""
        if self._error is None and has_model(self._loop) and model_of(self._loop).knows_reference:
            points = self._reference.points - self._reference.rest[:, None]
            output, _ = simulator_of(self._loop).run(Excitation(points, self._zero()))
            self._error = points - output
        return self._error

    def _need_with_feedback(self) -> Array:
        if self._feedback is None:
            assert self._error is not None
            needed: Array | None = self._error
            if not signals_of(self._loop).on_reference:
                output = self._reference.points - self._error
                needed = actuator_of(self._loop, self._reference, self._zero(), output)
            self._feedback = peaks(self._zero() if needed is None else needed)
        return self._feedback

    def _need_on_model(self, step: Step) -> Array:
        if self._rehearsed is None:
            assert self._error is not None
            feedforward, start = self._zero(), self._reference.points - self._error
            self._rehearsed = peaks(feedforward)
            with suppress(ValueError):  # limits that the model cannot keep leave the need open
                for trial in range(_REHEARSALS):
                    output = start + riccati.simulate(model_of(self._loop).J, feedforward)
                    feedforward = step(feedforward, output, trial)
                    self._rehearsed = np.maximum(self._rehearsed, peaks(feedforward))
        return self._rehearsed

    def _zero(self) -> Array:
        return np.zeros((self._loop.n_inputs, self._reference.n_samples))
