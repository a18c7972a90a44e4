"""Reads the outlines in the model space of a DXF drawing."""

import cmath
import itertools
import math
import pathlib
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._checks import Array
from ..._errors import InputError
from ...geometry.path import without_repeats
from . import curves
from .chaining import GAP, chain
from .curves import MAX_DEPTH, MAX_ELEMENTS, Reading
from .dxf_file import load

# Metres per unit, by $INSUNITS.
_UNITS = {1: 0.0254, 2: 0.3048, 4: 1e-3, 5: 1e-2, 6: 1.0, 7: 1e3, 8: 2.54e-8, 9: 2.54e-5}
_UNITS |= {10: 0.9144, 11: 1e-10, 12: 1e-9, 13: 1e-6, 14: 0.1, 21: 1200 / 3937}
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "LWPOLYLINE", "POLYLINE", "SPLINE", "HELIX"}
_AUXILIARY = re.compile("CENTER|HIDDEN|DASH|PHANTOM", re.I)


def read_dxf(
    file: pathlib.Path, reading: Reading, layers: str | Iterable[str] | None
) -> list[Array]:
    """The outlines of a drawing, in the order of their first entities."""
    document = load(file, reading)
    space = document.modelspace()
    _count(space, document, {}, ())
    unit = _unit(document, reading)
    names = [layers] if isinstance(layers, str) else layers
    wanted = None if names is None else {str(name).lower() for name in names}
    hidden = {
        layer.dxf.name.lower() for layer in document.layers if layer.is_off() or layer.is_frozen()
    }
    frozen = {layer.dxf.name.lower() for layer in document.layers if layer.is_frozen()}

    pieces, seen = [], set()
    skipped = reading.skipped
    styles = {layer.dxf.name.lower(): layer.dxf.linetype for layer in document.layers}
    to_metres = np.diag([unit, unit, unit, 1])
    for entity, matrix, layer, parents in _entities(space, to_metres, "0", ()):
        kind, key = entity.dxftype(), layer.lower()
        seen.add(key)
        if wanted is not None and key not in wanted:
            continue
        unseen = key in hidden or key == "defpoints" or not frozen.isdisjoint(parents)
        invisible = entity.dxf.is_supported("invisible") and entity.dxf.invisible
        if invisible or (unseen and not wanted):
            skipped["hidden"] += 1
        elif kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline):
            skipped["mesh"] += 1
        elif kind not in _CURVES:
            skipped[kind] += 1
        else:
            try:
                points = curves.check_size(_flatten(entity, matrix, reading.tolerance))
            except (ValueError, ArithmeticError, IndexError) as error:
                raise InputError(
                    f"{kind} {entity.dxf.handle} on layer {layer!r}", f"{error}"
                ) from None
            reading.count(points.shape[1])
            style = entity.dxf.linetype
            if _AUXILIARY.match(styles.get(key, "") if style.upper() == "BYLAYER" else style):
                reading.note("dashed lines and centre lines count as outlines: see layers=")
            if (
                kind == "SPLINE"
                and entity.closed
                and np.ptp(points[:, [0, -1]], axis=1).max() > GAP
            ):
                reading.note("a spline is marked as closed, but its ends do not meet: check it")
            pieces.append(points)
    if wanted is not None and (not wanted or wanted - seen):
        raise InputError(
            f"layers is {layers!r}", f"pass names from {sorted(seen)[:50]}", argument="layers"
        )

    strokes = chain(pieces, reading)
    reading.report_skipped(strokes, "export them as polylines, in the model space")
    flat = np.ptp(np.concatenate([stroke[2] for stroke in strokes])) <= reading.tolerance
    return (
        [stroke[:2] for stroke in strokes if np.ptp(stroke[:2], axis=1).any()] if flat else strokes
    )


def _unit(document: Any, reading: Reading) -> float:
    if reading.unit is not None:
        return reading.unit
    code = document.header.get("$INSUNITS", 0)
    if code not in _UNITS:
        hint = ", though it is marked as imperial" * (document.header.get("$MEASUREMENT") == 0)
        reading.note(
            f"the drawing gives no units, so mm is assumed{hint}: pass units= to change it"
        )
    elif code == 6:
        reading.note("the units are metres, which some programs write by default: check the size")
    return _UNITS.get(code, 1e-3)


def _count(
    layout: Any, document: Any, known: dict[str, tuple[int, int]], above: tuple[str, ...]
) -> tuple[int, int]:
    """The number of entities once blocks are expanded, and the depth, without expanding them."""
    total = depth = 0
    for entity in layout:
        if entity.dxftype() != "INSERT":
            total += 1
            continue
        name = str(entity.dxf.name)
        block = document.blocks.get(name)
        if block is None or block.block.is_xref:
            raise InputError(f"block {name!r} is not in the file", "bind or explode it")
        if name in above:
            raise InputError(f"block {name!r} contains itself", "repair the drawing")
        if name not in known and len(above) < MAX_DEPTH:
            known[name] = _count(block, document, known, (*above, name))
        size, below = known.get(name, (0, MAX_DEPTH))
        depth = max(depth, below + 1)
        if depth > MAX_DEPTH:
            raise InputError(f"blocks are nested more than {MAX_DEPTH} deep", "explode them")
        total += (1 + size) * max(entity.dxf.row_count, 1) * max(entity.dxf.column_count, 1)
    if total > MAX_ELEMENTS:
        raise InputError(
            f"the drawing has more than {MAX_ELEMENTS:,} entities once blocks are expanded",
            "save only the part that is needed",
        )
    return total, depth


def _entities(
    layout: Any, matrix: Array, inherited: str, parents: tuple[str, ...]
) -> Iterator[tuple[Any, Array, str, tuple[str, ...]]]:
    """Each entity, its matrix to metres, its layer, and the layers of the inserts around it."""
    for entity in layout:
        layer = entity.dxf.layer if entity.dxf.is_supported("layer") else "0"
        layer = inherited if layer == "0" else layer
        if entity.dxftype() != "INSERT" or entity.dxf.invisible:
            yield entity, matrix, layer, parents
            continue
        for insert in entity.multi_insert() if entity.mcount > 1 else [entity]:
            placed = matrix @ np.array(list(insert.matrix44().rows())).T
            yield from _entities(entity.block(), placed, layer, (*parents, layer.lower()))


def _flatten(entity: Any, matrix: Array, tolerance: float) -> Array:
    """The (3, points) of a curve, in metres."""
    kind, dxf = entity.dxftype(), entity.dxf
    linear, shift = matrix[:3, :3], matrix[:3, 3]

    def placed(points: Iterable[Any]) -> Array:
        return linear @ np.array([tuple(p) for p in points]).reshape(-1, 3).T + shift[:, None]

    if kind == "LINE":
        return placed([dxf.start, dxf.end])
    if kind == "SPLINE" and entity.closed and not entity.control_point_count():
        return _loop_through(placed(entity.fit_points), tolerance)
    if kind in ("SPLINE", "HELIX"):
        spline = entity.construction_tool()
        return _spline(spline, placed(spline.control_points), tolerance)
    if kind == "ELLIPSE":
        u, v = linear @ dxf.major_axis.xyz, linear @ entity.minor_axis.xyz
        sweep = _sweep(dxf.start_param, dxf.end_param)
        return curves.ellipse(placed([dxf.center]), u, v, dxf.start_param, sweep, tolerance)
    if kind == "POLYLINE":
        vertices = [v.dxf for v in entity.vertices if not v.dxf.flags & 16]  # 16: a spline's frame
        if entity.is_3d_polyline:
            ends = vertices[:1] if entity.is_closed else []
            return placed(v.location for v in vertices + ends)

    # The rest are given in their own plane, which a negative extrusion mirrors.
    ocs = entity.ocs()
    frame = linear @ np.array([ocs.to_wcs(axis).xyz for axis in np.eye(3).tolist()]).T
    if kind in ("ARC", "CIRCLE"):
        start, sweep = 0.0, math.tau
        if kind == "ARC":
            start = math.radians(dxf.start_angle)
            same = dxf.start_angle == dxf.end_angle
            sweep = 0 if same else _sweep(start, math.radians(dxf.end_angle))
        u, v = abs(dxf.radius) * frame.T[:2]
        return curves.ellipse(frame @ dxf.center.xyz + shift, u, v, start, sweep, tolerance)
    if kind == "LWPOLYLINE":
        corners = [(complex(x, y), bulge) for x, y, bulge in entity.get_points("xyb")]
        closed, height = entity.closed, dxf.elevation
    else:
        corners = [(complex(v.location.x, v.location.y), v.bulge) for v in vertices]
        closed, height = entity.is_closed, dxf.elevation.z
    flat = _bulged(
        corners + corners[:1] if closed else corners, tolerance / np.linalg.norm(frame, 2)
    )
    return frame @ np.array([flat.real, flat.imag, np.full(len(flat), height)]) + shift[:, None]


def _sweep(start: float, end: float) -> float:
    sweep = (end - start) % math.tau
    return sweep if sweep > 1e-6 or 0 < end - start < 1 else math.tau  # 2π is often rounded up


def _bulged(corners: list[tuple[complex, float]], tolerance: float) -> Any:
    """A polyline as complex points. A bulge is the tangent of a quarter of the arc's angle."""
    points = [point for point, _ in corners[:1]]
    for (start, bulge), (end, _) in itertools.pairwise(corners):
        if abs(bulge * (end - start)) > tolerance / 100:
            sweep = 4 * math.atan(bulge)
            spoke = (end - start) / (cmath.exp(1j * sweep) - 1)
            t = curves.arc_steps(abs(spoke), sweep, tolerance)[1:-1]
            points += (start + spoke * np.expm1(1j * sweep * t)).tolist()
            if len(points) > curves.MAX_POINTS:
                break  # the caller's count refuses it
        points.append(end)
    return np.array(points, dtype=complex)


def _loop_through(points: Array, tolerance: float) -> Array:
    """The periodic cubic through fit points, by chord length. ezdxf would leave it open."""
    from scipy.interpolate import CubicSpline

    points = without_repeats(np.hstack([points, points[:, :1]]))
    t = np.append(0, np.linalg.norm(np.diff(points), axis=0).cumsum())
    return curves.flatten(CubicSpline(t, points, axis=1, bc_type="periodic"), t, tolerance)


def _spline(spline: Any, control: Array, tolerance: float) -> Array:
    from scipy.interpolate import BSpline

    knots, degree = np.array(spline.knots()), spline.degree
    weights = np.array(spline.weights() or np.ones(control.shape[1]))
    homogeneous = BSpline(knots, np.vstack([control * weights, weights]).T, degree)

    def curve(t: Array) -> Array:
        values = homogeneous(t).T
        return values[:3] / values[3]

    return curves.flatten(curve, np.unique(knots[degree:-degree]), tolerance)
