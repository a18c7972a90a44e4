"""Reads a contour from a CAM or CAD file."""

import warnings
from collections.abc import Iterable

from ... import _checks
from ... import _units as unit_names
from ..._errors import InputError, Notice
from ...geometry.path import Path
from .. import files
from .curves import Reading
from .dxf import read_dxf
from .gcode import read_gcode
from .svg import read_svg

MAX_BYTES = 50 * files.MEGABYTE

_EXPORT = {
    ".dwg": "DXF",
    ".svgz": "plain SVG",
    ".bgcode": "G-code text",
    ".3mf": "G-code text",
    **dict.fromkeys((".ai", ".eps", ".pdf", ".step", ".stp", ".igs", ".stl"), "DXF or SVG"),
    **dict.fromkeys((".gbr", ".plt", ".hpgl"), "G-code"),
}
_DRAWING_UNITS = {"px": 0.0254 / 96, "pt": 0.0254 / 72}


def read_path(
    file: files.FileName,
    *,
    units: str | None = None,
    tolerance: float = 1e-6,
    layers: str | Iterable[str] | None = None,
) -> Path:
    """Read a G-code, DXF or SVG file of up to 50 MB.

    What has to be assumed or left out is given as a warning, and kept in ``path.notes``.

    Parameters
    ----------
    file : str or path
        The suffixes ``.dxf`` and ``.svg`` mark drawings. Other text is read as G-code.
    units : str, optional
        The length of one unit in the file, such as ``"mm"``, ``"in"``, ``"pt"`` (1/72 in) or
        ``"px"`` (1/96 in). It replaces the scale of a drawing. In G-code it applies until a G20 or
        G21.
    tolerance : float
        How far the polylines may lie from arcs and splines, in metres.
    layers : str or list of str, optional
        The layers of a DXF file to read. The default is all that are visible.

    Returns
    -------
    Path
        In metres, with axes x and y. G-code with Z words has z as well, and so has a DXF drawing
        that is not flat.

    Raises
    ------
    ValueError
        If the file is damaged or too large, or its geometry depends on something that is not
        supported. For G-code the message gives the line.
    """
    unit = None
    if units is not None:
        unit = _DRAWING_UNITS.get(str(units)) or unit_names.factor(units, "length")
    reading = Reading(unit, _checks.positive(tolerance, "tolerance"))
    name = files.check_file(file, MAX_BYTES)
    suffix = name.suffix.lower()
    if suffix in _EXPORT:
        raise InputError(f"{name} is a {suffix} file", f"export it as {_EXPORT[suffix]}")
    if suffix in (".csv", ".tsv", ".mat", ".npy"):
        raise InputError(f"{name} is a table", "use read_reference for sampled positions")
    if layers is not None and suffix != ".dxf":
        raise InputError(
            f"layers applies to DXF files, and not to {name}",
            "use path.select()",
            argument="layers",
        )

    text = "" if suffix == ".dxf" else files.read_text(name, MAX_BYTES)
    travels = None
    with files.naming(name):
        if suffix == ".dxf":
            strokes = read_dxf(name, reading, layers)
        elif suffix == ".svg" or ("<svg" in text[:2000] and text.lstrip().startswith("<")):
            strokes = read_svg(text, reading)
        else:
            strokes, travels = read_gcode(text, reading)
        path = Path(strokes, travels=travels, notes=reading.notes.values(), tolerance=tolerance)
    for note in path.notes:
        warnings.warn(Notice(f"{name.name}", f"{note}"), stacklevel=2)
    return path
