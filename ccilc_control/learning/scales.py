"""The sizes that a trial's disturbances are held against."""

import numpy as np

from .._checks import Array
from ..engine import riccati
from ..laws.base import Law, model_at
from ..systems.parts import has_model

# A disturbance below this part of the reference's size does no harm.
_HARMLESS = 1e-5


def harmless(law: Law) -> float:
    """The size of a disturbance that is too small to mention."""
    points = law.reference.points
    return _HARMLESS * float(np.ptp(points[:, :: points.shape[1] // 1000 + 1], axis=1).max())


def noise(signal: Array, output: Array) -> float:
    """The standard deviation of a signal's white noise; at least half the encoder's step."""
    steps = abs(np.diff(output))
    step = steps[steps > 0].min(initial=np.inf) if (steps == 0).any() else 0.0
    spread = 1.48 * np.median(abs(np.diff(signal, 2))) / np.sqrt(6) if len(signal) > 2 else 0.0
    # Steps of a coarse encoder come back many times; the smallest one of a clean signal does not.
    is_step = np.count_nonzero(abs(steps - step) < 0.01 * step) > 3 if step < np.inf else False
    return float(max(spread, step / 2 if is_step else 0.0))


def reaction(law: Law) -> int:
    """About how many samples the loop takes to respond: the time to half its step response."""
    n_samples = law.reference.n_samples
    if not has_model(law.loop):
        return max(n_samples // 100, 4)
    J = model_at(law).J
    response = abs(riccati.simulate(J, np.ones((J.n_inputs, n_samples))))
    halfway = np.argmax(response >= response.max(axis=1, keepdims=True) / 2, axis=1)
    return int(np.clip(halfway.max(), 4, max(n_samples // 40, 4)))


def rise(n_samples: int) -> Array:
    """From zero to one, with the least jerk."""
    t = np.arange(n_samples) / max(n_samples, 1)
    return t**3 * (10 - 15 * t + 6 * t**2)
