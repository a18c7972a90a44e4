"""Connections of state-space arrays, the same for constant and time-varying systems."""

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .._errors import InputError
from ..engine.problem import Dynamics


def block(rows: Sequence[Sequence[Array]]) -> Array:
    """np.block for time-first matrices, of which some may be constant."""
    lengths = {len(matrix) for row in rows for matrix in row} - {1}
    if len(lengths) > 1:
        raise InputError(
            f"the time-varying systems have {' and '.join(map(str, sorted(lengths)))} samples",
            "give each one entry per sample of the reference",
        )
    steps = max(lengths, default=1)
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
    delay = append(registers)
    return from_blocks(
        block([[system.A, system.B @ delay.C], [zeros(sum(samples), system.A.shape[1]), delay.A]]),
        block([[system.B @ delay.D], [delay.B]]),
        block([[system.C, system.D @ delay.C]]),
        system.D @ delay.D,
    )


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


def frequency_response(system: Dynamics, angles: Array) -> Array:
    """The complex gain (angles, outputs, inputs) of a constant system, at radians per sample."""
    A, B, C, D = system.A[0], system.B[0], system.C[0], system.D[0]
    identity = np.eye(len(A))
    return np.array([C @ np.linalg.solve(np.exp(1j * a) * identity - A, B) + D for a in angles])
