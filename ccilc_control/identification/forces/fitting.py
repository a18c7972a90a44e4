"""From trials and the loop's response to the inverse of the machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.signal import fftconvolve

from ..._checks import Array
from ...engine import riccati
from ...engine.problem import Dynamics
from ...laws.inversion import StableInverse
from ...systems.model import LinearModel
from ..least_squares import rms
from ..trials.record import TrialLog, Trials
from .inverse import POOR, InputFit, Inverse, extent, tracked
from .regression import PRICE, Regression, Response, Run
from .selection import prune, select, top_speed
from .terms import Constant, Derivative, Sum, Term, evaluate, smooth

_LONGEST = 40_000  # samples of a run; longer trials are cut, so that time and memory stay linear
_MOST_RUNS = 40  # more add time, but no accuracy to a few dozen coefficients
_COUPLED = 0.02  # of an input's effect on its main axis; less is within the error of J
_MIMICKED = 2e-3  # of the error: how closely lags mimic a controller, so less is no feedforward
_HARM = 1.2  # times the error of feedback alone; J is known to about a fifth
_NOTABLE = 0.01  # of the RMS force; a smaller constant is within the error of the other terms
_EDGE = 6, 1 / 8  # spans at each end of a run that the widest term reaches; the most of a run
_SLOWEST = 60  # radians at the bandwidth: ten times the time constant of a usual integrator
# Ratios between lags: the controller alone is mimicked closely, but with all terms behind it only
# roughly. Those lags cancel each other in large part, so their swings cost far less.
_FINE, _COARSE, _LAGGED_PRICE = 2.0, 5.0, PRICE / 30
_CLIPPED = 3  # samples at a force's peak; a smooth one has two at most
_INVERTED = 0.01  # of its peak; J is not inverted where its gain is lower, as it is not known there


def fit_inverse(trials: Trials, loop: LinearModel) -> Inverse:
    """Fit each input."""
    logs, forces, pulses = trials.logs, known_forces(trials), pulse_responses(loop.J, trials)
    drive: list[Sum] = []
    if forces and trials.on_reference:
        drive = [_fit_correction(logs, forces, pulses, j) for j in range(len(pulses))]
        pulses = _through(drive, pulses, len(forces[0]))
    elif all(log.actuator is not None for log in logs):
        drive = [_fit_built_in(trials, forces, pulses, j) for j in range(len(forces[0]))]
    targets = forces or [
        log.feedforward + undoing(loop, log.reference - log.output) for log in logs
    ]
    if pulses.shape[1] > len(pulses):  # what motors push against each other moves no axis
        moving = np.linalg.svd(np.hstack(list(pulses)), full_matrices=False)[0][:, : len(pulses)]
        targets = [moving @ moving.T @ target for target in targets]
    inputs = [
        fit_input(trials, targets, pulses, j, None, bool(forces)) for j in range(len(targets[0]))
    ]
    covered = np.max([extent(log.reference) for log in logs], axis=0)
    unaided = _left(min(logs, key=lambda log: rms(log.feedforward)), 0.0, loop.J)
    peaks = np.max([abs(target).max(axis=1) for target in targets], axis=0)
    known = bool(forces), trials.on_reference, trials.feedback
    found = Inverse(inputs, *known, drive, covered, unaided, peaks)
    return _without_harm(found, min(logs, key=lambda log: rms(log.reference - log.output)), loop.J)


def _left(log: TrialLog, feedforward: Array | float, J: Dynamics) -> Array:
    """The RMS error of each axis, had a trial run with another feedforward."""
    error = log.reference - log.output + riccati.simulate(J, log.feedforward - feedforward)
    return np.array([rms(row) for row in error])


def _without_harm(inverse: Inverse, best: TrialLog, J: Dynamics) -> Inverse:
    """Drop what would do worse than feedback alone, or what rests on a J that is wrong."""
    unaided, points = inverse.unaided, best.reference
    good = _left(best, inverse.feedforward(points, inverse.force(points)), J) < _HARM * unaided
    if not inverse.knows_force:
        # Until learning cuts the error, the target is mostly J⁻¹ e: a poor fit shows a wrong J.
        learned = _left(best, best.feedforward, J) < unaided / 2
        good &= learned | (inverse.errors < POOR * unaided)
    inputs = [
        fit
        if good[fit.axis] and fit.terms
        else replace(fit, terms={}, errors=unaided * (np.arange(len(good)) == fit.axis))
        for fit in inverse.inputs
    ]
    return replace(inverse, inputs=inputs)


def fit_input(
    trials: Trials,
    targets: Sequence[Array],
    pulses: Array,
    j: int,
    floating: bool | None = None,
    is_force: bool = True,
) -> InputFit:
    """Fit row `j` of the targets, whose effects are `pulses`, as (axes, inputs, samples)."""
    response, axes, shares = _moved_by(pulses, j)
    lagged = trials.on_reference and not is_force
    floating = response.integrates and not lagged if floating is None else floating
    runs = runs_of(trials.logs, [target[j] for target in targets], response)
    data, terms = Regression(runs, response, floating), list[Term]()
    axes = [axis.but(source="output" if is_force else "reference") for axis in axes]
    if lagged:  # the correction is the force through the unknown inverse of the controller
        axes = [axis.but(lags=(0.0, *_lags(response, _COARSE))) for axis in axes]
        data = replace(data, price=_LAGGED_PRICE)
    if ways := [way for way in _ways(axes) if top_speed(data, way)]:
        data, terms = select(data, axes, ways)
    fitted, least = data.fit(terms), _NOTABLE * np.std(runs[-1].target)
    if floating and is_force:  # the loop does not feel a constant, but the force shows it
        misses = [run.counts @ (run.target - evaluate(fitted, run.signals)) for run in data.runs]
        level = sum(misses) / (sum(run.counts.sum() for run in data.runs) or 1.0)
        fitted |= {axes[0].to(Constant): np.array([level])} if abs(level) > least else {}
    kept = replace(data.brief)  # without the filtered columns
    fit = InputFit(fitted, int(np.argmax(shares)), kept, shares * data.error(terms), floating)
    empty = is_force and not trials.on_reference and _starts_empty(fit, trials.logs, j, least)
    return replace(fit, held=floating and not empty)


def pulse_responses(J: Dynamics, trials: Trials) -> Array:
    """As (axes, inputs, samples)."""
    kicks = np.eye(J.n_inputs)[:, :, None] * np.eye(1, pulse_length(trials))
    return np.stack([riccati.simulate(J, kick) for kick in kicks], axis=1)


def pulse_length(trials: Trials) -> int:
    """The samples of the longest run."""
    return min(max(log.output.shape[1] for log in trials), _LONGEST)


def known_forces(trials: Trials) -> list[Array]:
    """The plant's input in each trial, logged or from the controller. Empty if it is not known."""
    forces = [log.actuator for log in trials if log.actuator is not None]
    if len(forces) == len(trials.logs):
        return forces
    if (feedback := trials.feedback) is None:
        return []
    return [feedback.force(*log[:3], trials.on_reference) for log in trials]


def undoing(loop: LinearModel, error: Array) -> Array:
    """J⁻¹ e: the learned signal that takes an error away."""
    return StableInverse(loop.J, _INVERTED * loop.input_gains, error.shape[1]).apply(error)


def runs_of(
    logs: Sequence[TrialLog],
    targets: Sequence[Array],
    response: Response,
    forces: Sequence[Array] = (),
) -> list[Run]:
    """The trials as runs. Their ends do not count, as the terms look beyond them."""
    runs = []
    for k, (log, target) in enumerate(zip(logs, targets, strict=True)):
        signals = {"reference": log.reference, "output": log.output}
        if forces:
            signals |= {"error": log.reference - log.output, "force": forces[k]}
        cuts = np.linspace(0, len(target), -(-len(target) // _LONGEST) + 1).astype(int)
        for start, stop in pairwise(cuts):
            edge = min(_EDGE[0] * response.span + response.delay, int(_EDGE[1] * (stop - start)))
            counts = smooth(np.pad(np.ones(stop - start - 2 * edge), edge), edge // 3 + 1)
            part = {name: signal[:, start:stop] for name, signal in signals.items()}
            runs.append(Run(part, target[start:stop], counts))
    some = np.linspace(0, len(runs) - 1, _MOST_RUNS).round().astype(int)
    return [runs[k] for k in np.unique(some)]


def _moved_by(pulses: Array, j: int) -> tuple[Response, list[Term], Array]:
    """The response of an input's main axis, the axes that it moves, and by how much."""
    shares = np.linalg.norm(pulses[:, j], axis=1)
    order, shares = np.argsort(-shares), shares / shares.max()
    response = Response(pulses[order[0], j])
    lead, units = max(response.delay, 1) - 0.5, np.eye(len(shares))
    moved = (tuple(units[i].tolist()) for i in order if shares[i] > _COUPLED)
    return response, [Term(along=along, lead=lead, span=response.span) for along in moved], shares


def _ways(axes: Sequence[Term]) -> list[Term]:
    """Where friction may act: along each axis, and on the belts of a CoreXY machine."""
    pairs = [(axes[0].along, axis.along) for axis in axes[1:2]]
    belts = [tuple(combine(*pair).tolist()) for pair in pairs for combine in (np.add, np.subtract)]
    return [*axes, *(axes[0].but(along=along) for along in belts)]


def _lags(response: Response, ratio: float) -> tuple[float, ...]:
    """Time constants with which lags can mimic a controller, from far below its crossover."""
    slowest = min(_SLOWEST / response.bandwidth, len(response.pulse) / 4)
    count = np.log(slowest / (0.5 * response.span)) / np.log(ratio)
    return tuple((slowest / ratio ** np.arange(max(count, 1))).tolist())


def _linear(runs: Sequence[Run]) -> list[Run]:
    """Runs that show the controller: feedback only, two probes, and the last that does not clip."""
    sizes = (abs(run.signals["force"]) for run in runs[3:])
    peaks = ((size == size.max(axis=1, keepdims=True)).sum(axis=1).max() for size in sizes)
    free = [run for run, count in zip(runs[3:], peaks, strict=True) if count < _CLIPPED]
    return [*runs[:3], *free[-1:]]


def _fit_built_in(trials: Trials, forces: Sequence[Array], pulses: Array, j: int) -> Sum:
    """What the controller adds from the reference beyond F: u − f − F r = C e + the rest."""
    response, axes, _ = _moved_by(pulses, j)
    given = trials.feedback.built_in if trials.feedback else lambda _: 0.0
    pairs = zip(trials, forces, strict=True)
    targets = [(force - log.feedforward - given(log.reference))[j] for log, force in pairs]
    runs = _linear(runs_of(trials.logs, targets, response, forces))
    data = Regression(runs, response, response.integrates, price=0)
    lags = (0.0, np.inf, *_lags(response, _FINE), 0.3)
    feedback = [axis.to(Derivative, source="error", order=0, lead=0, lags=lags) for axis in axes]
    feedback += [term.but(order=order, lags=(0.0,)) for term in feedback for order in (1, 2)]
    feedback += [] if data.floating else [axes[0].to(Constant)]
    own = [
        axis.to(Derivative, source="reference", order=order, lead=0)
        for axis in axes
        for order in range(5)
    ]
    fitted = data.fit(prune(data, [*feedback, *own], keep=feedback))
    kept = {term: c for term, c in fitted.items() if term in own}
    if rms(data.effect(kept)) < _MIMICKED * data.size:
        return {}
    if own[0] in kept and not data.floating:  # a term in the position needs its constant
        kept[feedback[-1]] = fitted[feedback[-1]]
    return kept


def _fit_correction(
    logs: Sequence[TrialLog], forces: Sequence[Array], pulses: Array, j: int
) -> Sum:
    """The controller, backwards: r + c − y = K (u − F y), with K = (C + F)⁻¹."""
    response, axes, _ = _moved_by(pulses, j)
    targets = [(log.feedforward + log.reference - log.output)[j] for log in logs]
    data = Regression(_linear(runs_of(logs, targets, response, forces)), response, price=0)
    lags, units = (0.0, *_lags(response, _FINE)), np.eye(len(forces[0]))
    terms: list[Term] = [axes[0].to(Constant)]
    for along in map(tuple, units.tolist()):
        force = axes[0].to(Derivative, source="force", along=along, lead=0, order=0)
        terms += [force.but(lags=lags), force.but(order=1), force.but(order=2)]
    for axis in axes:
        motion = axis.to(Derivative, lead=0, order=1)
        terms += [motion.but(order=order) for order in range(4)] + [motion.but(lags=lags[1:])]
    return data.fit(prune(data, terms))


def _through(drive: Sequence[Sum], pulses: Array, n_forces: int) -> Array:
    """The responses to a force, from those to a correction: J = T K."""
    n, early = pulses.shape[2], 3
    parts = [{t: c for t, c in terms.items() if t.source == "force"} for terms in drive]
    kicks = np.eye(n_forces)[:, :, None] * np.eye(1, n + early, early)
    K = [[evaluate(terms, tracked(0 * kick, force=kick)) for terms in parts] for kick in kicks]
    J = fftconvolve(pulses[:, None], [K], axes=3).sum(axis=2)
    J[:, :, early] += J[:, :, :early].sum(axis=2)  # K looks ahead, but J does not
    return J[:, :, early : n + early]


def _starts_empty(fit: InputFit, logs: Sequence[TrialLog], j: int, least: float) -> bool:
    """Whether the integrator clearly lacks the steady force when a trial starts."""
    resting = (tracked(np.repeat(log.output[:, :1], 3, axis=1)) for log in logs)
    needed = abs(np.mean([evaluate(fit.terms, signals)[0] for signals in resting]))
    given = [log.actuator[j, 0] - log.feedforward[j, 0] for log in logs if log.actuator is not None]
    if given:
        return bool(needed > max(2 * abs(np.mean(given)), least))
    # The controller's force counts from its start, at which friction may have held the axis.
    return bool(needed > max(2 * sum(fit.levels().values()), least))
