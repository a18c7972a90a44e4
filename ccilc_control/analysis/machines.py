"""The machines that a law is analysed against: loops, and measured frequency responses."""

from collections.abc import Mapping, Sequence
from typing import Any

import control

from .._errors import InputError, InputTypeError
from ..identification.frequency.points import per_response
from ..laws.base import Law, default_machine
from ..systems.experiment import fit_machine
from ..systems.loop import FeedbackLoop
from ..systems.machine import Machine
from .measured import Measured, measured

MODEL = "model"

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


def targets(law: Law, machine: Any, band: Any = None, coherence: Any = None) -> dict[str, Target]:
    """The checked machines, by name."""
    if _is_by_axis(law, machine) or not isinstance(machine, Mapping | list | tuple):
        found = {MODEL if machine is None else "machine": _target(law, machine, band, coherence)}
    else:
        named = name_machines(machine)
        options = _by_name(band, "band", named), _by_name(coherence, "coherence", named)
        found = {
            name: _target(law, *each)
            for name, *each in zip(named, named.values(), *options, strict=True)
        }
    given = [
        name for name, value in [("band", band), ("coherence", coherence)] if value is not None
    ]
    if given and not any(isinstance(each, Measured) for each in found.values()):
        raise InputError(
            f"{given[0]} is for a measured response, but machine has none",
            "leave it out, or pass control.FrequencyResponseData as machine",
            argument=given[0],
        )
    return found


def _by_name(value: Any, name: str, machines: Mapping[str, Any]) -> Sequence[Any]:
    """A band or a coherence for each machine."""
    if not isinstance(value, Mapping):
        return per_response(value, name, len(machines))
    entries = {str(key): each for key, each in value.items()}
    if unknown := [key for key in entries if key not in machines]:
        raise InputError(
            f"{name} has the key {unknown[0]!r}, which names no machine",
            f"use {', '.join(map(repr, machines))}",
            argument=name,
        )
    return [entries.get(key) for key in machines]


def _target(law: Law, machine: Any, band: Any, coherence: Any) -> Target:
    if _is_by_axis(law, machine):
        bands = per_response(band, "band", len(machine))
        coherences = per_response(coherence, "coherence", len(machine))
        return measured(law, list(zip(machine, bands, coherences, strict=True)))
    if isinstance(machine, control.FrequencyResponseData):
        shape, needed = (machine.noutputs, machine.ninputs), (law.loop.n_axes, law.loop.n_inputs)
        if shape != needed:
            raise InputError(
                f"machine has {shape[0]} outputs and {shape[1]} inputs, but the law's loop has "
                f"{needed[0]} and {needed[1]}",
                "pass the whole of J, or a list with one per axis",
                argument="machine",
            )
        return measured(law, [(machine, band, coherence)])
    if machine is not None and not isinstance(machine, FeedbackLoop | Machine):
        raise InputTypeError(
            f"machine is a {type(machine).__name__}, whose dynamics cannot be analysed",
            "pass a cc.FeedbackLoop, or the measured process sensitivity as "
            "control.FrequencyResponseData",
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
