"""Gets a learner's model from its own trials, and a law from a model."""

import warnings
from contextlib import suppress

import numpy as np

from .._checks import Array
from .._errors import InputError, InputTypeError, Notice
from ..geometry.contour import rms
from ..geometry.reference import Reference, check_reference
from ..identification.identify import fit_trials
from ..identification.result import Identification, expected_error, ideal_force
from ..identification.trials.record import TrialLog, Trials
from ..laws.base import Law, Measurement, next_feedforward
from ..laws.contour import ContourILC
from ..laws.limits import Limits, fit_limits, given_limits, limited_signals
from ..laws.norm_optimal import NormOptimalILC
from ..laws.setpoints import calmed
from ..systems.building import check_feedback
from ..systems.conversion import Systems
from ..systems.parts import Parts, signals_of
from . import scales
from .checks.residual import Case
from .history import History, LawEntry
from .results.trial import tracking

# The new model was fitted to the trials that judge it, so it must miss clearly less than the old.
_BETTER = 0.7
# On machines that stick, the law's first update left a third to all of the first trial's error.
_HEAD_START = 0.3
# The input weight may cost this many times the model's expected error, which it seldom all takes.
_BEARABLE = 3.0


def default_law(model: Identification, reference: Reference, limits: Limits | None) -> Law:
    """The law for a user who chose none.

    An input weight trades error for a smaller feedforward. Against the integrator of a velocity
    loop, the right feedforward is a hundred times the force, and that trade would undo it.
    """
    kind = ContourILC if reference.n_axes > 1 else NormOptimalILC
    law = kind(model.loop, reference, limits=limits)
    if not np.isfinite(bearable := _BEARABLE * np.linalg.norm(expected_error(model))):
        return law
    with warnings.catch_warnings(action="ignore", category=Notice):  # they come when it is used
        needed = np.mean(model.feedforward(law.reference) ** 2, axis=1)
    weight = law.settings["input_weight"]
    if (traded := np.sum(weight * needed)) <= bearable**2:
        return law
    return law.replace(input_weight=weight * (bearable**2 / traded))


def start_from(
    model: Identification, reference: Reference, limits: Limits | None
) -> tuple[Law, Array, Array]:
    """The law for a new part, its first feedforward, and each axis's expected RMS error."""
    if not isinstance(model, Identification):
        raise InputTypeError(
            f"model is a {type(model).__name__}",
            "pass the result of learner.identify() or cc.identify",
            argument="model",
        )
    law = default_law(model, check_reference(reference), limits)
    return law, *_first_feedforward(law, model)


def head_start(first: Case) -> Array | None:
    """After the probes, the model's own feedforward, if that should beat the law's first update.

    An update takes friction where the first trial met it. The model puts it where it will be.
    """
    model = current(first.history)
    # Where inputs share axes, as in a CoreXY, three trials place the friction too poorly.
    if model is None or (scales.coupling(first.law).sum(axis=0) > 1).any():
        return None
    if np.linalg.norm(expected_error(model)) > _HEAD_START * tracking(first.figures[0]):
        return None
    return _first_feedforward(first.law, model)[0]


def _first_feedforward(law: Law, model: Identification) -> tuple[Array, Array]:
    feedforward, expected = model.feedforward(law.reference), expected_error(model)
    if law.calm and signals_of(law.loop).on_reference:
        feedforward = calmed(law.reference, feedforward)
    ideal = Measurement(feedforward, law.reference.points, 0, ideal_force(model, law.reference))
    if _keeps_limits(law, ideal):
        return feedforward, expected
    # The law takes one step from the trial that the model expects, and so keeps the limits.
    within = next_feedforward(law, ideal)
    lost = scales.answer(law, within - feedforward)
    return within, np.hypot(expected, [rms(row) for row in lost])


def _keeps_limits(law: Law, trial: Measurement) -> bool:
    if (limits := law.settings.get("limits")) is None:
        return True
    bands = fit_limits(limits, signals_of(law.loop), law.reference.n_samples)
    signals = limited_signals(signals_of(law.loop), trial.feedforward, trial.output, trial.actuator)
    return not limits.reserve and all(
        name in signals and np.array_equal(signals[name], signals[name].clip(*bands[name][1:]))
        for name in given_limits(limits)
    )


def fit(
    history: History, controller: Systems | None = None, numbers: tuple[int, ...] = ()
) -> tuple[Identification, tuple[int, ...]]:
    """A model from some trials; by default from all that are intact, but for abandoned probes."""
    law, probing = history.law, [i for i, entry in enumerate(history.laws) if entry.probing]
    cases = [Case(history, j) for j in numbers or history.trusted()]
    if not numbers:
        cases = [each for each in cases if each.record.law not in probing[:-1] and not each.damage]
        # Where no model filled in for a glitch, the gap would mislead the fit.
        whole = [c for c in cases if c.record.repaired is None or (c.number and not c.is_probe)]
        cases = whole if len(whole) >= 2 else cases
    stand_in = history.intact_law(probing[-1]) if probing else None
    known = {} if stand_in is None else stand_in.settings
    if controller is None:
        controller = law.loop.controller or known.get("controller")
    F = law.loop.reference_feedforward or known.get("reference_feedforward")
    n_forces = None if signals_of(law.loop).on_reference else law.loop.n_inputs
    feedback = check_feedback(controller, F, law.loop.dt, law.loop.n_axes, n_forces)
    trials = (each.measured for each in cases)
    logs = (TrialLog(law.reference.points, f, y, u) for f, y, _, u in trials)
    found = fit_trials(Trials(logs, Parts(signals_of(law.loop), None, feedback)))
    return found, tuple(each.number for each in cases)


def current(history: History) -> Identification | None:
    """The fit that the current law's loop came from. A campaign keeps only its trials."""
    if not (numbers := history.laws[-1].fitted_on):
        return None
    history.fit = history.fit or fit(history, None, numbers)[0]
    return history.fit


def adopt(history: History, controller: Systems | None = None) -> Identification:
    """Identify a model, and go on with it. The caution that the guard added is dropped."""
    found, numbers = fit(history, controller)
    law, best = history.intact_law(history.chosen) or history.law, None
    if history.probing:
        law = default_law(found, law.reference, law.settings["limits"])
    else:
        law, best = law.replace(loop=found.loop), Case(history, 0).best()
    history.choose(LawEntry(law, False, numbers))
    history.resume(best.number if best else 0)
    history.fit = found
    return found


def improve(last: Case) -> bool:
    """Identify again, if the model came from the trials. Keep the one that predicts better."""
    if not last.history.laws[-1].fitted_on or last.parent is None:
        return False
    moved = last.measured.output - last.parent.measured.output
    with suppress(InputError):  # the model that there is will do
        found, numbers = fit(last.history)
        law = last.law.replace(loop=found.loop)
        changes = last.change_by(last.law), last.change_by(law)
        old, new = (np.inf if change is None else rms(moved - change) for change in changes)
        if new < _BETTER * old:
            last.history.laws.append(LawEntry(law, True, numbers))
            last.history.fit = found
            return True
    return False
