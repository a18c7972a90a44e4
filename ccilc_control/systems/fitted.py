"""The loop of a machine before and after its responses have been fitted."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .. import _checks
from . import building
from .conversion import Systems
from .loop import FeedbackLoop, assemble
from .parts import Parts
from .signals import Signals


def known_parts(
    dt: float,
    n_axes: int,
    n_forces: int | None,
    controller: Systems | None = None,
    reference_feedforward: Systems | None = None,
    on_reference: bool = False,
    input_unit: str = "N",
    output_unit: str = "m",
) -> Parts:
    """Check what a user says of a machine that has no model.

    Without `n_forces`, the plant has the inputs that the controller drives, or one for each axis.
    """
    feedback = building.check_feedback(controller, reference_feedforward, dt, n_axes, n_forces)
    shape = n_axes, n_forces or (feedback.C.n_outputs if feedback else n_axes)
    parts = Parts(Signals.named_after([], shape, dt, input_unit, output_unit), None, feedback)
    return parts.on_reference() if _checks.flag(on_reference, "on_reference") else parts


def fitted_loop(known: Parts, response: Systems, actuator: Systems | None = None) -> FeedbackLoop:
    """The loop in which the learned signal moves the output by `response`.

    `actuator` is the response of the plant's total input, which serves without the controller.
    """
    signals = known.signals
    kind = "complementary_sensitivity" if signals.on_reference else "process_sensitivity"
    others = known.feedback.given if known.feedback else {"actuator": actuator}
    named = building.name_parts(**{kind: response}, **others)
    parts = building.closed_loop_parts(named, signals.dt, signals.input_unit, signals.output_unit)
    if len(parts.signals.input_names) != len(signals.input_names):  # their response is not known
        signals = replace(signals, input_names=parts.signals.input_names)
    return assemble(replace(parts, signals=signals))


def fitted_plant(known: Parts, plant: Systems, delay_samples: Any = 0) -> FeedbackLoop:
    """The loop of a plant under the known controller."""
    assert known.feedback is not None
    signals, named = known.signals, building.name_parts(plant=plant, **known.feedback.given)
    units = signals.input_unit, signals.output_unit
    parts = building.open_loop_parts(named, signals.dt, delay_samples, *units)
    parts = parts.on_reference() if signals.on_reference else parts
    return assemble(replace(parts, signals=signals))
