"""The linear model of a loop, from the differences between trials."""

from __future__ import annotations

from dataclasses import replace

import control
import numpy as np

from ..._errors import Notice, warn
from ..._units import quantity_text
from ...engine import riccati
from ...systems.fitted import fitted_loop
from ..integrators import Lasting, integrates, lasting_of
from ..least_squares import ROUND_OFF
from ..rational.anchoring import Repeat, anchor
from ..rational.evidence import as_system
from ..rational.fitting import Rational
from ..result import Identification
from . import diagnosis
from .alignment import lined_up
from .experiments import Experiments, experiments_of
from .output_fit import OutputFit, fit_output
from .record import Trials

_CLOSER = 10  # a first guess of how much closer than the tracking error a model can repeat a task
# A controller is wrong if the model misses the task by more than these parts of the tracking error
# and of the motion. With the right one, the simulated machines stay below that, friction included.
_MISSED = 1.5, 0.005


def fit_linear(trials: Trials, max_order: int) -> Identification:
    """Fit J, and the force where it was measured. It needs one of ``trials.groups`` at least."""
    trials, shifts = lined_up(trials)
    experiments = experiments_of(trials)
    names = trials.signals.axis_names
    fits = [fit_output(experiments, i, name, max_order) for i, name in enumerate(names)]
    diagnosis.judge(trials, fits)
    outputs = [replace(fit.evidence, model=_anchored(trials, fit)) for fit in fits]
    force = None if trials.feedback else _fit_force(trials, experiments, max_order)
    loop = fitted_loop(trials.known, as_system(outputs, trials.dt), force)
    count = sum(map(len, trials.groups))
    notes = [
        f"Fitted to {count} trial{'s' * (count > 1)}; the prediction error is on held-out samples."
    ]
    if shifts.any():
        k = int(np.argmax(abs(shifts)))
        notes.append(
            f"The logs were lined up in time. That of trial {k} was off the most, by "
            f"{abs(shifts[k]):.2f} samples {'late' if shifts[k] > 0 else 'early'}."
        )
    axes = [each.summary(fit.error, fit.trusted) for each, fit in zip(outputs, fits, strict=True)]
    return Identification(loop, axes, notes, trials)


def _anchored(trials: Trials, fit: OutputFit) -> Rational:
    """The model of one axis, made to agree with the task itself where its input is known."""
    axis, model, used = fit.own, fit.evidence.model, fit.evidence.used
    group, feedback = max(trials.groups, key=len), trials.feedback
    points, outputs = trials.logs[group[0]].reference, trials.stack("output", group)
    output, learned = outputs.mean(axis=0), trials.stack("feedforward", group).mean(axis=0)
    travel = points - output[:, :1]
    is_held = feedback is not None and integrates(feedback, axis)
    if trials.on_reference:
        inputs = learned + travel
        steps = np.eye(len(learned))[:, used & is_held]
        lasting = Lasting(np.eye(steps.shape[1]), steps[used], steps[axis])
    elif feedback:
        inputs = learned + riccati.simulate(feedback.from_reference, travel)
        lasting = lasting_of(feedback, axis, used)
    else:
        return model
    errors = np.std(points[axis] - outputs[:, axis], axis=1)
    error = float(max(errors.max(), ROUND_OFF * np.ptp(points)))
    runs = [Repeat(inputs[used], output[axis] - output[axis, 0], error / _CLOSER)]
    if is_held:  # the force then follows the sum of the errors
        runs.append(Repeat(runs[0].inputs.cumsum(axis=1), runs[0].output.cumsum(), _CLOSER * error))
    given = model, fit.target, fit.error, lasting, points.shape[1] / 2
    if len(group) > 1:  # a record at standstill has no task to repeat
        model, (left, *_) = anchor(*given, runs)
        if trials.on_reference or left < max(_MISSED[0] * error, _MISSED[1] * np.std(points[axis])):
            return model
        notice = Notice(
            f"controller does not explain the trials, as it misses the motion of "
            f"{fit.name} by {quantity_text(left, trials.signals.output_unit)} RMS, so that the "
            "loop's forces and simulations will be wrong",
            "check its gain and units, pass reference_feedforward if it has one, or leave it out",
            shell="check its gain and units, pass --reference-feedforward, or leave it out",
            argument="controller",
        )
        warn(notice)
    return anchor(*given)[0]


def _fit_force(
    trials: Trials, experiments: Experiments, max_order: int
) -> control.StateSpace | None:
    """The response of the measured force to the learned signal."""
    if (forces := experiments.forces) is None:
        return None
    outputs, experiments = [], replace(experiments, outputs=forces)
    for j, name in enumerate(trials.signals.input_names):
        fit = fit_output(experiments, j, name, max_order) if forces[:, j].any() else None
        if fit is None or fit.error > fit.allowed[1]:
            notice = Notice(
                f"row {j} of actuators does not follow the feedforwards, so the loop does not know "
                "the force",
                "pass the total input of the plant, or the controller",
                argument="actuators",
            )
            warn(notice)
            return None
        outputs.append(fit.evidence)
    response = as_system(outputs, trials.dt)
    if not trials.on_reference:  # the experiments hold the feedback's part alone
        response.D += np.eye(len(outputs))
    return response
