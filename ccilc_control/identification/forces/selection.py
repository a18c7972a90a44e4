"""Finds the terms that help on held-out data, and the parameters that they are not linear in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.optimize
from scipy import fft
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import fftconvolve

from ..._checks import Array
from ..least_squares import rms, solve
from .regression import FOLDS, Regression, Run
from .terms import (
    Cogging,
    Constant,
    Coulomb,
    Derivative,
    Drag,
    Friction,
    Mode,
    Presliding,
    ShiftedCogging,
    Term,
    smooth,
)

# A term must lower the held-out mean square error by this part, and in most folds. With
# this, linear machines with noise kept no nonlinear term.
_WORTHWHILE = 0.04
_SCANNED = 0.15  # the same for cogging, as the best of thousands of pitches gains more by chance
# ... and by more than the square of this part of the error without any term, which is what the
# sampling of a noise-free linear machine leaves.
_NEGLIGIBLE = 5e-4
_ROUND_OFF = 1e-6  # the same for linear terms, which are what such a machine needs
_SLOW = 0.01  # of the top speed; below it, friction may hold the axis
_FEW = 0.1  # of the samples in motion; if fewer slide, those at rest must serve too
_HIGH_ORDERS = range(5, 9)  # with the lower derivatives, they describe a chain of four masses
_MOST_PITCHES, _MOST_MODES = 3, 3  # a motor, a screw and a pulley; a chain of four masses
_BINS = 2048  # of the travel, in the scan for a pitch, which must cover four of them
_SPEEDS = np.linspace(0.3, 0.98, 12)  # quantiles, without the dwells and the noise's peaks
_TRIED = 4  # peaks of the scan, as a harmonic or an alias may be the highest
_FELT = 20  # times the bandwidth: a ripple that is faster at top speed hardly moves the axis
# The snap term is the motor's mass times its flex. That mass is taken as two thirds of the whole,
# or as little as a fifth of this if cogging says so.
_FLEX, _MOST_FLEX = 1.5, 5.0
_SLOWEST = 5  # spans in a radian of the flex; a mode below the loop's crossover needs a term
_MOST_BRISTLES = 3  # distances of pre-sliding, as in a small Maxwell-slip model
# Pre-sliding must cut the error of Coulomb friction to this part of it, and of its distance.
# Simulated screws and guides gave up to 0.58, and pure Coulomb friction mostly over 0.7.
_AT_REST = 0.65
_SHARP = 30  # pre-sliding over a distance that is so much shorter stands for Coulomb friction
# Searches cover what machines have, between bounds that the data can still tell from other terms.
_STRIBECK = 0.003, 0.02, 0.3  # of the top speed: the least, a usual and the most
_EXCESS = 0.03, 0.08, 0.2  # the same for starts with Coulomb friction, which hides slow motion
_DISTANCE = 1e-6, np.geomspace(1e-5, 0.3, 8)  # of the travel: the least pre-sliding, and starts
_BRISTLES = 0.15, 0.4, 2.5, 6  # times the main distance: two steps to either side
_BREAKAWAY = 1.0, 1.2, 2.0  # times the friction of sliding: none, a usual and the most
_MODES, _DAMPING = (1 / 4, 8), (0.005, 0.04, 0.5)  # times the bandwidth; the least, usual and most
_CREEP = 3.0, 15.0, 75.0  # time constants, in radians at the bandwidth
_AT_BOUND = 1.1  # times a bound, which a search that runs into it comes closer to
# Finer than this, a search gains less than a tenth of `_WORTHWHILE`.
_SEARCH = {"bounds": (1, 2), "diff_step": 1e-4, "ftol": 3e-3, "xtol": 1e-4, "max_nfev": 12}


def select(
    data: Regression, axes: Sequence[Term], ways: Sequence[Term]
) -> tuple[Regression, list[Term]]:
    """The terms of one input, and the data as they were weighted for them.

    `axes` are the coordinates that the input moves, the strongest first, and `ways` those along
    which friction may act.
    """
    linear = [axis.to(Derivative, order=order) for axis in axes for order in range(5)]
    linear += [] if data.floating else [axes[0].to(Constant, lags=(0.0,))]
    signs = [way.to(Coulomb, source="reference") for way in ways]
    sign = min(signs, key=lambda each: data.brief.error([*linear, each]))
    # Through lags, the unknown force at rest reaches every sample, so none can be left out.
    lagged = len(sign.lags) > 1
    sliding = data if lagged else data.but(counts=[sliding_counts(run, sign) for run in data.runs])
    moving = (np.gradient(x) != 0 for x in data.coordinates(sign))
    if sum(run.counts.sum() for run in sliding.runs) < _FEW * sum(map(np.sum, moving)):
        sliding = data
    terms = [sign, *linear]
    terms += [axis.to(Derivative, order=n, lags=(0.0,)) for axis in axes for n in _HIGH_ORDERS]
    for _ in range(_MOST_PITCHES):
        way = terms[0].to(Term, source="output")
        found = _add(sliding.brief, terms, _coggings(sliding.brief, terms, way))
        terms = _timed(sliding.brief, terms)
        if not found:
            break
    sign, spring, axis = terms[0], terms[1], terms[1].to(Term, lags=(0.0,))
    way = sign.to(Term, source="output")
    for _ in range(0 if lagged else _MOST_MODES):
        if not _add(sliding.brief, terms, _modes(sliding.brief, terms, axis)):
            break
    sliding = _weighted(sliding, terms)
    data = data.but(weight=[run.weight for run in sliding.runs])

    if bristles := _presliding(data.brief, terms, way):
        terms = bristles
    else:
        data, top = sliding, top_speed(data, way)
        starts = [sign.but(source="output", speed=share * top) for share in _EXCESS]
        stribeck = _refine(data.brief, terms, starts, speed=(2 * _SLOW * top, _STRIBECK[2] * top))
        _add(data.brief, terms, [stribeck])
    for k, term in enumerate(terms):  # now that nothing else disturbs the pitch
        if isinstance(term, Cogging):
            terms[k] = _pitched(data.brief, [*terms[:k], *terms[k + 1 :]], term)
    # Slow lags describe a spring that creeps, or a controller's feedforward. A mass has neither.
    creeps = axis.source == "reference" or data.response.feels(data.brief.fit(terms)[spring][0])
    slow = tuple(np.array(_CREEP) / data.response.bandwidth)
    pitches = [term for term in terms if isinstance(term, Cogging)]
    for extra in (
        way.to(Drag),
        *([axis.to(Derivative, order=1, lags=slow)] if creeps else []),
        *(sign.but(along=other.along) for other in ways if other.along != way.along),
        *(each.to(ShiftedCogging, pitch=each.pitch) for each in pitches[:1]),
        *(each.but(pitch=each.pitch / k) for each in pitches for k in (2, 3)),
    ):
        _add(data.brief, terms, [extra])
    data = _weighted(data, terms)
    return data, _flexed(data, prune(data, terms))


def _flexed(data: Regression, terms: Sequence[Term]) -> list[Term]:
    """The terms with the `flex` that cogging shows, which acts on the motor as friction does."""
    found, shown = data.fit(terms), 0.0
    for term in (term for term in terms if isinstance(term, ShiftedCogging)):
        if (wave := term.to(Cogging, pitch=term.pitch)) in found and len(term.lags) == 1:
            ratio = complex(*found[term]) / complex(*found[wave])
            shown = ratio.imag * term.pitch / (2 * np.pi)
    return [
        t.but(flex=min(max(shown, t.flex), _MOST_FLEX * t.flex)) if isinstance(t, Coulomb) else t
        for t in terms
    ]


def prune(data: Regression, terms: Sequence[Term], keep: Sequence[Term] = ()) -> list[Term]:
    """Drop the least useful term, until each of the others is worth keeping."""
    terms = list(terms)
    while spare := [term for term in terms if term not in keep and not _needed(term, terms)]:
        choices = [[other for other in terms if other != term] for term in spare]
        whole, *without = data.held_out(terms, [terms, *choices])
        useless = [
            k for k, errors in enumerate(without) if not _helps(data, errors, whole, spare[k])
        ]
        if not useless:
            break
        terms = choices[min(useless, key=lambda k: without[k].mean())]
    return terms


def _needed(term: Term, terms: Sequence[Term]) -> bool:
    """Whether a term that refines this one is still there."""
    if isinstance(term, Derivative) and term.order:
        higher = (t for t in terms if isinstance(t, Derivative) and t.order > term.order)
        return any(t.along == term.along for t in higher)
    return isinstance(term, Coulomb) and any(
        isinstance(t, Coulomb) and t.along == term.along and t.speed < term.speed for t in terms
    )


def _helps(data: Regression, before: Array, after: Array, term: Term) -> bool:
    is_linear = isinstance(term, Mode) or (isinstance(term, Derivative) and term.order)
    negligible = _ROUND_OFF if is_linear else _NEGLIGIBLE
    share = _SCANNED if isinstance(term, Cogging) else _WORTHWHILE
    least = max(share * before.mean(), (negligible * data.size) ** 2)
    gain, often = before.mean() - after.mean(), np.count_nonzero(after < before) > FOLDS / 2
    return bool(gain > least and (often or gain > before.mean() / 2))


def _add(data: Regression, terms: list[Term], candidates: Iterable[Term]) -> bool:
    """Append the best of the candidates, if it helps."""
    new = [term for term in candidates if term not in terms]
    if not new:
        return False
    before, *after = data.held_out([*terms, *new], [terms, *([*terms, term] for term in new)])
    best = int(np.argmin(np.mean(after, axis=1)))
    if helps := _helps(data, before, after[best], new[best]):
        terms.append(new[best])
    return helps


def _weighted(data: Regression, terms: Sequence[Term]) -> Regression:
    """Let runs that the terms describe worse than the median run count for less."""
    shares = np.array([run.weight * rms(run.counts) for run in data.runs])
    errors = np.array([rms(part) for part in data.by_run(data.residual(terms))])
    errors /= np.maximum(shares, np.finfo(float).tiny)
    usual = np.median(errors[shares >= _FEW * shares.max()]) or 1.0  # of runs that slide at all
    return data.but(weight=usual / np.maximum(errors, usual))


def top_speed(data: Regression, way: Term) -> float:
    """The largest step of the references along a coordinate."""
    planned = data.coordinates(way.to(Friction, source="reference"))
    return max(float(abs(np.diff(x)).max()) for x in planned)


def sliding_counts(run: Run, sign: Term) -> Array:
    """Leave out where friction may hold the axis, as the force says nothing there."""
    planned, span = np.gradient(sign.coordinate(run.signals)), sign.span
    measured = smooth(np.gradient(sign.but(source="output").coordinate(run.signals)), 2 * span)
    slides = np.minimum(abs(planned), np.sign(planned) * measured) > _SLOW * abs(planned).max()
    # Soft edges, as a hard one would let the noise of the acceleration through the filter.
    reach = 3 * span + int(abs(sign.lead))
    return run.counts * smooth(minimum_filter1d(slides, 2 * reach + 1).astype(float), 2 * span)


def _timed(data: Regression, terms: Sequence[Term]) -> list[Term]:
    """The terms with the delay of the force, from m a(t + τ) ≈ m a + m τ j."""
    found, sign, axis = data.fit(terms), terms[0], terms[1]
    mass, jerk, snap = (found[axis.but(order=order)][0] for order in (2, 3, 4))
    if not mass or len(axis.lags) > 1 or not -axis.lead < jerk / mass <= 2 * axis.span + 1:
        return list(terms)
    flex = _FLEX * (snap / mass - (jerk / mass) ** 2 / 2)
    flex = float(np.clip(flex, 0, (_SLOWEST * axis.span) ** 2))
    lead = float(axis.lead + jerk / mass)
    return [term.but(lead=lead) for term in (sign.but(flex=flex), *terms[1:])]


def _refine(data: Regression, terms: Sequence[Term], starts: Sequence[Term], **bounds: Any) -> Any:
    """The best of the starts, with its parameters moved within bounds to the least error."""
    fixed = data.columns(terms)
    projector = solve(fixed @ fixed.T, np.eye(len(fixed)))
    left, low, high = data.residual(terms), *np.log(list(bounds.values())).T
    size = np.linalg.norm(left) or 1.0

    def misfit(term: Term) -> Array:
        rows = data.candidate(term)
        rows -= rows @ fixed.T @ projector @ fixed
        return (left - solve(rows @ rows.T, rows @ left) @ rows) / size

    def at(place: Array) -> Term:  # from 1 to 2 between the bounds
        values = np.exp(low + (place - 1) * (high - low))
        return start.but(**dict(zip(bounds, values.tolist(), strict=True)))

    start = min(starts, key=lambda term: np.linalg.norm(misfit(term)))
    first = 1 + (np.log([getattr(start, name) for name in bounds]) - low) / (high - low)
    first = first.clip(1.02, 1.98)  # on a bound, the search could not move
    return at(scipy.optimize.least_squares(lambda place: misfit(at(place)), first, **_SEARCH).x)


def _presliding(data: Regression, terms: Sequence[Term], way: Term) -> list[Term] | None:
    """The terms with pre-sliding in place of the first, if that explains the force at rest too."""
    travel = max(map(np.ptp, data.coordinates(way)))
    top, others, found = top_speed(data, way), terms[1:], []
    slowest, usual, fastest = top * np.array(_STRIBECK)
    first = way.to(Presliding, distance=travel, breakaway=_BREAKAWAY[1], speed=usual)
    bounds = {"distance": (_DISTANCE[0] * travel, travel), "lead": (0.1, way.lead + way.span + 1)}
    for elastic in (False, True):
        starts = [first.but(distance=d, elastic=elastic) for d in travel * _DISTANCE[1]]
        main = _refine(
            data, others, starts, **bounds, breakaway=_BREAKAWAY[::2], speed=(slowest, fastest)
        )
        plain = main.but(breakaway=1.0, speed=np.inf)
        errors = data.held_out([*others, plain, main], [[*others, plain], [*others, main]])
        # At its lower bound, the speed would only make up for the noise at rest.
        if main.speed < _AT_BOUND * slowest or not _helps(data, errors[0], errors[1], main):
            main = plain
        chosen = [*others, main]
        for _ in range(_MOST_BRISTLES - 1):
            if not _add(data, chosen, (main.but(distance=main.distance * k) for k in _BRISTLES)):
                break
        found.append((data.error(chosen), chosen, main))
    error, chosen, main = min(found, key=lambda each: each[0])
    sharp = min(data.error(terms), data.error([*others, main.but(distance=main.distance / _SHARP)]))
    return chosen if error < _AT_REST * min(sharp, main.distance) else None


def _coggings(data: Regression, terms: Sequence[Term], way: Term) -> Iterator[Term]:
    """The pitch that explains most, from a spectrum of the residual over the position."""
    response, positions, pulls = data.response, data.coordinates(way), []
    for part, run in zip(data.by_run(data.residual(terms)), data.runs, strict=True):
        # Backwards through the response, the residual is the gradient with respect to the force.
        spread = np.zeros(len(run.target))
        spread[:: response.span] = part
        pull = fftconvolve(spread[::-1], response.pulse)[: len(spread)][::-1]
        pulls.append(pull * run.counts * run.weight)
    x, speeds = np.concatenate(positions), np.concatenate([abs(np.diff(p)) for p in positions])
    travel, padding = np.ptp(x), 8
    binned = np.histogram(x, _BINS, weights=np.concatenate(pulls))[0]
    periods = np.arange(padding, padding * _BINS // 4) / padding
    power = abs(fft.rfft(binned, padding * _BINS)[padding:][: len(periods)]) ** 2
    # A ripple moves the axis as far as the loop lets it at the speeds that were run.
    gains = abs(fft.rfft(response.pulse)) ** 2
    cycles = np.outer(periods / travel, np.quantile(speeds, _SPEEDS))
    score = power / np.interp(cycles, fft.rfftfreq(len(response.pulse)), gains).sum(axis=1)
    score[periods / travel * speeds.max() > _FELT * response.bandwidth / (2 * np.pi)] = -1
    for known in (term for term in terms if isinstance(term, Cogging)):
        score[abs(periods - travel / known.pitch) < 1] = -1
    peaks = np.flatnonzero(score == maximum_filter1d(score, padding + 1))
    highest = peaks[np.argsort(-score[peaks])[:_TRIED]]
    starts = [way.to(Cogging, pitch=travel / periods[k]) for k in highest]
    best = min(starts, key=lambda term: data.error([*terms, term]))
    yield _pitched(data, terms, best)


def _pitched(data: Regression, terms: Sequence[Term], start: Cogging) -> Cogging:
    """The best pitch within half a period over the travel."""
    travel = np.ptp(np.concatenate(data.coordinates(start)))
    count = max(travel / start.pitch, 1.0)
    return _refine(data, terms, [start], pitch=(travel / (count + 0.5), travel / (count - 0.5)))


def _modes(data: Regression, terms: Sequence[Term], axis: Term) -> Iterator[Term]:
    """The mode that explains most, among frequencies that the loop can feel."""
    low, high = np.minimum(data.response.bandwidth * np.array(_MODES), 2.0)
    tries = np.geomspace(2 * low, high, 12).tolist()
    axis = axis.but(span=max(axis.span // 3, 1))  # more smoothing would hide a fast mode
    starts = [axis.to(Mode, angle=angle, damping=_DAMPING[1]) for angle in tries]
    if low < high:
        yield _refine(data, terms, starts, angle=(low, high), damping=_DAMPING[::2])
