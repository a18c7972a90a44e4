"""A trial that starts away from the reference."""

import numpy as np

from .finding import Detected, Kind
from .residual import Case


def offset(case: Case) -> list[Detected]:
    """A start offset comes back in every trial, so it is said once."""
    if not case.is_real or case.history.has_found(Kind.OFFSET) or not case.offset.any():
        return []
    axis = np.argmax(abs(case.offset))
    effect = (
        "Learning eases over from there, without a kick"
        if case.history.guard
        else "Without the guard, the law answers with a kick on the first samples"
    )
    return case.found(
        Kind.OFFSET,
        f"trial {case.number} has a start offset, as {case.signals.axis_names[axis]} "
        f"starts {case.distance(abs(case.offset[axis]))} from the reference. {effect}",
        "home the axes more closely, and start with a dwell",
    )
