"""The coordinate systems of SVG: the page, viewports and transforms."""

import math
import re
from xml.etree.ElementTree import Element

import numpy as np

from ..._checks import Array
from ..._errors import InputError
from . import svg_shapes as shapes
from .curves import Reading
from .svg_style import Style

View = tuple[float, float]

_INKSCAPE_VERSION = "http://www.inkscape.org/namespaces/inkscape version"


def page_of(root: Element, text: str, reading: Reading) -> tuple[Array, View, View]:
    """The matrix from user units to metres, and the size of the page in both."""
    box = view_box(root.attrib)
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
        matrix = fit(box, (width, height), root.get("preserveAspectRatio", ""))
    top = 0 if math.isnan(height) else height
    return np.array([[1, 0, 0], [0, -1, top], [0, 0, 1]]) @ matrix, view, (width, height)


def _pixel(root: Element, text: str, reading: Reading) -> float:
    """The size of a pixel, which depends on the program that wrote the file."""
    dpi, source = 96, "the SVG standard"
    version = re.match(r"0\.(\d\d)", root.get(_INKSCAPE_VERSION, ""))
    if version and int(version[1]) < 92:
        dpi, source = 90, "Inkscape before 0.92"
    elif _INKSCAPE_VERSION not in root.attrib and "Generator: Adobe Illustrator" in text[:2000]:
        dpi, source = 72, "Illustrator"
    reading.assume_unit(f"the drawing is in pixels, so {dpi} per inch is assumed, as in {source}")
    return 0.0254 / dpi


def view_box(values: dict[str, str]) -> list[float] | None:
    """The x, y, width and height of an element's viewBox, if it has one."""
    box = shapes.numbers(values.get("viewBox", ""))
    if box and (len(box) != 4 or min(box[2:]) <= 0):
        raise InputError(f"viewBox is {values['viewBox'][:60]!r}", "give x, y, width and height")
    return box or None


def fit(box: list[float], size: View, aspect: str) -> Array:
    """The matrix that puts a viewBox into a viewport."""
    scales = np.divide(size, box[2:])
    if "none" not in aspect:
        scales[:] = scales.max() if "slice" in aspect else scales.min()
    align = [0 if f"{a}Min" in aspect else 1 if f"{a}Max" in aspect else 0.5 for a in "xY"]
    matrix = np.diag([*scales, 1])
    matrix[:2, 2] = (size - scales * box[2:]) * align - scales * box[:2]
    return matrix


def shift(values: dict[str, str], view: View) -> Array:
    """The matrix that moves by an element's x and y."""
    matrix = np.eye(3)
    matrix[:2, 2] = [shapes.length(values.get(a, "0"), n) for a, n in zip("xy", view, strict=True)]
    return matrix


def size_of(values: Style, view: View) -> View:
    """An element's width and height in user units."""
    width, height = (values.get(name, "100%") for name in ("width", "height"))
    return shapes.length(width, view[0]), shapes.length(height, view[1])


def fills_page(values: dict[str, str], view: View) -> bool:
    """Whether a rectangle has the size of the page, as a background has."""
    return bool(np.allclose(size_of(values, view), view, rtol=1e-3))


def transformed(matrix: Array, values: Style) -> Array:
    """A matrix, followed by an element's own transform."""
    if "transform" not in values:
        return matrix
    if set(re.findall(r"[1-9a-z]+", values.get("transform-origin", ""))) - {"px"}:
        raise InputError("transform-origin is not supported", "apply the transform")
    if values.get("transform-box", "view-box") != "view-box":
        raise InputError("transform-box is not supported", "apply the transform")
    return matrix @ shapes.transform(values["transform"])
