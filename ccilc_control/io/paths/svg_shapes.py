"""Flattens the shapes of SVG, and reads its lengths and transforms."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._checks import Array
from ..._errors import InputError
from ..._extras import require
from . import curves
from .curves import Reading

SHAPES = ("path", "rect", "circle", "ellipse", "line", "polyline", "polygon")
PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4, "q": 101.6, "pt": 72.0, "pc": 6.0}

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_LENGTH = re.compile(rf"\s*({_NUMBER.pattern})\s*([a-zA-Z%]*)\s*")
_TRANSFORM = re.compile(r"[\s,]*+(\w++)\s*+\(([^()]*+)\)[\s,]*+")
_ARGUMENTS = {"matrix": (6,), "translate": (1, 2), "scale": (1, 2), "rotate": (1, 3)}
_ARGUMENTS |= {"skewx": (1,), "skewy": (1,)}


def numbers(text: str) -> list[float]:
    """A list of numbers, however tightly packed."""
    if _NUMBER.sub("", text).strip(", \t\n\r"):
        raise InputError(f"{text[:40]!r} is not a list of numbers", "save as plain SVG")
    return [float(number) for number in _NUMBER.findall(text)]


def split_length(text: str) -> tuple[float, str]:
    """The number and the unit of a length."""
    match = _LENGTH.fullmatch(text[:100])
    if match is None or match[2].lower() not in ("", "px", "%", *PER_INCH):
        raise InputError(f"the length {text[:40]!r} has no fixed size", "give it in mm or px")
    return float(match[1]), match[2].lower()


def length(text: str, whole: float) -> float:
    """A length in user units, where 100% is `whole`."""
    number, unit = split_length(text)
    if unit == "%" and math.isnan(whole):
        raise InputError(f"{text!r} is a share of a page that has no size", "add a viewBox")
    return number * whole / 100 if unit == "%" else number * (96 / PER_INCH.get(unit, 96))


def transform(text: str) -> Array:
    """The 3 by 3 matrix of a transform list."""
    matrix = np.eye(3)
    if text.strip() in ("", "none"):
        return matrix
    plain = re.sub(r"(?<=[\d.])(?:px|deg)", "", text)
    steps = [(name.lower(), numbers(values)) for name, values in _TRANSFORM.findall(plain)]
    if _TRANSFORM.sub("", plain) or any(len(v) not in _ARGUMENTS.get(n, ()) for n, v in steps):
        raise InputError(f"the transform {text[:60]!r} is not valid", "apply it to the shape")
    svgelements = require("svgelements", "svg", "Reading SVG")
    for name, values in steps:
        if name == "matrix":
            m = svgelements.Matrix(*values)
        else:
            m = svgelements.Matrix(f"{name}({' '.join(f'{value:.17f}' for value in values)})")
        matrix = matrix @ [[m.a, m.c, m.e], [m.b, m.d, m.f], [0, 0, 1]]
    return matrix


def outlines(
    tag: str, values: dict[str, str], view: tuple[float, float], matrix: Array, reading: Reading
) -> Iterator[Array]:
    """The subpaths of a shape, in metres."""
    linear, shift = matrix[:2, :2], matrix[:2, 2:]

    def placed(*points: Any) -> Array:
        return linear @ np.array([[p.x for p in points], [p.y for p in points]]) + shift

    parts: list[Array] = []
    for segment in _segments(_path_data(tag, values, view)):
        kind = type(segment).__name__
        if kind == "Move":
            if parts:
                yield np.hstack(parts)
            parts = [placed(segment.end)]
            continue
        if kind == "Arc" and segment.sweep:
            points = _arc(segment, placed, reading.tolerance)
        elif kind == "CubicBezier":
            control = placed(segment.start, segment.control1, segment.control2, segment.end)
            points = curves.bezier(control, reading.tolerance)
        elif kind == "QuadraticBezier":
            control = placed(segment.start, segment.control, segment.end)
            points = curves.bezier(control, reading.tolerance)
        else:
            points = placed(segment.start, segment.end)
        reading.count(points.shape[1] - 1)
        parts.append(points[:, 1:])
        if kind == "Close" and len(parts) > 2 and np.ptp(points, axis=1).max() < 1e-12:
            parts[-2] = parts[-2][:, :-1]  # the same point but for round-off
    if parts:
        yield np.hstack(parts)


def _arc(segment: Any, placed: Any, tolerance: float) -> Array:
    centre = placed(segment.center)
    u, v = (placed(segment.prx, segment.pry) - centre).T
    own = np.array([[p.x, p.y] for p in (segment.prx, segment.pry, segment.start)])
    own -= [segment.center.x, segment.center.y]
    cos, sin = np.linalg.solve(own[:2].T, own[2])
    points = curves.ellipse(centre, u, v, math.atan2(sin, cos), segment.sweep, tolerance)
    points[:, -1:] = placed(segment.end)
    return points


def _segments(data: str) -> Any:
    svgelements = require("svgelements", "svg", "Reading SVG")
    data = data.strip()
    if data in ("", "none"):
        return []
    # svgelements stops without a word at what it cannot read, and takes "1." for the end.
    stray = re.search(r"[^MmZzLlHhVvCcSsQqTtAa\s,]", _NUMBER.sub("", data))
    if stray or data[0] not in "Mm":
        found = stray[0] if stray else data[0]
        raise InputError(f"the path data has a stray {found!r}", "export the drawing again")
    data = _NUMBER.sub(lambda match: re.sub(r"\.(?!\d)", ".0", match[0]), data)
    # It mirrors a cubic's control point for T, and a quadratic's for S, but for this line.
    data = re.sub(r"[CcSs][-+.\deE\s,]*+(?=[Tt])|[QqTt][-+.\deE\s,]*+(?=[Ss])", r"\g<0>l0 0", data)
    path = svgelements.Path()
    try:
        path.parse(data)
        if any(segment.end is None for segment in path):
            raise ValueError
    except (ValueError, TypeError, AttributeError, IndexError, ArithmeticError):
        raise InputError("the path data lacks a number", "export the drawing again") from None
    return path


def _path_data(tag: str, values: dict[str, str], view: tuple[float, float]) -> str:
    """Any shape as the data of a <path>."""

    def size(name: str, default: float = 0.0) -> float:
        across = view[1] if "y" in name or name == "height" else view[0]
        whole = math.hypot(*view) / math.sqrt(2) if name == "r" else across
        return default if values.get(name, "auto") in ("auto", "") else length(values[name], whole)

    # A negative radius counts as missing.
    values = {k: v for k, v in values.items() if k not in ("rx", "ry") or not v.startswith("-")}
    if tag == "path":
        return values.get("d", "")
    if tag == "line":
        return f"M{size('x1')},{size('y1')} {size('x2')},{size('y2')}"
    if tag in ("polyline", "polygon"):
        listed = numbers(values.get("points", ""))
        points = " ".join(map(str, listed[: len(listed) // 2 * 2]))  # viewers drop an odd last one
        return points and f"M{points}{'Z' if tag == 'polygon' else ''}"
    rx, ry = (
        [size("r")] * 2 if tag == "circle" else (size("rx", size("ry")), size("ry", size("rx")))
    )
    if tag == "rect":
        x, y, width, height = size("x"), size("y"), size("width"), size("height")
        if width <= 0 or height <= 0:
            return ""
        right, low, rx, ry = x + width, y + height, min(rx, width / 2), min(ry, height / 2)
        if rx <= 0 or ry <= 0:
            return f"M{x},{y} H{right} V{low} H{x} Z"
        bend = f"A{rx},{ry} 0 0 1"
        return (
            f"M{x + rx},{y} H{right - rx} {bend} {right},{y + ry} V{low - ry} {bend} "
            f"{right - rx},{low} H{x + rx} {bend} {x},{low - ry} V{y + ry} {bend} {x + rx},{y} Z"
        )
    if rx <= 0 or ry <= 0:
        return ""
    x, y = size("cx"), size("cy")
    quarters = ((x, y + ry), (x - rx, y), (x, y - ry), (x + rx, y))
    return f"M{x + rx},{y}" + "".join(f"A{rx},{ry} 0 0 1 {a},{b}" for a, b in quarters)
