"""Q − L J by frequency: exact for endless trials and constant weights, else an approximation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from ..engine.problem import Dynamics
from ..laws.base import Law
from ..laws.filters import Filters
from ..systems import algebra
from ..systems.parts import is_constant, model_of
from .measured import Measured
from .norms import ROUND_OFF


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyTest:
    """Q − L J on one machine by frequency, at its worst over the path's directions and weights.

    It ignores the ends of the trial, and freezes weights that vary along the path.

    Attributes
    ----------
    frequencies : ndarray
        In Hz.
    gain : ndarray
        The largest singular value. Below one, that frequency shrinks in every trial.
    growth : ndarray
        The largest magnitude of an eigenvalue. Above one, that frequency diverges.
    noise_gain : ndarray
        The factor on the RMS of error that does not repeat, once learning has settled. It is
        infinite where learning diverges.
    """

    frequencies: Array
    gain: Array
    growth: Array
    noise_gain: Array

    @property
    def peak(self) -> float:
        """The largest `gain`."""
        return float(self.gain.max())

    @property
    def peak_frequency(self) -> float:
        """In Hz: where divergence is fastest, or else where `gain` is largest."""
        return float(self.frequencies[np.argmax(self.growth if self.diverging else self.gain)])

    @cached_property
    def diverging(self) -> tuple[tuple[float, float], ...]:
        """The bands in which `growth` is above one, as (from, to) in Hz."""
        edges = np.flatnonzero(np.diff(self.growth > 1 + ROUND_OFF, prepend=False, append=False))
        hertz = self.frequencies.tolist()
        return tuple((hertz[first], hertz[stop - 1]) for first, stop in edges.reshape(-1, 2))

    def __repr__(self) -> str:
        return f"FrequencyTest(peak {self.peak:.4g}; worst at {self.peak_frequency:.4g} Hz)"


def sample(law: Law, machine: Dynamics | Measured) -> Measured | None:
    """The response of a machine, on a grid that resolves its resonances and the model's."""
    if isinstance(machine, Measured):
        return machine
    if not (machine.is_constant and is_constant(law.loop)):
        return None
    angles = grid([machine, model_of(law.loop).J])
    return Measured(angles, algebra.frequency_response(machine, angles))


def grid(systems: Sequence[Dynamics]) -> Array:
    """Radians per sample up to π, closer together about lightly damped poles."""
    poles = np.concatenate([np.linalg.eigvals(system.A[0]) for system in systems])
    poles = np.unique(np.round(poles[poles.imag > 0], 10))
    poles = poles[1 - abs(poles) < 0.1 * np.angle(poles)]
    offsets = np.tan(np.linspace(-1.45, 1.45, 25))  # equal steps round the pole's circle
    near = np.angle(poles)[:, None] + (1 - abs(poles))[:, None] * offsets
    wide = [np.geomspace(1e-5, 1e-3, 20), np.geomspace(1e-3, 1, 250), np.linspace(0, np.pi, 120)]
    angles = np.unique(np.concatenate([*wide, near.ravel()]))
    return angles[(angles > 0) & (angles <= np.pi)]


def frequency_test(filters: Filters, machine: Measured | None, dt: float) -> FrequencyTest | None:
    """The test of one trial's filters. None if they or the machine have no frequency response."""
    if machine is None or (maps := _maps(filters, machine)) is None:
        return None
    M, L = maps
    growth = abs(np.linalg.eigvals(M)).max(axis=(0, 2))
    noise, stable = np.full(len(growth), np.inf), growth <= 1 + ROUND_OFF
    if stable.any():
        noise[stable] = _noise_gain(M[:, stable], L[:, stable], machine.gains[stable])
    return FrequencyTest(machine.angles / (2 * np.pi * dt), _gain(M), growth, noise)


def peak(filters: Filters, machine: Measured | None) -> float | None:
    """The test's `peak` alone, which is quicker."""
    maps = None if machine is None else _maps(filters, machine)
    return None if maps is None else float(_gain(maps[0]).max())


def worst(tests: Sequence[FrequencyTest | None]) -> FrequencyTest | None:
    """The envelope of the tests of several trials on one machine."""
    known = [test for test in tests if test is not None]
    if len(known) < len(tests):
        return None
    curves = np.max([(test.gain, test.growth, test.noise_gain) for test in known], axis=0)
    return FrequencyTest(known[0].frequencies, *curves)


def _maps(filters: Filters, machine: Measured) -> tuple[Array, Array] | None:
    try:
        Q, L = filters.frequency_response(machine.angles)
    except TypeError:
        return None
    return Q - L @ machine.gains, L


def _gain(M: Array) -> Array:
    return np.sqrt(_largest(_adjoint(M) @ M))


def _noise_gain(M: Array, L: Array, J: Array) -> Array:
    """Noise v leaves the error v − J f, where f has the covariance Σ Mᵏ L L* M*ᵏ."""
    covariance = L @ _adjoint(L)
    for _ in range(20):  # each round doubles the number of trials in the sum
        covariance = covariance + M @ covariance @ _adjoint(M)
        M = M @ M
        if abs(M).max() < 1e-3:
            break
    return np.sqrt(1 + _largest(J @ covariance @ _adjoint(J)))


def _largest(hermitian: Array) -> Array:
    """The largest eigenvalue at each frequency, over the cases."""
    return np.asarray(np.linalg.eigvalsh(hermitian).max(axis=(0, 2)).clip(0))


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
