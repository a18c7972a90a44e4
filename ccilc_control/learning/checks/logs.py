"""A log that looks wrong as a whole, and should not become a feedforward."""

import numpy as np
import scipy.signal
from scipy.optimize import linear_sum_assignment

from ..._checks import Array
from ..._units import quantity_text
from ...geometry.contour import other_size, rms
from ...identification.least_squares import ROUND_OFF
from ...systems.parts import actuator_of, has_model, model_of, simulator_of
from ...systems.simulator import Excitation
from ..results.trial import is_diverging, score, tracking
from .finding import Action, Detected, Kind
from .residual import Case, Scrutiny
from .shifts import lateness

# One explanation beats another if it leaves less than this part of the RMS misfit.
_CLEARLY = 0.5
# Inches and centimetres are the closest units. Unlike a bare update, this check knows slow loops.
_OTHER_SIZE = 2.5
# An axis whose motion is below this part of the busiest one's may show mostly crosstalk.
_MOVING = 0.05
# Friction has tripled an error from one trial to the next, but only while that error was below a
# quarter of the one with feedback only.
_FAR_WORSE, _SMALL = 3.0, 0.25
# An error whose mean is this many times the rest, and this part of the motion, is another origin.
_STEADY, _AWAY = 5.0, 0.02
# An update that should have removed this part of the error did nothing if it gave a tenth of that.
_MEANT, _NOTHING = 0.2, 0.1


def wrong_log(case: Case) -> list[Detected]:
    """The first reason to doubt a trial."""
    if case.scrutiny not in (Scrutiny.WARN, Scrutiny.QUERY):
        return []
    reason: str | None
    if rms(case.error) <= ROUND_OFF * rms(case.points - case.points[:, :1]):
        reason = "it equals the reference, so it may hold the setpoints, not the positions"
    elif (reason := _unlike_the_task(case)) is None or _is_explained(case):
        # A true log of a diverging run is far worse too, but is not shifted in time.
        if (reason := _far_worse(case)) and not _is_shifted(case):
            return case.found(Kind.LOG, reason, action=Action.QUERY)
        reason = reason or _unchanged(case) or _unlike_the_controller(case)
    return case.found(Kind.LOG, reason, action=Action.SET_ASIDE) if reason else []


def _unlike_the_task(case: Case) -> str | None:
    points, output, names = case.points, case.measured.output, case.signals.axis_names
    wanted, made = points.std(axis=1), output.std(axis=1)
    motion = float(np.linalg.norm(wanted))
    r, y = (signal - signal.mean(axis=1, keepdims=True) for signal in (points, output))
    # Which column fits which axis, of either sign.
    misfit = wanted[:, None] ** 2 + made**2 - 2 * abs(r @ y.T) / r.shape[1]
    axes, order = linear_sum_assignment(misfit)
    if (order != axes).any() and misfit[axes, order].sum() < _CLEARLY**2 * np.trace(misfit):
        axis = next(i for i in axes if order[i] != i)
        return f"its axes seem swapped, as the column for {names[order[axis]]} fits {names[axis]}"
    for i in np.flatnonzero(wanted > _MOVING * wanted.max()):
        if cause := other_size(r[i], y[i], _OTHER_SIZE):
            return f"{names[i]} moves {cause}, so it may be in other units, or be another signal"
        if rms(y[i] + r[i]) < _CLEARLY * rms(y[i] - r[i]):
            return f"{names[i]} moves against the reference, so its sign may be reversed"
    offset = -case.error.mean(axis=1)
    if np.linalg.norm(offset) > max(_AWAY * motion, _STEADY * rms(y - r)):
        axis = int(np.argmax(abs(offset)))
        return (
            f"{names[axis]} lies {case.distance(offset[axis])} from the reference throughout, so "
            "it may have another origin"
        )
    if (error := rms(case.error)) > _CLEARLY * motion:
        return (
            f"its RMS error of {case.distance(error)} is {100 * error / motion:.0f}% of the "
            "reference's motion, so it may be of another task, or start at another time"
        )
    return None


def _is_explained(case: Case) -> bool:
    """Whether the output is far off because of a probe, tight limits or a slow loop."""
    law, (feedforward, output, _, _) = case.law, case.measured
    points, rest = case.points, law.reference.rest[:, None]
    error = _CLEARLY * rms(case.error)
    if case.is_probe and _rings(case):
        return True
    if case.number:
        was_far = any(tracking(first) > error for first in case.judged([0]).values())
        return was_far or (case.change is not None and rms(case.residual) < error)
    if has_model(law.loop) and model_of(law.loop).knows_reference:
        simulated, _ = simulator_of(law.loop).run(Excitation(points - rest, feedforward))
        if rms(simulated + rest - output) < error:
            return True
    # Without a model, the best first-order lag on each axis stands in.
    start, rates = points[:, :1], np.geomspace(0.1 / points.shape[1], 0.5, 40)
    lags = (start + scipy.signal.lfilter([0, a], [1, a - 1], points - start) for a in rates)
    misfit = np.min([np.mean((lag - output) ** 2, axis=1) for lag in lags], axis=0)
    return bool(np.sqrt(misfit.sum()) < _CLEARLY * min(error, rms(output - output[:, :1]) / 2))


def _far_worse(case: Case) -> str | None:
    *earlier, now = figures = list(case.judged().values())
    if case.change is None or not earlier or is_diverging(figures):
        return None
    measures = {"tracking": (tracking, rms(case.points - case.expected))}
    if case.law.reference.n_axes > 1:
        measures = {"contour": (score, now.predicted_rms or 0.0)} | measures
    for kind, (measure, predicted) in measures.items():
        error, last = measure(now), measure(earlier[-1])
        is_large = error > _SMALL * measure(earlier[0]) and not _rings(case)
        if error > _FAR_WORSE * max(last, predicted) and (is_large or _is_shifted(case)):
            return (
                f"its RMS {kind} error of {case.distance(error)} is far worse than the "
                f"{case.distance(last)} of the trial before it, so it may start at another time, "
                "or the feedforward may have been applied wrongly"
            )
    return None


def _is_shifted(case: Case) -> bool:
    return lateness(case)[1] > 1 - _CLEARLY


def _rings(case: Case) -> bool:
    """Whether the residual is far faster than the task's acceleration, as a resonance is."""

    def pace(signal: Array) -> float:
        return rms(np.diff(signal)) / (rms(signal) or 1.0)

    return pace(case.residual) > _FAR_WORSE * pace(np.diff(case.points))


def _unchanged(case: Case) -> str | None:
    if case.change is None or case.parent is None:
        return None
    moved, meant = rms(case.error - case.parent.error), rms(case.change)
    if meant <= _MEANT * rms(case.parent.error) or moved >= _NOTHING * meant:
        return None
    return (
        f"it differs by {case.distance(moved)} RMS from the trial before it, where the model "
        f"predicts {case.distance(meant)}, so it may be an old log, or the new feedforward may "
        "not have been applied"
    )


def _unlike_the_controller(case: Case) -> str | None:
    law, (feedforward, output, _, actuator) = case.law, case.measured
    due = None if actuator is None else actuator_of(law.loop, law.reference, feedforward, output)
    if actuator is None or due is None or case.history.probing:  # `identify` judges the controller
        return None
    # An integrator may have held a load since before the trial.
    if rms((actuator - due).std(axis=1)) <= _CLEARLY * rms(due.std(axis=1)):
        return None
    given, computed = (quantity_text(rms(each), law.loop.input_unit) for each in (actuator, due))
    return (
        f"its actuator signal ({given} RMS) is unlike the controller's output plus the feedforward "
        f"({computed} RMS), so it may be in other units or in another order"
    )
