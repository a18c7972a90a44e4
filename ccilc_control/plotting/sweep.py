"""The trade-offs that a sweep found."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from .. import _units
from .common import legend_below, panels, plain, plain_decades

# More labels than this would hide the points.
_MAX_LABELS = 30
_CORNERS = [(8, 5), (8, -11), (-8, 5), (-8, -11)]


class Quantity(NamedTuple):
    """One figure of each case, or None where it is not known."""

    title: str
    unit: str
    values: Sequence[float | None]
    scale: str = "linear"


def trade_offs(
    cases: Sequence[tuple[int, str]],
    error: Quantity,
    against: Sequence[Quantity],
    n_left_out: int,
    ax: Any,
) -> Figure:
    """The error against each of two quantities. A case is its number and its machine's name."""
    figure, (left, right) = panels(ax, 1, 2, (10, 4.6))
    ylabel, heights = _shown(error)
    for panel, quantity in zip((left, right), against, strict=True):
        xlabel, across = _shown(quantity)
        for index, machine in enumerate(dict.fromkeys(name for _, name in cases)):
            rows = [
                (number, x, y)
                for (number, name), x, y in zip(cases, across, heights, strict=True)
                if name == machine and x is not None
            ]
            points = [x for _, x, _ in rows], [y for _, _, y in rows]
            (dots,) = panel.plot(*points, "osD^"[index % 4], fillstyle="none", label=plain(machine))
            # Machines often give almost the same point, so each has its own corner for labels.
            place = {"xytext": _CORNERS[index % 4], "textcoords": "offset points", "ha": "center"}
            for number, x, y in rows if len(cases) <= _MAX_LABELS else []:
                panel.annotate(str(number), (x, y), size="x-small", color=dots.get_color(), **place)
        panel.set(xlabel=xlabel, ylabel=ylabel, xscale=quantity.scale, yscale=error.scale)
        panel.margins(0.1)
        plain_decades(panel.xaxis)
        plain_decades(panel.yaxis)
    left.set_title("Last trial, by case")
    if n_left_out:
        right.set_title(f"Not drawn: {n_left_out} diverging or without a run", fontsize="medium")
    legend_below(left)
    return figure


def _shown(quantity: Quantity) -> tuple[str, list[float | None]]:
    """The label of an axis, and the numbers in its unit."""
    title, unit, values, _ = quantity
    if not unit:
        return title, list(values)
    factor, unit = _units.display(unit, [value for value in values if value is not None])
    return f"{title} [{plain(unit)}]", [None if v is None else factor * v for v in values]
