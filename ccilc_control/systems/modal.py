"""Coordinates in which the sweep is both accurate and fast.

A balanced realisation removes whatever poor conditioning came with the user's coordinates. There,
the condition number of a change to modal coordinates measures how much the modes cancel each other.
Poles that cannot be parted within a bound on it stay together, in a dense tail.
"""

import control
import numpy as np
import scipy.linalg
import slycot
from scipy.sparse.csgraph import connected_components

from .._checks import Array
from ..engine.problem import Dynamics
from . import algebra

# Round-off in the Riccati sweep grows with the square of this bound on the change of coordinates.
_MAX_CONDITION = 200.0
# States whose Hankel singular value is below this part of the peak gain are round-off.
_NEGLIGIBLE = 1e-14

Block = tuple[Array, Array, Array]


def modal_form(system: Dynamics) -> Dynamics:
    """The same stable system, with 2×2 blocks first. A time-varying system stays as it is."""
    if not system.is_constant:
        return system
    blocks = [
        block
        for A, B, C in _uncoupled_parts(system.A[0], system.B[0], system.C[0])
        for block in _modes(*_balanced(A, B, C))
    ]
    n, m, p = sum(len(A) for A, _, _ in blocks), system.n_inputs, system.n_outputs
    if sum(len(A) == 1 for A, _, _ in blocks) % 2 or not n:
        idle = 1 if n else 2  # real poles go in pairs
        blocks.append((np.zeros((idle, idle)), np.zeros((idle, m)), np.zeros((p, idle))))
    blocks.sort(key=lambda block: {2: 0, 1: 1}.get(len(block[0]), 2))
    As, Bs, Cs = zip(*blocks, strict=True)
    A, B, C = scipy.linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs)
    return Dynamics(A[None], B[None], C[None], system.D)


def peak_gains(system: Dynamics) -> Array:
    """About the largest gain from each input to each output of a constant system."""
    poles = np.linalg.eigvals(system.A[0])
    resonances = np.angle(poles[(poles.imag > 0) & (abs(poles) > 0.9)])[:40]
    angles = np.concatenate([np.geomspace(1e-6, 3.0, 25), resonances])
    return abs(algebra.frequency_response(system, angles)).max(axis=0)


def settling_horizon(system: Dynamics, W: Array, R: Array) -> int:
    """About how many samples from the end the gains for constant weights reach those of dare."""
    A, B, C, D = system.A[0], system.B[0], system.C[0], system.D[0]
    state, inputs, cross = C.T @ W @ C, R + D.T @ W @ D, C.T @ W @ D
    size = abs(state).max() or 1.0
    try:
        # dare refuses round-off asymmetry.
        symmetric = ((M + M.T) / (2 * size) for M in (state, inputs))
        _, poles, _ = control.dare(A, B, *symmetric, S=cross / size, method="scipy")
    except (ValueError, ArithmeticError, np.linalg.LinAlgError):
        poles = np.linalg.eigvals(A)  # the sweep checks the settling itself, so a guess will do
    radius = np.clip(abs(poles).max(), 0.5, 1 - 1e-9)
    return int(np.log(1e-13) / (2 * np.log(radius)))


def _uncoupled_parts(A: Array, B: Array, C: Array) -> list[Block]:
    """Split off axes that share no signal, so that identical ones do not get mixed."""
    links = (A != 0) | ((B != 0) @ (B != 0).T) | ((C != 0).T @ (C != 0))
    if not len(A):
        return []
    n_parts, labels = connected_components(links, directed=False)
    members = [labels == part for part in range(n_parts)]
    return [(A[np.ix_(own, own)], B[own], C[:, own]) for own in members]


def _balanced(A: Array, B: Array, C: Array) -> Block:
    A, B, C = algebra.balance(A, B, C)
    n, m, p = len(A), B.shape[1], len(C)
    gains = peak_gains(Dynamics(A[None], B[None], C[None], np.zeros((1, p, m))))
    if not gains.any():
        return A[:0, :0], B[:0], C[:, :0]
    # Every channel gets a peak of one, so that its units do not decide what is negligible.
    outputs = np.where(gains.any(axis=1), gains.max(axis=1), 1.0)[:, None]
    inputs = np.where(gains.any(axis=0), (gains / outputs).max(axis=0), 1.0)
    _, A, B, C, _ = slycot.ab09ad(
        "D", "B", "S", n, m, p, A, B / inputs, C / outputs, tol=_NEGLIGIBLE
    )
    return A, B * inputs, C * outputs


def _modes(A: Array, B: Array, C: Array) -> list[Block]:
    if not len(A):
        return []
    schur, rotation = scipy.linalg.schur(A)
    for bound in (_MAX_CONDITION, 30.0, 10.0, 3.0, 1.0):
        blocks, basis, sizes, _ = slycot.mb03rd(len(A), schur, rotation, sort="C", pmax=bound)
        if np.linalg.cond(basis) <= _MAX_CONDITION:
            break
    else:
        return [(A, B, C)]
    B, C = np.linalg.solve(basis, B), C @ basis
    spans = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    return [(blocks[span, span], B[span], C[:, span]) for span in spans]
