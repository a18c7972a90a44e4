"""The input and change weights of a law that was given none."""

from .._checks import Array
from ..geometry.reference import Reference
from ..systems.model import LinearModel

# As parts of (largest error weight) × (the loop's gain)².
_PARTS = {"input_weight": 1e-4, "change_weight": 1e-3}


def default_weight(name: str, model: LinearModel, reference: Reference) -> Array:
    """The weight on each input, for an error weight of one."""
    return peak_scaled_weight(name, model)


def peak_scaled_weight(name: str, model: LinearModel) -> Array:
    """The default that campaigns of format version 1 leave unwritten. It must never change."""
    return _PARTS[name] * model.input_gains**2
