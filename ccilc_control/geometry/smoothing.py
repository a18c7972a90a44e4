"""Fits a cubic spline to a polyline, so that its vertices need no steps in velocity.

The polyline p(u) is parametrised by its length u. The spline q(u) is the least-squares fit with
the same ends. Its spans are halved until |q(u) - p(u)| is within the tolerance for every u.
"""

import math

import numpy as np

from .._checks import Array
from .._errors import InputError
from .._jit import inline, unfused
from .._simd import get

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)  # exact for a product of two cubics


def fit(points: Array, lengths: Array, tolerance: float) -> tuple[Array, Array]:
    """Fit (vertices, axes) points, given the length up to each.

    Returns the breaks, and for each span the (4, axes) coefficients of powers of u - break.
    """
    breaks, n_axes = np.array([0.0, lengths[-1]]), points.shape[1]
    while n := len(breaks) - 1:
        basis, pieces, finer = np.zeros((n, 4, 4)), np.zeros((n, 4, n_axes)), np.zeros(2 * n + 1)
        equations = np.zeros((n + 3, 4 + n_axes))
        _normal_equations(points, lengths, breaks, basis, equations)
        _solve(equations, basis, pieces)
        spans = _halve(points, lengths, breaks, pieces, tolerance, finer)
        if spans == n:
            return breaks, pieces
        breaks = finer[: spans + 1]
    raise InputError("the path cannot be smoothed", "pass a larger tolerance")


@inline
def value(pieces: Array, span: int, axis: int, x: float) -> float:
    """One coordinate of the spline, at x past the start of a span."""
    cubic = get(pieces, (span, 2, axis)) + x * get(pieces, (span, 3, axis))
    return get(pieces, (span, 0, axis)) + x * (get(pieces, (span, 1, axis)) + x * cubic)


@unfused
def _normal_equations(
    points: Array, lengths: Array, breaks: Array, basis: Array, equations: Array
) -> None:
    """Row i of `equations` gets entries (i, i) to (i, i + 3) of the matrix, then its right side.

    `basis` gets the four clamped B-splines on each span, as (spans, power, spline).
    """
    n, edge, start = len(basis), 0, 0.0
    for span in range(n):
        origin, b = get(breaks, span), basis[span]
        b[0, 0] = 1.0
        for degree in range(1, 4):  # Cox and de Boor
            for r in range(degree - 1, -1, -1):
                low = get(breaks, max(span + r + 1 - degree, 0)) - origin
                high = get(breaks, min(span + r + 1, n)) - origin
                raised = 0.0
                for power in range(4):
                    same = get(b, (power, r)) / (high - low)
                    b[power, r + 1] += raised - low * same
                    b[power, r], raised = high * same - raised, same
        while start < get(breaks, span + 1):
            near, far = get(lengths, edge), get(lengths, edge + 1)
            end = min(get(breaks, span + 1), far)
            for node in range(4):
                step = (end - start) * (1 + _NODES[node]) / 2
                x, share = start - origin + step, (start - near + step) / (far - near)
                for i in range(4):
                    weight = _WEIGHTS[node] * (end - start) * value(basis, span, i, x)
                    for k in range(i, 4):
                        equations[span + i, k - i] += weight * value(basis, span, k, x)
                    for axis in range(points.shape[1]):
                        p = get(points, (edge, axis))
                        p += share * (get(points, (edge + 1, axis)) - p)
                        equations[span + i, 4 + axis] += weight * p
            start, edge = end, edge + (end == far)
    for axis in range(points.shape[1]):
        equations[0, 4 + axis], equations[-1, 4 + axis] = points[0, axis], points[-1, axis]


@unfused
def _solve(equations: Array, basis: Array, pieces: Array) -> None:
    """Banded elimination. The first and the last control point are their right sides."""
    n, _, n_axes = pieces.shape
    for i in range(n + 2):
        for d in range(1, min(4, n + 2 - i)):
            factor = get(equations, (i, d)) / (get(equations, (i, 0)) if i else 1.0)
            for k in range(d if i else 4, 4 + n_axes):
                equations[i + d, k - d if k < 4 else k] -= factor * get(equations, (i, k))
    for axis in range(n_axes):
        column = 4 + axis
        for i in range(n + 1, 0, -1):
            left = get(equations, (i, column))
            for d in range(1, min(4, n + 3 - i)):
                left -= get(equations, (i, d)) * get(equations, (i + d, column))
            equations[i, column] = left / get(equations, (i, 0))
        for span in range(n):
            # Differences keep the precision on very short spans.
            pieces[span, 0, axis] = origin = get(equations, (span, column))
            for power in range(4):
                for i in range(1, 4):
                    offset = get(equations, (span + i, column)) - origin
                    pieces[span, power, axis] += get(basis, (span, power, i)) * offset


@unfused
def _halve(
    points: Array, lengths: Array, breaks: Array, pieces: Array, tolerance: float, finer: Array
) -> int:
    """Halve the spans where |q - p| may exceed the tolerance. Returns how many spans `finer` has.

    That is zero if a span is too short to halve. Between breaks and vertices, q - p lies in its
    Bézier hull.
    """
    spans, edge, start = 0, 0, 0.0
    for span in range(len(pieces)):
        origin, last, worst = get(breaks, span), get(breaks, span + 1), 0.0
        while start < last:
            near, far = get(lengths, edge), get(lengths, edge + 1)
            end = min(last, far)
            for u in (start, end):
                x, third, outer, inner = u - origin, (start - u + (end - u)) / 3, 0.0, 0.0
                for axis in range(points.shape[1]):
                    p = get(points, (edge, axis))
                    slope = (get(points, (edge + 1, axis)) - p) / (far - near)
                    error = value(pieces, span, axis, x) - p - slope * (u - near)
                    bend = 2 * get(pieces, (span, 2, axis)) + 3 * x * get(pieces, (span, 3, axis))
                    outer += error**2
                    inner += (
                        error + third * (get(pieces, (span, 1, axis)) + x * bend - slope)
                    ) ** 2
                worst = max(worst, max(outer, inner))
            start, edge = end, edge + (end == far)
        if math.sqrt(worst) > tolerance:
            if last - origin < 1e-4 * tolerance:
                return 0
            spans += 1
            finer[spans] = (origin + last) / 2
        spans += 1
        finer[spans] = last
    return spans
