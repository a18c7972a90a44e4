"""The record of the trials that a model is fitted to, and the checks of its arguments."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ... import _checks, _units
from ..._checks import Array, Mask
from ..._errors import InputError, InputTypeError
from ...geometry.reference import Reference, check_reference
from ...systems.fitted import known_parts
from ...systems.parts import Parts
from ..least_squares import ROUND_OFF

# Limits of size, as the manual states them.
MAX_CHANNELS = 8
MIN_SAMPLES, MAX_SAMPLES = 100, 2_000_000
_ONE_EACH = "pass a list with one signal for each trial"


class TrialLog(NamedTuple):
    """The signals of one trial, each as (channels, samples)."""

    reference: Array
    feedforward: Array
    output: Array
    actuator: Array | None


class Trials:
    """Checked trials of one machine, and what is known about its loop. It iterates over `logs`."""

    def __init__(self, logs: Iterable[TrialLog], known: Parts) -> None:
        self.logs, self.known = tuple(logs), known
        self.signals, self.feedback = known.signals, known.feedback
        self.dt, self.on_reference = known.signals.dt, known.signals.on_reference
        for log in self.logs:
            check_size(log.reference, len(log.feedforward))

    def __iter__(self) -> Iterator[TrialLog]:
        return iter(self.logs)

    def stack(self, signal: str, group: Sequence[int]) -> Array:
        """One signal of the trials of a group, as (trials, channels, samples)."""
        return np.array([getattr(self.logs[k], signal) for k in group])

    @cached_property
    def groups(self) -> tuple[list[int], ...]:
        """The numbers of the trials that share a reference, and differ in their feedforwards.

        A trial at standstill is a group by itself. Without a group, there is no linear fit.
        """
        shared: dict[bytes | int, list[int]] = {}
        for k, log in enumerate(self.logs):
            shared.setdefault(
                log.reference.tobytes() if moves(log.reference).any() else k, []
            ).append(k)
        return tuple(
            group
            for key, group in shared.items()
            if differs(self.stack("feedforward", group), 2 if isinstance(key, int) else 0).any()
        )


def moves(points: Array) -> Mask:
    """For each axis of a reference, whether it moves by more than round-off."""
    return np.ptp(points, axis=1) > ROUND_OFF * abs(points).max()


def differs(signals: Array, along: int) -> Mask:
    """For each channel of (trials, channels, samples), whether it changes along that dimension."""
    return np.ptp(signals, along, keepdims=True).max((0, 2)) > ROUND_OFF * abs(signals).max((0, 2))


def check_trials(
    reference: Any,
    feedforwards: Any,
    outputs: Any,
    controller: Any = None,
    *,
    actuators: Any = None,
    reference_feedforward: Any = None,
    on_reference: bool = False,
    input_unit: str = "N",
    output_unit: str = "m",
) -> Trials:
    """Check the arguments of `identify`.

    `reference` is one for all trials, or a list with one for each, or the sample time of trials at
    standstill. A member of `actuators` may be None.
    """
    output_unit = _units.check_unit(output_unit, "output_unit")
    count = len(_listed(feedforwards, "feedforwards", None))
    points, dt = _references(reference, _listed(outputs, "outputs", count), output_unit)
    n_axes, lengths = len(points[0]), [each.shape[1] for each in points]
    given = _signals(feedforwards, "feedforwards", n_axes if on_reference else None, lengths)
    measured = _signals(outputs, "outputs", n_axes, lengths)
    n_forces = None if on_reference else len(given[0])
    actuators = [None] * count if actuators is None else _listed(actuators, "actuators", count)
    forces = _signals(actuators, "actuators", n_forces, lengths)
    n_forces = next((len(force) for force in forces if force is not None), n_forces)
    words = on_reference, input_unit, output_unit
    known = known_parts(dt, n_axes, n_forces, controller, reference_feedforward, *words)
    return Trials(map(TrialLog, points, given, measured, forces), known)


def check_size(points: Array, n_inputs: int = 1) -> None:
    """Refuse a task that is too short, too long or too wide to identify from."""
    if not MIN_SAMPLES <= (n := points.shape[1]) <= MAX_SAMPLES:
        raise InputError(
            f"reference has {n} samples, but identification takes {MIN_SAMPLES} to {MAX_SAMPLES:,}",
            "identify on a task of a few seconds, as the model serves every other task too",
            argument="reference",
        )
    for name, count, word in (
        ("reference", len(points), "axes"),
        ("feedforwards", n_inputs, "channels"),
    ):
        if count > MAX_CHANNELS:
            raise InputError(
                f"{name} has {count} {word}, but identification takes {MAX_CHANNELS}",
                "take groups of axes that do not move each other one at a time",
                argument=name,
            )


def check_identifiable(reference: Reference) -> None:
    """Refuse a task whose probes cannot give a model, before any of them runs."""
    check_size(reference.points)
    if (still := ~moves(reference.points)).any():
        raise InputError(
            f"row {np.argmax(still)} of reference never moves, so friction would hide the "
            "response of that axis",
            "leave the axis out, or get the model on a task in which every axis moves",
            argument="reference",
        )


def _references(given: Any, outputs: Any, unit: str) -> tuple[list[Array], float]:
    """The points of each trial's reference, and the sample time."""
    if isinstance(given, Real):
        measured = (_checks.signal(each, f"outputs[{k}]") for k, each in enumerate(outputs))
        points = [0 * each + each.mean(axis=1, keepdims=True) for each in measured]
        times = [_checks.positive(given, "reference")]
    else:
        listed = given if isinstance(given, list | tuple) else [given] * len(outputs)
        references = [check_reference(each).in_unit(unit) for each in listed]
        points, times = [each.points for each in references], [each.dt for each in references]
    if len(points) != len(outputs):
        raise InputError(
            f"reference has {len(points)} entries, but there are {len(outputs)} trials",
            "pass one reference, or a list with one for each trial",
            argument="reference",
        )
    if len({len(each) for each in points}) > 1 or not _checks.same_period(min(times), max(times)):
        raise InputError(
            "the references differ in their number of axes or in their sample time",
            "pass trials of one machine, logged at one rate",
            argument="reference",
        )
    for each in points:
        check_size(each)
    return points, times[0]


def _listed(given: Any, name: str, count: int | None) -> Any:
    if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str):
        raise InputTypeError(f"{name} is a {type(given).__name__}", _ONE_EACH, argument=name)
    if not len(given) or count not in (None, len(given)):
        but = f", but feedforwards has {count}" if count else ""
        raise InputError(f"{name} has {len(given)} trials{but}", _ONE_EACH, argument=name)
    return given


def _signals(given: Any, name: str, rows: int | None, lengths: list[int]) -> list[Any]:
    """Copies of the signals. They have as many rows as the first, unless `rows` is known."""
    checked = []
    for k, (signal, length) in enumerate(zip(given, lengths, strict=True)):
        if signal is not None or name != "actuators":
            signal = _checks.real_array(signal, f"{name}[{k}]")
            rows = rows or (min(signal.shape) if signal.ndim == 2 else 1)
            signal = _checks.signal(signal, f"{name}[{k}]", (rows, length), "rows").copy()
        checked.append(signal)
    return checked
