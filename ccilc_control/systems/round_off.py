"""The check on discrete transfer functions of high order, whose coefficients lose slow poles."""

import warnings
from collections.abc import Callable
from typing import Any

import control
import numpy as np

from .._errors import Notice
from ..engine.problem import Dynamics
from . import algebra
from .cancellation import without_shared_roots
from .conversion import Named

# Round-off in a model may change the closed loop by this part of its peak gain.
_MAX_ROUND_OFF = 0.01
_ANGLES = np.geomspace(1e-4, 3, 40)


def warn_of_round_off(closed: Dynamics, build: Callable[..., Dynamics], *given: Named) -> None:
    """Warn if the last digit of a discrete transfer function's coefficients decides the result."""
    fragile = [label for parts in given for label, system in parts if _is_fragile(system)]
    if not fragile or not closed.is_constant:
        return
    nudged = build(*([(label, _nudged(system)) for label, system in parts] for parts in given))
    one, other = (algebra.frequency_response(system, _ANGLES) for system in (closed, nudged))
    peaks = abs(one).max(axis=0)
    if (abs(one - other) > _MAX_ROUND_OFF * peaks + 1e-14 * peaks.max()).any():
        notice = Notice(
            f"the coefficients of {' and '.join(fragile)} cannot hold poles that are so slow "
            "beside the sample rate, and round-off has changed the loop",
            "pass the continuous system, or convert it to state space before sampling it",
            argument=fragile[0],
        )
        warnings.warn(notice, stacklevel=4)


def _is_fragile(system: Any) -> bool:
    sampled = isinstance(system, control.TransferFunction) and system.dt != 0
    return sampled and any(np.count_nonzero(den) > 4 for row in system.den for den in row)


def _nudged(system: Any) -> Any:
    """A fragile system with the round-off that matters most near z = 1."""
    if not _is_fragile(system):
        return system
    num, den = ([list(row) for row in side] for side in (system.num, system.den))
    for i, j in np.ndindex(system.noutputs, system.ninputs):
        if system.issiso() and (excess := len(den[0][0]) - len(num[0][0])) >= 0:
            # Shared factors must go first, as nudged ones do not cancel.
            padded = np.pad(num[0][0], (excess, 0)).astype(float)
            num[0][0], den[0][0] = without_shared_roots(padded, den[0][0], continuous=False)
        step = np.spacing(abs(den[i][j])) * (den[i][j] != 0)
        den[i][j] = den[i][j] + step
        # c2d gets a numerator as the difference of two denominators. Its small coefficients then
        # have only the last few digits of those, which their trailing zero bits give away.
        fractions, exponents = np.frexp(num[i][j])
        digits = np.ldexp(fractions, 53).astype(np.int64)
        num[i][j] = num[i][j] + np.minimum(np.ldexp(digits & -digits, exponents - 53), step.max())
    return control.tf(num, den, system.dt)
