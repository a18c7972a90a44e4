"""Fits one output to experiments: which inputs move it, with what delay, and of what order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_closing, label

from ..._checks import Array, Mask
from ..rational import fitting
from ..rational.evidence import DOUBTFUL, USELESS, Evidence
from ..rational.fitting import MAX_DELAY, Rational, Target
from .experiments import BRIEF, Experiments
from .predictor import Equations, Predictor, predictor_basis
from .spectra import evidence_of, lag_of, target_of

STRETCHES, _FOLD = 20, 4  # every fourth is held out, so that both parts see all of the task
_FUNCTIONS = 4, 44  # of the predictor; the most is half as many again as a model's poles
_PER_UNKNOWN = 6  # samples at least, which keeps the noise that the predictor learns to a sixth
# An input stays if the squared error of the next sample, or of a simulation, rises by this factor
# without it. The separate axes of the simulated machines stay below both.
_COUPLED = np.array([1.25, 2.0])
_FELT = 0.05  # of an output; a law still converges as fast if its model is off by this part
_VETO = 10  # a drift of a third of the output counts as much as all other errors
_DECADE = 10  # of gain shows a roll-off, and of frequency an agreement that is no chance


@dataclass(frozen=True, eq=False)
class OutputFit:
    """A model of one output, and the noise around it."""

    experiments: Experiments
    own: int  # the axis and the input that the output belongs to
    name: str
    evidence: Evidence
    trusted: Array  # angles
    error: float  # of the prediction; one if no band is trusted
    target: Target  # what the model was fitted to
    predictor: Predictor
    lag: int  # at which the output is most like the inputs
    is_narrow: bool  # whether the experiments end before the response has fallen off

    @property
    def allowed(self) -> tuple[float, float]:
        """The errors above which it is doubtful and useless.

        Friction and hum make a good model predict poorly too, but they leave it a wide band.
        """
        is_wide = len(self.trusted) and self.trusted[-1] > _DECADE * self.trusted[0]
        return (USELESS, 1.0) if is_wide else (DOUBTFUL, USELESS)


def fit_output(experiments: Experiments, own: int, name: str, max_order: int) -> OutputFit:
    """Fit the output that belongs to the axis and the input `own`."""
    output = experiments.outputs[:, own]
    inputs, valid = experiments.inputs, experiments.linear[:, own % experiments.linear.shape[1]]
    size = np.clip(valid.sum() // (_PER_UNKNOWN * (inputs.shape[1] + 1)), *_FUNCTIONS)
    lag = lag_of(inputs, output)
    basis = predictor_basis(size, _typical_stretch(valid[0]), lag if 0 <= lag <= MAX_DELAY else 0)
    equations = Equations(basis, inputs, output)
    activity = np.cumsum((valid & experiments.excited).any(axis=0))
    held = activity * STRETCHES // (activity[-1] + 1) % _FOLD == _FOLD // 2
    weights, noise = equations.robust_weights(valid, held)
    training, testing = equations.gram(weights * ~held), equations.gram(weights * held)
    judged, change = held & valid, _size(output, held & valid) or np.inf

    def losses(used: Mask) -> Array:
        """A slow coupling hardly shows in the next sample, but it does in a simulation."""
        predictor = equations.solve(training, used, noise)
        simulated = _size(output - predictor.simulate(inputs), judged) / change
        typical = np.exp(np.log(equations.local_errors(predictor)[judged]).mean())
        return np.array([typical, simulated**2 + _FELT**2])

    used = np.ones(inputs.shape[1], bool)
    best = losses(used)
    for j in sorted(range(len(used)), key=lambda j: j == own):
        fewer = used & (np.arange(len(used)) != j)
        if fewer.any() and ((without := losses(fewer)) < _COUPLED * best).all():
            used, best = fewer, np.minimum(best, without)

    predictor = equations.solve(training, used, noise)
    # A resonance that only imitates a slow disturbance rings on after the feedforwards have ended.
    quiet = np.cumsum(abs(inputs).max(axis=(0, 1))[::-1])[::-1] == 0

    def score(model: Rational) -> float:
        """Whitening weighs a resonance as the noise allows. The plain error vetoes a drift."""
        missed = output - model.simulate(inputs[:, used])
        white = np.sum(weights * held * predictor.whiten(missed) ** 2)
        return float(white * (1 + _VETO * (_size(missed, judged | quiet) / change) ** 2))

    target, known = target_of(predictor, used, inputs, weights * ~held)
    gains = np.linalg.norm(target.values[np.isin(target.angles, known)], axis=1)
    is_narrow = bool(known[-1] < 1 / 2 and gains[-1] > gains.max() / _DECADE)
    # In a narrow band, a delay cannot be told from the lag of the loop, and only a share of the
    # samples are independent.
    longest, share = (1, known[-1] / np.pi) if is_narrow else (MAX_DELAY, 1.0)
    models = fitting.rising_orders(target, min(max_order, size), longest)
    model = fitting.choose(models, score, int(share * np.sum(weights * held)))
    unexplained = _size(output - model.simulate(inputs[:, used]), judged) / change

    predictor = equations.solve(training + testing, used, noise)
    target, known = target_of(predictor, used, inputs, weights)
    model = fitting.refit(target, model, longest)
    missed = predictor.whiten(output - model.simulate(inputs[:, used])) * weights
    data = evidence_of(model, used, predictor.whiten(inputs[:, used]), missed)
    band = (band := data.trusted())[(band >= known[0]) & (band <= known[-1])]
    error = unexplained if len(band) else 1.0
    return OutputFit(experiments, own, name, data, band, error, target, predictor, lag, is_narrow)


def _typical_stretch(valid: Mask) -> int:
    """The length of the valid stretches. The predictor must forget the stop before each one."""
    runs, _ = label(binary_closing(np.pad(valid, BRIEF), np.ones(BRIEF)))
    return int(np.median(np.bincount(runs)[runs[runs > 0]]))


def _size(signals: Array, where: Mask) -> float:
    """The RMS about the mean, as an offset between two logs says nothing about the dynamics."""
    squares = sum(w.sum() * s[w].var() for s, w in zip(signals, where, strict=True) if w.any())
    return float(np.sqrt(squares / max(where.sum(), 1)))
