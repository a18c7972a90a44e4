"""Built-in loops and references."""

from .gantry import gantry
from .printer import flatbed_printer
from .shapes import circle, figure_eight, flower, helix, raster, square

__all__ = [
    "circle",
    "figure_eight",
    "flatbed_printer",
    "flower",
    "gantry",
    "helix",
    "raster",
    "square",
]
