"""Finds by how much logs are shifted in time, and lines them up."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from ..._checks import Array
from ..least_squares import ROUND_OFF, SURE, orthonormal
from .predictor import predictor_basis
from .record import TrialLog, Trials

_HUBER = 2.0  # median errors; this is Huber's 1.345 standard deviations, for 95% efficiency
_STRETCHES = 12  # of each axis: enough to show a scatter, and each longer than a loop's memory
_ROUNDS = 10  # of reweighting or of Gauss-Newton, each of which gains about a digit
_SPLINE, _SETTLED = 5, 30  # the highest order that SciPy has, and the samples in which it forgets
_POINTS = 2000  # of a log, which tell its shift about as well as all, since errors are smooth
_FUNCTIONS = 24  # of a rough model of J, which needs to hold only where the reference has power
_SEEN = 0.02  # a pattern of shifts of which J leaves less would have fifty times the error
# A probe eases hysteresis, which also makes an output earlier. So a shift must be this many
# standard errors, and leave less than this part of the residual. In simulations, half a sample gave
# over 90 and under 0.4. A piezo gave under 9, and with a broadband probe over 0.96.
_CLEAR, _BETTER = 15, 0.8
_JITTER = 2.5  # samples; loggers that start one early and one late differ by less


def estimate_shift(residual: Array, velocity: Array) -> tuple[float, float]:
    """By how many samples a log is late, and the standard error of that.

    The residual is regressed on the velocity per sample, both as (axes, samples). Offsets and
    glitches do little harm. The error comes from the scatter between stretches of the log, so it
    holds for slow noise too. For more than a few samples, line the log up and estimate again.
    """
    moves = np.ptp(velocity, axis=1) > 0
    if not moves.any():
        return 0.0, np.inf
    residual, velocity = residual[moves], velocity[moves]
    moving = abs(velocity) >= abs(velocity).mean(axis=1, keepdims=True) / 2
    weights = np.ones_like(residual)
    for _ in range(_ROUNDS):
        r, v = (s - np.average(s, 1, weights, keepdims=True) for s in (residual, velocity))
        samples = -np.sum(weights * v * r) / np.sum(weights * v * v)
        left = r + samples * v
        typical = [[np.median(abs(row[where]))] for row, where in zip(left, moving, strict=True)]
        bound = _HUBER * np.array(typical) + ROUND_OFF * abs(velocity).max()
        weights = 1 / (bound * np.maximum(abs(left), bound))
    information = np.cumsum(weights * v * v, axis=1)
    stretch = information / information[:, -1:] * (1 - ROUND_OFF) + np.arange(len(v))[:, None]
    pulls = np.bincount((_STRETCHES * stretch).astype(int).ravel(), (weights * v * left).ravel())
    stiffness = np.sum(weights * v * v, where=abs(left) <= bound)
    return float(samples), float(np.linalg.norm(pulls) / stiffness)


def shifted(signals: Array, samples: float) -> Array:
    """Signals, as (channels, samples), later by a whole or fractional number of samples.

    ``shifted(log, -late)`` lines a log up. Beyond its ends, a signal keeps its last value.
    """
    n_samples, whole = signals.shape[1], round(samples)
    if samples != whole:
        # An odd reflection keeps the slope, so that the spline does not ring at the ends.
        wide = np.pad(signals, [(0, 0), (_SETTLED,) * 2], "reflect", reflect_type="odd")
        rows = [
            scipy.ndimage.shift(row, samples - whole, order=_SPLINE, mode="mirror") for row in wide
        ]
        signals = np.array(rows)[:, _SETTLED:-_SETTLED]
    return signals[:, np.clip(np.arange(n_samples) - whole, 0, n_samples - 1)]


def lined_up(trials: Trials) -> tuple[Trials, Array]:
    """The trials with their logs lined up, and by how many samples each was late."""
    shifts = np.zeros(len(trials.logs))
    for group in trials.groups:
        if len(group) > 1:
            signals = (trials.stack(name, group) for name in ("feedforward", "output"))
            shifts[group] = _shifts(trials.logs[group[0]].reference, *signals)

    def moved(log: TrialLog, late: float) -> TrialLog:
        actuator = None if log.actuator is None else shifted(log.actuator, -late)
        return log._replace(output=shifted(log.output, -late), actuator=actuator)

    return Trials(map(moved, trials, shifts), trials.known), shifts


def _shifts(reference: Array, feedforwards: Array, outputs: Array) -> Array:
    """How late each log of one reference is, against the first; zero unless that is sure.

    Learning also moves an output in time, as it takes out the lag. So the shifts are fitted
    together with a rough J, and only what no response to the feedforwards explains is a shift.
    """
    count, _, n_samples = outputs.shape
    points = slice(0, n_samples, -(-n_samples // _POINTS))
    basis, changes = predictor_basis(_FUNCTIONS, n_samples, 0), feedforwards - feedforwards.mean(0)
    responses = np.array([basis.filtered(change)[:, :, points] for change in changes])
    responses -= responses.mean(axis=3, keepdims=True)
    responses = responses.transpose(1, 2, 0, 3).reshape(-1, count * responses.shape[3])
    responses /= np.linalg.norm(responses, axis=1, keepdims=True) + 1e-300
    span = orthonormal(responses, ROUND_OFF**0.5)

    velocity = np.gradient(reference, axis=1)[:, points]
    velocity -= velocity.mean(axis=1, keepdims=True)
    if not velocity.any():
        return np.zeros(count)
    # J takes up some of each shift. This is the part of each that is still seen in each log.
    taken = span.reshape(len(span), count, -1) @ velocity.T / np.linalg.norm(velocity)
    parts, patterns = np.linalg.eigh(
        np.eye(count) - 1 / count - np.einsum("fka,fja->kj", taken, taken)
    )
    solve = patterns * (parts > _SEEN) / np.maximum(parts, _SEEN) @ patterns.T
    solve -= solve[0]

    def unexplained(shifts: Array) -> Array:
        logs = np.array(list(map(shifted, outputs, -shifts)))[:, :, points]
        rows = (logs - logs.mean(axis=0)).transpose(1, 0, 2)
        rows = (rows - rows.mean(axis=2, keepdims=True)).reshape(len(rows), -1)
        return (rows - rows @ span.T @ span).reshape(len(rows), count, -1).transpose(1, 0, 2)

    shifts = np.zeros(count)
    before = left = unexplained(shifts)
    for _ in range(_ROUNDS):
        seen, doubts = np.transpose([estimate_shift(residual, velocity) for residual in left])
        step, errors = solve @ seen, np.linalg.norm(solve * doubts, axis=1)
        shifts += step
        if (abs(step) <= errors).all():
            break
        if count > 2 and abs(middle := np.sort(shifts)[count // 2]) > _JITTER:
            shifts -= middle  # the first log is the odd one out
        left = unexplained(shifts)
        if np.linalg.norm(left * velocity) >= _BETTER * np.linalg.norm(before * velocity):
            return 0 * shifts
    if not (abs(shifts - shifts[0]) > _CLEAR * errors).any():
        return 0 * shifts
    return shifts.round() if (abs(shifts - shifts.round()) <= SURE * errors).all() else shifts
