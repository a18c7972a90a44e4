"""A model from trials of one reference."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d

from .. import _checks, _units
from .._checks import Array
from .._errors import InputError, Notice
from ..engine import riccati
from ..geometry.reference import Reference, check_reference
from ..systems.conversion import Systems
from . import alignment, diagnosis, evidence
from .anchoring import Task, anchor
from .assembly import Rows, build_loop
from .experiments import Trials, check_trials
from .feedback import Feedback, Lasting, check_feedback
from .output_fit import OutputFit, fit_output
from .predictor import Mask
from .rational import MAX_ORDER, Rational
from .result import AxisFit, Identification

Signals = Sequence[ArrayLike] | Array


def identify(
    reference: Reference,
    feedforwards: Signals,
    outputs: Signals,
    controller: Systems | None = None,
    *,
    actuators: Signals | None = None,
    reference_feedforward: Systems | None = None,
    on_reference: bool = False,
    input_unit: str = "N",
    output_unit: str = "m",
    max_order: int = MAX_ORDER,
) -> Identification:
    """Fit a stable model of the loop to two or more trials of one reference.

    The reference and all disturbances that repeat cancel in the differences between the trials.
    The delay, the order, and which feedforward moves which axis are found from the data. Trials
    with the feedforwards of `probes` give the best model, but ordinary learning trials serve too.

    Parameters
    ----------
    reference : Reference
        The task of all the trials, with 100 to 2,000,000 samples and up to 8 axes.
    feedforwards : list of array_like, each of shape (inputs, samples)
        The feedforward that was applied in each trial.
    outputs : list of array_like, each of shape (axes, samples)
        The positions that were measured in each trial.
    controller : system, or a list with one per axis, optional
        The feedback controller, as for `FeedbackLoop`. With it, the loop can be simulated and
        planned for, and keeps actuator limits.
    actuators : list of array_like, each of shape (inputs, samples), optional
        The measured input of the plant in each trial. With it, the loop keeps actuator limits
        without a controller, and a clipped drive is recognised for certain.
    reference_feedforward : system, or a list with one per axis, optional
        What the controller adds from the reference, as for `FeedbackLoop`.
    on_reference : bool, default False
        Whether the feedforwards were added to the reference, instead of to the force.
    input_unit, output_unit : str, default "N" and "m"
        The units of the force and of the positions.
    max_order : int, default 30
        The most poles that the search tries for one axis.

    Returns
    -------
    Identification
        Its ``loop`` is the model. It prints how well the model predicts, and in which band.

    Raises
    ------
    ValueError
        If too little excitation, a clipped drive or misaligned logs leave no usable model.

    Examples
    --------
    >>> machine, reference = cc.examples.flatbed_printer(), cc.examples.flower()
    >>> tracked = control.forced_response(machine.complementary_sensitivity, U=reference.points)
    >>> def run(feedforward):
    ...     moved = control.forced_response(machine.process_sensitivity, U=feedforward)
    ...     return tracked.outputs + moved.outputs
    >>> feedforwards = cc.probes(reference, size=[20, 5])
    >>> model = cc.identify(reference, feedforwards, [run(f) for f in feedforwards])
    >>> law = cc.ContourILC(model.loop, reference)
    """
    input_unit = _units.check_unit(input_unit, "input_unit")
    output_unit = _units.check_unit(output_unit, "output_unit")
    reference = check_reference(reference).in_unit(output_unit)
    max_order = _checks.count(max_order, "max_order", 2)
    on_reference = _checks.flag(on_reference, "on_reference")
    trials = check_trials(reference, feedforwards, outputs, actuators)
    n_forces = _count_forces(trials, on_reference)
    feedback = check_feedback(
        controller, reference_feedforward, reference.dt, reference.n_axes, n_forces
    )

    flat = None if trials.actuators is None else diagnosis.flat_tops(trials)
    fits = _fit_axes(trials, flat, max_order)
    alignment.check_shifts(trials, fits, lambda moved: _fit_axes(moved, flat, max_order))
    axes = []
    for i, fit in enumerate(fits):
        data = evidence.from_experiments(fit, trials.inputs, trials.changes[i])
        trusted = evidence.trusted(fit.model, data) & fit.is_informed(data.angles)
        axes.append(AxisFit(fit.model, fit.used, data, trusted, fit.unexplained))
    diagnosis.judge(trials, fits, axes, flat, input_unit, output_unit)
    for i, fit in enumerate(fits):
        model = _anchored(trials, fit, i, feedback, on_reference, output_unit)
        axes[i] = axes[i]._replace(model=model)

    loop = build_loop(
        [(axis.model, axis.used) for axis in axes],
        reference.dt,
        feedback,
        None if feedback else _fit_force(trials, flat, on_reference, max_order),
        on_reference=on_reference,
        input_unit=input_unit,
        output_unit=output_unit,
    )
    note = f"Fitted to {len(trials.outputs)} trials; the prediction error is on held-out samples."
    return Identification(loop, axes, [note])


def _count_forces(trials: Trials, on_reference: bool) -> int | None:
    """The number of the plant's inputs, where the trials show it."""
    n_learned, n_axes = trials.feedforwards.shape[1], trials.reference.n_axes
    n_measured = None if trials.actuators is None else trials.actuators.shape[1]
    if on_reference and n_learned != n_axes:
        raise InputError(
            f"feedforwards have {n_learned} rows, but they correct a reference of {n_axes} axes",
            "pass one row for each axis",
            argument="feedforwards",
        )
    if not on_reference and n_measured not in (None, n_learned):
        raise InputError(
            f"actuators have {n_measured} rows, but feedforwards have {n_learned}",
            "pass one row for each input of the plant",
            argument="actuators",
        )
    return n_measured if on_reference else n_learned


def _fit_axes(trials: Trials, flat: Mask | None, max_order: int) -> list[OutputFit]:
    fits = []
    for i, change in enumerate(trials.changes):
        lag = alignment.response_lag(trials.inputs, change, trials.name(i))
        fits.append(fit_output(trials.inputs, change, _valid(trials, i, flat), i, lag, max_order))
    return fits


def _valid(trials: Trials, axis: int, flat: Mask | None) -> Mask:
    """Where an axis is expected to be linear: it moves, and no drive has just clipped."""
    valid = trials.moving(min(axis, trials.reference.n_axes - 1))
    if flat is None:
        return valid
    unclipped = valid & ~maximum_filter1d(flat.any(axis=(0, 1)), 21, origin=8)
    return unclipped if (unclipped & trials.excited).sum() >= 60 else valid


def _anchored(
    trials: Trials,
    fit: OutputFit,
    axis: int,
    feedback: Feedback | None,
    on_reference: bool,
    unit: str,
) -> Rational:
    """The model of one axis, made to agree with the task itself where its input is known."""
    output, learned = trials.outputs.mean(axis=0), trials.feedforwards.mean(axis=0)
    points, n_inputs = trials.reference.points, len(learned)
    travel = points - output[:, :1]
    integrates = feedback is not None and feedback.integrates(axis)
    if on_reference:
        inputs = learned + travel
        steps = np.eye(n_inputs)[:, fit.used & integrates]
        lasting = Lasting(np.eye(steps.shape[1]), steps[fit.used], steps[axis])
    elif feedback:
        inputs = learned + riccati.simulate(feedback.from_reference, travel)
        lasting = feedback.lasting(axis, fit.used)
    else:
        return fit.model
    errors, slowest = points[axis] - trials.outputs[:, axis], trials.reference.n_samples / 2
    error = float(max(np.std(errors, axis=1).max(), 1e-9 * np.ptp(points)))
    tasks = [Task(inputs[fit.used], output[axis] - output[axis, 0], 0.1 * error)]
    if integrates:  # the force then follows the sum of the errors
        tasks.append(Task(tasks[0].inputs.cumsum(axis=1), tasks[0].output.cumsum(), 10 * error))
    model, (left, *_) = anchor(fit.model, fit.target, fit.unexplained, lasting, tasks, slowest)
    if feedback and not on_reference and left > max(1.5 * error, 0.005 * np.std(points[axis])):
        notice = Notice(
            f"controller does not explain the trials, as it misses the motion of "
            f"{trials.name(axis)} by "
            f"{_units.quantity_text(left, unit)} RMS, so that the loop's forces and simulations "
            "will be wrong",
            "check its gain and units, pass reference_feedforward if it has one, or leave it out",
            shell="check its gain and units, pass --reference-feedforward, or leave it out",
            argument="controller",
        )
        warnings.warn(notice, stacklevel=3)
        return anchor(fit.model, fit.target, fit.unexplained, lasting, [], slowest)[0]
    return model


def _fit_force(
    trials: Trials, flat: Mask | None, on_reference: bool, max_order: int
) -> Rows | None:
    """The response of the feedback's part of the measured force to the learned signal."""
    if trials.actuators is None:
        return None
    fits, feedback = [], trials.actuators - (0 if on_reference else trials.feedforwards)
    for j, change in enumerate(trials.experiments(feedback).transpose(1, 0, 2)):
        valid = _valid(trials, j, flat)
        fit = fit_output(trials.inputs, change, valid, j, 0, max_order) if change.any() else None
        if fit is None or fit.unexplained > diagnosis.USELESS:
            notice = Notice(
                f"row {j} of actuators does not follow the feedforwards, so the loop does not "
                "know the force",
                "pass the total input of the plant, or the controller",
                argument="actuators",
            )
            warnings.warn(notice, stacklevel=3)
            return None
        fits.append(fit)
    return [(fit.model, fit.used) for fit in fits]
