"""A high-order predictor of the next sample, ``A y = B u + e``, by robust least squares.

It needs no first guess and has no local minima. B / A is a rough response, and e / A is the model
of the noise. Friction acts in short bursts at reversals, which stay short in ``e`` and get little
weight.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..._checks import Array, Mask
from ..least_squares import ROUND_OFF, SURE, Complex, solve
from ..rational.basis import Basis
from ..rational.fitting import Rational

_REWEIGHTINGS = 3  # the first finds the bursts, and the others their tails
_WINDOW = 9  # samples that are judged together, whose power of noise then scatters by a half
_MEMORY = 1.5, 1 / 40  # the slow poles' time constants, from samples to a part of a stretch


@dataclass(frozen=True, eq=False)
class Predictor:
    """``y = past(y) + drive(u) + e``, so that A is one less `past`, and B is `drive`."""

    past: Rational
    drive: Rational
    noise: float  # the variance of e

    def filters(self, angles: Array) -> tuple[Complex, Complex]:
        """A as (angles, 1), and B as (angles, inputs)."""
        return 1 - self.past.response(angles), self.drive.response(angles)

    def whiten(self, signals: Array) -> Array:
        """Signals through A, which makes the noise white."""
        rows = signals.reshape(-1, 1, signals.shape[-1])
        return signals - self.past.simulate(rows).reshape(signals.shape)

    def simulate(self, inputs: Array) -> Array:
        """The inputs through B / A. That is done on their spectra, as it need not be stable."""
        n = 2 * scipy.fft.next_fast_len(inputs.shape[2], real=True)
        A, B = self.filters(2 * np.pi * scipy.fft.rfftfreq(n))
        spectra = np.einsum("eif,fi->ef", scipy.fft.rfft(inputs, n), B / A)
        return scipy.fft.irfft(spectra, n)[:, : inputs.shape[2]]


def predictor_basis(n_functions: int, n_samples: int, delay: int) -> Basis:
    """Plain lags, which cover a delay, and then slow poles that reach over part of `n_samples`."""
    lags = max(n_functions // 2, delay + _WINDOW // 2)
    time_constants = np.geomspace(
        _MEMORY[0], max(_MEMORY[1] * n_samples, 2), n_functions - n_functions // 2
    )
    return Basis(np.concatenate([np.zeros(lags), np.exp(-1 / time_constants)]).astype(complex))


class Equations:
    """The normal equations of one output. `inputs` is (experiments, inputs, samples)."""

    def __init__(self, basis: Basis, inputs: Array, output: Array) -> None:
        self._basis, self._inputs, self._output = basis, inputs, output

    def gram(self, weights: Array) -> Array:
        """The weighted products of [regressors; output]."""
        gram = np.zeros(((self._inputs.shape[1] + 1) * len(self._basis) + 1,) * 2)
        for inputs, output, weight in zip(self._inputs, self._output, weights, strict=True):
            for samples, block in self._basis.blocks(np.vstack([np.r_[0, output[:-1]], inputs])):
                used = weight[samples] > 0
                rows = np.vstack([*block.compress(used, axis=2), output[samples][used]])
                rows *= np.sqrt(weight[samples][used])
                gram += rows @ rows.T
        return gram

    def solve(self, gram: Array, used: Mask, noise: float = 0.0) -> Predictor:
        """The best predictor from some of the inputs. `noise` is the variance of ``e``."""
        n = len(self._basis)
        kept = np.flatnonzero(np.repeat(np.r_[True, used], n))
        power = np.repeat(np.diag(gram)[:-1].reshape(-1, n).max(axis=1), n)[kept] + 1e-300
        # Signals count as having some white noise, so that exact data can be solved. Where the
        # inputs say nothing, the gain is drawn to zero from about its size elsewhere.
        ridge = power * (ROUND_OFF + (kept >= n) * noise / power[0])
        found = np.zeros(len(gram) - 1)
        found[kept] = solve(gram[np.ix_(kept, kept)] + np.diag(ridge), gram[kept, -1])
        past, drive = np.hsplit(found.reshape(-1, n).T, [1])
        return Predictor(Rational(self._basis, 1, past), Rational(self._basis, 0, drive), noise)

    def local_errors(self, predictor: Predictor) -> Array:
        """The mean of ``e²`` about each sample."""
        errors = predictor.whiten(self._output) - predictor.drive.simulate(self._inputs)
        floor = ROUND_OFF * np.mean(self._output**2) * (1 + np.sum(predictor.past.residues**2))
        return np.maximum(uniform_filter1d(errors**2, _WINDOW), 0) + floor + 1e-300

    def robust_weights(self, valid: Mask, held: Mask) -> tuple[Array, float]:
        """Weights that leave out bursts of error, and the variance of ``e`` between the bursts."""
        weights = valid.astype(float)
        every, noise = np.ones(self._inputs.shape[1], bool), 0.0
        for _ in range(_REWEIGHTINGS):
            local = self.local_errors(self.solve(self.gram(weights * ~held), every, noise))
            noise = float(np.median(local[valid]))
            weights = valid / (1 + (local / (SURE * noise)) ** 2)
        return weights, noise
