"""The problem that every solver takes.

    minimise    Σ_k  ½ y(k)'W(k) y(k) − q(k)'y(k) + ½ u(k)'R(k) u(k) − r(k)'u(k)
    subject to  x(k+1) = A x(k) + B u(k),   y(k) = C x(k) + D u(k),   x(0) = 0

The laws put the change of feedforward in u, so y is the change of output.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array


class SingularProblemError(ValueError):
    """The cost has no unique minimum."""


class Cost(NamedTuple):
    """Stage costs, time last. A weight that is constant has a last axis of length one."""

    W: Array  # (outputs, outputs, samples or 1)
    R: Array  # (inputs, inputs, samples or 1)
    q: Array  # (outputs, samples)
    r: Array  # (inputs, samples)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """State-space matrices, time *first*: the first axis has length one or the trial's length."""

    A: Array
    B: Array
    C: Array
    D: Array

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self.D.shape[2]

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.D.shape[1]

    @property
    def is_constant(self) -> bool:
        """Whether the matrices are the same at every sample."""
        return len(self.A) == 1

    def check_length(self, n_samples: int) -> None:
        """Refuse a trial that the matrices do not cover; kernels do not check bounds."""
        if not self.is_constant and len(self.A) != n_samples:
            raise ValueError(
                f"the time-varying system has {len(self.A)} samples, but the trial has "
                f"{n_samples}: give its matrices one entry per sample"
            )


def times(weight: Array, signal: Array) -> Array:
    """The product of a matrix and a vector at each sample, time last."""
    if weight.shape[2] == 1:
        return weight[:, :, 0] @ signal
    return np.einsum("ijk,jk->ik", weight, signal)


def during(array: Array, samples: slice) -> Array:
    """Some samples of a time-last array. A constant stays as it is."""
    return array if array.shape[-1] == 1 else array[..., samples]


def peaks(signals: Array) -> Array:
    """The largest size in each row, without the copy that `abs` would make."""
    return np.maximum(signals.max(axis=1), -signals.min(axis=1), dtype=float)
