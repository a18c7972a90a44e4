"""References, loops and laws, to and from the plain data of a campaign's index."""

import copy
from typing import Any

import numpy as np

from .. import _checks
from .._errors import InputError
from ..engine.problem import Dynamics
from ..geometry.reference import Reference
from ..laws.base import Law
from ..laws.limits import Limits
from ..systems import conversion
from ..systems.loop import FeedbackLoop
from ..systems.parts import model_of, signals_of
from ..systems.time_varying import TimeVaryingSystem
from . import settings
from .store import Json, Store

# Larger settings go in a file of their own.
_MAX_INLINE = 64


def save_reference(store: Store, reference: Reference) -> Json:
    """Write a reference's arrays, and return its entry."""
    return {
        "dt": reference.dt,
        "points": store.save("reference", reference.points),
        "working": store.save("working", reference.working),
        "rest": reference.rest.tolist(),
    }


def load_reference(store: Store, entry: Json) -> Reference:
    """The inverse of `save_reference`."""
    with store.decoding():
        points, working = store.load(entry["points"]), store.load(entry["working"])
        return Reference(points, entry["dt"], working=working, rest=entry["rest"])


def save_law(store: Store, law: Law) -> Json:
    """Write the arrays of a law and its loop, and return its entry."""
    values = settings.of(law)
    return {
        "name": type(law).__name__,
        "settings": {name: _encode(store, name, value) for name, value in values.items()},
        "loop": _save_loop(store, law.loop),
    }


def load_law(store: Store, entry: Json, reference: Reference) -> Law:
    """The inverse of `save_law`."""
    if entry["name"] not in settings.LAWS:
        raise InputError(
            f"the campaign in {store.folder} uses the law {entry['name']!r}, which this "
            "ccilc_control does not know",
            "upgrade ccilc_control",
        )
    with store.decoding():
        values = {
            name: _decode(store, name, value, reference.dt)
            for name, value in entry["settings"].items()
        }
        return settings.build(entry["name"], _load_loop(store, entry["loop"]), reference, values)


def _save_loop(store: Store, loop: FeedbackLoop) -> Json:
    systems: dict[str, Any]
    if model_of(loop).controller is not None:
        systems = {"plant": model_of(loop).plant, "controller": model_of(loop).controller}
    else:
        plain = copy.copy(loop)
        plain._on_reference = False  # so that it gives J, and not T
        systems = {
            "process_sensitivity": _dynamics(plain.process_sensitivity),
            "complementary_sensitivity": plain._tracking if plain._knows_reference else None,
        }
    return {
        "dt": loop.dt,
        "axis_names": list(loop.axis_names),
        "input_names": list(loop.input_names),
        "on_reference": signals_of(loop).on_reference,
        "systems": {
            name: _save_system(store, name, system)
            for name, system in systems.items()
            if system is not None
        },
    }


def _load_loop(store: Store, entry: Json) -> FeedbackLoop:
    dt = _checks.positive(entry["dt"], "dt")
    systems = {name: _load_system(store, each, dt) for name, each in entry["systems"].items()}
    if "plant" in systems:
        loop = FeedbackLoop(systems["plant"], systems["controller"], dt)
    else:
        J, T = systems["process_sensitivity"], systems.get("complementary_sensitivity")
        loop = FeedbackLoop.from_closed_loop(J, T, dt=dt)
    for attribute in ("axis_names", "input_names"):
        names = tuple(map(str, entry[attribute]))
        if len(names) != len(getattr(loop, attribute)):
            raise InputError(f"{attribute} does not fit the loop")
        setattr(loop, attribute, names)
    return loop.on_reference() if entry["on_reference"] else loop


def _dynamics(system: Any) -> Dynamics:
    return conversion.discretise([("loop", system)], system.dt, "zoh")


def _save_system(store: Store, name: str, system: Dynamics) -> Json:
    return {M: store.save(f"{name}-{M}", _time_last(getattr(system, M))) for M in "ABCD"}


def _time_last(matrix: Any) -> Any:
    return matrix[0] if len(matrix) == 1 else np.moveaxis(matrix, 0, -1)


def _load_system(store: Store, entry: Json, dt: float) -> Any:
    A, B, C, D = (store.load(entry[M]) for M in "ABCD")
    if any(M.ndim == 3 for M in (A, B, C, D)):
        return TimeVaryingSystem(A, B, C, D, dt)
    return settings.as_system(Dynamics(A[None], B[None], C[None], D[None]), dt)


def _encode(store: Store, name: str, value: Any) -> Any:
    if isinstance(value, Limits):
        return {
            signal: [_encode(store, f"limit-{signal}", side) for side in sides]
            for signal, sides in vars(value).items()
            if sides is not None
        }
    if isinstance(value, conversion.System):
        return _save_system(store, name, _dynamics(value))
    if not isinstance(value, np.ndarray | np.generic):
        return value
    inline = value.size <= _MAX_INLINE and np.isfinite(value).all()
    return value.tolist() if inline else store.save(name, np.asarray(value))


def _decode(store: Store, name: str, value: Any, dt: float) -> Any:
    if not isinstance(value, dict):
        return value
    if name != "limits":
        return store.load(value) if "file" in value else _load_system(store, value, dt)
    sides: dict[str, Any] = {
        signal: tuple(_decode(store, "", side, dt) for side in pair)
        for signal, pair in value.items()
    }
    return Limits(**sides)
