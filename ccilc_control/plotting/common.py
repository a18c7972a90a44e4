"""What the figures share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from .. import _units
from .._checks import Array
from .._errors import InputError

# Longer signals are thinned before drawing: over time, and along a path.
_MAX_POINTS, MAX_PATH_POINTS = 4_000, 20_000


class Margins(NamedTuple):
    """The room around and between panels, in inches."""

    left: float = 0.8
    right: float = 0.2
    top: float = 0.4
    bottom: float = 0.6
    across: float = 0.9
    down: float = 0.4

    def for_labels(self, labels: Sequence[str]) -> "Margins | None":
        """These margins, or None if a legend with these labels might not fit in them."""
        return self if len(labels) <= 4 and all(len(label) <= 14 for label in labels) else None


def panels(
    ax: Any,
    rows: int,
    columns: int,
    size: tuple[float, float],
    sharex: bool = False,
    margins: Margins | None = None,
) -> tuple[Figure, list[Any]]:
    """The caller's axes, or a new figure with a grid of them.

    Without `margins`, matplotlib finds the layout, which takes longer than the drawing.
    """
    if ax is None and margins is None:
        _, ax = plt.subplots(rows, columns, figsize=size, sharex=sharex, layout="constrained")
    elif ax is None and margins is not None:
        grid = _grid(margins, rows, columns, size)
        _, ax = plt.subplots(
            rows, columns, figsize=size, sharex=sharex, layout="none", gridspec_kw=grid
        )
    axes = list(np.ravel(ax))
    if len(axes) != rows * columns or not all(isinstance(each, Axes) for each in axes):
        raise InputError(
            f"ax has {len(axes)} entries", f"pass {rows * columns} matplotlib Axes", argument="ax"
        )
    for each in axes:
        each.grid(True, alpha=0.3)
    return axes[0].figure, axes


def _grid(room: Margins, rows: int, columns: int, size: tuple[float, float]) -> dict[str, float]:
    width = (size[0] - room.left - room.right - (columns - 1) * room.across) / columns
    height = (size[1] - room.top - room.bottom - (rows - 1) * room.down) / rows
    return {
        "left": room.left / size[0],
        "right": 1 - room.right / size[0],
        "top": 1 - room.top / size[1],
        "bottom": room.bottom / size[1],
        "wspace": room.across / width,
        "hspace": room.down / height,
    }


def scaled(unit: str, *signals: Any) -> tuple[float, str]:
    """The factor and the label of a linear axis for signals in `unit`. It suits their peaks."""
    factor, label = _units.display(unit, [np.max(np.abs(each), initial=0.0) for each in signals])
    return factor, plain(label)


def title(ax: Axes, text: str, **style: Any) -> None:
    """Set a title. Its height is given, as matplotlib would lay out the axes to find it."""
    ax.set_title(text, y=1.0, **style)


def plain(text: str) -> str:
    """A user's name as literal text. Matplotlib reads $ as maths, and hides a leading _."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def thin(values: Array, most: int = _MAX_POINTS) -> Any:
    """The indices of enough samples to draw a signal, among them the extremes of each stretch."""
    n = values.shape[-1]
    if n <= most:
        return slice(None)
    stride = -(-2 * n // most)
    rows = np.atleast_2d(values)
    stretches = rows[:, : n // stride * stride].reshape(len(rows), -1, stride)
    starts = np.arange(0, n - stride + 1, stride)
    extremes = [starts + stretches.argmin(axis=2), starts + stretches.argmax(axis=2)]
    return np.unique(np.concatenate([*map(np.ravel, extremes), np.arange(starts[-1], n)]))


def over_time(ax: Axes, time: Array, values: Array, label: str, **style: Any) -> None:
    """Draw one signal."""
    shown = thin(values)
    ax.plot(time[shown], values[shown], label=plain(label), linewidth=1, **style)


def by_trial(ax: Axes, values: Sequence[float | None] | Array, label: str, **style: Any) -> None:
    """Draw one figure of merit against the trial, on a logarithmic axis if it can.

    A trial whose figure is None leaves a gap.
    """
    style = {"marker": "o" if len(values) <= 40 else None, "markersize": 4} | style
    numbers = np.array(values, dtype=float)
    ax.plot(numbers, label=plain(label), **style)
    if (numbers > 0).any() and ax.get_yscale() != "log":
        ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel("trial")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def plain_decades(axis: Any) -> None:
    """Label a logarithmic axis 0.1, 1, 10, once its data are drawn."""
    low, high = axis.get_view_interval()
    if axis.get_scale() != "log" or high < 3 * low:
        return
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def legend_below(ax: Axes, columns: int = 3) -> None:
    """A legend under the axes, where it covers no data."""
    below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
    }
    ax.legend(ncols=columns, frameon=False, fontsize="small", **place)
