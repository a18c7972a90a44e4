"""What every learning law offers."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputTypeError, Notice
from ..geometry.contour import check_output
from ..geometry.reference import Reference, check_reference
from ..systems.loop import FeedbackLoop


class Measurement(NamedTuple):
    """One finished trial, checked. The arrays may be the caller's: never write to them."""

    feedforward: Array
    output: Array
    trial: int = 0
    actuator: Array | None = None


class Filters(Protocol):
    """The linear update ``f' = Q f + L e`` of one trial, without its matrices."""

    def apply(self, feedforward: Array, error: Array) -> Array:
        """Q f + L e."""

    def transpose(self, signal: Array) -> tuple[Array, Array]:
        """Q'g and L'g."""

    def frequency_response(self, angles: Array) -> tuple[Array, Array]:
        """Q and L at radians per sample, each (cases, angles, inputs, inputs or axes).

        A law that varies in time has a case for each of the settings that it passes through.
        """


class Law(ABC):
    """The base of all learning laws. A law keeps no history of the trials that it has seen.

    Attributes
    ----------
    loop : FeedbackLoop
        The model.
    reference : Reference
        The task.
    """

    def __init__(self, loop: FeedbackLoop, reference: Reference) -> None:
        if not isinstance(loop, FeedbackLoop):
            raise InputTypeError(
                f"loop is a {type(loop).__name__}",
                "pass cc.FeedbackLoop(plant, controller, dt), or "
                "cc.FeedbackLoop.from_closed_loop(J)",
                argument="loop",
            )
        check_task(loop, check_reference(reference), "loop")
        self._loop, self._reference = loop, reference

    @property
    def loop(self) -> FeedbackLoop:
        """The model."""
        return self._loop

    @property
    def reference(self) -> Reference:
        """The task."""
        return self._reference

    def update(
        self,
        feedforward: ArrayLike,
        output: ArrayLike,
        trial: int = 0,
        *,
        actuator: ArrayLike | None = None,
    ) -> Array:
        """Compute the next feedforward from one trial.

        Parameters
        ----------
        feedforward : array_like, shape (inputs, samples)
            The feedforward that was applied. In the first trial it is zero.
        output : array_like, shape (axes, samples)
            The positions that were measured; not the error.
        trial : int, default 0
            The number of that trial, for weights that depend on it.
        actuator : array_like, shape (inputs, samples), optional
            The measured input of the plant: feedback plus feedforward, after any saturation. Only
            actuator limits use it. By default it is computed from the controller and the output.

        Returns
        -------
        ndarray, shape (inputs, samples)
        """
        if actuator is not None:
            shape = (len(self.loop.input_names), self.reference.n_samples)
            actuator = _checks.signal(actuator, "actuator", shape, "inputs")
        measurement = Measurement(
            _checks.signal(feedforward, "feedforward", self._feedforward_shape, "inputs"),
            check_output(output, self.reference),
            _checks.count(trial, "trial"),
            actuator,
        )
        _warn_if_unlike(measurement.output, self.reference)
        return self._next(measurement)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.loop!r}, {self.reference!r})"

    @abstractmethod
    def _step(self, measurement: Measurement) -> Array:
        """The next feedforward."""

    def _filters(self, measurement: Measurement) -> Filters:
        """The update as linear filters, frozen at a trial and without limits."""
        raise InputTypeError(
            f"{type(self).__name__} has no linear filters to analyse", "use cc.learn"
        )

    def _cost(self, measurement: Measurement) -> float | None:
        """The cost of a trial, for a law that minimises the same one in all trials."""
        return None

    def _next(self, measurement: Measurement) -> Array:
        feedforward = self._step(measurement)
        if not np.isfinite(feedforward).all():
            raise OverflowError("the update overflowed: check the units of the signals and weights")
        return feedforward

    def _loop_at(self, feedforward: Array) -> FeedbackLoop:
        """The linear model about a trial."""
        return self.loop._linearised(self.reference, feedforward)

    @property
    def _default_machine(self) -> object:
        """What `learn` runs the trials on, unless it is told."""
        return self.loop

    @property
    def _feedforward_shape(self) -> tuple[int, int]:
        return self.loop.n_inputs, self.reference.n_samples


def check_law(law: object, name: str = "law") -> Law:
    """Refuse anything but a law."""
    if not isinstance(law, Law):
        kind = "class" if isinstance(law, type) else type(law).__name__
        raise InputTypeError(
            f"{name} is a {kind}",
            "pass a law, such as cc.ContourILC(loop, reference)",
            argument=name,
        )
    return law


def _warn_if_unlike(output: Array, reference: Reference) -> None:
    """Catch two slips that give a plausible, wrong feedforward: other units, and the error."""
    some = slice(None, None, reference.n_samples // 1000 + 1)
    made, wanted = (np.ptp(signal[:, some], axis=1).max() for signal in (output, reference.points))
    if made and wanted and not 0.2 < made / wanted < 5:
        warnings.warn(
            Notice(
                f"output moves {made / wanted:.3g} times as far as the reference",
                "pass the measured positions, not the error, in the reference's units",
                argument="output",
            ),
            stacklevel=3,
        )


def check_task(loop: FeedbackLoop, reference: Reference, name: str) -> None:
    """Refuse a loop that cannot run a reference."""
    loop._check_task(reference, name)
