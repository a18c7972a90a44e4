"""Fits one output to measured points, of which a few may be bad."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from ..._checks import Array, Mask
from ..._errors import InputError, Notice, warn
from ..integrators import Lasting
from ..least_squares import Complex, rms
from ..rational import fitting
from ..rational.anchoring import anchor
from ..rational.evidence import DOUBTFUL, AxisFit, Evidence
from ..rational.fitting import Target
from .screening import bad_points, distance

MIN_POINTS = 12  # of which eight are fitted, which four poles need
_FOLD = 3  # every third point is held out, so that each has fitted points on both sides
_SEARCHED = 1500  # points on which the order is chosen: fifty for each pole of the largest model
_EXACT = 1e-5  # a relative error that no further pole is worth, far below any measurement's
# The shares of a band's smooth octaves that a fit may miss before it is doubtful, and refused. A
# response with the wrong sign of the phase misses more than either.
_POOR, _WRONG = 0.15, 0.4
# The values below were chosen on simulated responses with noise, couplings and bad points.
_NEIGHBOURS, _FEW = 15, 5  # points that give the typical scatter, and the typical size
_WEAK = 0.03  # a coupling is measured no better than this part of the axis's own response
_ROUGH = 0.07  # a relative scatter from which a point counts less, and at twice which it is noise
_SPARSE = 100, 0.25  # a wide point counts as its width in typical points, up to this, to this power
_OUTLIER = 5, 0.01  # times the median error, plus a floor, at which a point starts to count less
_ROUNDS = 3  # of weighing outliers, and of moving the poles in each
_POOLED = 1 / 30, 9  # the part of the points that are judged together, and the most
_BELOW, _ABOVE = np.geomspace(0.01, 0.7, 6), (1.2, 30)  # where the pull acts, from the band's ends
_SLOWEST = 4  # a pole that is this much slower than the first point acts as an integrator there
_PULL = 0.4  # of the data's scatter


def fit_points(
    name: str, measured: Target, used: Mask, lasting: Lasting | None, max_order: int
) -> AxisFit:
    """Fit the response to the inputs that are `used`. Its weights are signal-to-noise ratios.

    With `lasting`, the fit is a J that cancels the controller's integrators.
    """
    angles, values, quality = measured
    roughness, kept = _typical(_surprise(angles, values)), ~bad_points(angles, values)
    sizes = np.maximum(abs(values), _WEAK * abs(values).max(axis=1, keepdims=True))
    sizes = np.maximum(sizes, median_filter(sizes, (_FEW, 1), mode="mirror") / 2)
    sizes = np.maximum(sizes, np.finfo(float).resolution * sizes.max())
    weights = quality / sizes / np.hypot(1, roughness / _ROUGH)[:, None]
    # On an even grid, the few low frequencies would otherwise be outvoted.
    widths = np.gradient(np.log(angles))
    weights *= np.clip(widths / np.median(widths), 1, _SPARSE[0])[:, None] ** _SPARSE[1]
    whole = Target(angles, values, weights)

    index = np.arange(len(angles))
    held = kept & (index % _FOLD == 1) & (index < index[-1])
    training, testing = (whole.at(_thinned(points)) for points in (kept & ~held, held))
    model = fitting.choose(
        fitting.rising_orders(
            _with_prior(training), min(max_order, max(len(training.angles) // 2, 2))
        ),
        lambda model: _robust_size(fitting.misfit(model, testing)) + _EXACT**2,
        len(testing.angles),
    )
    errors = distance(model.response(angles), values)

    trust = np.ones_like(weights)
    for _ in range(_ROUNDS):
        target = _with_prior(Target(angles, values, weights * trust).at(kept))
        _, model = fitting.fit(target, model.basis.poles, model.delay, _ROUNDS)
        misfit = fitting.misfit(model, whole)
        trust = 1 / np.hypot(1, misfit / (_OUTLIER[0] * np.median(misfit) + _OUTLIER[1]))
    model = fitting.refit(target, model)
    scatter = _typical(abs(model.response(angles) - values)) / np.sqrt(np.log(2))  # RMS by median
    if lasting is not None and lasting.C.any():
        model, _ = anchor(model, target, 0.0, lasting, _SLOWEST / angles[0])
    pooled = int(np.clip(_POOLED[0] * len(angles), 1, _POOLED[1]))
    evidence = Evidence(model, used, angles, values, scatter, kept, pooled)

    trusted = evidence.trusted()
    errors = errors[held & np.isin(angles, trusted)]
    # Noise scatters about any fit. A smooth stretch that the fit misses is something else.
    smooth = (roughness < 2 * _ROUGH) & (quality.max(axis=1) > 2 * _ROUGH)
    share = np.average((evidence.doubts[0] > DOUBTFUL) & smooth[kept], weights=evidence.octaves())
    remedy = (
        "pass a band or a coherence that leaves the noise out; check the unit of frequency, the "
        "sign of the phase, and that the loop is stable"
    )
    if share > _WRONG or len(errors) < 2 or len(trusted) < MIN_POINTS // 2:
        raise InputError(f"no stable model fits {name}", remedy, argument="measured")
    if share > _POOR or rms(errors) > DOUBTFUL:
        warn(Notice(f"the best stable model fits {name} poorly", remedy, argument="measured"))
    return evidence.summary(rms(errors), trusted)


def _surprise(angles: Array, values: Complex) -> Array:
    """How far each point is, relatively, from the power law through its two neighbours."""
    steps, before, after = (
        np.diff(np.log(angles))[:, None],
        values[:-2] + 1e-150,
        values[2:] + 1e-150,
    )
    guess = before * (after / before) ** (steps[:-1] / (steps[:-1] + steps[1:]))
    return np.pad(distance(guess, values[1:-1]), 1, "edge")


def _typical(errors: Array) -> Array:
    return median_filter(errors, _NEIGHBOURS, mode="mirror", axes=0)


def _robust_size(errors: Array) -> float:
    """A mean square on which no single point has much say."""
    return float(np.mean(np.minimum(errors, 2 * _OUTLIER[0] * np.median(errors) + 2 * _ROUGH) ** 2))


def _thinned(points: Mask) -> Mask:
    """At most about `_SEARCHED` of the points, with all of the lowest."""
    index = np.flatnonzero(points)
    if len(index) <= _SEARCHED:
        return points
    ranks = [space(1, len(index), _SEARCHED // 2) for space in (np.geomspace, np.linspace)]
    return np.isin(np.arange(len(points)), index[np.array(ranks, int) - 1])


def _with_prior(target: Target) -> Target:
    """The points, and a faint pull to zero outside their band, against stray peaks."""
    angles, values, weights = target
    below = angles[0] * _BELOW
    above = np.geomspace(start := _ABOVE[0] * angles[-1], np.pi, _ABOVE[1] * (start < np.pi))
    first, last = np.median(abs(np.array([values[:_FEW], values[-_FEW:]])), axis=1) + 1e-300
    # The pull is in proportion to the data's scatter, so that exact data are fitted exactly.
    pull = _PULL * np.median(_surprise(angles, values) * (abs(values) * weights).max(axis=1))
    return Target(
        np.concatenate([below, angles, above]),
        np.pad(values, [(len(below), len(above)), (0, 0)]),
        np.vstack([pull * _BELOW[:, None] ** 2 / first, weights, *[pull / last] * len(above)]),
    )
