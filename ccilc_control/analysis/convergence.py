"""Whether learning converges, on the model or on machines that differ from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from .._errors import InputError, InputTypeError
from ..engine import riccati
from ..engine.problem import Dynamics, SingularProblemError
from ..geometry.contour import contour_error, rms
from ..laws.base import (
    Law,
    Measurement,
    check_law,
    feedforward_shape,
    guarantees_of,
    next_feedforward,
)
from ..laws.filters import Filters
from ..laws.quadratic_filters import QuadraticFilters
from ..learning.response import LearningResponse
from ..systems import algebra
from ..systems.loop import FeedbackLoop
from ..systems.machine import Machine
from ..systems.parts import has_model, is_constant, model_of, simulator_of
from ..systems.simulator import Excitation
from . import frequency, theorem, verdict
from .iteration import Iteration
from .machines import MODEL, Measured, Target, targets
from .norms import Bounds
from .result import STATUSES, Ball, Convergence, FixedPoint
from .theorem import Condition


def convergence(
    law: Law, machine: Any = None, *, response: LearningResponse | None = None
) -> Convergence:
    """Find out whether a law converges, before running it.

    No lifted matrix is built: time and memory are linear in the samples.

    Parameters
    ----------
    law : Law
        The learning law. Filters that depend on the trial are taken at trial 0, with the output on
        the reference, unless `response` is given.
    machine : FeedbackLoop, Machine, FrequencyResponseData, or a list or dict of them, optional
        What the law will run on. The default is its own model. A frequency response is the measured
        process sensitivity J, not the plant; a list with one SISO response per axis is one machine.
        Of a `Machine`, only the linear loop is analysed.
    response : LearningResponse, optional
        A run of this law on `machine`. The analysis then covers the filters of every trial that it
        kept, and gives the ball that the run approaches.

    Returns
    -------
    Convergence

    Examples
    --------
    >>> law = cc.NormOptimalILC(cc.examples.flatbed_printer(), cc.examples.flower())
    >>> cc.convergence(law, cc.examples.flatbed_printer(mass_scale=1.2)).status
    'monotonic'
    """
    named, run = targets(check_law(law), machine), _measurements(law, response)
    each = [analyse(law, name, target, run) for name, target in named.items()]
    if len(each) == 1:
        return each[0]
    worst = max(each, key=lambda result: (STATUSES.index(result.status), result.rate))
    text = f"The worst of {len(each)} machines is {worst.machine!r}. {worst.verdict}"
    approximate = any(result.approximate for result in each if result.status == worst.status)
    return replace(worst, verdict=text, approximate=approximate, _each=tuple(each))


def on_reference(law: Law) -> Measurement:
    """The trial at which filters are frozen when there is no run."""
    return Measurement(np.zeros(feedforward_shape(law)), law.reference.points)


def dynamics(law: Law, machine: FeedbackLoop | Machine, feedforward: Array) -> Dynamics:
    """The process sensitivity of a machine about a trial."""
    return simulator_of(machine).linearised(law.reference, feedforward).J


def analyse(law: Law, name: str, machine: Target, run: Sequence[Measurement] = ()) -> Convergence:
    """The result on one machine."""
    trials = list(run) or [on_reference(law)]
    changing = not (guarantees_of(law).constant and _is_linear(law.loop) and _is_linear(machine))
    examined = trials if changing else trials[:1]
    conditions = _conditions(law, examined)
    if any(_is_singular(law.linear_filters(trial)) for trial in examined):
        text = (
            f"{type(law).__name__} has no update: part of the feedforward changes no term of its "
            "cost. Make input_weight positive definite at every sample, or larger."
        )
        return Convergence(law, name, "unknown", False, text, np.inf, (0, np.inf), None, conditions)
    if isinstance(machine, Measured):
        result = _on_measurement(law, name, machine, examined)
    else:
        result = _on_loop(law, name, machine, run, changing)
    where = "its model" if name == MODEL else "the machine"
    text = f"{type(law).__name__} on {where}: {result.verdict}"
    return replace(result, conditions=conditions, verdict=text)


def _on_measurement(
    law: Law, name: str, machine: Measured, trials: Sequence[Measurement]
) -> Convergence:
    test = frequency.worst(
        [frequency.frequency_test(law.linear_filters(m), machine, law.loop.dt) for m in trials]
    )
    if test is None:
        raise InputTypeError(
            f"machine is a frequency response, but this {type(law).__name__} or its loop has none "
            "to compare with",
            "fit a model to it, and pass a cc.FeedbackLoop",
            argument="machine",
        )
    status, approximate, text = verdict.on_measurement(law, test)
    if is_constant(law.loop):
        modelled = algebra.frequency_response(model_of(law.loop).J, machine.angles[:5])
        if not 1 / 3 < np.linalg.norm(machine.gains[:5]) / (np.linalg.norm(modelled) or 1) < 3:
            text += (
                " At its lowest frequencies the response is far from the model's: check that it "
                "is the process sensitivity J and not the plant, in SI units."
            )
    bounds = (test.peak, test.peak)
    return Convergence(law, name, status, approximate, text, test.peak, bounds, frequency=test)


def _on_loop(
    law: Law,
    name: str,
    machine: FeedbackLoop | Machine,
    run: Sequence[Measurement],
    changing: bool,
) -> Convergence:
    # Only one trial's filters are alive at a time, as their gains are large.
    rates, weighted, outcomes, tests, ends = [], [], [], [], []
    start, iteration = on_reference(law), None
    linear = _is_linear(law.loop) and _is_linear(machine)
    sampled = frequency.sample(law, dynamics(law, machine, start.feedforward))
    for trial in run or [start]:
        if iteration is None or changing:
            J = dynamics(law, machine, trial.feedforward)
            iteration = Iteration(law.linear_filters(trial), J, feedforward_shape(law))
            rates.append(iteration.rate)
            weighted.append(iteration.weighted_rate)
            outcomes.append(iteration.outcome)
            tests.append(frequency.frequency_test(iteration.filters, sampled, law.loop.dt))
        if run:
            ends.append(_end(iteration, trial, next_feedforward(law, trial)))
    assert iteration is not None
    filters, known = iteration.filters, [bounds for bounds in weighted if bounds is not None]
    found = verdict.Evidence(
        *max(outcomes, key=lambda outcome: (STATUSES.index(outcome.status), outcome.rise)),
        rate=_envelope(rates),
        weighted=_envelope(known) if known else None,
        frequency=frequency.worst(tests),
        linear=linear,
        from_run=bool(run),
        any_output=_rate_for_any_output(filters) if known else np.inf,
        uniform=isinstance(filters, QuadraticFilters) and theorem.is_uniform(filters.W_change),
    )
    if run:
        fixed_point = _fixed_point(law, iteration, run[-1], ends[-1])
    else:
        fixed_point = _predicted(law, iteration, machine) if linear else None
    status, approximate, text = verdict.on_loop(law, found)
    if fixed_point is not None and changing:
        text += " The final errors are those of frozen filters, which the law need not reach."
    return Convergence(
        law,
        name,
        status,
        approximate,
        text,
        found.rate.estimate,
        (found.rate.lower, found.rate.upper),
        None if found.weighted is None else max(found.weighted.upper, found.weighted.estimate),
        frequency=found.frequency,
        fixed_point=fixed_point,
        ball=_ball(run, ends, found.rate),
    )


def _end(iteration: Iteration, trial: Measurement, following: Array) -> Array | None:
    """The fixed point of the affine map that takes a trial's feedforward to the following one."""
    remaining = iteration.remaining(following - trial.feedforward)
    return None if remaining is None else trial.feedforward + remaining


def _predicted(
    law: Law, iteration: Iteration, machine: FeedbackLoop | Machine
) -> FixedPoint | None:
    """The fixed point, from a simulated trial with feedback only."""
    if isinstance(machine, Machine) or not model_of(machine).knows_reference:
        return None
    if not guarantees_of(law).linear:
        return None
    points, rest = law.reference.points, law.reference.rest[:, None]
    zero = np.zeros(feedforward_shape(law))
    first = Measurement(zero, simulator_of(machine).run(Excitation(points - rest, zero))[0] + rest)
    following = iteration.filters.apply(zero, points - first.output)
    return _fixed_point(law, iteration, first, _end(iteration, first, following))


def _fixed_point(
    law: Law, iteration: Iteration, trial: Measurement, end: Array | None
) -> FixedPoint | None:
    if end is None:
        return None
    output = trial.output + riccati.simulate(iteration.machine, end - trial.feedforward)
    error = law.reference.points - output
    distance = contour_error(law.reference, output).distance[law.reference.working]
    return FixedPoint(end, error, rms(error), rms(distance))


def _ball(run: Sequence[Measurement], ends: Sequence[Array | None], rate: Bounds) -> Ball | None:
    points = [end for end in ends if end is not None]
    if not run or not rate.contracts or len(points) < len(run):
        return None
    centre = np.mean(points, axis=0)
    spread = float(max(np.linalg.norm(point - centre) for point in points))
    radius = (1 + rate.upper) * spread / (1 - rate.upper)
    to_centre = np.array([np.linalg.norm(trial.feedforward - centre) for trial in run])
    return Ball(centre, spread, radius, tuple(trial.trial for trial in run), to_centre)


def _rate_for_any_output(filters: Filters) -> float:
    return theorem.rate_for_any_output(filters) if isinstance(filters, QuadraticFilters) else np.inf


def _envelope(bounds: Sequence[Bounds]) -> Bounds:
    return Bounds(max(each.lower for each in bounds), max(each.upper for each in bounds))


def _is_linear(machine: Target) -> bool:
    return isinstance(machine, Measured) or (has_model(machine) and simulator_of(machine).is_linear)


def _is_singular(f: Filters) -> bool:
    try:
        if isinstance(f, QuadraticFilters):
            riccati.factor(f.dynamics, f.W_error, f.W_input + f.W_change, f.n_samples)
    except SingularProblemError:
        return True
    return False


def _conditions(law: Law, trials: Sequence[Measurement]) -> tuple[Condition, ...]:
    """Each condition as it stands in the first trial that fails it."""
    each = (law.linear_filters(trial) for trial in trials)
    by_trial = [theorem.conditions(f) for f in each if isinstance(f, QuadraticFilters)]
    return tuple(min(same, key=lambda c: c.holds) for same in zip(*by_trial, strict=True))


def _measurements(law: Law, response: Any) -> list[Measurement]:
    if response is None:
        return []
    if not isinstance(response, LearningResponse):
        raise InputTypeError(
            f"response is a {type(response).__name__}",
            "pass the result of cc.learn",
            argument="response",
        )
    if response.law is not law:
        raise InputError(
            "response is a run of another law", "pass response.law as the law", argument="response"
        )
    return [
        Measurement(trial.feedforward, trial.output, number, trial.actuator)
        for number, trial in enumerate(response.trials)
        if trial is not None
    ]
