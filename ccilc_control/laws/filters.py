"""The linear form of an update, which `convergence` analyses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError


class Filters(ABC):
    """The update ``next feedforward = Q f + L e`` of one trial, known by its products.

    `Law.linear_filters` returns one. For a short reference, use `from_matrices`. For a long one,
    subclass this class, so that no matrix is built.
    """

    @staticmethod
    def from_matrices(Q: ArrayLike, L: ArrayLike) -> Filters:
        """Filters from lifted matrices.

        Parameters
        ----------
        Q : array_like, shape (samples * inputs, samples * inputs)
        L : array_like, shape (samples * inputs, samples * axes)
            Signals are stacked sample by sample, as for `lift`.

        Returns
        -------
        Filters
        """
        return _Lifted(
            *(_checks.frozen(_checks.finite_array(M, n)) for M, n in [(Q, "Q"), (L, "L")])
        )

    @abstractmethod
    def apply(self, feedforward: Array, error: Array) -> Array:
        """Return ``Q f + L e``, with the shape of the feedforward."""

    @abstractmethod
    def transpose(self, signal: Array) -> tuple[Array, Array]:
        """Return ``Qᵀ g`` and ``Lᵀ g``, for a signal g with the shape of the feedforward."""

    def frequency_response(self, angles: Array) -> tuple[Array, Array]:
        """Return Q and L at some frequencies, in radians per sample. This method is optional.

        Their shapes are (cases, angles, inputs, inputs) and (cases, angles, inputs, axes). Filters
        that vary in time have a case for each setting that they pass through, and others have one.
        Filters that have no frequency response raise a TypeError.
        """
        raise InputTypeError(
            "these filters have no frequency response", "analyse them on a model of the machine"
        )


@dataclass(frozen=True, eq=False)
class _Lifted(Filters):
    Q: Array
    L: Array

    def apply(self, feedforward: Array, error: Array) -> Array:
        shapes = (feedforward.size,) * 2, (feedforward.size, error.size)
        if (self.Q.shape, self.L.shape) != shapes:
            raise InputError(
                f"Q and L have the shapes {self.Q.shape} and {self.L.shape}",
                f"pass lifted matrices of the shapes {shapes[0]} and {shapes[1]}",
            )
        stacked = self.Q @ feedforward.T.ravel() + self.L @ error.T.ravel()
        return _unstacked(stacked, error.shape[1])

    def transpose(self, signal: Array) -> tuple[Array, Array]:
        stacked, n_samples = signal.T.ravel(), signal.shape[1]
        return _unstacked(stacked @ self.Q, n_samples), _unstacked(stacked @ self.L, n_samples)


def _unstacked(vector: Array, n_samples: int) -> Array:
    return np.ascontiguousarray(vector.reshape(n_samples, -1).T)
