"""Corrects a fit at the lowest frequencies, where the tracking error is decided.

Probes find J to about 1%. That is enough to learn, but 1% of ``T r = J C r`` is as large as the
whole tracking error. Two more facts settle it: the zeros of J cancel the controller's integrators,
and the model must repeat the task itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._checks import Array
from . import rational
from .basis import Basis
from .feedback import sylvester
from .rational import Rational, Target

# The task counts as this many independent measurements, as friction makes its errors alike.
_TASK_WORTH = 300
_COST_OF_A_POLE = 25.0


class Task(NamedTuple):
    """A run from rest that the model should repeat."""

    inputs: Array  # (inputs, samples)
    output: Array  # (samples,)
    error: float  # about how closely that is possible


class Lasting(NamedTuple):
    """Inputs ``C x`` with ``x' = A x`` that last for ever, and the `output` × x that they leave."""

    A: Array
    C: Array  # (inputs, states)
    output: Array  # (states,)


def anchor(
    model: Rational,
    target: Target,
    inexact: float,
    lasting: Lasting,
    task: Task | None,
    slowest: float,
) -> tuple[Rational, float]:
    """The model with new residues, and its RMS error on the task.

    The target counts as wrong by the part `inexact` at least, however small its noise.
    Slow poles, with time constants of up to `slowest` samples, are added where they are needed.
    """
    scatter = max(np.sqrt(np.mean(rational.misfit(model, target) ** 2)), 1e-3)
    doubt = np.hypot(
        scatter / np.maximum(target.weights, 1e-150),
        inexact * abs(target.values).max(axis=1, keepdims=True),
    )
    target = target._replace(weights=1 / doubt)
    found = []
    for time_constants in ([], [1 / 8], [1, 1 / 8], [1, 1 / 5, 1 / 25]):
        slow = np.exp(-1 / (slowest * np.array(time_constants)))
        basis = Basis(np.concatenate([model.basis.poles, slow]))
        cost, refitted, left = _refit(basis, model.delay, target, lasting, task)
        found.append((cost + _COST_OF_A_POLE * len(slow), refitted, left))
    return min(found, key=lambda each: each[0])[1:]


def _refit(
    basis: Basis, delay: int, target: Target, lasting: Lasting, task: Task | None
) -> tuple[float, Rational, float]:
    """Least squares in the residues, which are stacked input by input."""
    angles, values, weights = target
    phi = rational.functions(basis, delay, angles)
    matrix = scipy.linalg.block_diag(*(w[:, None] * phi for w in weights.T))
    measured = rational.triangle(
        rational.real_rows(np.column_stack([matrix, (weights * values).T.ravel()]))
    )
    repeated = 0 * measured[:1] if task is None else _task_equations(basis, delay, task)

    # residues = free @ [unknowns; 1] meets the constraints, and [residues; −1] gives the errors.
    A, B = basis.matrices()
    settled = np.vstack([sylvester(A, lasting.A, np.outer(B, row)) for row in lasting.C]).T
    n = settled.shape[1]
    particular = np.linalg.lstsq(settled, lasting.output)[0] if len(settled) else np.zeros(n)
    null = scipy.linalg.null_space(settled, 1e-9) if len(settled) else np.eye(n)
    free = np.block([[null, particular[:, None]], [np.zeros((1, null.shape[1])), -1.0]])

    error = floor = 1.0 if task is None else task.error
    for _ in range(1 if task is None else 4):
        equations = np.vstack([measured, repeated * np.sqrt(_TASK_WORTH) / error]) @ free
        unknowns = np.linalg.lstsq(equations[:, :-1], -equations[:, -1])[0]
        solution = free @ np.r_[unknowns, 1.0]
        left = float(np.linalg.norm(repeated @ solution))
        error = max(left, 1e-3 * floor)
    cost = np.linalg.norm(measured @ solution) ** 2 + 2 * _TASK_WORTH * np.log(error)
    return float(cost), Rational(basis, delay, solution[:-1].reshape(-1, len(basis)).T), left


def _task_equations(basis: Basis, delay: int, task: Task) -> Array:
    """A few rows whose norm, on [residues; −1], is the RMS error on the task."""
    output = np.r_[0.0, task.output]
    blocks = [
        rational.triangle(np.vstack([*filtered, output[samples]]).T)
        for samples, filtered in basis.filtered(rational.delayed(task.inputs, delay))
    ]
    return rational.triangle(np.vstack(blocks)) / np.sqrt(len(task.output))
