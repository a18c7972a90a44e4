"""The least squares that all fits share, and the two levels that their thresholds build on."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._checks import Array

Complex: TypeAlias = NDArray[Any]  # of complex numbers
Indices: TypeAlias = NDArray[np.intp]

SURE = 3.0  # standard deviations, which noise passes three times in a thousand
ROUND_OFF = 1e-12  # of a value: what some thousand operations gather, so less is no difference


def solve(products: Array, right: Array) -> Array:
    """Least squares from the normal equations. Columns that are zero or alike do no harm."""
    norms = np.sqrt(np.diag(products))
    norms = np.where(norms > 0, norms, 1.0)
    scaled = products / norms / norms[:, None] + ROUND_OFF * np.eye(len(norms))
    return np.linalg.solve(scaled, (right / norms).T).T / norms


def orthonormal(rows: Array, faintest: float) -> Array:
    """Orthonormal rows with the same span, less what is fainter than a part of the strongest."""
    energies, mixes = np.linalg.eigh(rows @ rows.T)
    kept = energies > faintest**2 * energies[-1]
    return (mixes[:, kept] / np.sqrt(energies[kept])).T @ rows


def triangle(equations: Complex) -> Array:
    """The fewest real equations that have the same sum of squares, for real unknowns."""
    if np.iscomplexobj(equations):
        equations = np.concatenate([equations.real, equations.imag])
    return np.asarray(np.linalg.qr(equations, mode="r"))


def rms(values: Array) -> float:
    """The root mean square of all entries."""
    return float(np.sqrt(np.mean(np.square(values))))
