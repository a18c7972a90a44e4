"""Least squares on the position error that a misfit of the force would cause."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..._checks import Array
from ..least_squares import Indices, orthonormal, rms, solve
from .terms import Signals, Sum, Term

FOLDS, _BLOCKS = 5, 15  # a run is cut into blocks of time, which are held out in turn
PRICE = 0.02  # of the squared error, for a term that swings as far as the whole target
_FAINT = 1e-3  # of the largest free response; fainter ones are not worth a parameter in each run
_SEARCHED = 32_000  # samples that a search looks at: three runs of a usual calibration tour
# Ordinary loops cross over near half of the frequency at which J has fallen to this part.
_FALLEN = 0.3
_ANSWERS = 0.02  # of its peak, at which a pulse response has begun
_STIFF = 0.1  # of the loop's stiffness; a weaker spring is within the error of J


class Run(NamedTuple):
    """A stretch of one trial."""

    signals: Signals
    target: Array
    counts: Array  # from 0 to 1, for each sample of the target
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Response:
    """How the position answers a pulse of the signal that is fitted."""

    pulse: Array
    _by_length: dict[int, tuple[Array, Array]] = field(default_factory=dict, init=False)

    @cached_property
    def delay(self) -> int:
        """The first sample of the answer."""
        return int(np.argmax(abs(self.pulse) > _ANSWERS * abs(self.pulse).max()))

    @cached_property
    def bandwidth(self) -> float:
        """Where the gain has fallen for good, in radians per sample. Resonances do not count."""
        gain = abs(fft.rfft(self.pulse))
        beyond = np.flatnonzero(gain[1:] < _FALLEN * np.maximum.accumulate(gain)[1:])
        return float(np.pi * (beyond[0] + 1) / len(gain)) if len(beyond) else np.pi

    @cached_property
    def span(self) -> int:
        """Samples that the loop cannot tell apart: half a radian at its bandwidth."""
        return int(np.clip(round(0.5 / self.bandwidth), 1, max(len(self.pulse) // 100, 1)))

    @cached_property
    def integrates(self) -> bool:
        """Whether a constant force ends up moving the axis by less than half of its first swing."""
        step = abs(np.cumsum(self.pulse))
        return bool(step[-1] < 0.5 * step.max())

    def feels(self, spring: float) -> bool:
        """Whether a spring is part of the linear model, as in a piezo stage, or a steady force."""
        return bool(abs(spring) * abs(np.cumsum(self.pulse)).max() > _STIFF)

    def moved(self, signals: Array) -> Array:
        """The position in every `span` of samples, without whatever the past can leave in it."""
        n = signals.shape[1]
        size = fft.next_fast_len(n, real=True)  # what wraps around is such a remnant too
        if n not in self._by_length:
            shifts = np.unique(np.geomspace(1, len(self.pulse), 24).astype(int)) - 1
            padded = np.pad(self.pulse, (0, n))
            free = np.array([padded[shift : shift + n : self.span] for shift in shifts])
            self._by_length[n] = fft.rfft(self.pulse, size), orthonormal(free, _FAINT)
        gains, free = self._by_length[n]
        rows = fft.irfft(fft.rfft(signals, size) * gains, size)[:, : n : self.span]
        return rows - rows @ free.T @ free


@dataclass(frozen=True, eq=False)
class Regression:
    """The target and each term, filtered by the response, without what each run's start leaves.

    With `floating`, each run's target has an unknown offset, as an integrator gives it.
    """

    runs: Sequence[Run]
    response: Response
    floating: bool = False
    price: float = PRICE
    # For each term: its filtered columns, and how far each swings before the filter.
    _known: dict[Term, tuple[Array, Array]] = field(default_factory=dict, init=False)

    def but(self, **changes: Iterable[Any]) -> Regression:
        """The same with other fields of the runs, given as one value for each run."""
        rows = zip(self.runs, *changes.values(), strict=True)
        runs = [run._replace(**dict(zip(changes, new, strict=True))) for run, *new in rows]
        return replace(self, runs=runs)

    @cached_property
    def brief(self) -> Regression:
        """Some runs, among them the last, so that a search takes no longer for more data."""
        share = _SEARCHED / sum(len(run.target) for run in self.runs)
        count = max(round(share * len(self.runs)), 1)
        if count >= len(self.runs):
            return self
        chosen = np.linspace(len(self.runs) - 1, 0, count, endpoint=False).round().astype(int)
        return replace(self, runs=[self.runs[k] for k in chosen])

    @cached_property
    def target(self) -> Array:
        """The filtered target of all runs in a row."""
        return self._filter(run.target[None] for run in self.runs)[0]

    @cached_property
    def size(self) -> float:
        """About the RMS error without any term. A controller's own feedforward makes it smaller."""
        errors = (run.signals["reference"] - run.signals["output"] for run in self.runs)
        return float(min(rms(self.target), max(map(rms, errors))))

    def coordinates(self, term: Term) -> list[Array]:
        """The signal that a term depends on, in each run."""
        return [term.coordinate(run.signals) for run in self.runs]

    def columns(self, terms: Collection[Term]) -> Array:
        """The filtered columns, as (columns, samples)."""
        for term in terms:
            if term not in self._known:
                raw = [np.array([*term.columns(run.signals)]) for run in self.runs]
                self._known[term] = self._filter(raw), np.max([np.ptp(x, 1) for x in raw], axis=0)
        return np.vstack([np.empty((0, len(self.target))), *(self._known[t][0] for t in terms)])

    def candidate(self, term: Term) -> Array:
        """The filtered columns of a term that a search tries once, and that are not kept."""
        return self._filter(np.array([*term.columns(run.signals)]) for run in self.runs)

    def fit(self, terms: Sequence[Term]) -> Sum:
        """The coefficients that leave the least error."""
        rows = np.vstack([self.columns(terms), self.target])
        solution = self._solved(rows @ rows.T, terms)
        return {term: solution[place] for term, place in self._places(terms).items()}

    def effect(self, terms: Sum) -> Array:
        """The position that a sum of terms causes."""
        return np.concatenate([[], *terms.values()]) @ self.columns(terms)

    def residual(self, terms: Sequence[Term]) -> Array:
        """The position error that the best fit leaves."""
        return self.target - self.effect(self.fit(terms))

    def by_run(self, values: Array) -> list[Array]:
        """Filtered samples, split into those of each run."""
        return np.split(values, np.cumsum(self._lengths)[:-1])

    def held_out(self, terms: Sequence[Term], choices: Iterable[Sequence[Term]]) -> Array:
        """For each choice among the terms and each fold, the mean square error on unseen data."""
        rows, places = np.vstack([self.columns(terms), self.target]), self._places(terms)
        parts = (rows.take(fold, axis=1) for fold in self._folds)
        products = np.array([part @ part.T for part in parts])
        others, errors = products.sum(axis=0) - products, []
        for choice in choices:
            used = np.array([*(k for term in choice for k in places[term]), len(rows) - 1])
            for own, rest in zip(products, others, strict=True):
                mix = np.zeros(len(rows))
                mix[used] = *self._solved(rest[used][:, used], choice), -1
                errors.append(max(mix @ own @ mix, 0.0) * FOLDS / len(self.target))
        return np.reshape(errors, (-1, FOLDS))

    def error(self, terms: Sequence[Term]) -> float:
        """The RMS position error on held-out data, where the data count."""
        share = rms(np.concatenate([run.weight * run.counts for run in self.runs]))
        return float(np.sqrt(self.held_out(terms, [terms]).mean())) / (share or 1.0)

    def _solved(self, products: Array, terms: Sequence[Term]) -> Array:
        """From the products of the columns and the target, with a price on large forces.

        Without it, a term that the data hardly show could take any size.
        """
        left, right = products[:-1, :-1], products[:-1, -1]
        missed = max(products[-1, -1] - solve(left, right) @ right, 0.0)
        swings = np.concatenate([[], *(self._known[term][1] for term in terms)]) / self._swing
        return solve(left + np.diag(self.price * missed * swings**2), right)

    @cached_property
    def _swing(self) -> float:
        return float(max(np.ptp(run.target) for run in self.runs)) or 1.0

    def _places(self, terms: Sequence[Term]) -> dict[Term, Indices]:
        ends = np.cumsum([0, *(len(self._known[term][0]) for term in terms)])
        return {term: np.arange(ends[k], ends[k + 1]) for k, term in enumerate(terms)}

    @cached_property
    def _lengths(self) -> list[int]:
        return [len(run.target[:: self.response.span]) for run in self.runs]

    @cached_property
    def _folds(self) -> list[Indices]:
        """The samples of each fold. Repeats of a reference hold out the same stretches."""
        folds = np.concatenate([np.arange(n) * _BLOCKS // n % FOLDS for n in self._lengths])
        return [np.flatnonzero(folds == k) for k in range(FOLDS)]

    @cached_property
    def _offsets(self) -> list[Array]:
        """For each run, the effect of an unknown offset as a unit row."""
        return [orthonormal(self.response.moved(run.counts[None]), _FAINT) for run in self.runs]

    def _filter(self, signals: Iterable[Array]) -> Array:
        found = []
        for k, (rows, run) in enumerate(zip(signals, self.runs, strict=True)):
            found.append(self.response.moved(rows * (run.weight * run.counts)))
            if self.floating:
                found[k] -= np.dot(found[k] @ self._offsets[k].T, self._offsets[k])
        return np.hstack(found)
