"""A model from trials."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..geometry.reference import Reference
from ..systems.conversion import Systems
from .forces.rigid import fit_rigid
from .rational.fitting import MAX_ORDER
from .result import Identification
from .trials.linear import fit_linear
from .trials.record import Trials, check_trials

Signals = Sequence[ArrayLike] | Array


def identify(
    reference: Reference | Sequence[Reference] | float,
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
    """Fit a model of the machine to trials: its loop, friction, cogging and steady forces.

    The loop comes from the differences between trials of one reference, in which all that repeats
    cancels. The delay, the order, and which feedforward moves which axis are found from the data.
    Trials with the feedforwards of `probes` give the best loop, but learning trials serve too.

    Logs of ordinary jobs with feedback only are enough if `controller` is given. The loop is then
    that of a rigid mass.

    Parameters
    ----------
    reference : Reference, a list with one for each trial, or float
        The task, with 100 to 2,000,000 samples and up to 8 axes. The references of a list may
        differ in length. For noise that was injected at standstill, pass the sample time.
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
        Its ``loop`` is the linear model, and its ``feedforward`` serves any reference. It prints
        how well the loop predicts and in which band, and the forces in physical units.

    Raises
    ------
    ValueError
        If too little excitation, a clipped drive or misaligned logs leave no usable model.

    See Also
    --------
    calibration_reference : A task that shows all of the forces.
    fit_response : A loop from a measured frequency response.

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
    max_order = _checks.count(max_order, "max_order", 2)
    trials = check_trials(
        reference,
        feedforwards,
        outputs,
        controller,
        actuators=actuators,
        reference_feedforward=reference_feedforward,
        on_reference=on_reference,
        input_unit=input_unit,
        output_unit=output_unit,
    )
    return fit_trials(trials, max_order)


def fit_trials(trials: Trials, max_order: int = MAX_ORDER) -> Identification:
    """What `identify` does once its arguments are checked."""
    if trials.feedback and not trials.groups:
        return fit_rigid(trials, trials.feedback)
    return fit_linear(trials, max_order)
