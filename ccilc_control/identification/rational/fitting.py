"""Fits stable rational models to a weighted frequency response, by relaxed vector fitting."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from ..._checks import Array, Mask
from ...engine.problem import Dynamics
from ...systems import algebra
from ..least_squares import ROUND_OFF, SURE, Complex, triangle
from .basis import Basis

MAX_ORDER, MAX_DELAY = 30, 100  # poles and samples: limits of size, as the manual states them
# A larger model must lower the squared error on held-out data by this factor, beyond what chance
# gives. That is under 1% of the error, which no law would feel.
_WORTHWHILE = 1.015
_PATIENCE = 4  # orders that are tried beyond the best, as a weak resonance may be found late
_STEPS = 4  # of moving the poles; one more from a new start, one less from a near one
_MIN_DAMPING = 5e-4  # less than any machine has, and enough to simulate
_MIN_DECAY = 1e-6  # per sample: a time constant as long as the longest trial
_BROAD, _SHARP = 0.5, 0.1  # the damping that poles start with: a loop's, and more than a mode's
_MOST = 0.98  # of the telling points lie below the faster of the first poles
_SCANNED = 14  # delays, in steps of √2
_FEEDTHROUGH = 1.5  # a sampled machine takes a sample to answer, so no delay needs strong evidence
_AS_GOOD = 1.05  # a ratio of squared errors within the scatter of some hundred points


class Target(NamedTuple):
    """The response of one output, as (angles, inputs). A weight is one over an uncertainty."""

    angles: Array  # radians per sample
    values: Complex
    weights: Array

    def at(self, points: Mask) -> Target:
        """Some of the points."""
        return Target(*(each[points] for each in self))


@dataclass(frozen=True, eq=False)
class Rational:
    """One output: ``z^(1 − delay) Σ residue × function``, for each input."""

    basis: Basis
    delay: int  # the first sample at which the output answers a pulse at sample 0
    residues: Array  # (functions, inputs)

    @property
    def order(self) -> int:
        """The number of poles."""
        return len(self.basis)

    def response(self, angles: Array) -> Complex:
        """The gains at radians per sample, as (angles, inputs)."""
        return functions(self.basis, self.delay, angles) @ self.residues

    def simulate(self, inputs: Array) -> Array:
        """The output from rest, for (experiments, inputs, samples)."""
        n_samples = inputs.shape[2]
        blocks = self.basis.blocks(np.eye(1, n_samples, self.delay))
        pulses = np.hstack([self.residues.T @ block[0] for _, block in blocks])[None]
        return scipy.signal.fftconvolve(inputs, pulses, axes=2)[:, :, :n_samples].sum(axis=1)

    def dynamics(self) -> Dynamics:
        """In state space. The inputs share all states, as the chain is transposed."""
        A, B = self.basis.matrices()
        C, D = self.residues.T, np.zeros(self.residues.shape[1])
        if self.delay == 0:
            B, D = A @ B, C @ B
        chain = Dynamics(A[None], B[None, :, None], C[None], D[None, :, None])
        return algebra.transposed(algebra.delay_inputs(chain, [max(self.delay - 1, 0)]))


def functions(basis: Basis, delay: int, angles: Array) -> Complex:
    """What each residue multiplies, as (angles, functions)."""
    return basis.response(angles) * np.exp(1j * angles * (1 - delay))[:, None]


def misfit(model: Rational, target: Target) -> Array:
    """The weighted error at each point."""
    return abs(model.response(target.angles) - target.values) * target.weights


def fit(target: Target, poles: Complex, delay: int, steps: int = _STEPS) -> tuple[float, Rational]:
    """Move the poles some times; returns the lowest sum of squares, and its model."""
    angles, values, weights = target
    advanced = values * np.exp(1j * angles * (delay - 1))[:, None] * weights
    n, found = len(poles), []
    for step in range(steps + 1):
        basis = Basis(poles)
        phi = basis.response(angles)
        # For each input: numerator − response × σ ≈ 0, where σ = d + Σ c φ has the poles as zeros.
        sigma = np.column_stack([np.ones(len(phi)), phi])
        triangles = [
            triangle(np.hstack([w[:, None] * phi, h[:, None] * sigma]))
            for w, h in zip(weights.T, advanced.T, strict=True)
        ]
        residues = np.column_stack([_solve(R[:n, :n], R[:n, n]) for R in triangles])
        cost = np.linalg.norm(phi @ residues * weights - advanced) ** 2
        found.append((float(cost), Rational(basis, delay, residues)))
        if step < steps:
            poles = _zeros_of_sigma(basis, sigma, np.vstack([R[n:, n:] for R in triangles]))
    return min(found, key=lambda each: each[0])


def rising_orders(target: Target, max_order: int, longest: int = MAX_DELAY) -> Iterator[Rational]:
    """The best model of order 2, 4 and so on, each with its best delay."""
    angles, values, weights = target
    telling = np.minimum(abs(values) * weights, SURE**2).max(axis=1) ** 2
    middle = np.exp(np.average(np.log(angles), weights=telling + 1e-30))
    top = angles[np.searchsorted(np.cumsum(telling), _MOST * telling.sum())]
    start = np.r_[_pair(middle, _BROAD), _pair(top, _BROAD)][: max_order // 2 * 2]
    delays = np.unique(np.geomspace(1, longest, _SCANNED).round().astype(int))
    delay = min(delays, key=lambda delay: fit(target, start, delay, _STEPS - 1)[0])
    poles = start[:2]
    while len(poles) <= max_order:
        model = _best_delay(target, poles, int(delay), longest)
        yield model
        errors = (misfit(model, target) ** 2).sum(axis=1)
        worst = np.argmax(np.convolve(errors, np.ones(3), "same"))
        poles = np.concatenate([model.basis.poles, _pair(angles[worst], _SHARP)])
        delay = model.delay if len(poles) > len(start) else delay


def choose(models: Iterable[Rational], score: Callable[[Rational], float], n_held: int) -> Rational:
    """The first model whose squared error on `n_held` held-out values is about as low as any."""
    tried, scores, margin = [], [], _WORTHWHILE + 2 * SURE / max(n_held, 1)
    for model in models:
        tried.append(model)
        scores.append(score(model))
        if min(scores[:-_PATIENCE], default=np.inf) < margin * min(scores[-_PATIENCE:]):
            break
    return tried[int(np.argmax(np.array(scores) <= margin * min(scores)))]


def refit(target: Target, model: Rational, longest: int = MAX_DELAY) -> Rational:
    """Fit a model again, and move into its delay whatever a spare pole was imitating of it."""
    least, model = fit(target, model.basis.poles, model.delay)
    later = model
    while later.delay < min(model.delay + _PATIENCE - 1, longest):
        cost, later = fit(target, later.basis.poles, later.delay + 1)
        model = later if cost <= _AS_GOOD * least else model
    return model


def _best_delay(target: Target, poles: Complex, delay: int, longest: int) -> Rational:
    """Walk from a delay to the nearest best one."""
    # Few poles make up for their lag with far too long a delay, from which no walk leads back.
    starts = {delay, delay // 2, 1} if delay > _PATIENCE else {delay}
    tried = {start: fit(target, poles, start, _STEPS + 1) for start in starts}

    def cost(delay: int) -> float:
        return tried[delay][0] * (1.0 if delay else _FEEDTHROUGH)

    while True:
        best = min(tried, key=cost)
        untried = [d for d in (best - 1, best + 1) if 0 <= d <= longest and d not in tried]
        if not untried:
            return tried[best][1]
        tried[untried[0]] = fit(target, tried[best][1].basis.poles, untried[0], _STEPS - 1)


def _pair(angle: float, damping: float) -> Complex:
    return np.exp(min(angle, np.pi - damping / 2) * np.array([-damping + 1j, -damping - 1j]))


def _solve(matrix: Array, right: Array) -> Array:
    found = scipy.linalg.lstsq(matrix, right, ROUND_OFF, lapack_driver="gelsy", check_finite=False)
    return found[0]


def _zeros_of_sigma(basis: Basis, sigma: Complex, equations: Array) -> Complex:
    """The next poles, mirrored into the unit circle."""
    # The mean of σ is held at one, which rules out σ = 0.
    mean = sigma.real.mean(axis=0)
    size = np.linalg.norm(equations[:, 0]) or 1.0
    c = _solve(np.vstack([equations / size, mean]), np.eye(len(equations) + 1)[-1])
    A, B = basis.matrices()
    zeros = np.linalg.eigvals(A - np.outer(B, c[1:]) / (c[0] or ROUND_OFF)).astype(complex)
    outside = abs(zeros) > 1
    zeros[outside] = 1 / zeros[outside].conj()
    largest = np.exp(-np.maximum(_MIN_DAMPING * abs(np.angle(zeros)), _MIN_DECAY))
    zeros *= largest / np.maximum(abs(zeros), largest)
    # A pair that is nearly real would lose all its digits in the basis.
    return np.where(abs(zeros.imag) < ROUND_OFF**0.5, zeros.real, zeros)
