"""The input and change weights of a law that was given none."""

from functools import lru_cache

import numpy as np

from .._checks import Array
from ..engine.problem import Dynamics
from ..geometry.reference import Reference
from ..systems import algebra
from ..systems.model import LinearModel

# As parts of (largest error weight) × (the loop's gain)².
_PARTS = {"input_weight": 1e-4, "change_weight": 1e-3}
# A well-damped loop peaks at less than this times its broad gain.
_HEADROOM = 2.0
_POINTS_PER_OCTAVE = 8


def default_weight(name: str, model: LinearModel, reference: Reference) -> Array:
    """The weight on each input, for an error weight of one.

    It scales with the peak gain, unless that is a narrow resonance: a weight of the resonance's
    size would stop learning at all other frequencies.
    """
    gains = model.input_gains
    if model.J.is_constant:
        broad = _broad_gains(model.J)
        gains = np.where(broad > 0, np.minimum(gains, _HEADROOM * broad), gains)
    return _PARTS[name] * gains**2


def peak_scaled_weight(name: str, model: LinearModel) -> Array:
    """The default that campaigns of format version 1 leave unwritten. It must never change."""
    return _PARTS[name] * model.input_gains**2


@lru_cache(maxsize=8)
def _broad_gains(J: Dynamics) -> Array:
    """For each input, the gain that J exceeds on frequencies that add up to an octave."""
    angles = 3.0 * 0.5 ** np.arange(0, 22, 1 / _POINTS_PER_OCTAVE)
    gains = abs(algebra.frequency_response(J, angles)).max(axis=1)
    return np.sort(gains, axis=0)[-_POINTS_PER_OCTAVE]
