"""Says why trials give no model, or a doubtful one.

A check is a function from the trials and the fit of an axis to a finding or None, and changes
nothing. `judge` alone acts on the findings.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, Notice, warn
from ..._units import quantity_text
from ...geometry.contour import other_size
from ..least_squares import SURE
from ..rational.evidence import DOUBTFUL, USELESS
from ..rational.fitting import MAX_DELAY, MAX_ORDER
from .alignment import shifted
from .experiments import BRIEF, PROBE_IN_SHELL, clipped
from .output_fit import STRETCHES, OutputFit, fit_output
from .record import Trials

_UNCLIP = "use smaller probes, pass limits to cc.probes, or slow the reference down"
_CLIPPED = 0.25  # a prediction error; clipping biases a model, so half of `TRUSTED` is allowed


class Flaw(NamedTuple):
    """What a check found, and the prediction error above which that rules the model out."""

    cause: str
    remedy: str
    tolerated: float = np.inf
    argument: str = "outputs"
    shell: str | None = None


def judge(trials: Trials, fits: Sequence[OutputFit]) -> None:
    """Refuse fits that predict too poorly, and warn once about doubtful ones."""
    notices = []
    for check, fit in product(_CHECKS, fits):
        if flaw := check(trials, fit):
            cause, remedy, tolerated, argument, shell = flaw
            if fit.error > tolerated:
                raise InputError(cause, remedy, argument=argument, shell=shell)
            notices.append(Notice(cause, remedy, argument=argument, shell=shell))
    if notices:
        warn(notices[0])


def _misaligned(trials: Trials, fit: OutputFit) -> Flaw | None:
    """The output answers early or far too late, and is explained far better without that lag."""
    experiments, lag = fit.experiments, fit.lag
    if 0 <= lag <= MAX_DELAY:
        return None
    inputs = np.array([shifted(each, lag - BRIEF) for each in experiments.inputs])
    moved = fit_output(replace(experiments, inputs=inputs), fit.own, fit.name, MAX_ORDER)
    if SURE * moved.error > fit.error:
        return None
    return Flaw(
        f"the logs are misaligned, as {fit.name} answers about {abs(lag)} samples "
        f"{'before' if lag < 0 else 'after'} the feedforward",
        "start every log at the sample at which its feedforward starts",
        0.0,
    )


def _unlike_the_task(trials: Trials, fit: OutputFit) -> Flaw | None:
    """Errors in place of positions give a model that fits well, and has the wrong sign."""
    log = trials.logs[trials.groups[0][0]]
    if (size := other_size(log.reference, log.output)) is None:
        return None
    cause = f"outputs move {size}"
    return Flaw(cause, "pass the measured positions, not the errors, in the reference's units")


def _clipping(trials: Trials, fit: OutputFit) -> Flaw | None:
    """A measured force stays at one level."""
    for group in trials.groups if fit.experiments.forces is not None else ():
        forces = trials.stack("actuator", group)
        if (flat := clipped(forces, trials.stack("feedforward", group))).any():
            k, row, first = np.argwhere(flat)[0]
            cause = (
                f"the drive clipped, as row {row} of actuators[{group[k]}] stays at "
                f"{quantity_text(forces[k, row, first], trials.signals.input_unit)} for "
                f"{flat[k, row].sum()} samples, first at {first * trials.dt:.3g} s"
            )
            return Flaw(cause, _UNCLIP, _CLIPPED)
    return None


def _deafness(trials: Trials, fit: OutputFit) -> Flaw | None:
    """A poor fit, in which a moving axis ignored its feedforward for a while."""
    experiments, evidence = fit.experiments, fit.evidence
    judged = np.flatnonzero(experiments.linear[0, fit.own] & experiments.excited[0])
    if fit.error <= DOUBTFUL or len(judged) < STRETCHES * BRIEF:
        return None
    expected = evidence.model.simulate(experiments.inputs[:1, evidence.used])[0]
    signals = fit.predictor.whiten(np.array([expected, experiments.outputs[0, fit.own]]))
    stretches = np.array_split(judged, STRETCHES)
    power, shared = np.transpose([signals[:, s] @ signals[0, s] + 1e-300 for s in stretches])
    gains, doubts = shared / power, SURE * np.sqrt(fit.predictor.noise / power)
    if not (deaf := gains + doubts < np.max(gains - doubts) / 2).any():
        return None
    cause = (
        f"the drive clipped or the axis stuck, as {fit.name} hardly answers its "
        f"feedforward for a while from {stretches[np.argmax(deaf)][0] * trials.dt:.3g} s"
    )
    return Flaw(cause, _UNCLIP, DOUBTFUL)


def _weak(trials: Trials, fit: OutputFit) -> Flaw | None:
    """The model predicts poorly."""
    if fit.error <= fit.allowed[0]:
        return None
    change = quantity_text(fit.experiments.outputs[:, fit.own].std(), trials.signals.output_unit)
    return Flaw(
        "too little excitation for the noise and friction, as the best model misses "
        f"{min(fit.error, 1):.0%} of the {change} by which {fit.name} changes",
        "use larger probes or a longer task, unless the drive clips",
        fit.allowed[1],
        "feedforwards",
    )


def _disagreement(trials: Trials, fit: OutputFit) -> Flaw | None:
    """Trials may differ in a way that no feedforward is tied to, which the fit does not see."""
    model, used = fit.evidence.model, fit.evidence.used
    for group in trials.groups:
        outputs = trials.stack("output", group)[:, fit.own]
        explained = model.simulate(trials.stack("feedforward", group)[:, used])
        # Whitened, and by the median, as friction also differs between trials, but in bursts.
        white = fit.predictor.whiten(np.array([outputs - explained, outputs]))
        missed, whole = np.median(abs(white - white.mean(1, keepdims=True)), axis=2).max(axis=1)
        if missed > max(USELESS * whole, SURE * np.sqrt(fit.predictor.noise)):
            return Flaw(
                f"the feedforwards leave {min(missed / whole, 1):.0%} of the differences in "
                f"{fit.name} between the trials unexplained",
                "check that outputs are in the order of feedforwards, and drop failed trials",
            )
    return None


def _narrow_band(trials: Trials, fit: OutputFit) -> Flaw | None:
    """The trials should reach the frequencies at which the loop's response has fallen off."""
    if not fit.is_narrow:
        return None
    low, high = fit.trusted[[0, -1]] / (2 * np.pi * trials.dt)
    cause = (
        f"too little excitation, as the trials show the response of {fit.name} only "
        f"from {low:.3g} to {high:.3g} Hz"
    )
    return Flaw(cause, "add the two trials of cc.probes", np.inf, "feedforwards", PROBE_IN_SHELL)


# Causes come before their symptoms, as only the first finding is reported.
_CHECKS = _misaligned, _unlike_the_task, _clipping, _deafness, _weak, _disagreement, _narrow_band
