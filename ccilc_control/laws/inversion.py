"""Bounded inverses of a loop that has delay, or zeros outside the unit circle."""

from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import mul

import control
import numpy as np
import scipy.signal

from .._checks import Array
from .._errors import InputError
from ..engine import riccati
from ..engine.problem import Dynamics, SingularProblemError
from ..systems import algebra, modal
from .filtering import Advanced, response, side_by_side

_USE_INVERSE = 'use learning_filter="inverse"'


class StableInverse:
    """L = (JᵀJ + floor²)⁻¹Jᵀ, the inverse of J wherever its gain is well above the floor.

    The backward half of the Riccati sweep inverts the delay and the zeros outside the unit circle,
    and the forward half the others. Unlike a split into stable and unstable parts, this also holds
    for zeros on the circle, for loops that are not square, and at the ends of the trial.
    """

    def __init__(self, model: Dynamics, floor: Array, n_samples: int) -> None:
        self.model, self.n_samples = model, n_samples
        W = np.eye(model.n_outputs)[:, :, None]
        # Only the floor tells redundant inputs apart, so it must then stand out from round-off.
        for factor in (1.0, 1e2, 1e4):
            self.floor = factor * floor
            with suppress(SingularProblemError):
                self._gains = riccati.factor(model, W, np.diag(self.floor**2)[..., None], n_samples)
                return
        raise InputError(
            "the loop is too ill-conditioned to invert",
            "use cc.NormOptimalILC",
            shell="use --law norm-optimal",
        )

    def apply(self, signal: Array) -> Array:
        """The input that makes this output."""
        return self._gains.inputs(signal, np.zeros((len(self.floor), self.n_samples)))

    def transpose(self, signal: Array) -> Array:
        """The product with the transposed map."""
        return self._gains.solve(np.zeros((self.model.n_outputs, self.n_samples)), signal)[1]

    def response(self, angles: Array) -> Array:
        """The gain at radians per sample."""
        J = response(self.model, angles)
        adjoint = J.conj().swapaxes(1, 2)
        return np.linalg.solve(adjoint @ J + np.diag(self.floor**2), adjoint)


def zpetc(model: Dynamics) -> Advanced:
    """Tomizuka's zero-phase-error tracking filter for each of some separate axes."""
    if not model.is_constant or model.n_inputs != model.n_outputs:
        raise InputError(
            '"zpetc" needs a linear, time-invariant loop with one input per axis', f"{_USE_INVERSE}"
        )
    gains = modal.peak_gains(model)
    if (gains - np.diag(gains.diagonal()) >= 1e-7 * gains.diagonal()).any():
        raise InputError('"zpetc" needs each input to move its own axis only', f"{_USE_INVERSE}")
    axes = [slice(i, i + 1) for i in range(model.n_inputs)]
    joined = side_by_side([_zpetc(modal.modal_form(algebra.select(model, a, a))) for a in axes])
    # The first errors call for input before the trial. Half of such a pulse would be a kick.
    return replace(joined, skip=joined.lead)


def _zpetc(J: Dynamics) -> Advanced:
    """With z^d J = g Π(z − zero) / Π(z − pole), make L J = Π |z − kept|² / (1 − kept)²."""
    A, B, C = J.A[0], J.B[0], J.C[0]
    markov = riccati.simulate(J, np.eye(1, len(A) + 1))[0]
    delay = int(np.argmax(abs(markov) > 1e-9 * abs(markov).max()))
    g, poles = markov[delay], np.linalg.eigvals(A)
    zeros = np.linalg.eigvals(A - B @ C @ np.linalg.matrix_power(A, delay) / g)
    # A zero at 1, from integral action, must be cancelled: L J is scaled to one there. Those near
    # −1, which sampling makes, would ring if they were.
    at_one, rings = abs(zeros - 1) < 1e-5, (zeros.real < 0) & (abs(zeros) > 0.9)
    keep = (rings | (abs(zeros) > 1 - 1e-6)) & ~at_one
    kept = zeros[keep]
    sections = scipy.signal.zpk2sos(
        np.concatenate([poles, 1 / kept]), np.pad(zeros[~keep], (0, 2 * len(kept))), 1.0
    )
    L = reduce(mul, (control.ss(*_section(row), True) for row in sections))
    scale = np.prod(-kept / (1 - kept) ** 2).real / g
    system = Dynamics(L.A[None], L.B[None], scale * L.C[None], scale * L.D[None])
    inverse = Advanced(system, delay + len(kept))

    angles = np.geomspace(1e-3, 3.0, 30)
    wanted = np.prod(abs((np.exp(1j * angles)[:, None] - kept) / (1 - kept)) ** 2, axis=1)
    reached = (inverse.response(angles) * response(J, angles))[:, 0, 0]
    if not np.allclose(reached, wanted, rtol=1e-3, atol=1e-3):
        raise InputError(
            'the zeros of the loop are too ill-conditioned for "zpetc"', f"{_USE_INVERSE}"
        )
    return inverse


def _section(row: Array) -> tuple[Array, Array, Array, Array]:
    """A second-order section in state space. tf2ss warns about small leading coefficients."""
    b, a = row[:3], row[3:]
    return np.array([-a[1:], [1, 0]]), np.eye(2, 1), (b[1:] - b[0] * a[1:])[None], b[:1, None]
