"""The problem that every solver takes.

    minimise    Σ_k  ½ y(k)'W(k) y(k) − q(k)'y(k) + ½ u(k)'R(k) u(k) − r(k)'u(k)
    subject to  x(k+1) = A x(k) + B u(k),   y(k) = C x(k) + D u(k),   x(0) = 0

The laws put the change of feedforward in u, so y is the change of output.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._simd import LANES, aligned, padded

# A pivot that has lost all but this part of its size is round-off.
PIVOT_FLOOR = 1e-15


class SingularProblemError(ValueError):
    """The cost has no unique minimum."""


class Cost(NamedTuple):
    """Stage costs, time last. A weight that is constant has a last axis of length one."""

    W: Array  # (outputs, outputs, samples or 1)
    R: Array  # (inputs, inputs, samples or 1)
    q: Array  # (outputs, samples)
    r: Array  # (inputs, samples)


class Packed(NamedTuple):
    """Dynamics as the kernels read them: rows over the states, padded to whole vectors.

    A = F Λ. Λ has 2×2 blocks on its diagonal. F is the identity but for its trailing block, the
    tail, which holds the states that have no modal form. A dense A is all tail.
    """

    diagonal: Array  # Λ[j, j]
    cross: Array  # Λ[j ^ 1, j]
    F: Array  # (samples or 1, width, width)
    Bt: Array  # (samples or 1, inputs, width)
    C: Array  # (samples or 1, outputs, width)
    D: Array  # (samples or 1, outputs, inputs)
    n_states: int  # rounded up to even
    tail: int  # first state of the first vector that F changes; the width if there is none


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

    @cached_property
    def packed(self) -> Packed:
        """The layout for the kernels."""
        steps, n, m = self.B.shape
        width = padded(n)
        modal = self._modal_states()
        diagonal, cross = aligned(width), aligned(width)
        states = np.arange(modal)
        diagonal[:modal] = self.A[0, states, states]
        diagonal[modal:n] = 1.0
        cross[:modal] = self.A[0, states ^ 1, states]
        F = aligned(steps, width, width)
        F[:, states, states] = 1.0
        F[:, modal:n, modal:n] = self.A[:, modal:, modal:]
        Bt, C = aligned(steps, m, width), aligned(steps, self.n_outputs, width)
        Bt[:, :, :n] = self.B.transpose(0, 2, 1)
        C[:, :, :n] = self.C
        tail = width if modal == n else modal // LANES * LANES
        return Packed(diagonal, cross, F, Bt, C, np.array(self.D, order="C"), n + n % 2, tail)

    def _modal_states(self) -> int:
        """How many leading states form constant 2×2 blocks that touch no other state."""
        if not self.is_constant:
            return 0
        rows, columns = np.nonzero(self.A[0])
        coupled = np.minimum(rows, columns)[rows // 2 != columns // 2]
        return int(coupled.min(initial=self.A.shape[1])) // 2 * 2


def times(weight: Array, signal: Array) -> Array:
    """The product of a matrix and a vector at each sample, time last."""
    if weight.shape[2] == 1:
        return weight[:, :, 0] @ signal
    return np.einsum("ijk,jk->ik", weight, signal)


def during(array: Array, samples: slice) -> Array:
    """Some samples of a time-last array. A constant stays as it is."""
    return array if array.shape[-1] == 1 else array[..., samples]
