"""The feedback loop that a feedforward is learned for."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from .._errors import InputError
from ..engine import riccati
from ..engine.problem import Dynamics
from . import algebra, conversion, modal
from .conversion import Systems

if TYPE_CHECKING:
    from ..geometry.reference import Reference


class Excitation(NamedTuple):
    """What drives a loop in one trial. Positions are relative to the rest position."""

    reference: Array
    feedforward: Array
    input_disturbance: Array | float = 0.0  # at the plant's input
    output_disturbance: Array | float = 0.0  # on the measured position; includes the noise


class FeedbackLoop:
    """A plant under feedback, with the feedforward added to the controller's output.

    The plant's input is ``u = C (r - y) + f``, so ``y = T r + J f`` and ``e = S r - J f``.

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

    Attributes
    ----------
    dt : float
        Sample time in seconds.
    axis_names, input_names : tuple of str
        The plant's signal names. Unnamed axes are x, y, z, and their inputs u_x, u_y, u_z.

    Examples
    --------
    >>> s = control.tf("s")
    >>> lead = 2300 * (s / 12 + 1) / (s / 190 + 1)
    >>> loop = cc.FeedbackLoop([1 / (3.5 * s**2 + 20 * s)] * 2, [lead] * 2, dt=1e-3)
    """

    dt: float
    axis_names: tuple[str, ...]
    input_names: tuple[str, ...]
    _closed: Dynamics  # from [r; f] to [y; u]; without a controller, to y alone
    _plant: Dynamics | None = None
    _controller: Dynamics | None = None
    _knows_reference = True  # whether the part of _closed from r is known
    _on_reference = False

    def __init__(
        self,
        plant: Systems,
        controller: Systems,
        dt: float | None = None,
        *,
        delay_samples: int | Sequence[int] = 0,
    ) -> None:
        plants = conversion.parts(plant, "plant")
        controllers = conversion.parts(controller, "controller")
        self.dt = conversion.sample_time(plants + controllers, dt)
        held = conversion.discretise(plants, self.dt, "zoh")
        self._connect(held, conversion.discretise(controllers, self.dt, "tustin"), delay_samples)
        self._name_signals(plants, held.n_outputs, held.n_inputs)
        _check_stable(
            self._closed,
            self.dt,
            "the loop of plant and controller",
            "check the controller's sign (feedback is negative), its gain, dt and the delay. A "
            "MIMO transfer function can hide copies of an integrator: try it in state space",
        )

    @classmethod
    def from_closed_loop(
        cls,
        process_sensitivity: Systems,
        complementary_sensitivity: Systems | None = None,
        *,
        dt: float | None = None,
    ) -> FeedbackLoop:
        """A loop whose plant and controller are not known apart.

        The total actuator force of such a loop is not known, so it cannot be reported or limited.

        Parameters
        ----------
        process_sensitivity : system
            ``J``, from the feedforward to the output. It is all that a law needs.
        complementary_sensitivity : system, optional
            ``T``, from the reference to the output. Simulating the loop needs it.
        dt : float, optional
            Sample time in seconds. Continuous systems are held at zero order.

        Returns
        -------
        FeedbackLoop
        """
        loop = cls.__new__(cls)
        given = {"process_sensitivity": process_sensitivity}
        if complementary_sensitivity is not None:
            given["complementary_sensitivity"] = complementary_sensitivity
        named = {name: conversion.parts(system, name) for name, system in given.items()}
        loop.dt = conversion.sample_time([part for each in named.values() for part in each], dt)
        J, *rest = systems = [conversion.discretise(s, loop.dt, "zoh") for s in named.values()]
        for name, system in zip(named, systems, strict=True):
            _check_stable(system, loop.dt, name, "pass the closed loop, not the plant")
        p, m = J.n_outputs, J.n_inputs
        T = rest[0] if rest else algebra.static(np.zeros((p, p)))
        if (T.n_outputs, T.n_inputs) != (p, p):
            raise InputError(
                f"complementary_sensitivity has {T.n_inputs} inputs and {T.n_outputs} outputs",
                f"pass one with {p} of each, as process_sensitivity has {p} outputs",
                argument="complementary_sensitivity",
            )
        both, add = algebra.append([T, J]), np.tile(np.eye(p), 2)
        loop._closed = Dynamics(both.A, both.B, add @ both.C, add @ both.D)
        loop._knows_reference = bool(rest)
        loop._name_signals(named["process_sensitivity"], p, m)
        return loop

    def on_reference(self) -> FeedbackLoop:
        """The same loop, with the learned signal added to the reference instead.

        This serves controllers that accept only a path: send them
        ``reference.points + feedforward``. Errors are still measured against the reference.

        Returns
        -------
        FeedbackLoop
            A loop whose `process_sensitivity` is ``T``.
        """
        self._require_reference("learning on the reference")
        loop = copy.copy(self)
        for name, attribute in vars(FeedbackLoop).items():
            if isinstance(attribute, cached_property):
                vars(loop).pop(name, None)
        loop._on_reference = True
        return loop

    @property
    def n_axes(self) -> int:
        """The number of outputs."""
        return len(self.axis_names)

    @property
    def n_inputs(self) -> int:
        """The number of feedforward channels."""
        return len(self._feedforward_names)

    @property
    def plant(self) -> Any:
        """The discrete plant with its delay, or None if it is not known."""
        return self._plant and self._export(self._plant, "P", self.input_names, self.axis_names)

    @property
    def controller(self) -> Any:
        """The discrete controller, or None if it is not known."""
        errors, forces = self._prefixed("e"), [f"{name}_feedback" for name in self.input_names]
        return self._controller and self._export(self._controller, "C", errors, forces)

    @property
    def process_sensitivity(self) -> Any:
        """J, from the feedforward to the output: a StateSpace, or a TimeVaryingSystem."""
        J = algebra.select(self._closed, slice(self.n_axes), self._feedforward_columns)
        return self._export(_reached(J), "J", self._feedforward_names, self.axis_names)

    @property
    def complementary_sensitivity(self) -> Any:
        """T, from the reference to the output, or None if it is not known."""
        if not self._knows_reference:
            return None
        return self._export(self._tracking, "T", self._prefixed("r"), self.axis_names)

    @property
    def sensitivity(self) -> Any:
        """S, from the reference to the error, or None if it is not known."""
        if not self._knows_reference:
            return None
        T = self._tracking
        S = Dynamics(T.A, T.B, -T.C, np.eye(self.n_axes) - T.D)
        return self._export(S, "S", self._prefixed("r"), self._prefixed("e"))

    def __repr__(self) -> str:
        return (
            f"FeedbackLoop(from {', '.join(self._feedforward_names)} to "
            f"{', '.join(self.axis_names)}; {self._closed.A.shape[1]} states, dt={self.dt:g} s)"
        )

    # What follows is for the rest of the package.

    @property
    def _is_constant(self) -> bool:
        """Whether the loop is linear and time-invariant."""
        return self._closed.is_constant

    @property
    def _feedforward_names(self) -> Sequence[str]:
        return self._prefixed("Δr") if self._on_reference else self.input_names

    @property
    def _feedforward_columns(self) -> slice:
        return slice(self.n_axes) if self._on_reference else slice(self.n_axes, None)

    @property
    def _tracking(self) -> Dynamics:
        return _reached(algebra.select(self._closed, slice(self.n_axes), slice(self.n_axes)))

    @cached_property
    def _model(self) -> Dynamics:
        """J, for the engine."""
        columns = self._feedforward_columns
        return modal.modal_form(algebra.select(self._closed, slice(self.n_axes), columns))

    @cached_property
    def _model_with_actuator(self) -> Dynamics:
        """From the feedforward to [y; u], for the engine."""
        columns = self._feedforward_columns
        return modal.modal_form(algebra.select(self._closed, slice(None), columns))

    @cached_property
    def _whole(self) -> Dynamics:
        return modal.modal_form(self._closed)

    @cached_property
    def _input_gains(self) -> Array:
        """About the peak gain from each feedforward channel to the outputs."""
        J = self._model
        if J.is_constant:
            gains = modal.peak_gains(J).max(axis=0)
        else:
            steps = np.eye(self.n_inputs)[:, :, None] * np.ones(len(J.A))
            gains = np.array([abs(riccati.simulate(J, step)).max() for step in steps])
        return np.where(gains > 0, gains, gains.max() or 1.0)

    def _connect(self, plant: Dynamics, controller: Dynamics, delay_samples: Any) -> None:
        p, m = plant.n_outputs, plant.n_inputs
        if (controller.n_outputs, controller.n_inputs) != (m, p):
            raise InputError(
                f"controller has {controller.n_inputs} inputs and {controller.n_outputs} outputs, "
                f"but the plant calls for {p} and {m}",
                "pass a controller from the errors to the "
                "plant's inputs, or a list with one per axis",
                argument="controller",
            )
        self._plant = algebra.delay_inputs(plant, _delays(delay_samples, m))
        self._controller, self._closed = controller, algebra.close_loop(self._plant, controller)

    def _check_task(self, reference: Reference, name: str) -> None:
        if self.n_axes != reference.n_axes:
            raise InputError(
                f"{name} has {self.n_axes} axes, but reference has {reference.n_axes}",
                "pass a reference with one row for each output of the plant",
                argument=name,
            )
        if not _checks.same_period(self.dt, reference.dt):
            raise InputError(
                f"{name} has sample time {self.dt:g} s, but reference has {reference.dt:g} s",
                "sample both at the controller's rate",
                argument=name,
            )
        self._closed.check_length(reference.n_samples)

    def _linearised(self, reference: Reference, feedforward: Array) -> FeedbackLoop:
        """The linear loop that predicts changes about a trial."""
        return self

    def _simulate(self, excitation: Excitation) -> tuple[Array, Array | None]:
        """The measured output, and the actuator signal if it is known."""
        self._require_reference("simulating the loop")
        setpoint, force = self._route(excitation)
        disturbance = excitation.input_disturbance
        signals = riccati.simulate(self._whole, np.vstack([setpoint, force + disturbance]))
        output = signals[: self.n_axes] + excitation.output_disturbance
        return output, signals[self.n_axes :] - disturbance if self._controller else None

    def _route(self, excitation: Excitation) -> tuple[Array, Array]:
        """What the controller compares the true output with, and what is added to its output."""
        setpoint = excitation.reference - excitation.output_disturbance
        if not self._on_reference:
            return setpoint, excitation.feedforward
        no_force = np.zeros((len(self.input_names), setpoint.shape[1]))
        return setpoint + excitation.feedforward, no_force

    def _actuator(self, feedforward: Array, error: Array) -> Array | None:
        """The actuator signal that goes with a measured error, if the controller is known."""
        if self._controller is None:
            return None
        setpoint, force = self._route(Excitation(error, feedforward))
        return riccati.simulate(self._controller, setpoint) + force

    def _require_reference(self, purpose: str) -> None:
        if not self._knows_reference:
            raise InputError(
                f"{purpose} needs its response to the reference, but only J is known",
                "pass complementary_sensitivity to from_closed_loop, or give learn a machine",
            )

    def _name_signals(self, named: list[tuple[str, Any]], p: int, m: int) -> None:
        axes = conversion.signal_names(named, "output")
        self.axis_names = tuple(axes or ("xyz"[:p] if p <= 3 else (f"y{i}" for i in range(p))))
        generic = self._prefixed("u") if m == p else [f"u{i}" for i in range(m)]
        self.input_names = tuple(conversion.signal_names(named, "input") or generic)

    def _prefixed(self, prefix: str) -> list[str]:
        return [f"{prefix}_{axis}" for axis in self.axis_names]

    def _export(
        self, system: Dynamics, name: str, inputs: Sequence[str], outputs: Sequence[str]
    ) -> Any:
        return conversion.export(system, self.dt, name, inputs, outputs)


def _reached(system: Dynamics) -> Dynamics:
    """Drop the states that no input is wired to, such as those of T beside J."""
    links, reached = np.asarray(system.A.any(axis=0)), system.B.any(axis=(0, 2))
    while (further := links[:, reached].any(axis=1) & ~reached).any():
        reached = reached | further
    A = system.A[:, reached][:, :, reached]
    return Dynamics(A, system.B[:, reached], system.C[:, :, reached], system.D)


def _delays(delay_samples: Any, n_inputs: int) -> list[int]:
    given = list(delay_samples) if np.ndim(delay_samples) else [delay_samples] * n_inputs
    if len(given) != n_inputs:
        raise InputError(
            f"delay_samples has {len(given)} entries",
            f"pass one, or {n_inputs}",
            argument="delay_samples",
        )
    delays = [_checks.count(delay, "delay_samples") for delay in given]
    conversion.check_order(sum(delays), "delay_samples")
    return delays


def _check_stable(system: Dynamics, dt: float, name: str, remedy: str) -> None:
    if not system.is_constant or not system.A.size:
        return
    poles = np.linalg.eigvals(system.A[0])
    worst = poles[np.argmax(abs(poles))]
    if abs(worst) > 1 - 1e-10:
        raise InputError(
            f"{name} is unstable, with a pole of magnitude {abs(worst):.6g} at "
            f"{abs(np.angle(worst)) / (2 * np.pi * dt):.3g} Hz",
            f"{remedy}",
            argument=name,
        )
