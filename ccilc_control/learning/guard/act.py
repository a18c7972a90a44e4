"""The one place that acts on findings, and that changes what a law proposes."""

from dataclasses import replace

from ..._checks import Array
from ..._errors import InputError, Notice, SuspiciousLogError
from ...laws import settings
from ...laws.base import next_feedforward
from ...laws.setpoints import calmed
from .. import modelling
from ..checks.finding import Action, Detected, Finding
from ..checks.residual import Case, Scrutiny
from ..history import LawEntry
from ..results.trial import force_of, score
from .force import affordable, push
from .trust import tempers, trust_at

# After this many steps of caution, a law learns less than its best trial has learned.
_MAX_TRIPS = 6


def act(case: Case, found: Detected) -> None:
    """Carry out what a finding asks for, keep it, and have it warned of."""
    history = case.history
    if found.repair:
        history.amend(case.number, figures=None, **found.repair)
    match found.action:
        case Action.NOTHING:
            return
        case Action.QUERY | Action.SET_ASIDE:
            found = _doubt(case, found)
        case Action.ADOPT:
            try:
                modelling.adopt(history)
                return
            except InputError as error:
                found = _failed(found, error)
        case Action.REFIT if modelling.improve(case):
            found = replace(found, cause=f"{found.cause}. It also identified the model again")
        case Action.GO_BACK | Action.HOLD:
            found = _go_back(case, found)
    kept = Finding(found.kind, found.trial, found.cause, found.remedy)
    history.amend(case.number, findings=(*case.record.findings, kept))
    if found.action is not Action.LIST:
        history.notices.append(Notice(found.cause, found.remedy, shell=found.shell))


def update(base: Case) -> Array:
    """The law's update from a trial, held back in the bands that have got worse."""
    law, lesson = base.law, base.lesson
    proposal = next_feedforward(law, lesson)
    if not tempers(base) or ((trust := trust_at(base)).is_full and not trust.doubted.any()):
        return proposal
    # A contour law answers one axis's resonance with the others too, whose model may be right.
    doubted = trust.doubted | ((trust.ceiling < 1).any() & ~trust.is_slow)
    safe, bold = trust.temper(proposal, doubted), trust.temper(proposal)
    if (share := affordable(base, safe, bold - safe)) == 1 and trust.is_full:
        return proposal
    tempered = safe + share * (bold - safe)
    given = law.settings  # a subclass may keep its limits to itself
    if given.get("limits", True) is None and given.get("every") in (None, 1):
        is_calm = law.calm and base.signals.on_reference
        return calmed(law.reference, tempered) if is_calm else tempered
    # Only the law keeps its limits. From a feedforward that lacks what was held back, and with the
    # same error, it takes nearly the same step, and so arrives where the trust region wants it.
    held, force = proposal - tempered, force_of(law, lesson)
    force = None if force is None else force - push(law, held)
    lesson = lesson._replace(feedforward=lesson.feedforward - held, actuator=force)
    return next_feedforward(law, lesson)


def _failed(found: Detected, error: InputError) -> Detected:
    """A finding with the error that explains it. Its remedies may have a place for the error's."""
    remedy, shell = found.remedy.format(error.remedy), found.shell
    shell = shell and shell.format(error.shell or error.remedy)
    return replace(found, cause=f"{found.cause}, as {error.cause}", remedy=remedy, shell=shell)


def _doubt(case: Case, found: Detected) -> Detected:
    history = case.history
    if case.scrutiny is Scrutiny.QUERY or (history.guard and not case.number):
        raise SuspiciousLogError(
            f"the log was not recorded, as {found.cause}",
            "check it, and pass force=True if it is right",
            shell="check it, and pass --force if it is right",
        )
    cause = f"trial {case.number} looks wrong, as {found.cause}"
    if not history.guard or found.action is Action.QUERY:
        return replace(found, cause=cause, remedy="check its log")
    history.amend(case.number, doubted=True)
    if history.base == case.number:
        history.base = case.record.parent
    remedy = "check its log, and pass force=True with the next one if that is right"
    return replace(found, cause=f"{cause}. It is kept, but not learned from", remedy=remedy)


def _go_back(case: Case, found: Detected) -> Detected:
    """Go back to the best trial, and change the law; failing that, hold that trial."""
    history, law, best = case.history, case.law, case.best()
    assert best is not None
    error = case.distance(score(best.figures[1]))
    seen = f"{found.cause}. The guard went back to trial {best.number} ({error} RMS), and"
    may_change = len(history.laws) - history.chosen <= _MAX_TRIPS
    refitted = may_change and modelling.improve(case)
    history.resume(best.number)
    if refitted:
        return replace(found, cause=f"{seen} identified the model again")
    if found.action is Action.HOLD:  # no caution makes up for a wrong sign
        remedy = "check the sign of the model, and of the feedforward that is applied"
    elif may_change and (careful := law.more_cautious()):
        history.laws.append(LawEntry(careful, True, history.laws[-1].fitted_on))
        old, new = (
            {name: settings.text(value) for name, value in each.settings.items()}
            for each in (law, careful)
        )
        changes = ", ".join(f"{name}={text}" for name, text in new.items() if text != old.get(name))
        cause = f"{seen} made the law more cautious" + f" ({changes})" * bool(changes)
        return replace(found, cause=cause)
    else:
        remedy = "change the law or its model to go on, as the law cannot be made more cautious"
    history.holding = True
    return replace(found, cause=f"{seen} holds it", remedy=remedy, shell=None)
