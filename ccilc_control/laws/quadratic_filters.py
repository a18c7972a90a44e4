"""The filters Q and L of the optimising laws, without their matrices."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._errors import InputError, InputTypeError
from ..engine import kernels, riccati
from ..engine.problem import Dynamics, SingularProblemError, times
from ..systems import algebra
from .filters import Filters

# The most sets of weights in a frequency response: about one for each 4° of path direction.
_MAX_CASES = 48


@contextmanager
def explaining_singularity() -> Iterator[None]:
    """Turn the engine's verdict into advice."""
    try:
        yield
    except SingularProblemError:
        raise InputError(
            "the weights leave the problem singular: part of the feedforward, such as its last "
            "samples, changes no term of the cost",
            "make input_weight or change_weight positive definite at every sample, or larger",
            shell="raise --input-weight or --change-weight",
        ) from None


class Term(NamedTuple):
    """One term of the cost, ``|C signal|²_W``, time last. No coupling means the identity."""

    weight: Array
    coupling: Array | None = None

    def matrix(self) -> Array:
        """CᵀW C."""
        W, C = self
        if C is None:
            return W
        shape = C.shape[1], np.broadcast_shapes(C.shape[2:], W.shape[2:])[0]
        product = np.empty((C.shape[1], *shape))
        kernels.congruence(C if C.shape[1:] == shape else C.repeat(shape[1], axis=2), W, product)
        return product


class Terms(NamedTuple):
    """The three terms of the cost, for some samples of a trial."""

    error: Term
    input: Term
    change: Term


@dataclass(frozen=True, eq=False)
class QuadraticFilters(Filters):
    """Q = I − H⁻¹Wf and L = H⁻¹JᵀWe, with H = JᵀWe J + Wf + WΔf. The weights hold the couplings."""

    dynamics: Dynamics
    W_error: Array
    W_input: Array
    W_change: Array
    n_samples: int
    terms: Terms  # the weights and their couplings apart
    # Whether any other output leaves W_change as it is, and at most rotates W_input.
    for_any_output: bool = False
    input_rotates: bool = False

    @property
    def gains(self) -> riccati.Gains:
        """Solves with H: ``gains.inputs(q, r)`` is H⁻¹(Jᵀq + r)."""
        with explaining_singularity():
            if self._gains is None:
                raise SingularProblemError
        return self._gains

    @property
    def is_singular(self) -> bool:
        """Whether H has no inverse, so that there is no update."""
        return self._gains is None

    @cached_property
    def final_gains(self) -> riccati.Gains | None:
        """Solves with H − WΔf, which gives the end of learning on the model. None if singular."""
        return self._factor(self.W_input) if self.W_change.any() else self._gains

    @cached_property
    def _gains(self) -> riccati.Gains | None:
        return self._factor(self.W_input + self.W_change)

    def _factor(self, R: Array) -> riccati.Gains | None:
        try:
            return riccati.factor(self.dynamics, self.W_error, R, self.n_samples)
        except SingularProblemError:
            return None

    def apply(self, feedforward: Array, error: Array) -> Array:
        """Q f + L e."""
        pulls = times(self.W_error, error), -times(self.W_input, feedforward)
        return feedforward + self.gains.inputs(*pulls)

    def transpose(self, signal: Array) -> tuple[Array, Array]:
        """Q'g and L'g."""
        u, y = self.gains.solve(np.zeros((len(self.W_error), self.n_samples)), signal)
        return signal - times(self.W_input, u), times(self.W_error, y)

    def frequency_response(self, angles: Array) -> tuple[Array, Array]:
        """Q and L at radians per sample, with the weights frozen at samples that span the trial."""
        if not self.dynamics.is_constant:
            raise InputTypeError("a time-varying or nonlinear loop has no frequency response")
        J = algebra.frequency_response(self.dynamics, angles)
        W_error, W_input, W_change = self._cases
        pull = J.conj().swapaxes(1, 2) @ W_error
        hessian = pull @ J + W_input + W_change
        try:
            inverse = np.linalg.inv(hessian)
        except np.linalg.LinAlgError:  # at a zero of J, where the input has no weight
            inverse = np.linalg.pinv(hessian, hermitian=True)
        return np.eye(J.shape[2]) - inverse @ W_input, inverse @ pull

    @cached_property
    def _cases(self) -> list[Array]:
        """The three weights, each (cases, 1, channels, channels), at the most different samples."""
        weights = self.W_error, self.W_input, self.W_change
        chosen = [0]
        if varying := [_features(weight) for weight in weights if weight.shape[2] > 1]:
            features, distance = np.vstack(varying), np.full(self.n_samples, np.inf)
            while len(chosen) < _MAX_CASES:
                offset = features - features[:, chosen[-1:]]
                distance = np.minimum(distance, np.einsum("ik,ik->k", offset, offset))
                if distance.max() < 1e-8:
                    break
                chosen.append(int(distance.argmax()))
        return [np.moveaxis(W.take(chosen, axis=2, mode="clip"), 2, 0)[:, None] for W in weights]


def _features(weight: Array) -> Array:
    """Coordinates in which weights lie apart if their directions or their orders of size differ."""
    diagonal = np.einsum("iik->ik", weight)
    floor = 1e-12 * diagonal.max() + 1e-300
    direction = weight[np.triu_indices(len(weight))] / (diagonal.sum(axis=0) + floor)
    return np.vstack([direction, 0.1 * np.log(abs(diagonal) + floor)])
