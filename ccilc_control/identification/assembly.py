"""From the fits of single outputs to a feedback loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control
import numpy as np
import scipy.linalg

from ..engine.problem import Dynamics
from ..systems.loop import FeedbackLoop
from .feedback import Feedback
from .predictor import Mask
from .rational import Rational


def stack(models: Sequence[Rational], used: Sequence[Mask]) -> Dynamics:
    """One system, in which an input reaches no state of an output that it does not move."""
    As, Bs, Cs, Ds = zip(*(model.matrices() for model in models), strict=True)
    spreads = [np.eye(len(mask))[mask] for mask in used]
    B, D = (np.vstack([M @ S for M, S in zip(Ms, spreads, strict=True)]) for Ms in (Bs, Ds))
    A, C = scipy.linalg.block_diag(*As), scipy.linalg.block_diag(*Cs)
    return Dynamics(A[None], B[None], C[None], D[None])


def build_loop(
    fitted: Dynamics,
    dt: float,
    feedback: Feedback | None,
    units: dict[str, str],
    *,
    on_reference: bool = False,
    force: Dynamics | None = None,
) -> FeedbackLoop:
    """The loop in which the learned signal has the `fitted` response, and causes `force`."""

    def system(dynamics: Dynamics) -> Any:
        A, B, C, D = dynamics.A[0], dynamics.B[0], dynamics.C[0], dynamics.D[0]
        return control.ss(A, B, C, D, dt, remove_useless_states=False)

    J, T = system(fitted), None
    if on_reference:
        T = J
    elif feedback:
        T = system(feedback.tracking(fitted))
    loop = FeedbackLoop.from_closed_loop(J, T, **units)
    return loop.on_reference() if on_reference else loop
