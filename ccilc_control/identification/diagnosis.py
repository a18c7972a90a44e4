"""Says why trials give no model, or a doubtful one."""

from __future__ import annotations

import warnings

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from .. import _units
from .._checks import Array
from .._errors import InputError, Notice
from .experiments import Trials
from .output_fit import OutputFit
from .predictor import Mask
from .rational import MAX_DELAY

# Prediction errors above which a model draws a warning, and is refused.
DOUBTFUL, USELESS = 0.3, 0.6
_ALIGN = "start every log at the sample at which its feedforward starts"
_UNCLIP = "use smaller probes, pass limits to cc.probes, or slow the reference down"


def response_lag(inputs: Array, output: Array, name: str) -> int:
    """About when the output answers, in samples; refuses an answer that is early or far too late.

    It is the peak of the cross-correlation of the signals, with both spectra made flat.
    """
    n = output.shape[1]
    # Differences keep the ends of slow signals from making a peak.
    U, Y = (scipy.fft.rfft(np.diff(s), 2 * n) for s in (inputs, output[:, None]))
    width = max(n // 50, 9)
    U, Y = (S / np.sqrt(_smooth(abs(S) ** 2, width)) for S in (U, Y))
    correlation = np.linalg.norm(scipy.fft.irfft(Y * U.conj()).mean(axis=0), axis=0)
    peak = int(np.argmax(correlation))
    lag = peak if peak < n else peak - 2 * n
    # A law's feedforward answers the noise of earlier trials, which looks like an early output.
    allowed = correlation[: MAX_DELAY + 1]
    if correlation[peak] > max(2 * allowed.max(), 10 * np.median(correlation)):
        when = f"{-lag} samples before" if lag < 0 else f"{lag} samples after"
        raise InputError(
            f"the logs are misaligned, as {name} answers about {when} the feedforward",
            _ALIGN,
            argument="outputs",
        )
    return int(np.argmax(allowed)) if allowed.max() > 10 * np.median(correlation) else 0


def check_alignment(trials: Trials, fits: list[OutputFit]) -> None:
    """Refuse a log that is shifted against the others, by what the fits leave unexplained."""
    explained = np.stack([fit.simulate(trials.feedforwards) for fit in fits], axis=1)
    repeating = trials.outputs - explained
    repeating -= repeating.mean(axis=2, keepdims=True)
    first = repeating[0]
    for k in range(1, len(repeating)):
        # A shift in time adds a multiple of the velocity.
        velocity = np.gradient((trials.outputs[k] + trials.outputs[0]) / 2, axis=1)
        velocity -= velocity.mean(axis=1, keepdims=True)
        left = repeating[k] - first
        shift = -np.sum(left * velocity) / (np.sum(velocity**2) or np.inf)
        if abs(shift) > 0.5 and np.sum((left + shift * velocity) ** 2) < 0.2 * np.sum(left**2):
            raise InputError(
                f"the logs are misaligned, as outputs[{k}] runs about {abs(shift):.3g} samples "
                f"{'behind' if shift > 0 else 'ahead of'} outputs[0]",
                _ALIGN,
                argument="outputs",
            )


def flat_tops(trials: Trials) -> Mask:
    """Where a measured force stays at its largest or smallest value: (trials, forces, samples)."""
    forces = trials.actuators
    assert forces is not None
    highest, lowest = forces.max(axis=(0, 2))[:, None], forces.min(axis=(0, 2))[:, None]
    margin = 1e-9 * (highest - lowest)
    flat = np.zeros(forces.shape, bool)
    for level in (highest, lowest):
        # A force that has not left its value at rest is not clipped.
        at_level = (abs(forces - level) <= margin) & (abs(forces[:, :, :1] - level) > margin)
        at_level &= trials.excited
        often = at_level.sum(axis=(0, 2)) >= max(10, 0.005 * trials.excited.sum())
        flat |= at_level & often[:, None]
    return flat


def describe_clipping(trials: Trials, flat: Mask, unit: str) -> str | None:
    """The cause, if a measured force was clipped."""
    if not flat.any():
        return None
    assert trials.actuators is not None
    k, row = np.unravel_index(np.argmax(flat.sum(axis=2)), flat.shape[:2])
    first = int(np.argmax(flat[k, row]))
    level = _units.quantity_text(trials.actuators[k, row, first], unit)
    return (
        f"the drive clipped, as row {row} of actuators[{k}] stays at {level} for "
        f"{flat[k, row].sum()} samples, first at {first * trials.reference.dt:.3g} s"
    )


def describe_deafness(trials: Trials, fit: OutputFit, axis: int, name: str) -> str | None:
    """The cause, if a moving axis ignored its feedforward for a while, as when the drive clips."""
    output = trials.experiments(trials.outputs[:, axis])[0]
    measured, expected = fit.whiten(np.array([output, fit.simulate(trials.inputs[:1])[0]]))
    power, product, missed = (
        uniform_filter1d(s, 25)
        for s in (expected**2, expected * measured, (expected - measured) ** 2)
    )
    judged = trials.moving(axis) & (power > 4 * np.quantile(missed[trials.excited], 0.3))
    deaf = judged & (product < 0.3 * power)
    if deaf.sum() < max(25, 0.04 * judged.sum()):
        return None
    return (
        f"the drive clipped or the axis stuck, as {name} ignores its feedforward for {deaf.sum()} "
        f"samples, first at {np.argmax(deaf) * trials.reference.dt:.3g} s"
    )


def judge(
    name: str, error: float, change: str, has_band: bool, clipping: str | None, stacklevel: int
) -> None:
    """Refuse a fit that predicts too poorly, and warn about a doubtful one."""
    missed = f"the best model misses {min(error, 1):.0%} of the {change} by which {name} changes"
    if clipping and (error > DOUBTFUL or not has_band):
        raise InputError(f"{clipping}, and {missed}", _UNCLIP, argument="outputs")
    remedy = (
        "use larger probes or a longer task, and check that the drive does not clip and that the "
        "trials are in the order of their feedforwards"
    )
    cause = f"too little excitation for the noise and friction, as {missed} between trials"
    if error > USELESS or not has_band:
        raise InputError(cause, remedy, argument="feedforwards")
    if clipping:
        notice = Notice(f"{clipping}; the fit leaves that part out", _UNCLIP, argument="outputs")
        warnings.warn(notice, stacklevel=stacklevel + 1)
    elif error > DOUBTFUL:
        warnings.warn(Notice(cause, remedy, argument="feedforwards"), stacklevel=stacklevel + 1)


def _smooth(power: Array, width: int) -> Array:
    smooth = uniform_filter1d(power, width)
    return np.maximum(smooth, 0) + 1e-4 * smooth.max(axis=-1, keepdims=True) + 1e-300
