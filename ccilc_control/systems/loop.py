"""The feedback loop that a feedforward is learned for."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError
from .._units import printable
from ..engine.problem import Dynamics
from . import algebra, building, conversion
from .conversion import Systems
from .model import LinearModel
from .parts import Parts


class FeedbackLoop:
    """A plant under feedback, with the feedforward added to the controller's output.

    The plant's input is ``u = C (r - y) + F r + f``, so ``y = T r + J f`` and ``e = S r - J f``.

    Parameters
    ----------
    plant, controller : StateSpace, TransferFunction, TimeVaryingSystem, or a list with one per axis
        The loop is closed in discrete time. A continuous plant is held at zero order, and a
        continuous controller is discretised by Tustin's method. Each may have up to 1,000 states.
    dt : float, optional
        Sample time in seconds. By default that of the discrete systems.
    delay_samples : int or sequence of int, default 0
        Extra delay at all of the plant's inputs, or at each. For a fraction of a sample, put
        `control.pade` in a continuous plant.
    reference_feedforward : system, or a list with one per axis, optional
        ``F``, the controller's own path from the reference to the plant's input, such as
        ``kv * s + ka * s**2`` or the velocity loop of a cascade. If it has more zeros than poles,
        ``s`` becomes the backward difference ``(1 - 1/z) / dt``; else it is sampled like the
        controller. It changes ``T`` and ``S``, but neither ``J`` nor the margins.
    input_unit, output_unit : str, default "N" and "m"
        The units of the plant's inputs and outputs, such as "V" and "rad". Arrays, limits and
        weights are in these units, and tables, figures and files follow them.

    See Also
    --------
    FeedbackLoop.from_closed_loop : For a loop whose plant is not known.
    Machine : Adds friction, saturation and other effects, to stand in for hardware.
    NonlinearLoop : For a plant that is not linear.
    loop_analysis : The margins and the bandwidth.
    identify : Finds a loop from trials.

    Notes
    -----
    - The scale of a model's states does not matter. A transfer function is converted to state space
      before it is sampled, so pass a continuous one as it is. There is a warning if round-off in a
      discrete transfer function changes the loop by more than 1%.
    - Expressions such as ``P / (1 + P * C)`` have the same factor in the numerator and the
      denominator. Such a factor is cancelled where it would make a stable loop look unstable.
    - Hidden unstable modes are refused. A zero of the controller may not cancel an integrator or an
      unstable pole of the plant, nor the other way round. Neither may have a growing mode that no
      input reaches, or that no output shows.
    - ``F`` must be stable and may not look ahead. A number is a gain. ``F`` acts on the distance
      from the reference's ``rest``.

    Examples
    --------
    >>> s = control.tf("s")
    >>> lead = 2300 * (s / 12 + 1) / (s / 190 + 1)
    >>> loop = cc.FeedbackLoop([1 / (3.5 * s**2 + 20 * s)] * 2, [lead] * 2, dt=1e-3)
    """

    def __init__(
        self,
        plant: Systems | Parts,
        controller: Systems,
        dt: float | None = None,
        *,
        delay_samples: int | Sequence[int] = 0,
        reference_feedforward: Systems | None = None,
        input_unit: str = "N",
        output_unit: str = "m",
    ) -> None:
        if isinstance(plant, Parts):  # from `assemble`
            self._parts = plant
            return
        named = building.name_parts(plant=plant, reference_feedforward=reference_feedforward)
        named["controller"] = conversion.parts(controller, "controller")
        dt = building.sample_time(named, dt)
        self._parts = building.open_loop_parts(named, dt, delay_samples, input_unit, output_unit)

    @classmethod
    def from_closed_loop(
        cls,
        process_sensitivity: Systems,
        complementary_sensitivity: Systems | None = None,
        *,
        controller: Systems | None = None,
        reference_feedforward: Systems | None = None,
        dt: float | None = None,
        input_unit: str = "N",
        output_unit: str = "m",
    ) -> FeedbackLoop:
        """A loop whose plant is not known, from its closed-loop responses.

        Without the controller the total actuator force is not known, so it cannot be reported or
        limited. There is a warning if ``J``, ``T`` and the controller do not belong together.

        Parameters
        ----------
        process_sensitivity : system
            ``J``, from the feedforward to the output. It is all that a law needs.
        complementary_sensitivity : system, optional
            ``T``, from the reference to the output. Simulating the loop needs it. With the
            controller, the default is ``J (C + F)``.
        controller, reference_feedforward : system, or a list with one per axis, optional
            ``C`` and ``F``, as for `FeedbackLoop`.
        dt : float, optional
            Sample time in seconds. A continuous ``J`` or ``T`` is held at zero order.
        input_unit, output_unit : str, default "N" and "m"
            As for `FeedbackLoop`.

        Returns
        -------
        FeedbackLoop
        """
        named = building.name_parts(
            process_sensitivity=process_sensitivity,
            complementary_sensitivity=complementary_sensitivity,
            controller=controller,
            reference_feedforward=reference_feedforward,
        )
        dt = building.sample_time(named, dt)
        return assemble(building.closed_loop_parts(named, dt, input_unit, output_unit))

    def on_reference(self) -> FeedbackLoop:
        """The same loop, with the learned signal added to the reference instead.

        This serves controllers that accept only a path: send them
        ``reference.points + feedforward``. Errors are still measured against the reference.

        Returns
        -------
        FeedbackLoop
            A loop whose `process_sensitivity` is ``T``.
        """
        loop = copy.copy(self)
        loop._parts = self._parts.on_reference()
        return loop

    @property
    def dt(self) -> float:
        """The sample time in seconds."""
        return self._parts.signals.dt

    @property
    def axis_names(self) -> tuple[str, ...]:
        """The names of the plant's outputs. Unnamed axes are x, y and z."""
        return self._parts.signals.axis_names

    @axis_names.setter
    def axis_names(self, names: Sequence[str]) -> None:
        self._rename("axis_names", names)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the plant's inputs. Unnamed ones are u_x, u_y and u_z."""
        return self._parts.signals.input_names

    @input_names.setter
    def input_names(self, names: Sequence[str]) -> None:
        self._rename("input_names", names)

    @property
    def input_unit(self) -> str:
        """The unit of the plant's inputs."""
        return self._parts.signals.input_unit

    @property
    def output_unit(self) -> str:
        """The unit of the plant's outputs, and of the reference."""
        return self._parts.signals.output_unit

    @property
    def n_axes(self) -> int:
        """The number of outputs."""
        return len(self.axis_names)

    @property
    def n_inputs(self) -> int:
        """The number of feedforward channels."""
        return len(self._parts.signals.learned_names)

    @property
    def plant(self) -> Any:
        """The discrete plant with its delay, or None if it is not known."""
        plant = self._model and self._model.plant
        return plant and self._export(plant, "P", self.input_names, self.axis_names)

    @property
    def controller(self) -> Any:
        """The discrete controller, or None if it is not known."""
        controller = self._model and self._model.controller
        forces = [f"{name}_feedback" for name in self.input_names]
        errors = self._parts.signals.prefixed("e")
        return controller and self._export(controller, "C", errors, forces)

    @property
    def reference_feedforward(self) -> Any:
        """F, the controller's discrete path from the reference, or None if it has none."""
        F = self._model and self._model.reference_feedforward
        forces = [f"{name}_reference" for name in self.input_names]
        return F and self._export(F, "F", self._parts.signals.prefixed("r"), forces)

    @property
    def process_sensitivity(self) -> Any:
        """J, from the feedforward to the output: a StateSpace, or a TimeVaryingSystem."""
        inputs = self._parts.signals.learned_names
        J = self._model and algebra.rescaled(self._model.learning)
        return J and self._export(J, "J", inputs, self.axis_names)

    @property
    def complementary_sensitivity(self) -> Any:
        """T, from the reference to the output, or None if it is not known."""
        if self._model is None or not self._model.knows_reference:
            return None
        inputs = self._parts.signals.prefixed("r")
        return self._export(algebra.rescaled(self._model.tracking), "T", inputs, self.axis_names)

    @property
    def sensitivity(self) -> Any:
        """S, from the reference to the error, or None if it is not known."""
        if self._model is None or not self._model.knows_reference:
            return None
        T, signals = algebra.rescaled(self._model.tracking), self._parts.signals
        S = Dynamics(T.A, T.B, -T.C, np.eye(self.n_axes) - T.D)
        return self._export(S, "S", signals.prefixed("r"), signals.prefixed("e"))

    def __repr__(self) -> str:
        states = "no model" if self._model is None else f"{self._model.closed.A.shape[1]} states"
        return printable(
            f"{type(self).__name__}(from {', '.join(self._parts.signals.learned_names)} to "
            f"{', '.join(self.axis_names)}; {states}, dt={self.dt:g} s)"
        )

    @property
    def _model(self) -> LinearModel | None:
        return None if self._parts.simulator is None else self._parts.simulator.model

    def _rename(self, kind: str, names: Sequence[str]) -> None:
        if len(names) != (count := len(getattr(self, kind))):
            raise InputError(f"{kind} has {len(names)} names", f"pass {count}", argument=kind)
        changes: dict[str, Any] = {kind: tuple(names)}
        self._parts = replace(self._parts, signals=replace(self._parts.signals, **changes))

    def _export(
        self, system: Dynamics, name: str, inputs: Sequence[str], outputs: Sequence[str]
    ) -> Any:
        return conversion.export(system, self.dt, name, inputs, outputs)


def assemble(parts: Parts) -> FeedbackLoop:
    """The loop that has these parts."""
    return FeedbackLoop(parts, ())
