"""Connections of state-space arrays, the same for constant and time-varying systems."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from .._checks import Array
from .._errors import InputError
from ..engine.problem import Dynamics

SLOW = 1 - 1e-5  # a controller's poles that are slower than this are integrators
_BATCH = 100_000  # numbers in the matrices that are solved in one call


def block(rows: Sequence[Sequence[Array]]) -> Array:
    """np.block for time-first matrices, of which some may be constant."""
    steps = _length([matrix for row in rows for matrix in row])
    return np.block([[np.broadcast_to(M, (steps, *M.shape[1:])) for M in row] for row in rows])


def zeros(rows: int, columns: int) -> Array:
    """A constant zero matrix."""
    return np.zeros((1, rows, columns))


def static(matrix: Array) -> Dynamics:
    """A gain."""
    p, m = matrix.shape
    return Dynamics(zeros(0, 0), zeros(0, m), zeros(p, 0), matrix[None])


def from_blocks(A: Array, B: Array, C: Array, D: Array) -> Dynamics:
    """A system of matrices of which some may be constant."""
    n, joined = A.shape[1], block([[A, B], [C, D]])
    return Dynamics(joined[:, :n, :n], joined[:, :n, n:], joined[:, n:, :n], joined[:, n:, n:])


def append(systems: Sequence[Dynamics]) -> Dynamics:
    """Systems side by side, each with inputs and outputs of its own."""

    def diagonal(parts: list[Array]) -> Array:
        return block(
            [
                [
                    M if i == j else zeros(M.shape[1], other.shape[2])
                    for j, other in enumerate(parts)
                ]
                for i, M in enumerate(parts)
            ]
        )

    return Dynamics(*(diagonal([getattr(system, name) for system in systems]) for name in "ABCD"))


def stack(systems: Sequence[Dynamics]) -> Dynamics:
    """Systems with the same inputs, and their outputs one below the other."""
    both, spread = append(systems), np.tile(np.eye(systems[0].n_inputs), (len(systems), 1))
    return Dynamics(both.A, both.B @ spread, both.C, both.D @ spread)


def add(systems: Sequence[Dynamics]) -> Dynamics:
    """The sum of systems with the same inputs and outputs."""
    return scale(np.tile(np.eye(systems[0].n_outputs), len(systems)), stack(systems))


def scale(matrix: Array, system: Dynamics) -> Dynamics:
    """A system with a gain after it."""
    return Dynamics(system.A, system.B, matrix @ system.C, matrix @ system.D)


def series(first: Dynamics, second: Dynamics) -> Dynamics:
    """The system in which `first` drives `second`."""
    _length([first.D, second.D])
    corner = zeros(first.A.shape[1], second.A.shape[1])
    return from_blocks(
        block([[second.A, second.B @ first.C], [corner, first.A]]),
        block([[second.B @ first.D], [first.B]]),
        block([[second.C, second.D @ first.C]]),
        second.D @ first.D,
    )


def transposed(system: Dynamics) -> Dynamics:
    """The constant system whose response is the transpose."""
    return Dynamics(*(M.swapaxes(1, 2) for M in (system.A, system.C, system.B, system.D)))


def select(system: Dynamics, outputs: slice, inputs: slice) -> Dynamics:
    """The part of a system between some inputs and some outputs."""
    A, B, C, D = system.A, system.B, system.C, system.D
    return Dynamics(A, B[:, :, inputs], C[:, outputs], D[:, outputs, inputs])


def delay_inputs(system: Dynamics, samples: Sequence[int]) -> Dynamics:
    """The system with a shift register before each input."""
    if not any(samples):
        return system
    registers = []
    for n in samples:
        shift = np.eye(n + 1)[None]  # [x; u] to [y; next x]
        registers.append(
            Dynamics(shift[:, 1:, :n], shift[:, 1:, n:], shift[:, :1, :n], shift[:, :1, n:])
        )
    return series(append(registers), system)


def close_loop(plant: Dynamics, controller: Dynamics) -> Dynamics:
    """The system from [r; f] to [y; u], where y = P u and u = C (r − y) + f."""
    p, m = plant.n_outputs, plant.n_inputs
    both = append([plant, controller])  # from [u; e] to [y; feedback]
    C_plant, C_controller = both.C[:, :p], both.C[:, p:]
    D_plant, D_controller = both.D[:, :p, :m], both.D[:, p:, m:]
    algebraic = np.eye(m) + D_controller @ D_plant
    if abs(np.linalg.eigvals(algebraic)).min() < 1e-12:
        raise InputError(
            "the feedthroughs of plant and controller form an algebraic loop with no solution "
            "(I + D_controller D_plant is singular)",
            "change a gain, or pass delay_samples=1",
            shell="change a gain, or pass --delay-samples 1",
        )
    # Each signal as a matrix that acts on [x; r; f].
    u = np.linalg.solve(
        algebraic,
        block([[C_controller - D_controller @ C_plant, D_controller, np.eye(m)[None]]]),
    )
    y = block([[C_plant, zeros(p, p + m)]]) + D_plant @ u
    n = both.A.shape[1]
    e = np.eye(p, n + p + m, n) - y
    x = block([[both.A, zeros(n, p + m)]]) + both.B @ block([[u], [e]])
    outputs = block([[y], [u]])
    return Dynamics(x[:, :, :n], x[:, :, n:], outputs[:, :, :n], outputs[:, :, n:])


def balance(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Scale the states by powers of two, so that what enters and what leaves each are alike."""
    if not A.size:
        return A, B, C
    # A alone would not do: it leaves an integrator free to take any scale.
    inputs, outputs = abs(B).max(axis=1, keepdims=True), abs(C).max(axis=0, keepdims=True)
    links = np.block([[A - np.diag(np.diag(A)), inputs], [outputs, np.zeros((1, 1))]])
    with np.errstate(invalid="ignore"):  # scipy casts the scales to integers, and drops the result
        _, (scale, _) = scipy.linalg.matrix_balance(links, permute=False, separate=True)
    scale = scale[:-1] / scale[-1]
    return A * (scale / scale[:, None]), B / scale[:, None], C * scale


def rescaled(system: Dynamics) -> Dynamics:
    """The same system with balanced states, if it is constant. No digit is lost."""
    if not system.is_constant:
        return system
    A, B, C = balance(system.A[0], system.B[0], system.C[0])
    return Dynamics(A[None], B[None], C[None], system.D)


def split(system: Dynamics) -> tuple[Dynamics, tuple[Array, Array, Array]]:
    """A system as the sum of its decaying modes and the others. Separate axes stay separate."""
    A, B, C = balance(system.A[0], system.B[0], system.C[0])
    basis, decays = np.eye(len(A)), np.ones(len(A), bool)
    n_parts, labels = connected_components(A != 0, directed=False) if len(A) else (0, None)
    for own in (np.flatnonzero(labels == part) for part in range(n_parts)):
        block = np.ix_(own, own)
        S, Q, k = scipy.linalg.schur(A[block], sort=lambda x, y: np.hypot(x, y) < SLOW)
        if 0 < k < len(own):
            Q[:, k:] += Q[:, :k] @ scipy.linalg.solve_sylvester(S[:k, :k], -S[k:, k:], -S[:k, k:])
            basis[block] = Q
        decays[own[k:]] = False
    A, B, C = np.linalg.solve(basis, A @ basis), np.linalg.solve(basis, B), C @ basis
    fast, slow = ((A[np.ix_(own, own)], B[own], C[:, own]) for own in (decays, ~decays))
    return Dynamics(fast[0][None], fast[1][None], fast[2][None], system.D), slow


def frequency_response(system: Dynamics, angles: Array) -> Array:
    """The complex gain (angles, outputs, inputs) of a constant system, at radians per sample."""
    return response_at(system, np.exp(1j * np.asarray(angles)))


def response_at(system: Dynamics, points: Array) -> Array:
    """The gain (points, outputs, inputs) of a constant system, at values of z."""
    # Pivoting goes by size, so states of very different scales would spoil the solution.
    A, B, C = balance(system.A[0], system.B[0], system.C[0])
    batches = np.array_split(points, 1 + len(points) * A.size // _BATCH)
    identity = np.eye(len(A))
    gains = [C @ np.linalg.solve(z[:, None, None] * identity - A, B[None]) for z in batches]
    return np.concatenate(gains) + system.D[0]


def _length(matrices: Sequence[Array]) -> int:
    """The one length of time-first matrices, of which some may be constant."""
    lengths = {len(matrix) for matrix in matrices} - {1}
    if len(lengths) > 1:
        raise InputError(
            f"the time-varying systems have {' and '.join(map(str, sorted(lengths)))} samples",
            "give each one entry per sample of the reference",
        )
    return max(lengths, default=1)
