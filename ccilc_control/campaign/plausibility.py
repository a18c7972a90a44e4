"""Finds reasons to doubt a log, before it becomes a feedforward."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._checks import Array
from ..engine import riccati
from ..geometry.contour import rms
from ..laws.base import Law, Measurement
from ..learning.trial import assess
from ..systems.parts import actuator_of, model_of

_OTHER_UNITS = 2.5  # times the motion of the reference, or that part of it
_MOVING = 0.05  # an axis moves if it does this part of the busiest axis's motion
_UNLIKE = 0.5  # RMS error, as a part of the reference's RMS motion
_WORSE = 3.0  # times both the last trial's error and the predicted error


def doubt(law: Law, measurement: Measurement, parent: Measurement | None) -> str | None:
    """The first reason to doubt a trial whose feedforward was learned from `parent`, if any."""
    return (
        _against_reference(law, measurement.output)
        or (None if parent is None else _against_parent(law, measurement, parent))
        or _against_controller(law, measurement)
    )


def _against_reference(law: Law, output: Array) -> str | None:
    points, names = law.reference.points, law.loop.axis_names
    wanted, made = points.std(axis=1), output.std(axis=1)
    motion = float(np.linalg.norm(wanted))
    if rms(output - points) <= 1e-12 * motion:
        return "it equals the reference, so it may hold the setpoints, not the measured positions"

    r, y = (signal - signal.mean(axis=1, keepdims=True) for signal in (points, output))
    moving = np.flatnonzero(wanted > _MOVING * wanted.max())
    # Which column fits which axis, of either sign.
    misfit = wanted[:, None] ** 2 + made**2 - 2 * abs(r @ y.T) / r.shape[1]
    axes, order = linear_sum_assignment(misfit)
    if (order != axes).any() and misfit[axes, order].sum() < 0.25 * np.trace(misfit):
        axis = next(i for i in axes if order[i] != i)
        return f"its axes seem swapped, as the column for {names[order[axis]]} fits {names[axis]}"
    for i in moving:
        if not 1 / _OTHER_UNITS < (ratio := made[i] / wanted[i]) < _OTHER_UNITS:
            return (
                f"{names[i]} moves {ratio:.3g} times as far as the reference, so it may be in "
                "other units, or be another signal"
            )
        if rms(y[i] + r[i]) < 0.5 * rms(y[i] - r[i]):
            return f"{names[i]} moves against the reference, so its sign may be reversed"
    offset = (output - points).mean(axis=1)
    if np.linalg.norm(offset) > max(0.02 * motion, 5 * rms(y - r)):
        axis = int(np.argmax(abs(offset)))
        return (
            f"{names[axis]} lies {1e3 * offset[axis]:.3g} mm from the reference throughout, so it "
            "may have another origin"
        )
    if (error := rms(output - points)) > _UNLIKE * motion:
        return (
            f"its RMS error of {1e3 * error:.3g} mm is {100 * error / motion:.0f}% of the "
            "reference's motion, so it may be of another task, or start at another time"
        )
    return None


def _against_parent(law: Law, measurement: Measurement, parent: Measurement) -> str | None:
    change = riccati.simulate(model_of(law.loop).J, measurement.feedforward - parent.feedforward)
    predicted = measurement._replace(output=parent.output + change)
    now, before, expected = (assess(law, each)[1] for each in (measurement, parent, predicted))
    measures = {"tracking": "_tracking"}
    if law.reference.n_axes > 1:
        measures = {"contour": "_score"} | measures
    for kind, attribute in measures.items():
        error, last, model = (getattr(each, attribute) for each in (now, before, expected))
        if error > _WORSE * max(last, model):
            return (
                f"its RMS {kind} error of {1e6 * error:.4g} µm is far worse than the "
                f"{1e6 * last:.4g} µm of the trial before it, so it may start at another time, or "
                "the feedforward may have been applied wrongly"
            )
    moved = rms(measurement.output - parent.output)
    if rms(change) > 0.2 * before._tracking and moved < 0.1 * rms(change):
        return (
            f"it differs by {1e6 * moved:.3g} µm RMS from the trial before it, where the model "
            f"predicts {1e6 * rms(change):.4g} µm, so it may be an old log, or the new "
            "feedforward may not have been applied"
        )
    return None


def _against_controller(law: Law, measurement: Measurement) -> str | None:
    if measurement.actuator is None:
        return None
    computed = actuator_of(law.loop, law.reference, *measurement[:2])
    if computed is None or rms(measurement.actuator - computed) <= 0.5 * rms(computed):
        return None
    return (
        f"its actuator signal (RMS {rms(measurement.actuator):.3g}) is unlike the controller's "
        f"output plus the feedforward (RMS {rms(computed):.3g}), so it may be in other units or "
        "in another order"
    )
