"""What the data say at each frequency beside a fit, and the band in which the fit holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import control
import numpy as np
from scipy.ndimage import binary_closing, label, maximum_filter1d, uniform_filter1d

from ..._checks import Array, Mask
from ...systems import algebra
from ..least_squares import Complex
from .fitting import Rational

# A fit is trusted where its possible error is below this part of its gain. Learning with the
# inverse of the fit then halves the error in each trial at least.
TRUSTED = 0.5
# Prediction errors, at which a model leaves a sixth and a third of the variance unexplained.
DOUBTFUL, USELESS = 0.4, 0.6
_GAP = 4, 1 / 40  # points, or the part of them, that an antiresonance or hum may spoil in a band
_WIDEST = 0.2  # octaves: twice a band of the evidence from trials


class AxisFit(NamedTuple):
    """What a result tells about one output."""

    used: Mask  # the inputs that move it
    order: int
    delay_samples: int
    prediction_error: float
    trusted: Array  # rising angles
    evidence: Evidence | None = None  # ordinary jobs measure no response


@dataclass(frozen=True, eq=False)
class Evidence:
    """The model of one output, and its measured response as (angles, inputs that move it)."""

    model: Rational
    used: Mask  # which inputs those are
    angles: Array  # radians per sample
    values: Complex
    uncertainty: Array  # one standard deviation
    kept: Mask  # (angles,): false for a bad point
    pooled: int = 1  # how many neighbouring points are judged together

    @cached_property
    def doubts(self) -> Array:
        """The misfit and the uncertainty at the kept points, as parts of the model's gain."""
        fitted = self.model.response(self.angles[self.kept])
        # An antiresonance is judged against the gain around it.
        gain = maximum_filter1d(np.linalg.norm(fitted, axis=1), 3)[:, None] + 1e-300
        misfit = uniform_filter1d((fitted - self.values[self.kept]) / gain, self.pooled, axis=0)
        uncertainty = self.uncertainty[self.kept] / gain / np.sqrt(self.pooled)
        return np.linalg.norm([misfit, uncertainty], axis=2)

    def octaves(self) -> Array:
        """The width that each kept point stands for. No single point counts for much."""
        return np.minimum(np.gradient(np.log2(self.angles[self.kept])), _WIDEST)

    def trusted(self) -> Array:
        """The widest run of angles at which the data are sure, and agree with the model."""
        good = self.doubts.sum(axis=0) < TRUSTED
        gap = max(_GAP[0], int(_GAP[1] * len(good)))
        good = binary_closing(np.pad(good, gap), np.ones(gap))[gap:-gap]
        runs, _ = label(good)
        widest = np.argmax(np.bincount(runs, good * self.octaves()))
        return self.angles[self.kept][good & (runs == widest)]

    def summary(self, prediction_error: float, trusted: Array) -> AxisFit:
        """The row of a result."""
        order, delay = self.model.order, max(self.model.delay - 1, 0)
        return AxisFit(self.used, order, delay, prediction_error, trusted, self)


def as_system(outputs: Sequence[Evidence], dt: float) -> control.StateSpace:
    """The models as one system. An input reaches no state of an output that it does not move."""
    picks = (algebra.static(np.eye(len(each.used))[each.used]) for each in outputs)
    J = algebra.stack([*map(algebra.series, picks, (each.model.dynamics() for each in outputs))])
    return control.ss(J.A[0], J.B[0], J.C[0], J.D[0], dt, remove_useless_states=False)
