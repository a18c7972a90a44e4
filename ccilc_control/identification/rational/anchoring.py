"""Corrects a fit at the lowest frequencies, where the tracking error is decided.

Probes find J to about 1%. That is enough to learn, but 1% of ``T r = J C r`` is as large as the
whole tracking error. Two more facts settle it: the zeros of J cancel the controller's integrators,
and the model must repeat the task itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._checks import Array
from ..integrators import NIL, Lasting
from ..least_squares import rms, triangle
from .basis import Basis
from .fitting import Rational, Target, functions, misfit

# The task counts as this many independent measurements, as friction makes its errors alike. It is
# the number of points in a target, so that neither outvotes the other.
_TASK_WORTH = 300
_COST_OF_A_POLE = 25.0  # in squared standard deviations, so that a pole must show at five
_SLOW_POLES = (), (1 / 8,), (1, 1 / 8), (1, 1 / 5, 1 / 25)  # up to three, over about two decades
_LEAST = 1e-3  # of an expected error; the floor that keeps exact data from an infinite weight
_ROUNDS = 4  # of weighing each task by its own error, which settles as fast as vector fitting


class Repeat(NamedTuple):
    """A run from rest that the model should repeat."""

    inputs: Array  # (inputs, samples)
    output: Array  # (samples,)
    error: float  # about how closely that is possible


def anchor(
    model: Rational,
    target: Target,
    inexact: float,
    lasting: Lasting,
    slowest: float,
    tasks: Sequence[Repeat] = (),
) -> tuple[Rational, Array]:
    """The model with new residues, and its RMS error on each task.

    The target counts as wrong by the part `inexact` at least, however small its noise.
    Slow poles, with time constants of up to `slowest` samples, are added where they are needed.
    """
    scatter = max(rms(misfit(model, target)), _LEAST)
    gain = abs(target.values).max(axis=1, keepdims=True)
    doubt = np.hypot(scatter / np.maximum(target.weights, 1e-150), inexact * gain)
    target = target._replace(weights=1 / doubt)
    found = []
    for time_constants in _SLOW_POLES:
        slow = np.exp(-1 / (slowest * np.array(time_constants)))
        basis = Basis(np.concatenate([model.basis.poles, slow]))
        cost, refitted, left = _refit(basis, model.delay, target, lasting, tasks)
        found.append((cost + _COST_OF_A_POLE * len(slow), refitted, left))
    return min(found, key=lambda each: each[0])[1:]


def _refit(
    basis: Basis, delay: int, target: Target, lasting: Lasting, tasks: Sequence[Repeat]
) -> tuple[float, Rational, Array]:
    """Least squares in the residues, which are stacked input by input."""
    angles, values, weights = target
    phi = functions(basis, delay, angles)
    matrix = scipy.linalg.block_diag(*(w[:, None] * phi for w in weights.T))
    matrix = np.column_stack([matrix, (weights * values).T.ravel()])
    measured = triangle(matrix)
    repeated = [_task_equations(basis, delay, task) for task in tasks]
    free = _free_residues(basis, lasting)

    errors = expected = np.array([task.error for task in tasks])
    for _ in range(_ROUNDS if tasks else 1):
        weighted = map(np.multiply, repeated, np.sqrt(_TASK_WORTH) / errors)
        equations = np.vstack([measured, *weighted]) @ free
        solution = free @ np.r_[np.linalg.lstsq(equations[:, :-1], -equations[:, -1])[0], 1.0]
        left = np.array([np.linalg.norm(rows @ solution) for rows in repeated])
        errors = np.maximum(left, _LEAST * expected)
    cost = np.linalg.norm(measured @ solution) ** 2 + 2 * _TASK_WORTH * np.log(errors).sum()
    return float(cost), Rational(basis, delay, solution[:-1].reshape(-1, len(basis)).T), left


def _free_residues(basis: Basis, lasting: Lasting) -> Array:
    """The matrix from [any numbers; 1] to [residues; −1] that leave the lasting output."""
    A, B = basis.matrices()
    # Under lasting inputs, the states settle at X x, where X A_lasting = A X + B C_lasting.
    solve = scipy.linalg.solve_sylvester
    settled = np.vstack([solve(-A, lasting.A, np.outer(B, row)) for row in lasting.C]).T
    sizes, n = np.linalg.norm(settled, axis=1), settled.shape[1]
    particular, null = np.zeros(n), np.eye(n)
    if (binding := sizes > 0).any():
        rows = settled[binding] / sizes[binding, None]
        particular = np.linalg.lstsq(rows, lasting.output[binding] / sizes[binding], NIL)[0]
        null = scipy.linalg.null_space(rows, NIL)
    return np.block([[null, particular[:, None]], [np.zeros((1, null.shape[1])), -1.0]])


def _task_equations(basis: Basis, delay: int, task: Repeat) -> Array:
    """A few rows whose norm, on [residues; −1], is the RMS error on the task."""
    inputs = np.pad(task.inputs, [(0, 0), (delay, 0)])[:, : len(task.output)]
    blocks = [
        triangle(np.vstack([*filtered, task.output[samples]]).T)
        for samples, filtered in basis.blocks(inputs)
    ]
    return triangle(np.vstack(blocks)) / np.sqrt(len(task.output))
