"""A log that starts a little early or late."""

import numpy as np

from ...identification.trials.alignment import estimate_shift, shifted
from ...laws.sensing import thinned
from .finding import Action, Detected, Kind
from .residual import Case

# Loggers that start one sample early and one late differ by two. More is another fault.
_MOST = 3.0
# The first shift of a run must explain this part of the residual, and be a tenth of a sample. The
# hysteresis of a piezo stage, which also follows the velocity, explains up to 0.8.
_EXPLAINS, _LEAST = 0.9, 0.1
# Once a logger is known to jitter, a shift counts from this many standard errors on.
_SURE = 3.0
# A velocity of which the predicted change leaves less than this part cannot be told from it.
_DISTINCT = 0.02


def shift(case: Case) -> list[Detected]:
    """The residual is the velocity times a constant. The logs of probes are left to `identify`."""
    if not case.is_real:
        return []
    (late, share), jitters = lateness(case), case.history.has_found(Kind.SHIFT)
    if not 0 < abs(late) < _MOST or not (jitters or (share > _EXPLAINS and abs(late) > _LEAST)):
        return []
    # A glitch or an error of the model biases least squares, so a robust fit has the last word.
    rest = shifted(case.measured.output, -late) - case.expected
    more, doubt = estimate_shift(thinned(rest), thinned(np.gradient(case.points, axis=1)))
    late += more
    if abs(late - round(late)) < _SURE * doubt:
        late = float(round(late))
    if not late:
        return []
    effect = "Such logs are lined up" if case.history.guard else "Only the guard lines logs up"
    return case.found(
        Kind.SHIFT,
        f"the log of trial {case.number} starts {abs(late):.2g} sample{'s' * (abs(late) != 1)} "
        f"{'early' if late > 0 else 'late'}. {effect}",
        "start the logger with the trial if you can",
        action=Action.NOTHING if jitters else Action.WARN,
        repair={"shift": late * case.history.guard},
    )


def lateness(case: Case) -> tuple[float, float]:
    """The samples by which the log seems late, and the part of the residual that this explains.

    An error of the model's gain is no shift, though it looks like one where the update takes out a
    lag. So the residual and the velocity both lose what follows the predicted change.
    """
    if case.change is None:
        return 0.0, 0.0
    r, v, c = map(thinned, (case.residual, np.gradient(case.points, axis=1), case.change))
    whole = np.vdot(v, v)
    r, v = (each - c * np.vdot(each, c) / (np.vdot(c, c) or 1.0) for each in (r, v))
    if np.vdot(v, v) <= _DISTINCT * whole or not r.any():
        return 0.0, 0.0
    late = -np.vdot(r, v) / np.vdot(v, v)
    return float(late), float(late**2 * np.vdot(v, v) / np.vdot(r, r))
