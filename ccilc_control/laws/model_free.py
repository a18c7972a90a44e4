"""Gradient ILC that runs experiments of its own in place of a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError
from ..geometry.reference import Reference, check_reference
from ..systems.experiment import Experiment
from ..systems.fitted import known_parts
from ..systems.loop import FeedbackLoop, assemble
from ..systems.machine import Machine
from ..systems.parts import is_constant
from .base import Guarantees, Law, Measurement
from .filters import Filters
from .gradient import GradientILC, best_step


class ModelFreeILC(Law):
    """`GradientILC` with the gradient measured: the error, reversed in time, is fed to the machine.

    **An update moves the machine.** It repeats the trial once as it was, once with a probe added
    for each pair of an input and an axis, and once more to find the step. The gradient is exact for
    a linear, time-invariant machine without noise.

    Parameters
    ----------
    machine : FeedbackLoop, Machine or callable
        What the experiments run on, as for `learn`, whose default it becomes.
    reference : Reference
        The task.
    step : float, optional
        As for `GradientILC`. By default the best one is measured.
    probe : float or array_like of shape (inputs,)
        The peak of what an experiment adds to the feedforward, in its unit. Choose it well above
        noise and friction, and within the actuators' range. It does not bound the update. A
        callable machine has one input per axis, unless this has another length.
    symmetric : bool, default False
        Whether input i moves axis j just as input j moves axis i, as for separate axes. One
        experiment then gives the whole gradient.
    input_unit, output_unit : str, default "N" and "m"
        The units of a callable machine. A loop has its own.
    calm : bool, optional
        On the reference, False lifts the bounds on the setpoints that `Law` describes.

    See Also
    --------
    Learner.without_model : Identifies a model from a few trials, and then learns far faster.
    GradientILC : The same law with the gradient of a model.

    References
    ----------
    J. Bolder, S. Kleinendorst and T. Oomen, "Data-Driven Multivariable ILC: Enhanced Performance by
    Eliminating L and Q Filters", International Journal of Robust and Nonlinear Control 28(12),
    2018.
    """

    def __init__(
        self,
        machine: FeedbackLoop | Machine | Callable[[Array], Any],
        reference: Reference,
        step: float | None = None,
        *,
        probe: ArrayLike,
        symmetric: bool = False,
        input_unit: str = "N",
        output_unit: str = "m",
        calm: bool | None = None,
    ) -> None:
        loop = machine.loop if isinstance(machine, Machine) else machine
        if not isinstance(loop, FeedbackLoop):
            sizes = _checks.finite_array(probe, "probe")
            task, n_inputs = check_reference(reference), len(sizes) if sizes.ndim else None
            known = known_parts(
                task.dt, task.n_axes, n_inputs, input_unit=input_unit, output_unit=output_unit
            )
            loop = assemble(known)
        super().__init__(loop, reference)
        self._choose_calm(calm)
        self._probe = _checks.per_channel(probe, "probe", loop.n_inputs)
        if not self._probe.all():
            raise InputError(
                f"probe is {probe!r}", "pass a size above zero for each input", argument="probe"
            )
        if symmetric and loop.n_inputs != loop.n_axes:
            raise InputError(
                "symmetric needs one input per axis", "leave it out", argument="symmetric"
            )
        self._fixed_step = None if step is None else _checks.positive(step, "step")
        self._symmetric, self._machine = symmetric, machine
        self._experiment = Experiment(loop, self.reference, machine)

    @property
    def guarantees(self) -> Guarantees:
        """With a fixed step on a linear machine, those of `GradientILC`."""
        return Guarantees(linear=self._fixed_step is not None, constant=True)

    def linear_filters(self, measurement: Measurement) -> Filters:
        """The update as linear filters."""
        exact = is_constant(self.loop) and not self._symmetric
        if not exact or self._fixed_step is None:
            raise InputTypeError(
                "this ModelFreeILC has no known linear filters",
                "analyse cc.GradientILC(model, reference, step), with a fixed step, in its place",
            )
        return GradientILC(self.loop, self.reference, self._fixed_step).linear_filters(measurement)

    def step(self, measurement: Measurement) -> Array:
        """Compute the next feedforward."""
        feedforward, error = measurement.feedforward, self.reference.points - measurement.output
        # The trial may have had disturbances that these experiments lack: compare like with like.
        baseline = self._experiment(feedforward)[0]

        def effect(change: Array) -> Array:
            size = (abs(change).max(axis=1) / self._probe).max()
            if not size:
                return np.zeros_like(error)
            return (self._experiment(feedforward + change / size)[0] - baseline) * size

        # Reversing time transposes the convolution from one input to one axis.
        if self._symmetric:
            direction = effect(error[:, ::-1])[:, ::-1]
        else:
            direction = np.zeros_like(feedforward)
            for i, unit in enumerate(np.eye(len(feedforward))):
                for axis, row in enumerate(error):
                    direction[i] += effect(np.outer(unit, row[::-1]))[axis, ::-1]
        return feedforward + (self._fixed_step or best_step(error, effect(direction))) * direction
