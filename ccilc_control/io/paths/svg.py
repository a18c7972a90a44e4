"""Reads the outlines of an SVG drawing, in real units, with y up from the foot of the page."""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from ..._checks import Array
from ..._errors import InputError, explained
from ..._extras import require
from ...geometry.path import without_repeats
from . import svg_shapes as shapes
from .curves import Reading, check_size, check_strokes
from .svg_tree import Document

View = tuple[float, float]

_INKSCAPE_VERSION = "http://www.inkscape.org/namespaces/inkscape version"
_NOT_OUTLINES = ("text", "flowRoot", "image", "foreignObject")
_INITIAL = {"visibility": "visible", "fill": "black", "stroke": "none"}  # what children inherit


def read_svg(text: str, reading: Reading) -> list[Array]:
    """One stroke for each subpath of each visible shape, in the order of the file."""
    require("svgelements", "svg", "Reading SVG")
    walk = _Walk(Document(text, reading), reading)
    matrix, view = _page(walk.document.root, text, reading)
    painted: list[Array] = []
    blank: list[Array] = []
    for outline, shows in walk.outlines(walk.document.root, matrix, view, _INITIAL):
        if np.ptp(check_size(outline), axis=1).max() > 1e-12:
            (painted if shows else blank).append(without_repeats(outline))
            check_strokes(len(painted) + len(blank))
    # Among painted shapes, a blank one is a frame or a guide. Alone, it is the drawing.
    if painted and blank:
        reading.skipped["unpainted"] = len(blank)
    reading.report_skipped(painted or blank, "convert the objects to paths")
    return painted or blank


def _page(root: Element, text: str, reading: Reading) -> tuple[Array, View]:
    """The matrix from user units to metres, and the size of the page in user units."""
    box = _view_box(root.attrib)
    style = dict(re.findall(r"(?:^|;)\s*(width|height)\s*:([^;]*)", root.get("style", "")))
    sizes, assumed = [], False
    for name in ("width", "height"):
        given = root.get(name) or style.get(name, "100%")
        relative = given.strip().endswith(("%", "em", "ex", "vw", "vh", "auto"))
        number, unit = (math.nan, "%") if relative else shapes.split_length(given)
        if number <= 0:
            raise InputError(f"the page has a {name} of {given}", "give it a size")
        sizes.append((number, unit))
        assumed |= unit in ("", "px")
    # Without a viewBox, a user unit is a pixel whatever the size of the page.
    assumed |= box is None or all(unit == "%" for _, unit in sizes)
    pixel = reading.unit or (_pixel(root, text, reading) if assumed else math.nan)
    width, height = (
        number * (0.0254 / shapes.PER_INCH[unit] if unit in shapes.PER_INCH else pixel)
        for number, unit in sizes
    )
    if box is None:
        matrix, view = np.diag([pixel, pixel, 1]), (width / pixel, height / pixel)
    else:
        view = box[2], box[3]
        if reading.unit or (math.isnan(width) and math.isnan(height)):
            width, height = box[2] * pixel, box[3] * pixel
        elif math.isnan(width):
            width = height * box[2] / box[3]
        elif math.isnan(height):
            height = width * box[3] / box[2]
        matrix = _fit(box, (width, height), root.get("preserveAspectRatio", ""))
    top = 0 if math.isnan(height) else height
    return np.array([[1, 0, 0], [0, -1, top], [0, 0, 1]]) @ matrix, view


def _pixel(root: Element, text: str, reading: Reading) -> float:
    """The size of a pixel, which depends on the program that wrote the file."""
    dpi, source = 96, "the SVG standard"
    version = re.match(r"0\.(\d\d)", root.get(_INKSCAPE_VERSION, ""))
    if version and int(version[1]) < 92:
        dpi, source = 90, "Inkscape before 0.92"
    elif _INKSCAPE_VERSION not in root.attrib and "Generator: Adobe Illustrator" in text[:2000]:
        dpi, source = 72, "Illustrator"
    reading.note(
        f"the drawing is in pixels, so {dpi} per inch is assumed, as in {source}: "
        "pass units= to change it"
    )
    return 0.0254 / dpi


def _view_box(values: dict[str, str]) -> list[float] | None:
    box = shapes.numbers(values.get("viewBox", ""))
    if box and (len(box) != 4 or min(box[2:]) <= 0):
        raise InputError(f"viewBox is {values['viewBox'][:60]!r}", "give x, y, width and height")
    return box or None


def _fit(box: list[float], size: View, aspect: str) -> Array:
    """The matrix that puts a viewBox into a viewport."""
    scales = np.divide(size, box[2:])
    if "none" not in aspect:
        scales[:] = scales.max() if "slice" in aspect else scales.min()
    align = [0 if f"{a}Min" in aspect else 1 if f"{a}Max" in aspect else 0.5 for a in "xY"]
    matrix = np.diag([*scales, 1])
    matrix[:2, 2] = (size - scales * box[2:]) * align - scales * box[:2]
    return matrix


def _shift(values: dict[str, str], view: View) -> Array:
    matrix = np.eye(3)
    matrix[:2, 2] = [shapes.length(values.get(a, "0"), n) for a, n in zip("xy", view, strict=True)]
    return matrix


def _fills(values: dict[str, str], view: View) -> bool:
    """Whether a rectangle has the size of the page, as a background has."""
    sizes = zip((values["width"], values["height"]), view, strict=True)
    return all(math.isclose(shapes.length(size, n), n, rel_tol=1e-3) for size, n in sizes)


class _Walk:
    """Visits what a viewer would draw."""

    def __init__(self, document: Document, reading: Reading) -> None:
        self.document, self.reading = document, reading

    def outlines(
        self,
        element: Element,
        matrix: Array,
        view: View,
        inherited: dict[str, str],
        use: dict[str, str] | None = None,
    ) -> Iterator[tuple[Array, bool]]:
        """Each outline, and whether it is painted. `use` is the <use> that clones the element."""
        tag = element.tag
        if tag in _NOT_OUTLINES:
            self.reading.skipped[tag] += 1
        drawn = tag in (*shapes.SHAPES, "svg", "g", "a", "switch", "use")
        if not drawn and not (tag == "symbol" and use is not None):
            return
        values = self.document.properties(element)
        style = inherited | {
            n: values[n] for n in _INITIAL if values.get(n, "inherit") != "inherit"
        }
        gone = values.get("display") == "none" or re.fullmatch(
            r"[0.]+%?", values.get("opacity", "")
        )
        if gone or (tag in shapes.SHAPES and style["visibility"] != "visible"):
            self.reading.skipped["hidden"] += 1
            return
        if any(values.get(name, "none") != "none" for name in ("clip-path", "mask")):
            self.reading.note("clipping and masks were not applied: the outlines are whole")
        if "transform" in values:
            if set(re.findall(r"[1-9a-z]+", values.get("transform-origin", ""))) - {"px"}:
                raise InputError("transform-origin is not supported", "apply the transform")
            if values.get("transform-box", "view-box") != "view-box":
                raise InputError("transform-box is not supported", "apply the transform")
            matrix = matrix @ shapes.transform(values["transform"])

        if tag in shapes.SHAPES:
            shows = {style["fill"], style["stroke"]} != {"none"} or not self.document.knows_paint
            try:
                for outline in shapes.outlines(tag, values, view, matrix, self.reading):
                    yield outline, shows
                    if shows and tag == "rect" and _fills(values, view):
                        self.reading.note("a rectangle as large as the page was kept as a stroke")
            except ValueError as error:
                name = f' id="{values["id"][:40]}"' if "id" in values else ""
                raise explained(error).at(f"<{tag}{name}>") from None
            return
        if tag == "use":
            target = self.document.target(element)
            yield from self.outlines(target, matrix @ _shift(values, view), view, style, values)
            return
        if tag in ("svg", "symbol") and element is not self.document.root:
            matrix = matrix @ _shift(values, view)
            sized = values | (use or {})
            size = (
                shapes.length(sized.get("width", "100%"), view[0]),
                shapes.length(sized.get("height", "100%"), view[1]),
            )
            box = _view_box(values)
            if box is not None:
                matrix = matrix @ _fit(box, size, values.get("preserveAspectRatio", ""))
            view = size if box is None else (box[2], box[3])
        children = list(element)
        if tag == "switch":  # only the first choice that needs no extension is drawn
            choices = (*shapes.SHAPES, *_NOT_OUTLINES, "svg", "g", "a", "use")
            children = [
                c for c in children if c.tag in choices and "requiredExtensions" not in c.attrib
            ]
            children = children[:1]
        for child in children:
            yield from self.outlines(child, matrix, view, style)
