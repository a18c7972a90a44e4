"""A machine that is no longer as it was calibrated."""

import numpy as np

from ..._checks import Array
from ...geometry.contour import rms
from .. import scales
from .finding import Detected, Kind
from .residual import Case

# A change is worth a word once it has doubled the error's expected power.
_DOUBLED = 2.0
# On unchanged machines, parts with stops kept up to this part of the error of feedback alone.
_LEAST = 0.02
# Below this part of its top speed, an axis has not yet left its pre-sliding.
_CREEP = 0.01


def stale(case: Case) -> list[Detected]:
    """Most of the first run's error is what another mass or other friction would leave."""
    if case.number or case.history.expected_error is None:
        return []
    errors, spared = case.points - case.lesson.output, case.spared
    for axis, expected in enumerate(np.hypot(case.history.expected_error, case.noise)):
        if rms(error := errors[axis]) <= max(_DOUBLED**0.5 * expected, _LEAST * rms(spared[axis])):
            continue
        effects = _effects(case, axis)
        left = {name: _unexplained(each, error) for name, each in effects.items()}
        if _unexplained(np.vstack(list(effects.values())), error) < rms(error) / _DOUBLED**0.5:
            return case.found(
                Kind.STALE,
                f"the calibration is stale, as trial 0 leaves {case.distance(rms(error))} RMS on "
                f"{case.signals.axis_names[axis]}, where about {case.distance(expected)} was "
                f"expected. It looks like a change of the {min(left, key=left.__getitem__)}, which "
                "learning makes up for",
                "calibrate again before the next new part",
            )
    return []


def _effects(case: Case, axis: int) -> dict[str, Array]:
    """How an axis answers the forces of a mass and of friction, on each input that moves it.

    Their rates of change are there for a correction of the reference, and for a lead.
    """
    law, velocity = case.law, np.gradient(case.points[axis])
    sliding = np.sign(velocity) * (abs(velocity) > _CREEP * abs(velocity).max())
    # With pre-sliding, an axis at rest keeps the friction of its last motion.
    held = sliding[np.maximum.accumulate(np.arange(len(velocity)) * (sliding != 0))]
    mass, friction = ([x, np.gradient(x)] for x in (np.gradient(velocity), held))
    inputs = np.eye(law.loop.n_inputs)[scales.coupling(law)[:, axis] > 0]
    effects = {}
    for name, shapes in {"payload": mass, "friction": [*friction, sliding, velocity]}.items():
        rows = [scales.answer(law, np.outer(row, each))[axis] for row in inputs for each in shapes]
        effects[name] = np.reshape(rows, (-1, len(velocity)))
    return effects


def _unexplained(effects: Array, error: Array) -> float:
    columns = effects.T / (np.linalg.norm(effects, axis=1) + 1e-300)
    return rms(error - columns @ np.linalg.lstsq(columns, error)[0])
