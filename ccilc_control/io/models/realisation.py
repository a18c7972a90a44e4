"""Turns descriptor forms, delays and roots into matrices and polynomials, keeping accuracy."""

from functools import reduce

import control
import numpy as np
import scipy.linalg
import scipy.signal
from numpy.typing import NDArray

from ..._checks import Array
from ..._errors import InputError

Roots = NDArray[np.complex128]


def explicit(e: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Solve ``E x' = A x + B u`` for ``x'``."""
    if e.shape != a.shape:
        raise InputError(
            f"E has shape {e.shape}, but A has {a.shape}", "save E alike, or not at all"
        )
    rows = abs(e).max(axis=1, keepdims=True)  # masses and inertias differ by many decades
    if not rows.all() or np.linalg.cond(e / rows) > 1e12:
        raise InputError(
            "the descriptor matrix E is singular",
            "save ss(model, 'explicit') in MATLAB, or tf(model) if the model is improper",
        )
    return np.linalg.solve(e / rows, a / rows), np.linalg.solve(e / rows, b / rows)


def shift_registers(samples: NDArray[np.int_], dt: float) -> control.StateSpace:
    """A shift register for each signal."""
    registers = [(np.eye(n, k=-1), np.eye(n, 1), np.eye(1, n, n - 1)) for n in samples]
    a, b, c = (scipy.linalg.block_diag(*blocks) for blocks in zip(*registers, strict=True))
    return control.ss(a, b, c, np.diag(samples == 0).astype(float), dt)


def polynomial(roots: Roots) -> Array:
    """The real coefficients of the polynomial with these roots, in falling powers."""
    coefficients = np.atleast_1d(np.poly(roots))
    if (abs(coefficients.imag) > 1e-9 * np.atleast_1d(np.poly(-abs(roots)))).any():
        raise InputError(
            "a complex root lacks its conjugate", "save a model with real coefficients"
        )
    return coefficients.real


def expands_well(roots: Roots, dt: float) -> bool:
    """Whether the polynomial keeps eight digits; clustered roots near z = 1 do not."""
    if len(roots) <= 2:
        return True
    if dt == 0:
        points = (0.01 + 1j) * abs(roots[roots != 0])
    else:
        points = 1.0001 * np.exp(1j * np.geomspace(1e-3, 3, 60))
    with np.errstate(all="ignore"):
        terms = np.polyval(abs(polynomial(roots)), abs(points))
        exact = abs(np.prod(points[:, None] - roots, axis=1))
        return bool(np.isfinite(terms).all() and (1e-16 * terms <= 1e-8 * exact).all())


def cascade(zeros: Roots, poles: Roots, gain: float, dt: float) -> control.StateSpace:
    """Sections of second order in series, which keep the roots where they are."""
    parts = [control.ss([], [], [], [[gain]], dt)]
    if gain and len(poles):
        # The analog pairing treats the roots as plain algebra, so it serves for z too.
        for section in scipy.signal.zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=True):
            num, den = np.trim_zeros(section[:3], "f"), np.trim_zeros(section[3:], "f")
            parts.append(control.ss(*scipy.signal.tf2ss(num, den), dt))
    return reduce(lambda first, second: second * first, parts)
