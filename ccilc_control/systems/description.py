"""A linear loop as plain data and back, for storing it."""

from typing import Any

import numpy as np

from .. import _checks
from .._errors import InputError, InputTypeError
from ..engine.problem import Dynamics
from . import building, conversion
from .fitted import known_parts
from .loop import FeedbackLoop, assemble
from .parts import has_model, model_of, signals_of, simulator_of
from .time_varying import TimeVaryingSystem

Description = dict[str, Any]


def describe_loop(loop: FeedbackLoop) -> Description:
    """Numbers and text, and under "systems" the arrays of each system by its name."""
    signals = signals_of(loop)
    return {
        "dt": signals.dt,
        "axis_names": list(signals.axis_names),
        "input_names": list(signals.input_names),
        "input_unit": signals.input_unit,
        "output_unit": signals.output_unit,
        "on_reference": signals.on_reference,
        "systems": _systems(loop) if has_model(loop) else {},
    }


def build_loop(description: Description) -> FeedbackLoop:
    """The inverse of `describe_loop`, for systems as `as_system` gives them. It checks the data."""
    dt, systems = _checks.positive(description["dt"], "dt"), description["systems"]
    units = {name: description[name] for name in ("input_unit", "output_unit")}
    if "plant" in systems:
        loop = FeedbackLoop(dt=dt, **systems, **units)
    elif systems:
        named = building.name_parts(**systems)
        loop = assemble(building.closed_loop_parts(named, dt, **units))
    else:
        shape = len(description["axis_names"]), len(description["input_names"])
        loop = assemble(known_parts(dt, *shape, **units))
    loop.axis_names = tuple(map(str, description["axis_names"]))
    loop.input_names = tuple(map(str, description["input_names"]))
    return loop.on_reference() if description["on_reference"] else loop


def as_system(A: Any, B: Any, C: Any, D: Any, dt: float) -> Any:
    """Matrices, with time last where they vary, as a system without signal names."""
    if any(np.ndim(M) == 3 for M in (A, B, C, D)):
        return TimeVaryingSystem(A, B, C, D, dt)
    if any(np.ndim(M) != 2 for M in (A, B, C, D)):
        raise InputError("a system has a matrix that is not 2-D")
    inputs, outputs = [f"u[{i}]" for i in range(D.shape[1])], [f"y[{i}]" for i in range(len(D))]
    return conversion.export(Dynamics(A[None], B[None], C[None], D[None]), dt, "G", inputs, outputs)


def _systems(loop: FeedbackLoop) -> dict[str, Dynamics]:
    if not simulator_of(loop).is_linear:
        raise InputTypeError(
            f"the law's loop is a {type(loop).__name__}, which a campaign cannot store",
            "use a linear cc.FeedbackLoop, or a cc.Learner",
            argument="law",
        )
    model = model_of(loop)
    parts = {
        name: getattr(model, name) for name in ("plant", "controller", "reference_feedforward")
    }
    return dict(model.responses or {name: part for name, part in parts.items() if part is not None})
