"""What the controller's integrators say about J at the lowest frequencies."""

from typing import NamedTuple

import numpy as np

from .._checks import Array, Mask
from ..systems import algebra
from ..systems.feedback import Feedback

_RANK = 1e-8  # the square root of the precision, below which a singular value is zero
NIL = 1e-10  # the round-off that is left after parting the integrators from the other poles


class Lasting(NamedTuple):
    """Inputs ``C x`` with ``x' = A x`` that last for ever, and the `output` × x that they leave."""

    A: Array
    C: Array  # (inputs, states)
    output: Array  # (states,)


def integrates(feedback: Feedback, axis: int) -> bool:
    """Whether integral action takes an axis exactly to a constant setpoint."""
    B, own = _tidy(algebra.split(feedback.C)[1][1]), np.eye(feedback.C.n_inputs)[axis]
    return bool(len(B)) and np.allclose(own @ np.linalg.pinv(B, _RANK) @ B, own)


def lasting_of(feedback: Feedback, axis: int, used: Mask) -> Lasting:
    """What one row of J must make of the integrators' signals, on the inputs that it has.

    J cancels them. With a constant reference behind them, it leaves that reference.
    """
    fast, (A, B, C) = algebra.split(feedback.C)
    (n, p), C = B.shape, _tidy(C.T).T
    if not integrates(feedback, axis):
        return Lasting(A, C[used], np.zeros(n))
    static = algebra.response_at(Feedback(fast, feedback.F).from_reference, np.ones(1))[0]
    whole = np.vstack([np.hstack([A, _tidy(B)]), np.eye(p, n + p, n)])
    return Lasting(whole, np.hstack([C, _tidy(static)])[used], np.eye(n + p)[n + axis])


def _tidy(matrix: Array) -> Array:
    """Without the round-off in each row, which would tie axes together that are separate."""
    return np.where(abs(matrix) > NIL * abs(matrix).max(axis=1, keepdims=True), matrix, 0.0)
