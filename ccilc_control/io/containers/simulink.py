"""Finds the signals in MATLAB's timeseries, and in Simulink's Dataset and SimulationOutput."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from . import arrays
from .mat_limits import check, damaged


@dataclass(frozen=True)
class Series:
    """A signal with its own time."""

    time: Array
    time_unit: str
    values: Any  # (samples, elements), with the elements of a matrix in MATLAB's order
    unit: str


def contents(instance: arrays.Instance, streams: dict[str, Any]) -> Any:
    """A `Series`, or a struct of what the object holds. None for an object without signals."""
    fields = _flat(instance.fields)
    if instance.classname == "timeseries":
        return _timeseries(fields)
    if instance.classname == "Simulink.SimulationOutput":
        return fields.get("data")
    if instance.classname.endswith(".Dataset"):
        return _dataset(_flat(fields.get("storage")).get("elements"), streams)
    return _values(fields.get("values"), streams)


def _flat(value: Any) -> dict[str, Any]:
    """The properties in lower case. Those that a class saves by itself are in a struct ``any``."""
    fields = value.fields if isinstance(value, arrays.Instance) else value
    if not isinstance(fields, dict):
        return {}
    found = {
        name.lower().rstrip("_"): item
        for name, item in fields.items()
        if item is not None and getattr(item, "size", None) != 0
    }
    return found | _flat(found.get("any"))


def _text(value: Any) -> str:
    """A string, or the string in an object for a unit or the path of a block."""
    fields = _flat(value)
    inner = next((fields[n] for n in ("name", "value", "path") if n in fields), value)
    return "".join(arrays.texts(inner)[-1:]).strip()


def _timeseries(fields: dict[str, Any]) -> Series | None:
    info = _flat(fields.get("timeinfo"))
    data, time = fields.get("data"), info.get("time", fields.get("time"))
    if time is None and {"start", "increment", "length"} <= info.keys():
        time = _even(info["start"], info["increment"], info["length"])
    unit = _text(_flat(fields.get("datainfo")).get("units"))
    first = fields.get("istimefirst")
    return _series(time, _text(info.get("units")), data, unit, first is None or bool(np.all(first)))


def _even(*numbers: Any) -> Array:
    start, step, count = (float(np.ravel(number)[0]) for number in numbers)
    if not math.isfinite(count):
        raise damaged("a timeseries has no valid length")
    check(size=8 * int(count))
    return start + step * np.arange(int(count))


def _series(time: Any, time_unit: str, data: Any, unit: str, time_first: bool) -> Series | None:
    if not all(isinstance(v, np.ndarray) and v.dtype.kind in "fiub" for v in (time, data)):
        return None
    if time.size < 2:
        return None
    if not time_first or len(data) != time.size:
        data = np.moveaxis(data, -1, 0)
    if len(data) != time.size:
        raise damaged(f"a timeseries has {time.size} times for data of shape {data.shape}")
    values = data.reshape(time.size, -1, order="F")
    return Series(time.ravel().astype(float), time_unit or "s", values, unit)


def _dataset(elements: Any, streams: dict[str, Any]) -> dict[str, Any]:
    """The elements by the name of their signal, or else of their block."""
    items = list(_items(elements))
    names = [
        _text(fields.get("name")).strip("<>") or _text(fields.get("blockpath")).rpartition("/")[2]
        for fields in map(_flat, items)
    ]
    found = {}
    for number, (name, item) in enumerate(zip(names, items, strict=True), 1):
        unique = name if name and names.count(name) == 1 else f"{name or 'signal'}#{number}"
        is_element = isinstance(item, dict) and "ElementType" in item and "Values" in item
        found[" ".join(unique.split())] = _values(item["Values"] if is_element else item, streams)
    return found


def _items(value: Any) -> Iterator[Any]:
    if arrays.is_cell(value):
        yield from value.ravel(order="F")
    elif value is not None:
        yield value


def _values(value: Any, streams: dict[str, Any]) -> Any:
    """Where Simulink logs straight to a file, it writes a timeseries as a struct."""
    if not isinstance(value, dict):
        return value
    if value.get("ElementType") != "timeseries":
        return {name: _values(item, streams) for name, item in value.items()}
    fields = _flat(value)
    time, data = fields.get("time"), fields.get("data")
    if "compressedtime" in fields:
        time = _even(*fields["compressedtime"].flat)
    elif "timer2" in fields:
        time = _stream(streams, fields["timer2"], "double")
    if "datar2" in fields and time is not None:
        attributes = _flat(fields.get("signalattributes"))
        if np.any(attributes.get("complexity", False)):
            return None
        data = _stream(streams, fields["datar2"], _text(attributes.get("classname")))
    time_first = "datar2" in fields or getattr(data, "ndim", 0) < 3
    units = _text(fields.get("timeunits")), _text(fields.get("dataunits"))
    return _series(time, units[0], data, units[1], time_first)


def _stream(streams: dict[str, Any], number: Any, classname: str) -> Any:
    """A record of samples, which such a file keeps apart as bytes."""
    record = streams.get(str(int(np.ravel(number)[0])))
    kind = {"double": "float64", "single": "float32", "logical": "bool"}.get(classname, classname)
    if record is None or kind not in np.sctypeDict:
        return None
    return record.view(np.dtype(kind).newbyteorder("<"))
