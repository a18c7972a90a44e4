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
from .feedback import Feedback, check_shapes


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A linear loop, and what is known of its parts."""

    closed: Dynamics  # from [r; f] to [y; u]; where the actuator is not known, to y alone
    n_axes: int
    plant: Dynamics | None = None  # with its delay
    controller: Dynamics | None = None
    reference_feedforward: Dynamics | None = None  # F, which `closed` includes
    knows_reference: bool = True  # whether the part of `closed` from r is known
    knows_force: bool = True  # whether the part of `closed` from f is known
    on_reference: bool = False  # whether the learned signal is added to r, and not to u
    responses: dict[str, Dynamics] | None = None  # what it was built from, if not from a plant

    @classmethod
    def connect(
        cls,
        plant: Dynamics,
        controller: Dynamics,
        delay_samples: Any,
        reference_feedforward: Dynamics | None = None,
    ) -> LinearModel:
        """Close the loop."""
        p, m, F = plant.n_outputs, plant.n_inputs, reference_feedforward
        check_shapes(Feedback(controller, F), p, m, "the plant calls")
        delayed = algebra.delay_inputs(plant, check_delays(delay_samples, m))
        closed = algebra.close_loop(delayed, controller)
        if F is not None:
            closed = algebra.series(_adding(F, 1.0), closed)
        return cls(closed, p, delayed, controller, F)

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

    @property
    def feedback(self) -> Dynamics:
        """What `closed` would be without F. It has the loop's own poles, and sets its margins."""
        if self.reference_feedforward is None:
            return self.closed
        if self.plant is not None and self.controller is not None:
            return algebra.close_loop(self.plant, self.controller)
        return algebra.series(_adding(self.reference_feedforward, -1.0), self.closed)

    @cached_property
    def J(self) -> Dynamics:
        """From the learned signal to the output, for the engine."""
        return modal.modal_form(self.learning)

    @cached_property
    def with_actuator(self) -> Dynamics:
        """From the learned signal to [y; u], for the engine."""
        columns = self._learned_columns
        return modal.modal_form(_reached(algebra.select(self.closed, slice(None), columns)))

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

    def route(self, reference: Array, learned: Array) -> tuple[Array, Array]:
        """The inputs r and f of `closed`."""
        if not self.on_reference:
            return reference, learned
        n_forces = self.closed.n_inputs - self.n_axes
        return reference + learned, np.zeros((n_forces, reference.shape[1]))

    def drive(self, reference: Array, learned: Array) -> tuple[Array, Array]:
        """What the controller compares the output with, and what is added to its output."""
        setpoint, force = self.route(reference, learned)
        return setpoint, force + self.built_in_force(setpoint)

    def built_in_force(self, setpoint: Array) -> Array | float:
        """F r."""
        F = self.reference_feedforward
        return 0.0 if F is None else riccati.simulate(F, setpoint)

    def require_reference(self, purpose: str) -> None:
        """Refuse what needs T, if only J is known."""
        if not self.knows_reference:
            raise InputError(
                f"{purpose} needs its response to the reference, but only J is known",
                "pass complementary_sensitivity or controller to from_closed_loop, or give learn a "
                "machine",
                shell="pass --complementary-sensitivity or --controller",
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


def _adding(F: Dynamics, sign: float) -> Dynamics:
    """From [r; f] to [r; f + sign F r]."""
    m, p = F.n_outputs, F.n_inputs
    path = algebra.series(algebra.static(np.eye(p, p + m)), F)
    added = algebra.scale(sign * np.eye(p + m, m, -p), path)
    return algebra.add([added, algebra.static(np.eye(p + m))])


def _reached(system: Dynamics) -> Dynamics:
    """Drop the states that no input is wired to, such as those of T beside J."""
    links, reached = np.asarray(system.A.any(axis=0)), system.B.any(axis=(0, 2))
    while (further := links[:, reached].any(axis=1) & ~reached).any():
        reached = reached | further
    A = system.A[:, reached][:, :, reached]
    return Dynamics(A, system.B[:, reached], system.C[:, :, reached], system.D)
