"""The first phase of a run without a model: probes, until two of the right size have run.

A probe whose effect on the force cannot be foreseen starts small. Each probe then shows how large
the next may be, and the one after a probe of the right size is its negative.
"""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, Notice
from ..geometry.contour import rms
from ..geometry.reference import Reference, check_reference
from ..identification.probing import probes
from ..identification.trials.record import check_identifiable
from ..laws.base import Law, Measurement
from ..laws.limits import Limits, fit_limits
from ..laws.sensing import UNLIKELY
from ..systems.building import check_feedback
from ..systems.conversion import Systems
from ..systems.fitted import known_parts
from ..systems.loop import FeedbackLoop, assemble
from ..systems.parts import Parts, signals_of
from . import modelling, scales
from .checks.finding import Action, Detected, Kind
from .checks.residual import Case
from .guard.trust import edges, powers, transform
from .history import History
from .results.trial import TOLERANCE, force_of

N_PROBES = 2
# A probe of this part of the task's force moves a machine well clear of its friction and noise.
_SHARE = 0.25
# The peak force in a probing trial, over that with feedback only: if the learner chose the size,
# and if the user did.
_GENTLE, _VIOLENT = 1.3, 1.8
# A probe that could be less than twice as large is good enough. None grows more than thirtyfold,
# so a blind start is 10,000 times too small before it takes more than three trials.
_NEAR, _MOST_GROWTH, _MOST_SCOUTS = 2.0, 30.0, 5
# Probes that give no model are tried this much larger, for this many pairs in all.
_LARGER, _MOST_PAIRS = 3.0, 3
# An effect of this many times the noise gives a model to a few percent.
_CLEAR = 40.0
# With no force to go by, the machine may be a mass of 0.1 kg; in other units, anything.
_LIGHTEST, _BLIND = 0.1, 1e-3
# A row that has no peak of its own gets this part of the busiest, about as much as crosstalk.
_IDLE = 0.01


class Probing(Law):
    """Holds the signals, the reference and the settings of a run that has no model yet.

    A learner that is given one begins with the phase of this module, and never calls `step`.
    """

    def __init__(
        self,
        loop: FeedbackLoop,
        reference: Reference,
        *,
        probe: ArrayLike | None = None,
        controller: Systems | None = None,
        reference_feedforward: Systems | None = None,
        limits: Limits | None = None,
    ) -> None:
        signals = signals_of(loop)
        sizes = loop.dt, loop.n_axes, None if signals.on_reference else loop.n_inputs
        feedback = check_feedback(controller, reference_feedforward, *sizes)
        super().__init__(assemble(Parts(signals, None, feedback)), reference)
        if probe is not None and not _checks.per_channel(probe, "probe", loop.n_inputs).all():
            raise InputError(
                f"probe is {probe!r}", "pass a size above zero for each input", argument="probe"
            )
        # What would fail after the probes must fail before the machine runs.
        if limits is not None:
            fit_limits(limits, signals, self.reference.n_samples)

    def replace(self, **changes: Any) -> Self:
        """As for any law. The loop is its own, which may have been given names since."""
        return super().replace(**{"loop": self.loop} | changes)

    def step(self, measurement: Measurement) -> Array:
        """Probe number ``measurement.trial`` of the given size, after a trial of feedback only."""
        return _pair(self, measurement, self.settings["probe"])[measurement.trial]


def blank_loop(
    reference: Reference,
    probe: Any,
    controller: Systems | None,
    on_reference: bool,
    input_unit: str,
    output_unit: str | None,
) -> FeedbackLoop:
    """A loop without dynamics, with as many inputs as the probe or the controller says."""
    check_identifiable(check_reference(reference))
    is_listed = probe is not None and not on_reference and _checks.finite_array(probe, "probe").ndim
    sizes = reference.dt, reference.n_axes, len(probe) if is_listed else None
    units = input_unit, output_unit or reference.unit or "m"
    return assemble(known_parts(*sizes, controller, None, on_reference, *units))


def progress(history: History) -> tuple[int, Array | None, Array | float]:
    """How many probes had the right size, the last probe, and the factor from it to the next.

    Only those count that ran since their size was last set. One with a glitch is run again.
    """
    first, good, last = Case(history, 0), 0, None
    factor: Array | float = 1.0
    own = [j for j in history.trusted() if history.trials[j].law == len(history.laws) - 1]
    for count, probed in enumerate(map(first.other, own)):
        last, factor = probed.logged.feedforward, 1.0
        if probed.record.repaired is None:
            factor = _factor(first, probed, good > 0 or count >= _MOST_SCOUTS)
            good += bool(np.max(factor) <= 1)
            factor = -(_LARGER if good and not good % N_PROBES and np.min(factor) == 1 else factor)
    return good, last, factor


def next_probe(history: History) -> Array | None:
    """The probe to run, or None if the probes have given a model."""
    first, (good, last, factor) = Case(history, 0), progress(history)
    if good >= N_PROBES * (_MOST_PAIRS if first.law.settings["probe"] is None else 1):
        modelling.adopt(history)  # it failed when the last probe was recorded, and says why
        return None
    if last is None:
        return _first_probe(first)
    factor = np.broadcast_to(factor, len(last))
    if (abs(factor) <= 1).all():
        return 0.0 + factor[:, None] * last
    # With a measured force, the factor has allowed for its limit.
    freed = {} if first.lesson.actuator is None else {"actuator": None}
    larger = _pair(first.law, first.lesson, abs(factor) * abs(last).max(axis=1), **freed)
    return min(larger, key=lambda probe: np.vdot(probe, last))


def complete(case: Case) -> list[Detected]:
    """The last probe of a pair has run, so a model is due. The finding says if there is none."""
    if not case.history.probing or not case.is_probe or case.record.repaired is not None:
        return []
    if not (good := progress(case.history)[0]) or good % N_PROBES:
        return []
    remedy, shell = f"the next two are {_LARGER:g} times as large, so check that this is safe", None
    if case.law.settings["probe"] is not None or good >= N_PROBES * _MOST_PAIRS:
        remedy = '{}. change_settings({{"probe": ...}}) runs the probes again'
        shell = "{}. `ccilc campaign set --probe` runs them again"
    cause = "the probes give no model"
    return case.found(Kind.PROBE, cause, remedy, shell=shell, action=Action.ADOPT)


def _pair(law: Law, first: Measurement, size: ArrayLike, **changed: Any) -> list[Array]:
    """A probe and its negative. They keep the law's limits, of which some may be `changed`."""
    given = law.settings
    return probes(
        law.reference,
        size,
        limits=replace(given["limits"] or Limits(), **changed),
        n_inputs=len(law.loop.input_names),
        on_reference=signals_of(law.loop).on_reference,
        output=first.output,
        actuator=first.actuator,
        controller=given["controller"],
        reference_feedforward=given["reference_feedforward"],
    )


def _first_probe(first: Case) -> Array:
    law, signals, force = first.law, first.signals, force_of(first.law, first.lesson)
    chosen, size = law.settings["probe"] is not None, _largest(first, force)
    if chosen and not signals.on_reference:
        return _pair(law, first.lesson, size)[0]
    if force is not None and (law.settings["controller"] is not None or not signals.on_reference):
        return _pair(law, first.lesson, size, actuator=_bounds(first, force))[0]
    acceleration = _peaks(np.diff(first.points, 2))
    if not signals.on_reference:
        newtons = _SHARE * _LIGHTEST * acceleration.max() / signals.dt**2
        is_mass = (signals.input_unit, signals.output_unit) == ("N", "m")
        return _pair(law, first.lesson, newtons if is_mass else _BLIND)[0]
    # A mass under critically damped feedback lags its acceleration a by e = a / ω². A probe p then
    # takes p / e + 2 p' / (ω e) of the task's force.
    probe, error = _pair(law, first.lesson, size)[0], _peaks(first.points - first.lesson.output)
    added = _peaks(probe) / error + 2 * _peaks(np.diff(probe)) / np.sqrt(acceleration * error)
    if chosen and added.max() <= _VIOLENT - 1:
        return probe
    if chosen and force is None:
        cause = f"the probes may take {1 + added.max():.2g} times the force of feedback alone"
        remedy = "leave their size out, or record the force"
        first.history.notices.append(Notice(cause, remedy, argument="probe"))
        return probe
    return probe * np.minimum((_GENTLE - 1) / added, 1)[:, None]


def _factor(first: Case, probed: Case, settled: bool) -> Array | float:
    """How much larger than a probe the next should be. Once `settled`, it can only be smaller."""
    (calm, force), given = (force_of(c.law, c.lesson) for c in (first, probed)), first.law.settings
    chosen, on_reference = given["probe"] is not None, first.signals.on_reference
    error, effect = first.points - first.lesson.output, probed.lesson.output - first.lesson.output
    factor: Array | float = 1.0
    if calm is not None and force is not None and (on_reference or not chosen):
        lower, upper = _bounds(first, calm)
        room = np.minimum(upper - calm, calm - lower)
        used = abs(force - calm) / np.where(room > 0, room, np.inf)
        factor = 1 / float(used.max(initial=1 / _MOST_GROWTH))
        if not on_reference or given["controller"] is not None:
            factor = np.minimum(factor, 1)  # the first probe took all the room that there is
        else:
            largest = _largest(first, calm) / _peaks(probed.lesson.feedforward)
            if not chosen:  # the input of a stepper is its path, which hides any violence
                largest = np.minimum(largest, _SHARE * rms(error) / rms(effect))
            factor = np.minimum(factor, np.maximum(largest, 1))
    elif not chosen and not on_reference:
        factor = _from_positions(first, error, effect, probed.lesson.feedforward)
    before, now = (each.figures[1].limit_excess or 0.0 for each in (first, probed))
    if now > before + TOLERANCE:
        return np.minimum(factor, 1 / _NEAR)
    return np.minimum(factor, 1) if settled or np.max(factor) < _NEAR else factor


def _from_positions(first: Case, error: Array, effect: Array, probe: Array) -> Array:
    """Estimate the task's force from its error and the probe's effect, band by band.

    Noise passes for effect, so the estimate errs on the low side until the probe stands out.
    """
    floor = 2 * first.noise[:, None] ** 2  # in the difference of two trials
    wanted, got, applied = (powers(transform(each)) for each in (error, effect, probe))
    ratios = np.maximum(wanted - floor, 0) / np.maximum(got, floor + 1e-300)
    ratios = ratios if len(ratios) == len(probe) else ratios.min(axis=0)
    widths = np.diff(edges(error.shape[1]))
    needed = np.sqrt((ratios * applied) @ widths / widths.sum())
    factor = _SHARE * 2**0.5 * needed / _peaks(probe)  # a task's peak is at least that of a sine
    # Against the integrator of a velocity loop, a task needs far more feedforward than force.
    clear = _CLEAR * np.maximum(first.noise, scales.harmless(first.law) / UNLIKELY)
    room = clear / np.maximum(effect.std(axis=1), first.noise + 1e-300)
    factor = np.minimum(factor, room if len(room) == len(factor) else room.min())
    return factor.clip(1 / _MOST_GROWTH, _MOST_GROWTH)


def _largest(first: Case, force: Array | None) -> Array:
    """The size that the user chose, or else the largest that could be of use."""
    if (chosen := first.law.settings["probe"]) is not None:
        return _checks.per_channel(chosen, "probe", first.law.loop.n_inputs)
    if force is None or first.signals.on_reference:
        return _peaks(first.points - first.lesson.output)
    # What holds an axis against a spring or a weight, as in a piezo stage, moves nothing.
    swing, points = (x - x.mean(axis=1, keepdims=True) for x in (force, first.lesson.output))
    springs = np.linalg.lstsq(points.T, swing.T)[0].T
    return _SHARE * _peaks(swing - np.maximum(springs, 0) @ points)


def _bounds(first: Case, force: Array) -> tuple[Array, Array]:
    """The lowest and the highest force that a probe may lead to, given that of trial 0."""
    given = first.law.settings
    band = fit_limits(given["limits"] or Limits(), first.signals, force.shape[1])["actuator"]
    most = (_GENTLE if given["probe"] is None else _VIOLENT) * _peaks(force)[:, None]
    return band.lower.clip(-most, most), band.upper.clip(-most, most)


def _peaks(signal: Array) -> Array:
    """The peak of each row, but at least that of an idle one."""
    peaks = abs(signal).max(axis=1)
    return np.maximum(peaks, _IDLE * peaks.max() + 1e-300)
