"""The machines that a law is analysed against: loops, and measured frequency responses."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import control
import numpy as np

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError
from ..laws.base import Law, default_machine
from ..systems.experiment import fit_machine
from ..systems.loop import FeedbackLoop
from ..systems.machine import Machine

MODEL = "model"


class Measured(NamedTuple):
    """A process sensitivity (angles, axes, inputs), at rising radians per sample."""

    angles: Array
    gains: Array


Target = FeedbackLoop | Machine | Measured


def name_machines(machine: Any) -> dict[str, Any]:
    """One machine, a list or a dict, by name. None is the law's model."""
    if isinstance(machine, Mapping):
        named = {str(name): each for name, each in machine.items()}
    elif isinstance(machine, list | tuple):
        named = {f"machine {i}": each for i, each in enumerate(machine)}
    else:
        named = {MODEL if machine is None else "machine": machine}
    if not named:
        raise InputError(
            "machine is empty",
            "pass one machine or more, or None for the model",
            argument="machine",
        )
    return named


def is_measured(machine: Any) -> bool:
    """Whether a machine is a frequency response, or one for each axis."""
    parts = machine if isinstance(machine, list | tuple) else [machine]
    return all(isinstance(part, control.FrequencyResponseData) for part in parts)


def targets(law: Law, machine: Any) -> dict[str, Target]:
    """The checked machines, by name."""
    if _is_by_axis(law, machine):
        return {"machine": _diagonal(law, machine)}
    return {name: target(law, each) for name, each in name_machines(machine).items()}


def target(law: Law, machine: Any) -> Target:
    """One checked machine."""
    if _is_by_axis(law, machine):
        return _diagonal(law, machine)
    if isinstance(machine, control.FrequencyResponseData):
        shape, needed = (machine.noutputs, machine.ninputs), (law.loop.n_axes, law.loop.n_inputs)
        if shape != needed:
            raise InputError(
                f"machine has {shape[0]} outputs and {shape[1]} inputs, but the law's loop has "
                f"{needed[0]} and {needed[1]}",
                "pass the whole of J, or a list with one per axis",
                argument="machine",
            )
        return _measured(law, machine)
    if machine is not None and not isinstance(machine, FeedbackLoop | Machine):
        raise InputTypeError(
            f"machine is a {type(machine).__name__}, whose dynamics cannot be analysed",
            "pass a "
            "cc.FeedbackLoop, or the measured process sensitivity as control.FrequencyResponseData",
            argument="machine",
        )
    machine = default_machine(law) if machine is None else machine
    return fit_machine(law.loop, law.reference, machine)  # type: ignore[no-any-return]


def _is_by_axis(law: Law, machine: Any) -> bool:
    return (
        isinstance(machine, list | tuple)
        and len(machine) == law.loop.n_axes == law.loop.n_inputs > 1
        and all(isinstance(m, control.FrequencyResponseData) and m.issiso() for m in machine)
    )


def _diagonal(law: Law, responses: Sequence[Any]) -> Measured:
    parts = [_measured(law, response) for response in responses]
    angles = parts[0].angles
    if any(p.angles.shape != angles.shape or not np.allclose(p.angles, angles) for p in parts):
        raise InputError(
            "machine has axes that were measured at different frequencies",
            "use the same for all",
            argument="machine",
        )
    return Measured(angles, np.concatenate([p.gains for p in parts], axis=2) * np.eye(len(parts)))


def _measured(law: Law, response: Any) -> Measured:
    dt = law.loop.dt
    if response.dt not in (None, 0, True) and not _checks.same_period(response.dt, dt):
        raise InputError(
            f"machine has sample time {response.dt:g} s, but the law has {dt:g} s",
            "measure at the controller's rate",
            argument="machine",
        )
    angles = _checks.finite_array(response.omega, "machine.omega") * dt
    order = np.argsort(angles)
    order = order[(angles[order] > 0) & (angles[order] <= np.pi * (1 + 1e-9))]
    if len(order) < 2:
        raise InputError(
            f"machine has {len(order)} frequencies between 0 and the Nyquist frequency, "
            f"{np.pi / dt:.4g} rad/s",
            "pass a response over that range, with omega in rad/s",
            argument="machine",
        )
    gains = np.moveaxis(response.frdata, -1, 0)[order]
    if not (finite := np.isfinite(gains).all(axis=(1, 2))).all():
        hertz = angles[order][np.argmin(finite)] / (2 * np.pi * dt)
        raise InputError(
            f"machine is not finite at {hertz:.4g} Hz",
            "leave that frequency out",
            argument="machine",
        )
    return Measured(angles[order], gains)
