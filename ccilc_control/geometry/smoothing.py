"""Fits a cubic spline to a polyline, so that its vertices need no steps in velocity.

The polyline p(u) is parametrised by its length u. The spline q(u) is the least-squares fit with
the same ends. Its spans are halved until |q(u) - p(u)| is within the tolerance for every u.
"""

import numpy as np
from numba import njit

from .._checks import Array
from .._errors import InputError
from .._jit import cached

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)  # exact for a product of two cubics


@cached
def fit(points: Array, lengths: Array, tolerance: float) -> tuple[Array, Array]:
    """Fit (vertices, axes) points, given the length up to each.

    Returns the breaks, and for each span the (4, axes) coefficients of powers of u - break.
    """
    breaks = np.zeros(2)
    breaks[1] = lengths[-1]
    while True:
        pieces = _least_squares(points, lengths, breaks)
        errors = _errors(points, lengths, breaks, pieces)
        finer = np.zeros(2 * len(breaks))
        n = 1
        for span in range(len(errors)):
            if errors[span] > tolerance:
                if breaks[span + 1] - breaks[span] < 1e-4 * tolerance:
                    raise InputError("the path cannot be smoothed", "pass a larger tolerance")
                finer[n] = (breaks[span] + breaks[span + 1]) / 2
                n += 1
            finer[n] = breaks[span + 1]
            n += 1
        if n == len(breaks):
            return breaks, pieces
        breaks = finer[:n]


@njit(inline="always")
def value(pieces: Array, span: int, axis: int, x: float) -> float:
    """One coordinate of the spline, at x past the start of a span."""
    cubic = pieces[span, 2, axis] + x * pieces[span, 3, axis]
    return pieces[span, 0, axis] + x * (pieces[span, 1, axis] + x * cubic)


@cached
def _basis(breaks: Array) -> Array:
    """The four clamped B-splines on each span, as (spans, power, spline), by Cox and de Boor."""
    n = len(breaks) - 1
    basis = np.zeros((n, 4, 4))
    for span in range(n):
        b = basis[span]
        b[0, 0] = 1.0
        for degree in range(1, 4):
            for r in range(degree - 1, -1, -1):
                low = breaks[max(span + r + 1 - degree, 0)] - breaks[span]
                high = breaks[min(span + r + 1, n)] - breaks[span]
                for power in range(3, -1, -1):
                    same = b[power, r] / (high - low)
                    raised = b[power - 1, r] / (high - low) if power else 0.0
                    b[power, r + 1] += raised - low * same
                    b[power, r] = high * same - raised
    return basis


@cached
def _least_squares(points: Array, lengths: Array, breaks: Array) -> Array:
    n, n_axes = len(breaks) - 1, points.shape[1]
    basis = _basis(breaks)
    gram = np.zeros((n + 3, 4))  # gram[i, d] is entry (i, i + d)
    right = np.zeros((n + 3, n_axes))
    b = np.zeros(4)
    span, edge, start = 0, 0, 0.0
    while span < n:
        end = min(breaks[span + 1], lengths[edge + 1])
        for node in range(4):
            step = (end - start) * (1 + _NODES[node]) / 2
            x = start - breaks[span] + step
            share = (start - lengths[edge] + step) / (lengths[edge + 1] - lengths[edge])
            for i in range(4):
                b[i] = value(basis, span, i, x)
            for i in range(4):
                weight = _WEIGHTS[node] * (end - start) * b[i]
                for k in range(i, 4):
                    gram[span + i, k - i] += weight * b[k]
                for axis in range(n_axes):
                    p = points[edge, axis]
                    right[span + i, axis] += weight * (p + share * (points[edge + 1, axis] - p))
        start = end
        span += end == breaks[span + 1]
        edge += end == lengths[edge + 1]

    # Banded elimination, with the first and last control points held at the ends.
    for axis in range(n_axes):
        for d in range(1, 4):
            right[d, axis] -= gram[0, d] * points[0, axis]
        right[0, axis] = points[0, axis]
    for i in range(1, n + 2):
        for d in range(1, min(4, n + 2 - i)):
            factor = gram[i, d] / gram[i, 0]
            for k in range(d, 4):
                gram[i + d, k - d] -= factor * gram[i, k]
            for axis in range(n_axes):
                right[i + d, axis] -= factor * right[i, axis]
    pieces = np.zeros((n, 4, n_axes))
    for axis in range(n_axes):
        right[n + 2, axis] = points[-1, axis]
        for i in range(n + 1, 0, -1):
            for d in range(1, min(4, n + 3 - i)):
                right[i, axis] -= gram[i, d] * right[i + d, axis]
            right[i, axis] /= gram[i, 0]
        for span in range(n):
            origin = right[span, axis]  # differences keep the precision on very short spans
            pieces[span, 0, axis] = origin
            for power in range(4):
                for i in range(1, 4):
                    offset = right[span + i, axis] - origin
                    pieces[span, power, axis] += basis[span, power, i] * offset
    return pieces


@cached
def _errors(points: Array, lengths: Array, breaks: Array, pieces: Array) -> Array:
    """Bound |q - p| on each span: between breaks and vertices it lies in its Bézier hull."""
    errors = np.zeros(len(pieces))
    span, edge, start = 0, 0, 0.0
    while span < len(pieces):
        end = min(breaks[span + 1], lengths[edge + 1])
        for u, third in ((start, (end - start) / 3), (end, (start - end) / 3)):
            x = u - breaks[span]
            outer = inner = 0.0
            for axis in range(points.shape[1]):
                slope = points[edge + 1, axis] - points[edge, axis]
                slope /= lengths[edge + 1] - lengths[edge]
                error = value(pieces, span, axis, x) - points[edge, axis]
                error -= slope * (u - lengths[edge])
                bend = 2 * pieces[span, 2, axis] + 3 * x * pieces[span, 3, axis]
                outer += error**2
                inner += (error + third * (pieces[span, 1, axis] + x * bend - slope)) ** 2
            errors[span] = max(errors[span], np.sqrt(max(outer, inner)))
        start = end
        span += end == breaks[span + 1]
        edge += end == lengths[edge + 1]
    return errors
