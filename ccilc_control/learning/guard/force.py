"""What the next trial will ask of the drive, going by the model."""

import numpy as np

from ..._checks import Array
from ..._errors import Notice
from ...engine import riccati
from ...laws.base import Law, model_at
from ...systems.parts import signals_of
from .. import scales
from ..checks.residual import Case
from ..results.trial import WORSE, force_of

# Following a smooth task closely takes up to about this many times the force of feedback alone.
_STRAIN = 1.1
# Where the model was wrong, simulated resonances took up to about this many times its force.
_ANSWER = 4.0
# Healthy runs on simulated stages took up to 1.2 times what feedback alone did.
_VIOLENT = 2.0


def violence(base: Case, proposal: Array) -> list[Notice]:
    """Announce a sharp rise, where the learner chose the law. Accelerations stand in for forces."""
    law, lesson, first = base.law, base.lesson, base.other(0)
    if not base.history.laws[-1].fitted_on or first.damage:
        return []
    step, what = proposal - lesson.feedforward, base.signals.input_word
    alone, now = force_of(law, first.lesson), force_of(law, lesson)
    if alone is not None and now is not None:
        signals, remedy = [alone, now, now + push(law, step)], "set a limit on the actuator"
    else:
        h = max(scales.reaction(law) // 4, 1)  # too short for the loop to tell, yet averages noise
        following = lesson.output + scales.answer(law, step)
        motions = base.points, first.lesson.output, lesson.output, following
        signals = [x[:, 2 * h :] - 2 * x[:, h:-h] + x[:, : -2 * h] for x in motions]
        what, remedy = "acceleration", "start again with the force logged or the controller"
    *calm, last, due = (abs(signal).max() for signal in signals)
    if due <= max(_VIOLENT * max(calm), WORSE * last):
        return []
    cause = (
        f"the model expects trial {len(base.history.trials)} to take {due / max(calm):.2g} times "
        f"the {what} of feedback alone"
    )
    return [Notice(cause, f"check that this is safe before you run it, or {remedy}")]


def affordable(base: Case, safe: Array, step: Array) -> float:
    """The part of a step in doubted bands that keeps the force near that of the first trial."""
    law, lesson, start = base.law, base.lesson, base.other(0)
    first = None if start.damage else force_of(law, start.logged)
    if first is None or (force := force_of(law, lesson)) is None:
        return 1.0
    force = abs(force + push(law, safe - lesson.feedforward))
    room = np.maximum(_STRAIN * abs(first).max(axis=1), force.max(axis=1))[:, None] - force
    needed = _ANSWER * abs(push(law, step))
    return float((room / np.maximum(needed, 1e-300)).min(where=needed > room, initial=1.0))


def push(law: Law, change: Array) -> Array:
    """What a change of the feedforward adds to the plant's input, as far as the model knows."""
    if (model := model_at(law)).knows_actuator:
        return riccati.simulate(model.with_actuator, change)[law.loop.n_axes :]
    on_reference = signals_of(law.loop).on_reference
    return np.zeros_like(change[:1]) if on_reference else change
