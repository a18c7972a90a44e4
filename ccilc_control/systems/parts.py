"""The parts of a loop, for the rest of the package: its signals, its model and its simulator."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

from .. import _checks
from .._checks import Array
from .._errors import InputError
from ..geometry.reference import Reference
from .feedback import Feedback
from .model import LinearModel
from .signals import Signals
from .simulator import Simulator


@dataclass(frozen=True, eq=False)
class Parts:
    """What a loop is made of. A machine that has not been modelled has no simulator."""

    signals: Signals
    simulator: Simulator | None = None
    feedback: Feedback | None = None  # where that is known without a model

    def on_reference(self) -> Parts:
        """The same, with the learned signal added to the reference."""
        simulator = self.simulator and self.simulator.on_reference()
        return Parts(replace(self.signals, on_reference=True), simulator, self.feedback)


class HasParts(Protocol):
    """A `FeedbackLoop` or a `Machine`."""

    _parts: Parts


def signals_of(loop: HasParts) -> Signals:
    """The names and units."""
    return loop._parts.signals


def has_model(loop: HasParts) -> bool:
    """Whether anything is known of the dynamics."""
    return loop._parts.simulator is not None


def simulator_of(loop: HasParts) -> Simulator:
    """What runs its trials."""
    if loop._parts.simulator is None:
        raise InputError(
            "this machine has no model",
            "get one from cc.identify, or use a law that has one; in cc.compare, list that first",
        )
    return loop._parts.simulator


def model_of(loop: HasParts) -> LinearModel:
    """The linear model; for a nonlinear loop, that at its initial state."""
    return simulator_of(loop).model


def is_constant(loop: HasParts) -> bool:
    """Whether the loop is known to be linear and time-invariant."""
    simulator = loop._parts.simulator
    return simulator is not None and simulator.is_linear and simulator.model.is_constant


def feedback_of(loop: HasParts) -> Feedback | None:
    """The controller, if it is known."""
    if not has_model(loop):
        return loop._parts.feedback
    C, F = model_of(loop).controller, model_of(loop).reference_feedforward
    return None if C is None else Feedback(C, F)


def actuator_of(
    loop: HasParts, reference: Reference, feedforward: Array, output: Array
) -> Array | None:
    """The actuator signal that goes with a measured output, if the loop knows it."""
    if (feedback := feedback_of(loop)) is None:
        return None
    rest, on_reference = reference.rest[:, None], signals_of(loop).on_reference
    return feedback.force(reference.points - rest, feedforward, output - rest, on_reference)


def check_task(loop: HasParts, reference: Reference, name: str) -> None:
    """Refuse a loop that cannot run a reference."""
    signals = signals_of(loop)
    if len(signals.axis_names) != reference.n_axes:
        raise InputError(
            f"{name} has {len(signals.axis_names)} axes, but reference has {reference.n_axes}",
            "pass a reference with one row for each output of the plant",
            argument=name,
        )
    if not _checks.same_period(signals.dt, reference.dt):
        raise InputError(
            f"{name} has sample time {signals.dt:g} s, but reference has {reference.dt:g} s",
            "sample both at the controller's rate",
            argument=name,
        )
    if has_model(loop):
        simulator_of(loop).check_task(reference, name)
