"""A trial that breaks a limit of its law."""

import numpy as np

from ..._units import quantity_text
from ..results.trial import TOLERANCE, breaches, force_of
from .finding import Action, Detected, Kind
from .residual import Case


def breach(case: Case) -> list[Detected]:
    """The plant's input lies beyond its limit by more than noise explains."""
    history, signals = case.history, case.signals
    alone = not case.number and history.warm_start is None
    # What feedback alone asks for is no news in a simulation.
    if (case.figures[0].limit_excess or 0) <= TOLERANCE or (alone and case.by_learn):
        return []
    force = force_of(case.law, case.logged)
    assert force is not None
    excess, kept = breaches(case.law, case.logged.feedforward, force)
    channel, sample = worst = np.unravel_index(np.argmax(excess), excess.shape)
    value, limit = (quantity_text(each[worst], signals.input_unit) for each in (force, kept))
    remedy = "the limit holds on the model, so leave a margin, or identify a better model"
    if alone:
        remedy = "feedback alone asks for that much, and learning will reduce it"
    elif case.is_probe:
        remedy = "no later probe will be as large"
    # Nobody can act between the trials of `learn`, so one warning will do.
    said = case.by_learn and history.has_found(Kind.LIMIT)
    return case.found(
        Kind.LIMIT,
        f"in trial {case.number}, the {signals.input_word} on {signals.input_names[channel]} "
        f"reached {value} at {sample * signals.dt:.4g} s, beyond its limit of {limit}",
        remedy,
        action=Action.LIST if said else Action.WARN,
    )
