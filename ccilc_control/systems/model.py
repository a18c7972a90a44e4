"""A closed loop as arrays, in the forms that the engine takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._errors import InputError
from ..engine import riccati
from ..engine.problem import Dynamics
from . import algebra, conversion, modal


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A linear loop, and what is known of its parts."""

    closed: Dynamics  # from [r; f] to [y; u]; where the actuator is not known, to y alone
    n_axes: int
    plant: Dynamics | None = None  # with its delay
    controller: Dynamics | None = None
    knows_reference: bool = True  # whether the part of `closed` from r is known
    on_reference: bool = False  # whether the learned signal is added to r, and not to u

    @classmethod
    def connect(cls, plant: Dynamics, controller: Dynamics, delay_samples: Any) -> LinearModel:
        """Close the loop."""
        p, m = plant.n_outputs, plant.n_inputs
        if (controller.n_outputs, controller.n_inputs) != (m, p):
            raise InputError(
                f"controller has {controller.n_inputs} inputs and {controller.n_outputs} outputs, "
                f"but the plant calls for {p} and {m}",
                "pass a controller from the errors to the plant's inputs, or a list with one per "
                "axis",
                argument="controller",
            )
        delayed = algebra.delay_inputs(plant, check_delays(delay_samples, m))
        return cls(algebra.close_loop(delayed, controller), p, delayed, controller)

    @property
    def is_constant(self) -> bool:
        """Whether the matrices are the same at every sample."""
        return self.closed.is_constant

    @property
    def knows_actuator(self) -> bool:
        """Whether the plant's input is among the outputs."""
        return self.closed.n_outputs > self.n_axes

    @property
    def learning(self) -> Dynamics:
        """From the learned signal to the output, in the user's coordinates."""
        return _reached(algebra.select(self.closed, slice(self.n_axes), self._learned_columns))

    @property
    def tracking(self) -> Dynamics:
        """T, in the user's coordinates."""
        return _reached(algebra.select(self.closed, slice(self.n_axes), slice(self.n_axes)))

    @cached_property
    def J(self) -> Dynamics:
        """From the learned signal to the output, for the engine."""
        columns = self._learned_columns
        return modal.modal_form(algebra.select(self.closed, slice(self.n_axes), columns))

    @cached_property
    def with_actuator(self) -> Dynamics:
        """From the learned signal to [y; u], for the engine."""
        return modal.modal_form(algebra.select(self.closed, slice(None), self._learned_columns))

    @cached_property
    def whole(self) -> Dynamics:
        """All of `closed`, for the engine."""
        return modal.modal_form(self.closed)

    @cached_property
    def input_gains(self) -> Array:
        """About the peak gain from each learned channel to the outputs."""
        J = self.J
        if J.is_constant:
            gains = modal.peak_gains(J).max(axis=0)
        else:
            steps = np.eye(J.n_inputs)[:, :, None] * np.ones(len(J.A))
            gains = np.array([abs(riccati.simulate(J, step)).max() for step in steps])
        return np.where(gains > 0, gains, gains.max() or 1.0)

    def route(self, setpoint: Array, learned: Array) -> tuple[Array, Array]:
        """What the controller compares the output with, and what is added to its output."""
        if not self.on_reference:
            return setpoint, learned
        n_forces = self.closed.n_inputs - self.n_axes
        return setpoint + learned, np.zeros((n_forces, setpoint.shape[1]))

    def actuator(self, learned: Array, error: Array) -> Array | None:
        """The actuator signal that goes with a measured error, if the controller is known."""
        if self.controller is None:
            return None
        seen, force = self.route(error, learned)
        return riccati.simulate(self.controller, seen) + force

    def require_reference(self, purpose: str) -> None:
        """Refuse what needs T, if only J is known."""
        if not self.knows_reference:
            raise InputError(
                f"{purpose} needs its response to the reference, but only J is known",
                "pass complementary_sensitivity to from_closed_loop, or give learn a machine",
                shell="pass --complementary-sensitivity",
            )

    @property
    def _learned_columns(self) -> slice:
        return slice(self.n_axes) if self.on_reference else slice(self.n_axes, None)


def check_delays(delay_samples: Any, n_inputs: int) -> Sequence[int]:
    """The delay of each input."""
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


def check_stable(system: Dynamics, dt: float, name: str, remedy: str) -> None:
    """Refuse a constant system with a pole on or outside the unit circle."""
    if not system.is_constant or not system.A.size:
        return
    poles = np.linalg.eigvals(system.A[0])
    worst = poles[np.argmax(abs(poles))]
    if abs(worst) > 1 - 1e-10:
        raise InputError(
            f"{name} is unstable, with a pole of magnitude {abs(worst):.6g} at "
            f"{abs(np.angle(worst)) / (2 * np.pi * dt):.3g} Hz",
            remedy,
            argument=name if name.isidentifier() else None,
        )


def _reached(system: Dynamics) -> Dynamics:
    """Drop the states that no input is wired to, such as those of T beside J."""
    links, reached = np.asarray(system.A.any(axis=0)), system.B.any(axis=(0, 2))
    while (further := links[:, reached].any(axis=1) & ~reached).any():
        reached = reached | further
    A = system.A[:, reached][:, :, reached]
    return Dynamics(A, system.B[:, reached], system.C[:, :, reached], system.D)
