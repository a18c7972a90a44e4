"""A measured process sensitivity, without the points that cannot be believed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from .._errors import InputError, Notice
from ..identification.frequency import screening
from ..identification.frequency.points import points_of
from ..laws.base import Law
from ..systems import algebra
from ..systems.kinds import response_kind
from ..systems.parts import has_model, is_constant, model_of

# Why a point is left out. Zero is a point that is kept.
_OUTSIDE, _NOISY, _BAD = 1, 2, 3
_REASONS = {
    _BAD: "as bad points, which their neighbours contradict",
    _NOISY: f"for a coherence below {screening.LOW_COHERENCE:g}",
    _OUTSIDE: "outside the band",
}
# A point of this coherence repeats too well to be called bad.
_HIGH_COHERENCE = 0.95
_MAX_NAMED = 8
# Two gains differ if their distance is this part of their sum, as for a factor of 1.5.
_DIFFERENT = 0.2
# The share of such points that must speak for a plant. A stretch of noise gives far fewer.
_MOST = 0.8


class Measured(NamedTuple):
    """A process sensitivity (angles, axes, inputs), at rising radians per sample."""

    angles: Array
    gains: Array
    left_out: tuple[float, ...] = ()  # in Hz, on any axis
    note: str = ""  # names them
    doubted: Measured | None = None  # the bad points among them, as they were measured
    notices: tuple[Notice, ...] = ()


class _Rows(NamedTuple):
    """One response as it was measured, and the reason for each (angle, output)."""

    angles: Array
    gains: Array
    reasons: Any


def measured(law: Law, parts: Sequence[tuple[Any, Any, Any]]) -> Measured:
    """The whole of J, or one part per axis, each as (response, band, coherence)."""
    rows = [_screened(*part, law.loop.dt) for part in parts]
    angles, gains, reasons = rows[0]
    if any(r.angles.shape != angles.shape or not np.allclose(r.angles, angles) for r in rows):
        raise InputError(
            "machine has axes that were measured at different frequencies",
            "use the same for all, or fit a model with cc.fit_response",
            argument="machine",
        )
    if len(rows) > 1:
        gains = np.concatenate([each.gains for each in rows], axis=2) * np.eye(len(rows))
        reasons = np.hstack([each.reasons for each in rows])
    gains, reasons, notices = _closed_if_plant(law, _Rows(angles, gains, reasons))
    dropped, cleaned = reasons > 0, gains.copy()
    kept = ~dropped.any(axis=1)
    if is_constant(law.loop) and (partly := ~kept & ~dropped.all(axis=1)).any():
        # The model stands in for one axis, so that the others are still tested at that frequency.
        modelled = algebra.frequency_response(model_of(law.loop).J, angles[partly])
        cleaned[partly] = np.where(dropped[partly, :, None], modelled, gains[partly])
        kept |= partly
    if (fewest := (kept[:, None] & ~dropped).sum(axis=0).min()) < 2:
        is_noisy = (reasons == _NOISY).any()
        raise InputError(
            f"only {fewest} of the {len(angles)} frequencies of machine are in the band"
            + (f" with a coherence of {screening.LOW_COHERENCE:g} or more" if is_noisy else ""),
            "widen the band, which is in Hz, or measure with more excitation",
            argument="coherence" if is_noisy else "band",
        )
    hertz, bad = angles / (2 * np.pi * law.loop.dt), (reasons == _BAD).any(axis=1)
    said = [f"{notice.cause[0].upper()}{notice.cause[1:]}." for notice in notices]
    return Measured(
        angles[kept],
        cleaned[kept],
        tuple(hertz[dropped.any(axis=1)].round(9).tolist()),
        " ".join([*said, _note(hertz, reasons, law.loop.axis_names)]).strip(),
        Measured(angles[bad], gains[bad]) if bad.any() else None,
        notices,
    )


def _closed_if_plant(law: Law, rows: _Rows) -> tuple[Array, Any, tuple[Notice, ...]]:
    """The loop's response and its reasons, also where the plant's response was given.

    Noise at the lowest frequencies can look like a plant, so the law's model has to agree.
    """
    angles, gains, reasons = rows
    model = model_of(law.loop) if has_model(law.loop) else None
    good = ~reasons.any(axis=1)
    if model is None or model.controller is None or not model.is_constant or not good.any():
        return gains, reasons, ()
    kind, _ = response_kind(angles[good], gains[good], model.controller)
    if kind == "process_sensitivity" and not model.on_reference:
        return gains, reasons, ()
    C, F = algebra.frequency_response(model.controller, angles), model.reference_feedforward
    returned = np.eye(model.n_axes) + gains @ C
    closed = np.linalg.pinv(returned) @ gains
    if model.on_reference:
        closed = closed @ (C if F is None else C + algebra.frequency_response(F, angles))
    telling = good & (_distance(gains, closed) > _DIFFERENT)
    if not telling.any():
        return gains, reasons, ()
    modelled = algebra.frequency_response(model.J, angles[telling])
    if np.mean(_distance(closed[telling], modelled) < _distance(gains[telling], modelled)) < _MOST:
        return gains, reasons, ()
    wanted = "T" if model.on_reference else "J"
    if kind != "plant":
        cause = (
            f"the response looks more like the plant's than like {wanted}, but was taken as it is"
        )
        remedy = 'for a plant, pass the .loop of cc.fit_response(..., controller=C, kind="plant")'
        return gains, reasons, (Notice(cause, remedy, argument="machine"),)
    # A point that is left out on one axis spoils the axes that are coupled to it.
    coupled = (returned != 0).any(axis=0) | np.eye(model.n_axes, dtype=bool)
    cause = (
        f"the response is the plant's. The analysis needs {wanted}, not the plant, so {wanted} was "
        "computed with the law's controller"
    )
    remedy = "check that the machine runs stably under that controller"
    spread = (reasons[:, None, :] * coupled).max(axis=2)
    return closed, spread, (Notice(cause, remedy, argument="machine"),)


def _distance(first: Array, second: Array) -> Array:
    """From 0 to 1, at each frequency."""
    gap, *sizes = (np.linalg.norm(x, axis=(1, 2)) for x in (first - second, first, second))
    return gap / np.maximum(sum(sizes), np.finfo(float).tiny)


def hertz_text(frequency: float, digits: int = 3) -> str:
    """A frequency to some digits, without an exponent."""
    return np.format_float_positional(frequency, digits, fractional=False, trim="-")


def _screened(response: Any, band: Any, coherence: Any, dt: float) -> _Rows:
    if response.dt not in (None, 0, True) and not _checks.same_period(response.dt, dt):
        raise InputError(
            f"machine has sample time {response.dt:g} s, but the law has {dt:g} s",
            "measure at the controller's rate",
            argument="machine",
        )
    angles, gains, quality, inside = points_of("machine", response, dt, band, coherence)
    if len(angles) < 2:
        raise InputError(
            f"machine has {len(angles)} frequencies between 0 and the Nyquist frequency, "
            f"{np.pi / dt:.4g} rad/s",
            "pass a response over that range, with omega in rad/s",
            argument="machine",
        )
    finite, hertz = np.asarray(np.isfinite(gains).all(axis=2)), angles / (2 * np.pi * dt)
    gains = np.where(finite[:, :, None], gains, 0.0)
    # A weak coupling always has a low coherence, so the best input speaks for an output.
    by_output = [None] * gains.shape[1] if quality is None else quality.max(axis=2).T
    outputs = zip(gains.swapaxes(0, 1), finite.T, by_output, strict=True)
    reasons = np.column_stack([_reasons(angles, *output) for output in outputs])
    # The band comes last, so that the points at its edges are judged by neighbours on both sides.
    reasons[~inside] = _OUTSIDE
    if (broken := (~finite & (reasons == 0)).any(axis=1)).any():
        raise InputError(
            f"machine is not finite at {hertz[np.argmax(broken)]:.4g} Hz",
            "leave that frequency out, as with band or coherence",
            argument="machine",
        )
    return _Rows(angles, gains, reasons)


def _reasons(angles: Array, values: Array, finite: Any, coherence: Array | None) -> Any:
    reasons = np.zeros(len(angles), int)
    if coherence is not None:
        reasons[screening.noisy_points(angles, values, coherence)] = _NOISY
    others = np.flatnonzero(finite & (reasons == 0))
    bad = others[screening.bad_points(angles[others], values[others])]
    reasons[bad if coherence is None else bad[coherence[bad] < _HIGH_COHERENCE]] = _BAD
    return reasons


def _note(hertz: Array, reasons: Any, names: Sequence[str]) -> str:
    sentences = []
    for reason, why in _REASONS.items():
        chosen = reasons == reason
        if (chosen == chosen[:, :1]).all():
            groups = {"": chosen[:, 0]}
        else:
            groups = {f" on axis {name}": row for name, row in zip(names, chosen.T, strict=True)}
        sentences += [
            f"Left out{where} {why}: {_stretches(hertz, row)}."
            for where, row in groups.items()
            if row.any()
        ]
    return " ".join(sentences)


def _stretches(hertz: Array, chosen: Any) -> str:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    named = [
        " to ".join(hertz_text(hertz[k], 5) for k in sorted({first, stop - 1}))
        for first, stop in edges[:_MAX_NAMED]
    ]
    rest = int(np.diff(edges[_MAX_NAMED:]).sum())
    return f"{', '.join(named)} Hz" + (f", and {rest} higher (see .left_out)" if rest else "")
