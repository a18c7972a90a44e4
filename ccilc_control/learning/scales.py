"""The sizes that a trial's disturbances are held against: noise, and the loop's own response."""

from functools import lru_cache

import numpy as np

from .._checks import Array
from ..engine import riccati
from ..engine.problem import Dynamics
from ..laws.base import Law, model_at
from ..laws.sensing import ENOUGH, thinned, white_noise
from ..systems.parts import has_model

# A disturbance below this part of the reference's size does no harm: 1 µm in 100 mm.
_HARMLESS = 1e-5
# Friction holds an axis, or changes its sign, below about this part of the axis's top speed.
_SLOW = 0.1
# An input moves an axis if it does this part of what it does to any axis.
_COUPLED = 0.1
# Feedback has dealt with a disturbance after this many of the loop's reaction times.
SETTLED = 6
# A sampled loop takes four samples or more to react. A task usually lasts a hundred reaction times.
# One of fewer than forty would leave no stretch that counts as undisturbed.
_FASTEST, _USUAL, _FEWEST = 4, 100, 40
# An encoder's step comes back more often than the least step of a smooth signal, which has it at
# its ends and turns. Steps are alike if they differ by no more than a log's rounding.
_RECURS, _ALIKE = 3, 0.01


def harmless(law: Law) -> float:
    """The size of a disturbance that is too small to mention."""
    return _HARMLESS * float(np.ptp(thinned(law.reference.points), axis=1).max())


def noise(signal: Array, output: Array) -> Array:
    """The standard deviation of the white noise in each row of a signal that was measured.

    A second difference leaves little of a motion. A coarse encoder at rest shows no noise at all,
    so its steps in `output` count too.
    """
    steps = [_encoder_step(row) for row in abs(thinned(np.diff(output)))]
    return np.maximum(white_noise(signal, 2), np.array(steps) / np.sqrt(12))


def answer(law: Law, change: Array, about: Array | None = None) -> Array:
    """What a change of the feedforward, from zero or from `about`, adds to the model's output."""
    return riccati.simulate(model_at(law, about).J, change)


def reaction(law: Law) -> int:
    """About how many samples the loop takes to respond: the time to half its step response."""
    n_samples = law.reference.n_samples
    halfway = _steps(model_at(law).J, n_samples)[0] if has_model(law.loop) else n_samples // _USUAL
    return max(min(halfway, n_samples // _FEWEST), _FASTEST)


def coupling(law: Law) -> Array:
    """One where an input moves an axis, as (inputs, axes). Without a model, any may move all."""
    if not has_model(law.loop):
        return np.ones((law.loop.n_inputs, law.loop.n_axes))
    return _steps(model_at(law).J, law.reference.n_samples)[1]


def slow(points: Array) -> Array:
    """Where an axis of the reference stops or reverses."""
    speed = abs(np.gradient(points, axis=-1))
    return speed <= _SLOW * speed.max(axis=-1, keepdims=True)


def rise(n_samples: int) -> Array:
    """From zero to one, with the least jerk."""
    t = np.arange(n_samples) / max(n_samples, 1)
    return t**3 * (10 - 15 * t + 6 * t**2)


def easing(law: Law) -> Array:
    """The weight of each sample in a trial with a start offset. It rises from zero to one."""
    span = min(SETTLED * reaction(law), law.reference.n_samples // 2)
    return np.r_[rise(span), np.ones(law.reference.n_samples - span)]


def _encoder_step(changes: Array) -> float:
    """Steps of a coarse encoder come back many times; the smallest of a clean signal does not."""
    if changes.all() or not changes.any():
        return 0.0
    step = changes[changes > 0].min()
    return float(step) if np.count_nonzero(np.isclose(changes, step, _ALIKE, 0)) > _RECURS else 0.0


@lru_cache(maxsize=4)
def _steps(J: Dynamics, n_samples: int) -> tuple[int, Array]:
    """The reaction time and the coupling, from a step on each input."""
    ones = np.ones(min(n_samples, ENOUGH) if J.is_constant else n_samples)
    responses = np.array([riccati.simulate(J, np.outer(row, ones)) for row in np.eye(J.n_inputs)])
    peaks, together = abs(responses).max(axis=2), abs(responses.sum(axis=0))
    halfway = np.argmax(together >= together.max(axis=1, keepdims=True) / 2, axis=1)
    return int(halfway.max()), 1.0 * (peaks >= _COUPLED * peaks.max(axis=1, keepdims=True))
