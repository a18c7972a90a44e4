"""A model from a measured frequency response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import control
import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._errors import InputError, InputTypeError
from ...systems import algebra
from ...systems.conversion import Systems, sample_time
from ...systems.feedback import Feedback
from ...systems.fitted import fitted_loop, fitted_plant, known_parts
from ...systems.kinds import response_kind
from ..integrators import lasting_of
from ..least_squares import Complex
from ..rational.evidence import as_system
from ..rational.fitting import MAX_ORDER, Target
from ..result import Identification
from ..trials.record import MAX_CHANNELS
from .points import NIL, per_response, points_of
from .response_fit import MIN_POINTS, fit_points

MAX_POINTS = 100_000  # a limit of size, as the manual states it
_COHERENT = 0.99  # above this, errors that the coherence does not show decide, such as leakage


class _Block(NamedTuple):
    """Axes that were measured together. Arrays are (angles, outputs, inputs)."""

    name: str
    angles: Array
    values: Complex
    quality: Array  # the signal-to-noise ratio that the coherence gives, at most one
    rows: slice
    columns: slice


def fit_response(
    measured: control.FrequencyResponseData | Sequence[control.FrequencyResponseData],
    dt: float | None = None,
    *,
    coherence: Any = None,
    band: ArrayLike | None = None,
    controller: Systems | None = None,
    reference_feedforward: Systems | None = None,
    kind: str | None = None,
    input_unit: str = "N",
    output_unit: str = "m",
    max_order: int = MAX_ORDER,
) -> Identification:
    """Fit a stable model of the loop to a measured frequency response.

    The delay and the order are found from the data. Single bad points are left out, and named.

    Parameters
    ----------
    measured : FrequencyResponseData, or a list with one per axis
        J, from the feedforward to the output; or the plant, if `controller` is given. It includes
        the delay and the hold. A plant may move freely, but not be unstable. The members of a list
        may have different frequencies.
    dt : float, optional
        The controller's sample time in seconds. By default that of `measured`.
    coherence : array_like or FrequencyResponseData, or a list with one per axis, optional
        From 0 to 1, for each frequency or shaped like the response. Low values get little weight.
    band : (float, float), or a list with one per axis, optional
        The lowest and the highest frequency to use, in Hz. Points above half the sample rate are
        never used.
    controller, reference_feedforward : system, or a list with one per axis, optional
        As for `FeedbackLoop`. With the controller, the loop can be simulated, and keeps actuator
        limits.
    kind : {"process_sensitivity", "plant"}, optional
        What was measured. With a controller, the default is to tell from the low frequencies,
        where J times the controller is near one, and the plant times the controller is large.
    input_unit, output_unit : str, default "N" and "m"
        The units of the force and of the positions.
    max_order : int, default 30
        The most poles that the search tries for one axis.

    Returns
    -------
    Identification
        Its ``loop`` is the model. It prints how well the model predicts, and in which band.

    Examples
    --------
    >>> J = cc.examples.flatbed_printer().process_sensitivity
    >>> measured = control.frd(J, 2 * np.pi * np.geomspace(0.5, 400, 300))
    >>> model = cc.fit_response(measured, dt=1e-3)
    >>> law = cc.ContourILC(model.loop, cc.examples.flower())
    """
    max_order = _checks.count(max_order, "max_order", 2)
    dt, blocks = _blocks(measured, dt, coherence, band)
    n_axes, n_inputs = blocks[-1].rows.stop, blocks[-1].columns.stop
    given = controller, reference_feedforward, False, input_unit, output_unit
    feedback = (known := known_parts(dt, n_axes, n_inputs, *given)).feedback
    if kind is not None:
        _checks.choice(kind, "kind", ["process_sensitivity", "plant"])
    if kind == "plant" and not feedback:
        cause = "the plant's response gives no loop without the controller"
        raise InputError(cause, "pass controller", argument="controller")
    if feedback and kind is None:
        kind = _kind(blocks, feedback)

    axes, closed_by = [], None if kind == "plant" else feedback
    for name, angles, values, quality, rows, columns in blocks:
        for i, peaks in enumerate(abs(values).max(axis=0)):
            if not peaks.any():
                cause = f"an output of {name} is zero throughout"
                raise InputError(cause, "leave it out", argument="measured")
            own, used = peaks > NIL * peaks.max(), np.zeros(n_inputs, bool)
            used[columns], points = own, Target(angles, values[:, i, own], quality[:, i, own])
            lasting = lasting_of(closed_by, rows.start + i, used) if closed_by else None
            axes.append(fit_points(name, points, used, lasting, max_order))
    system = as_system([axis.evidence for axis in axes if axis.evidence], dt)
    loop = fitted_plant(known, system) if kind == "plant" else fitted_loop(known, system)
    fitted = "the plant's response" if kind == "plant" else "the response J"
    note = f"Fitted to {fitted}; the prediction error is on held-out points."
    return Identification(loop, axes, [note])


def _blocks(
    measured: Any, dt: float | None, coherence: Any, band: Any
) -> tuple[float, list[_Block]]:
    """The sample time, and the usable points of each response, sorted by frequency."""
    named, coherences, bands = [("measured", measured)], [coherence], [band]
    if isinstance(measured, list | tuple) and measured:
        named = [(f"measured[{i}]", part) for i, part in enumerate(measured)]
        coherences = list(per_response(coherence, "coherence", len(named)))
        bands = list(per_response(band, "band", len(named)))
    for name, part in named:
        if not isinstance(part, control.FrequencyResponseData):
            raise InputTypeError(
                f"{name} is a {type(part).__name__}",
                "pass control.frd(response, omega), or a list with one per axis",
                argument="measured",
            )
    dt, blocks, row, column = sample_time(named, dt), [], 0, 0
    for (name, part), own_coherence, own_band in zip(named, coherences, bands, strict=True):
        p, m, n = part.frdata.shape
        if n > MAX_POINTS or max(p, m) > MAX_CHANNELS:
            raise InputError(
                f"{name} has {n} frequencies, {p} outputs and {m} inputs, and the limits are "
                f"{MAX_POINTS:,}, {MAX_CHANNELS} and {MAX_CHANNELS}",
                "pass fewer, or a list with one response per axis",
                argument="measured",
            )
        angles, values, coherent, kept = points_of(name, part, dt, own_band, own_coherence)
        # The signal-to-noise ratio of each point, as a part of that at `_COHERENT`.
        capped = np.minimum(np.ones(values.shape) if coherent is None else coherent, _COHERENT)
        quality = np.sqrt(capped / (1 - capped) * (1 / _COHERENT - 1))
        kept &= np.isfinite(values).all(axis=(1, 2)) & quality.any(axis=(1, 2))
        if kept.sum() < MIN_POINTS:
            raise InputError(
                f"{name} has {kept.sum()} usable points in the band and below {0.5 / dt:g} Hz, but "
                f"a fit needs {MIN_POINTS}",
                "widen the band, and check dt and that the frequencies are in rad/s",
                argument="measured",
            )
        spans = slice(row, row + p), slice(column, column + m)
        blocks.append(_Block(name, angles[kept], values[kept], quality[kept], *spans))
        row, column = row + p, column + m
    return dt, blocks


def _kind(blocks: list[_Block], feedback: Feedback) -> str:
    """What was measured, if all blocks show the same."""
    found = (
        response_kind(each.angles, each.values, algebra.select(feedback.C, each.columns, each.rows))
        for each in blocks
    )
    kinds, sizes = zip(*found, strict=True)
    if len(set(kinds)) == 1 and kinds[0]:
        return str(kinds[0])
    raise InputError(
        "measured could be the plant's response or the closed loop's, as its lowest points times "
        f"the controller have a gain of {' and '.join(f'{size:.2g}' for size in sizes)}",
        'check the units, and pass kind="plant" or kind="process_sensitivity"',
        argument="kind",
    )
