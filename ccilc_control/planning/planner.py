"""From a task to a job that has passed its check."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..geometry.reference import Reference
from ..laws.base import Law, Measurement
from ..laws.contour import ContourILC
from ..laws.contour_weights import default_weights
from ..laws.limits import LimitError
from ..laws.norm_optimal import NormOptimalILC
from ..systems.parts import model_of
from . import barrier, check
from .model import Model
from .search import Plan, Search
from .task import Task

_ATTEMPTS = 16
# The law's tangential weight between corners, as a part of its contour weight.
_TIMING = 0.1


class Outcome(NamedTuple):
    """A plan that holds the tolerance, with the simulation that shows it."""

    progress: Array
    law: Law
    feedforward: Array
    run: check.Run


def shortest(task: Task) -> Outcome:
    """Search, check, and slow down where the check fails."""
    task.check_reach()
    model = Model(task)
    model.check_freedom()
    search = Search(model)
    search.shorten()
    for _ in range(_ATTEMPTS):
        plan = search.plan()
        progress, feedforward = plan.progress, plan.feedforward
        reference = task.route.reference(progress, task.loop.dt)
        run = check.simulate(model, progress, reference, feedforward)
        errors = run.errors / task.aim
        if errors.max() <= 1 and run.keeps_limits:
            if not run.stays:
                search.rest_longer()
                continue
            law = _law(model, reference, plan)
            errors = _settled_errors(model, law, progress, feedforward, run) / task.aim
            if errors.max() <= 1:
                return Outcome(progress, law, feedforward, run)
        search.ease(errors)
    raise LimitError(
        f"no job was found that holds {task.length_text(task.tolerance)} within the limits and "
        f"then stays at the last point. The last attempt was worst near "
        f"{task.place(progress[np.argmax(errors)])}",
        "widen the tolerance or the limits",
        argument="tolerance",
    )


def _law(model: Model, reference: Reference, plan: Plan) -> Law:
    """A law that weighs each sample's error as the search did, and so wants the same job."""
    task = model.task
    defaults = NormOptimalILC(task.loop, reference).settings
    # The barrier's own weight on a small input.
    own = barrier.LIMIT_BARRIER / barrier.ERROR_BARRIER * (task.aim / model.input_sizes) ** 2
    shared: dict[str, Any] = {
        "input_weight": np.minimum(own, defaults["input_weight"]),
        "change_weight": defaults["change_weight"],
        "limits": task.limits,
    }
    if task.loop.n_axes == 1:
        return NormOptimalILC(task.loop, reference, error_weight=plan.weights, **shared)
    _, in_corners = default_weights(model_of(task.loop), reference, True, plan.weights)
    # A law that is free to change the timing would not keep a top speed.
    tangential = np.maximum(in_corners, (_TIMING if task.speed is None else 1.0) * plan.weights)
    weights = {"contour_weight": plan.weights, "tangential_weight": tangential}
    return ContourILC(task.loop, reference, steps=3, **weights, **shared)


def _settled_errors(
    model: Model, law: Law, progress: Array, feedforward: Array, run: check.Run
) -> Array:
    """The errors at which learning on the model would end."""
    settled = law.replace(change_weight=0.0).step(Measurement(feedforward, run.output))
    return model.task.route.errors(progress, run.output + model.response(settled - feedforward))
