"""What the weights of an optimising law prove about learning on its own model.

There, Q − L J = H⁻¹WΔf with H = J'We J + Wf + WΔf. It is self-adjoint in the norms weighted by H
and by WΔf, so its largest eigenvalue is its rate in both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..engine import riccati
from ..engine.problem import SingularProblemError
from ..laws.quadratic_filters import QuadraticFilters, Term
from .norms import Bounds

_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Condition:
    """One condition of the convergence theorem.

    Attributes
    ----------
    name : str
        What it asks.
    holds : bool
        Whether it holds at every sample, in every trial that was examined.
    required : bool
        Whether the theorem needs it for this loop.
    remedy : str
        Where it fails and what to change; empty if it holds.
    """

    name: str
    holds: bool
    required: bool
    remedy: str


def conditions(filters: QuadraticFilters) -> list[Condition]:
    """The theorem's conditions in one trial, and the one that its claim of the 2-norm needs too."""
    error, input_, change = filters.terms
    D = np.moveaxis(filters.dynamics.D, 0, -1)
    invertible = _has_full_rank(D)
    singular = not invertible.all()
    return [
        _condition(
            "the error coupling has full column rank",
            _has_full_rank(error.coupling),
            'give coupling a row for each direction of the error, as "axes+linear" has',
        ),
        _condition(
            "the error weight is positive definite",
            _is_definite(error.weight),
            "weigh every component of the error, the tangential one too, above zero",
        ),
        _condition(
            "J is non-singular",
            invertible,
            "usual, as any delay makes it singular; the next two conditions make up for it",
            required=False,
        ),
        _condition(
            "the input coupling has full column rank",
            _has_full_rank(input_.coupling),
            'pass input_coupling="axes"',
            required=singular,
        ),
        _condition(
            "the input weight is positive definite",
            _is_definite(input_.weight),
            "make input_weight above zero for every input",
            required=singular,
        ),
        _condition(
            "the change weight is a multiple of the identity",
            np.array([is_uniform(change.matrix())]),
            "needed only to prove the 2-norm; pass one number as change_weight, without a "
            "coupling that stretches",
            required=False,
        ),
    ]


def weighted_rate(filters: QuadraticFilters) -> Bounds:
    """The largest eigenvalue of H⁻¹WΔf. It is below γ if and only if H − WΔf / γ is definite."""
    model, W_error = filters.dynamics, filters.W_error
    W_change, R = filters.W_change, filters.W_input + filters.W_change
    # H is at least R, and the last sample of the feedforward acts through the feedthrough alone.
    last = R[:, :, -1] + model.D[-1].T @ W_error[:, :, -1] @ model.D[-1]
    lower = _largest_ratio(W_change[:, :, -1:], last[:, :, None])
    upper = _largest_ratio(W_change, R)
    spare = None
    while upper - lower > max(1e-5 * min(1.0, 100 * (1 - lower)), 1e-9):
        middle = (lower + upper) / 2
        try:
            spare = riccati.factor(model, W_error, R - W_change / middle, filters.n_samples, spare)
            upper = middle
        except SingularProblemError:
            lower = middle
    return Bounds(min(lower, upper), upper)


def two_norm_bounds(filters: QuadraticFilters, weighted: Bounds) -> Bounds:
    """What the weighted rate says about the 2-norm: they differ by at most √cond(WΔf)."""
    if is_uniform(filters.W_change) or _is_separate(filters):
        return weighted
    sizes = _eigenvalues(filters.W_change)
    spread = np.sqrt(sizes.max() / sizes.min()) if sizes.min() > 0 else np.inf
    return Bounds(weighted.lower, float(weighted.upper * spread))


def rate_for_any_output(filters: QuadraticFilters) -> float:
    """A bound on the rate in the norm of WΔf, whatever an exact coupling meets; else infinity."""
    if not filters.for_any_output:
        return np.inf
    W_input, W_change = filters.W_input, filters.W_change
    if filters.input_rotates:
        W_input = np.eye(len(W_input))[:, :, None] * _eigenvalues(W_input)[:, 0]
    if W_change.any() and not _is_definite(W_change).all():
        return np.inf
    return _largest_ratio(W_change, W_input + W_change) if _is_definite(W_input).all() else np.inf


def is_uniform(weight: Array) -> bool:
    """Whether a weight is the same multiple of the identity at every sample."""
    size = weight[0, 0, 0]
    return bool(abs(weight - size * np.eye(len(weight))[:, :, None]).max() <= _ROUND_OFF * size)


def _is_separate(filters: QuadraticFilters) -> bool:
    """Whether each input learns by itself, with a constant change weight. Then M is symmetric."""
    J, weights = filters.dynamics, (filters.W_error, filters.W_input, filters.W_change)
    if filters.W_change.shape[2] > 1 or any(W[~np.eye(len(W), dtype=bool)].any() for W in weights):
        return False
    links, reached, read, direct = (np.asarray(M.any(axis=0)) for M in (J.A, J.B, J.C, J.D))
    while ((further := reached | (links @ reached)) != reached).any():
        reached = further
    moved = (read @ reached) | direct  # (outputs, inputs)
    return bool(moved.sum(axis=1).max() <= 1)


def _condition(name: str, holds: Array, remedy: str, required: bool = True) -> Condition:
    where = f"fails first at sample {np.argmin(holds)}: " if holds.any() else ""
    return Condition(name, bool(holds.all()), required, "" if holds.all() else where + remedy)


def _has_full_rank(matrix: Array | None) -> Array:
    if matrix is None:
        return np.array([True])
    rows = matrix / (np.linalg.norm(matrix, axis=1, keepdims=True) + 1e-300)
    return _is_definite(Term(np.eye(len(rows))[:, :, None], rows).matrix())


def _is_definite(weight: Array) -> Array:
    """For each sample, whatever the units of the channels."""
    diagonal = np.einsum("iik->ik", weight)
    scale = np.sqrt(abs(diagonal)) + 1e-150
    relative = weight / scale / scale[:, None]
    if len(weight) == 2:  # the usual case has a closed form, which is far quicker
        return np.asarray((diagonal > 0).all(axis=0) & (1 - abs(relative[0, 1]) > _ROUND_OFF))
    return np.asarray(_eigenvalues(relative)[:, 0] > _ROUND_OFF)


def _eigenvalues(weight: Array) -> Array:
    return np.linalg.eigvalsh(np.moveaxis(weight, -1, 0))


def _largest_ratio(part: Array, whole: Array) -> float:
    """The largest x'part x / x'whole x at any sample, for 0 ≼ part ≼ whole."""
    if not part.any():
        return 0.0
    if not _is_definite(whole).all():
        return 1.0
    root = np.linalg.inv(np.linalg.cholesky(np.moveaxis(whole, -1, 0)))
    ratios = np.linalg.eigvalsh(root @ np.moveaxis(part, -1, 0) @ root.swapaxes(1, 2))
    return float(np.clip(ratios.max(), 0.0, 1.0))
