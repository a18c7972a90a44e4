"""What the experiments tell about the response of one output at each frequency."""

from __future__ import annotations

import numpy as np
import scipy.fft
import scipy.signal
from scipy.ndimage import median_filter, uniform_filter1d

from ..._checks import Array, Mask
from ..least_squares import ROUND_OFF, SURE, Complex
from ..rational.evidence import TRUSTED, Evidence
from ..rational.fitting import Rational, Target
from .experiments import ACTIVE
from .predictor import Predictor

_BANDS, _GRID = 120, 300  # about ten to an octave; and enough for a resonance with 1% of damping
_FADE = 0.1  # of a signal is tapered, so that a smooth one does not seem to hold high frequencies
_LINES = 9  # neighbours that are judged together, which cuts their scatter to a third


def target_of(
    predictor: Predictor, used: Mask, inputs: Array, weights: Array
) -> tuple[Target, Array]:
    """The predictor's response, weighted by the information on it; and the angles that have any."""
    n_samples = inputs.shape[2]
    # The grid is logarithmic at low frequencies, and even at high ones.
    fine = np.r_[0, np.geomspace(1 / n_samples, 1, _GRID)]
    spread = np.log1p(fine * n_samples / 2) / np.log1p(n_samples / 2) + fine
    edges = np.pi * np.interp(np.linspace(0, 2, _GRID + 1), spread, fine)
    angles, lines = (edges[1:] + edges[:-1]) / 2, np.diff(edges)[:, None] * n_samples / np.pi
    A, B = predictor.filters(angles)
    values = B[:, used] / A

    centres, counts, cross = _cross_spectra(inputs[:, used])
    own = -np.log(np.einsum("fii->fi", _inverse(cross)).real * counts[:, None])
    power = np.exp([np.interp(np.log(angles), np.log(centres), each) for each in own.T]).T
    share = weights.sum() / (np.count_nonzero(weights.any(axis=0)) * len(weights))
    per_line = power * share * abs(A) ** 2 / predictor.noise

    # A law feeds the noise and the friction of each trial into the next. Where a feedforward holds
    # nothing else, the output seems to answer it, with a gain that no averaging removes. So where
    # the inputs are weak, each line must stand out by itself, and the more so the further its
    # gain is above those that are seen elsewhere.
    per_octave = power * angles[:, None]
    strong = per_octave > ACTIVE * per_octave.max(axis=0)
    seen = np.max(abs(values) * strong, axis=0)
    gains = np.minimum(abs(values), seen**2 / (abs(values) + 1e-300))
    informed = median_filter(strong | (gains**2 * per_line > TRUSTED**-2), (_LINES, 1))
    informed |= angles[:, None] < angles[per_octave.argmax(axis=0)].min()
    information = per_line * lines * informed / np.where(strong, 1, _LINES)

    # Where the experiments say nothing, a small gain is safe: a law then leaves that band alone.
    top = np.argmax(informed * angles[:, None], axis=0)
    highest, last = angles[top], median_filter(gains, (_LINES, 1))[top, np.arange(len(top))]
    falling = np.minimum(highest / angles[:, None], 1) ** 2  # as the response of a mass does
    doubt = np.where(informed, SURE * seen, falling * last / SURE) + 1e-100
    total = information + doubt**-2
    known = angles[informed.any(axis=1)]
    return Target(angles, values * information / total, np.sqrt(total)), known


def evidence_of(model: Rational, used: Mask, inputs: Array, missed: Array) -> Evidence:
    """Measure the model's error band by band: regress what it misses on the inputs, both whitened.

    The errors hold no resonance that the model has, so they leak far less than the signals would.
    """
    angles, counts, cross = _cross_spectra(np.concatenate([inputs, missed[:, None]], axis=1))
    inverse = _inverse(cross[:, :-1, :-1])
    errors = np.einsum("fij,fj->fi", inverse, cross[:, :-1, -1])
    left = abs(cross[:, -1, -1] - np.einsum("fi,fi->f", cross[:, -1, :-1], errors))
    variance = left / (counts * len(inputs) - inputs.shape[1])
    spreads = np.sqrt(variance[:, None] * np.einsum("fii->fi", inverse).real)
    values = model.response(angles) + errors
    return Evidence(model, used, angles, values, spreads, np.ones(len(angles), bool))


def lag_of(inputs: Array, output: Array) -> int:
    """The lag at which the output is most like the inputs, with flat spectra; zero if by chance."""
    n = output.shape[1]
    # Differences keep the ends of slow signals from making a peak.
    U, Y = (scipy.fft.rfft(np.diff(s), 2 * n) for s in (inputs, output[:, None]))
    for S in (U, Y):
        power = abs(uniform_filter1d(abs(S) ** 2, max(2 * n // _BANDS, _LINES)))
        S /= np.sqrt(power + ACTIVE**2 * power.max(axis=2, keepdims=True) + 1e-300)
    likeness = np.linalg.norm(scipy.fft.irfft(Y * U.conj()).mean(axis=0), axis=0)
    is_clear = likeness.max() > SURE**2 * np.median(likeness)
    return (int(np.argmax(likeness)) + n) % (2 * n) - n if is_clear else 0


def _cross_spectra(signals: Array) -> tuple[Array, Array, Complex]:
    """The angles of some bands, their numbers of lines, and the products of the signals in each."""
    n_experiments, n_signals, n_samples = signals.shape
    spectra = scipy.fft.rfft(signals * scipy.signal.windows.tukey(n_samples, _FADE))
    # A band has enough lines to tell the signals apart, and to show a scatter.
    fewest, edges = -(-2 * (n_signals + 1) // n_experiments), [1]
    ratio = (n_samples / 2) ** (1 / _BANDS)
    while (edge := max(edges[-1] + fewest, round(edges[-1] * ratio))) <= spectra.shape[2]:
        edges.append(edge)
    bands = (spectra[:, :, band] for band in map(slice, edges[:-1], edges[1:]))
    cross = np.array([np.einsum("eif,ejf->ij", band.conj(), band) for band in bands])
    angles = np.pi * (np.add(edges[:-1], edges[1:]) - 1) / n_samples
    return angles, np.diff(edges).astype(float), cross * 2 / n_samples


def _inverse(cross: Complex) -> Complex:
    """One over each diagonal entry is the energy that an input does not share with the others."""
    return np.linalg.inv(cross + np.eye(cross.shape[1]) * (ROUND_OFF**0.5 * cross + 1e-150))
