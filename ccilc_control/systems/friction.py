"""Where Coulomb friction acts: the motion q of the point at which each input pushes.

Friction is passive if it opposes the motion of that point. The encoder may sit elsewhere, beyond a
belt, and friction that opposes *its* motion pumps the resonance. A plant's response does not say
how the point moves, so q is a model: the plant's rigid-body modes and resonances, each turned to
move with the force. Such a sum of masses, springs and dampers cannot give out energy. It is the
plant itself where the encoder is at the actuator; lags, filters and delays are left out.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from .._checks import Array
from .._errors import InputError
from ..engine.problem import Dynamics
from . import algebra

# Complex poles with more damping than this are filters, unless they are the slowest.
_MAX_DAMPING = 0.5
# Poles closer than this are one repeated pole, which round-off has split.
_SAME = 1e-6
_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
_ELSEWHERE = "put friction in the plant of a cc.NonlinearLoop instead"


def with_travel(plant: Dynamics) -> Dynamics:
    """The plant with more outputs, q(k + 1) − q(k), and with any states that they need."""
    if plant.n_inputs != plant.n_outputs:
        raise InputError("friction needs one input per axis", _ELSEWHERE, argument="friction")
    if plant.is_constant:
        result = algebra.stack([plant, _modal_travel(plant)])
    else:
        C, D = _output_travel(plant)
        C, D = algebra.block([[plant.C], [C]]), algebra.block([[plant.D], [D]])
        result = Dynamics(plant.A, plant.B, C, D)
    for axis in range(plant.n_inputs):
        if not (result.D[:, plant.n_outputs + axis, axis] > 0).all():
            raise InputError(
                f"friction needs input {axis} to drive axis {axis}, and it does not",
                _ELSEWHERE,
                argument="friction",
            )
    return result


def _modal_travel(plant: Dynamics) -> Dynamics:
    m = plant.n_inputs
    modes = [algebra.static(np.zeros((m, m)))]
    for part in _uncoupled(plant):
        for poles, coefficient in _modes(_triangular(part)):
            # Of the residue's polar decomposition, the symmetric factor is that of a passive mode.
            unit = _unit_mode(poles)
            residue = coefficient / _coefficient(_triangular(unit), poles)
            _, sizes, shapes = np.linalg.svd(residue)
            sizes, shapes = np.linalg.eigh((shapes.conj().T * sizes @ shapes).real)
            kept = sizes > 1e-9 * sizes.max()
            for shape in (shapes[:, kept] * np.sqrt(sizes[kept])).T:
                A, B, C = unit.A, unit.B * shape, shape[:, None] * unit.C
                modes.append(Dynamics(A, B, C @ A - C, C @ B))
    return algebra.add(modes)


def _uncoupled(plant: Dynamics) -> Iterator[Dynamics]:
    """The parts of a plant that share neither a state nor a signal."""
    A, B, C = plant.A[0], plant.B[0], plant.C[0]
    links = (A != 0) | ((B != 0) @ (B != 0).T) | ((C != 0).T @ (C != 0))
    n_parts, labels = connected_components(links, directed=False)
    for own in labels == np.arange(n_parts)[:, None]:
        yield Dynamics(A[own][None, :, own], B[None, own], C[None, :, own], plant.D)


def _modes(plant: Dynamics) -> Iterator[tuple[Array, Array]]:
    """The one or two poles of each mechanical mode of a triangular plant, and its coefficient."""
    poles = _distinct_poles(plant)
    if not len(poles):
        return
    rates = np.log(poles)
    resonant = (poles.imag > 0) & (-rates.real < _MAX_DAMPING * abs(rates))
    resonant[0] = poles[0].imag > 0
    pairs = [np.array([pole, pole.conjugate()]) for pole in poles[resonant]]
    for pair in pairs:
        if (coefficient := _coefficient(plant, pair)).any():
            yield pair, coefficient
    if resonant[0]:
        return
    # A rigid body pairs the slowest pole, of its position, with a pole of its velocity. Those have
    # the sign of the slow response. A pole of the other sign is a lag, and ends the search.
    slowest, found = poles[0].real, False
    slow = _response(plant, np.array([max(slowest, 1) + 1e-4]))[0].real
    for pole in poles[~resonant]:
        if pole.imag:
            break
        coefficient = _coefficient(plant, pair := np.array([pole, slowest]))
        agrees = np.vdot(slow, coefficient).real > 0
        if coefficient.any() and found and not agrees:
            break
        if coefficient.any():
            found |= agrees
            yield pair, coefficient
    if not found and (coefficient := _coefficient(plant, poles[:1])).any():
        yield poles[:1], coefficient  # the input sets the velocity


def _distinct_poles(plant: Dynamics) -> Array:
    """The slowest first, without conjugates, and without those of delays."""
    poles = np.diag(plant.A[0])
    _, labels = connected_components(abs(poles - poles[:, None]) < _SAME, directed=False)
    poles = np.array([poles[labels == label].mean() for label in np.unique(labels)])
    poles = np.where(abs(poles.imag) < _SAME / 2, poles.real, poles)
    poles = poles[(abs(poles) > 1e-3) & ((poles.imag > 0) | (poles.imag == 0) & (poles.real > 0))]
    return poles[np.argsort(abs(np.log(poles)))]


def _coefficient(system: Dynamics, poles: Array) -> Array:
    """The system times Π (z − pole), at the first pole. Round-off alone gives zeros.

    The mean round a circle needs no eigenvectors, which a repeated pole may lack.
    """
    distances = abs(np.diag(system.A[0]) - poles[0])
    z = poles[0] + 0.2 * distances[distances > 2 * _SAME].min(initial=0.1) * _CIRCLE
    values = _response(system, z) * (z[:, None] - poles).prod(axis=1)[:, None, None]
    mean = values.mean(axis=0)
    sizes = abs(values).max(axis=0)
    return np.where(abs(mean) > 1e-5 * sizes + 1e-12 * sizes.max(), mean, 0)


def _triangular(system: Dynamics) -> Dynamics:
    """The system with its poles on the diagonal of A, in which form many responses are cheap."""
    A, B, C = algebra.balance(system.A[0], system.B[0], system.C[0])
    A, Q = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
    return Dynamics(A[None], (Q.conj().T @ B)[None], (C @ Q)[None], system.D)


def _response(triangular: Dynamics, points: Array) -> Array:
    A, B, C = triangular.A[0], triangular.B[0], triangular.C[0]
    return np.array([C @ scipy.linalg.solve_triangular(z * np.eye(len(A)) - A, B) for z in points])


def _unit_mode(poles: Array) -> Dynamics:
    """1 / Π (s − log pole), held at zero order, with time counted in samples."""
    n = len(poles)
    rates = np.eye(n + 1, k=1)
    rates[n - 1, :n] = -np.poly(np.log(poles.astype(complex))).real[:0:-1]
    held = scipy.linalg.expm(rates)[None]
    return Dynamics(held[:, :n, :n], held[:, :n, n:], np.eye(1, n)[None], algebra.zeros(1, 1))


def _output_travel(plant: Dynamics) -> tuple[Array, Array]:
    """A plant that varies has no modes, so q is its output, ahead by the delay."""
    n_samples, m = len(plant.A), plant.n_inputs
    C, D = np.zeros((n_samples, m, plant.A.shape[1])), np.zeros((n_samples, m, m))

    def later(matrices: Array) -> Array:
        return np.concatenate([matrices[1:], matrices[-1:]])

    for axis in range(m):
        # row(k) x(k) is the output some samples later, which u(k) is just too late to change.
        row = plant.C[:, axis, None]
        for _ in range(plant.A.shape[1]):
            if (later(row) @ plant.B)[:, 0, axis].all():
                break
            row = later(row) @ plant.A
        sign = np.sign((later(row) @ plant.B)[0, 0, axis])
        C[:, axis] = sign * (later(row) @ plant.A - row)[:, 0]
        D[:, axis] = sign * (later(row) @ plant.B)[:, 0]
    for k in np.unique(np.linspace(0, n_samples - 1, 10).astype(int)):
        frozen = Dynamics(*(M[None, k] for M in (plant.A, plant.B, C, D)))
        _check_passive(frozen, k)
    return C, D


def _check_passive(travel: Dynamics, sample: int) -> None:
    """Refuse an output that moves against the force at some frequency."""
    resonances = abs(np.angle(np.linalg.eigvals(travel.A[0])))
    angles = np.outer(resonances[resonances > 1e-3], [0.97, 0.999, 1.001, 1.03]).ravel()
    gains = algebra.frequency_response(travel, np.r_[np.geomspace(1e-2, 3, 30), angles])
    gains = np.diagonal(gains, axis1=1, axis2=2)
    if (gains.real < -0.05 * abs(gains)).any():
        raise InputError(
            f"the plant varies in time, and at sample {sample} its output does not move with its "
            "force, as with a lag or a belt between them, so friction could add energy",
            f"use a constant plant, or {_ELSEWHERE}",
            argument="friction",
        )
