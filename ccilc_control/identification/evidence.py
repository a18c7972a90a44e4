"""What the data say at each frequency, beside a fit, and the band in which the fit holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.signal
from scipy.ndimage import binary_closing, label, maximum_filter1d, uniform_filter1d

from .._checks import Array
from .basis import Complex
from .output_fit import OutputFit
from .predictor import Mask
from .rational import Rational

# A fit is trusted where its possible error is below this part of its gain.
_TRUSTED = 0.5
_BANDS = 120


@dataclass(frozen=True, eq=False)
class Evidence:
    """The measured response of one output, as (angles, inputs that move it)."""

    angles: Array  # radians per sample
    values: Complex
    uncertainty: Array  # one standard deviation
    kept: Mask  # (angles,): false for a bad point
    pooled: int = 1  # how many neighbouring points are judged together


def from_experiments(fit: OutputFit, inputs: Array, output: Array) -> Evidence:
    """Measure the model's error band by band: regress what it misses on the inputs.

    The errors hold no resonance that the model has, so they leak far less than the signals would.
    """
    model, inputs = fit.model, inputs[:, fit.used]
    n_experiments, n_inputs, n_samples = inputs.shape
    taper = scipy.signal.windows.tukey(n_samples, 0.1)
    missed = scipy.fft.rfft(fit.whiten(output - model.simulate(inputs)) * fit.weights * taper)
    driven = scipy.fft.rfft(fit.whiten(inputs) * taper)
    lines, edges = -(-(4 + 2 * n_inputs) // n_experiments), [1]
    ratio = (n_samples / 2) ** (1 / _BANDS)
    while (edge := max(edges[-1] + lines, round(edges[-1] * ratio))) <= missed.shape[1]:
        edges.append(edge)
    errors, spreads = [], []
    for band in map(slice, edges[:-1], edges[1:]):
        X, y = np.moveaxis(driven[:, :, band], 1, 2).reshape(-1, n_inputs), missed[:, band].ravel()
        inverse = np.linalg.pinv(X, 1e-14)
        errors.append(inverse @ y)
        scatter = np.linalg.norm(y - X @ errors[-1]) / np.sqrt(len(y) - n_inputs)
        spreads.append(scatter * np.linalg.norm(inverse, axis=1))
    angles = np.pi * (np.add(edges[:-1], edges[1:]) - 1) / n_samples
    values = model.response(angles) + np.array(errors)
    return Evidence(angles, values, np.array(spreads), np.ones(len(angles), bool))


def trusted(model: Rational, evidence: Evidence) -> Mask:
    """The widest run of frequencies at which the data are sure, and agree with the model."""
    kept = evidence.kept
    misfit, uncertainty = relative_doubts(model, evidence)
    good = misfit + uncertainty < _TRUSTED
    gap = max(4, len(good) // 40)
    bridged = binary_closing(np.pad(good, gap), np.ones(gap))[gap:-gap]
    runs, _ = label(bridged)
    band = np.zeros(len(kept), bool)
    band[kept] = bridged & (runs == np.argmax(np.bincount(runs, bridged * octaves(evidence))))
    return band


def relative_doubts(model: Rational, evidence: Evidence) -> tuple[Array, Array]:
    """The misfit and the uncertainty at the kept points, as parts of the model's gain."""
    kept, pooled = evidence.kept, evidence.pooled
    fitted = model.response(evidence.angles[kept])
    # An antiresonance is judged against the gain around it.
    gain = maximum_filter1d(np.linalg.norm(fitted, axis=1), 3)[:, None] + 1e-300
    misfit = uniform_filter1d((fitted - evidence.values[kept]) / gain, pooled, axis=0)
    uncertainty = evidence.uncertainty[kept] / gain / np.sqrt(pooled)
    return np.linalg.norm(misfit, axis=1), np.linalg.norm(uncertainty, axis=1)


def octaves(evidence: Evidence) -> Array:
    """The width that each kept point stands for. No single point counts for much."""
    return np.minimum(np.gradient(np.log2(evidence.angles[evidence.kept])), 0.2)
