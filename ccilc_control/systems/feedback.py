"""A controller on its own, and the force that it gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import Array
from .._errors import InputError
from ..engine import riccati
from ..engine.problem import Dynamics
from . import algebra


@dataclass(frozen=True, eq=False)
class Feedback:
    """``u = C (r − y) + F r + f`` in discrete time. Positions count from the rest position."""

    C: Dynamics
    F: Dynamics | None
    given: dict[str, Any] = field(default_factory=dict)  # C and F as the user's arguments

    @property
    def from_reference(self) -> Dynamics:
        """``C + F``."""
        return self.C if self.F is None else algebra.add([self.C, self.F])

    def force(self, reference: Array, learned: Array, output: Array, on_reference: bool) -> Array:
        """The plant's input in a trial with a measured output."""
        setpoint, start = reference + learned if on_reference else reference, reference[:, :1]
        # If the machine was waiting at the first point, F has seen no jump to it.
        waiting = np.linalg.norm(output[:, :1] - start) < np.linalg.norm(output[:, :1])
        force = riccati.simulate(self.C, setpoint - output)
        force += self.built_in(setpoint, start * waiting)
        return force if on_reference else force + learned

    def built_in(self, setpoint: Array, start: Array | None = None) -> Array | float:
        """``F r``, after a wait at `start`. By default that is the first setpoint."""
        if self.F is None or not self.F.is_constant:
            return 0.0 if self.F is None else riccati.simulate(self.F, setpoint)
        start = setpoint[:, :1] if start is None else start
        static = algebra.response_at(self.F, np.ones(1))[0]
        return riccati.simulate(self.F, setpoint - start) + static @ start


def check_shapes(feedback: Feedback, n_axes: int, n_forces: int, who_calls: str) -> None:
    """Refuse a controller for other numbers of axes and of the plant's inputs."""
    for name, part in (("controller", feedback.C), ("reference_feedforward", feedback.F)):
        if part is not None and (part.n_inputs, part.n_outputs) != (n_axes, n_forces):
            raise InputError(
                f"{name} has {part.n_inputs} inputs and {part.n_outputs} outputs, but "
                f"{who_calls} for {n_axes} and {n_forces}",
                "pass one from the axes to the plant's inputs, or a list with one per axis",
                argument=name,
            )
