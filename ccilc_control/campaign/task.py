"""References, loops and laws, to and from the plain data of a campaign's index."""

from typing import Any

import control
import numpy as np

from .._errors import InputError, InputTypeError
from ..engine.problem import Dynamics
from ..geometry.reference import Reference
from ..laws import registry
from ..laws.base import Law
from ..laws.limits import Limits
from ..laws.weights import PEAK_SCALED, OnAxes
from ..learning.probing import Probing
from ..systems.description import as_system, build_loop, describe_loop
from ..systems.parts import signals_of
from ..systems.time_varying import TimeVaryingSystem
from .store import Json, Store

# Larger settings go in a file of their own.
_MAX_INLINE = 64


def check_storable(law: Law) -> Law:
    """Refuse a law that cannot be stored as plain data."""
    if not registry.is_storable(law) and type(law) is not Probing:
        raise InputTypeError(
            f"law is a {type(law).__name__}, which a campaign cannot store",
            f"pass one of {', '.join(registry.LAWS.values())}, or use a cc.Learner",
            argument="law",
        )
    describe_loop(law.loop)
    for name, value in law.settings.items():
        for each in value if isinstance(value, list | tuple) else [value]:
            if callable(each) and not isinstance(each, control.LTI):
                raise InputError(
                    f"{name} holds a function, which a campaign cannot store",
                    "pass plain values, and change them between trials with change_settings",
                    argument=name,
                )
    return law


def save_reference(store: Store, reference: Reference) -> Json:
    """Write a reference's arrays, and return its entry."""
    return {
        "dt": reference.dt,
        "points": store.save("reference", reference.points),
        "working": store.save("working", reference.working),
        "rest": reference.rest.tolist(),
        "unit": reference.unit,
        "notes": list(reference.notes),
    }


def load_reference(store: Store, entry: Json) -> Reference:
    """The inverse of `save_reference`."""
    with store.decoding():
        points, working = store.load(entry["points"]), store.load(entry["working"])
        plain = {key: entry[key] for key in ("rest", "unit", "notes")}
        return Reference(points, entry["dt"], working=working, **plain)


def save_law(store: Store, law: Law) -> Json:
    """Write the arrays of a law and its loop, and return its entry."""
    loop = describe_loop(law.loop)
    systems: dict[str, Dynamics] = loop["systems"]
    loop["systems"] = {
        name: {M: store.save(f"{name}-{M}", _time_last(getattr(system, M))) for M in "ABCD"}
        for name, system in systems.items()
    }
    return {
        "name": type(law).__name__,
        "settings": {name: _encode(store, name, value) for name, value in law.settings.items()},
        "loop": loop,
    }


def load_law(store: Store, entry: Json, reference: Reference) -> Law:
    """The inverse of `save_law`."""
    if entry["name"] not in (*registry.LAWS.values(), Probing.__name__):
        raise InputError(
            f"the campaign in {store.folder} uses the law {entry['name']!r}, which this "
            "ccilc_control does not know",
            "upgrade ccilc_control",
            file=store.folder,
        )
    with store.decoding():
        values = {name: _decode(store, v, reference.dt) for name, v in entry["settings"].items()}
        systems = {
            name: _load_system(store, system, entry["loop"]["dt"])
            for name, system in entry["loop"]["systems"].items()
        }
        loop = build_loop(entry["loop"] | {"systems": systems})
        if entry["name"] == Probing.__name__:
            return Probing(loop, reference, **values)
        if signals_of(loop).on_reference:
            values.setdefault("calm", False)  # before version 3, setpoints were left free
        return registry.build(entry["name"], loop, reference, values)


def _load_system(store: Store, entry: Json, dt: float) -> Any:
    A, B, C, D = (store.load(entry[M]) for M in "ABCD")
    return as_system(A, B, C, D, dt)


def _time_last(matrix: Any) -> Any:
    return matrix[0] if len(matrix) == 1 else np.moveaxis(matrix, 0, -1)


def _encode(store: Store, name: str, value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Limits):
        given = {signal: limit for signal, limit in vars(value).items() if limit is not None}
        return {"limits": {s: _encode(store, f"limit-{s}", limit) for s, limit in given.items()}}
    if isinstance(value, control.TransferFunction):
        num, den = ([[p.tolist() for p in row] for row in P] for P in (value.num, value.den))
        return {"numerator": num, "denominator": den, "dt": value.dt}
    if isinstance(value, control.StateSpace | TimeVaryingSystem):
        matrices = {M: store.save(f"{name}-{M}", getattr(value, M)) for M in "ABCD"}
        return {"system": matrices, "dt": value.dt}
    if isinstance(value, OnAxes):
        return {"on_axes": _encode(store, name, np.asarray(value))}
    if isinstance(value, tuple):
        return {"tuple": [_encode(store, name, each) for each in value]}
    if isinstance(value, list) and (len(value) <= _MAX_INLINE or not np.isscalar(value[0])):
        return [_encode(store, name, each) for each in value]
    array = np.asarray(value)
    array = array if array.dtype.kind in "fiub" else array.astype(float)
    if array.size <= _MAX_INLINE and np.isfinite(array).all():
        return array.tolist()
    return store.save(name, array) if array.ndim else {"number": str(float(array))}


def _decode(store: Store, value: Any, dt: float) -> Any:
    match value:
        case list():
            return [_decode(store, each, dt) for each in value]
        case {"file": _}:
            return store.load(value)
        case {"number": text}:
            return float(text)
        case {"tuple": entries}:
            return tuple(_decode(store, entries, dt))
        case {"limits": limits}:
            return Limits(**{name: _decode(store, limit, dt) for name, limit in limits.items()})
        case {"on_axes": weight}:
            return np.asarray(_decode(store, weight, dt), dtype=float).view(OnAxes)
        case {"default": "peak_scaled"}:
            return PEAK_SCALED
        case {"numerator": numerator, "denominator": denominator, "dt": period}:
            return control.tf(numerator, denominator, period)
        case {"system": system, "dt": period}:
            return _load_system(store, system, dt if period == "reference" else period)
        case dict():
            raise InputError(f"a setting has the unknown form {sorted(value)}")
    return value
