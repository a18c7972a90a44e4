"""What the figures share."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from .._checks import Array
from .._errors import InputError

# Longer signals are thinned before drawing.
_MAX_POINTS = 20_000


def panels(
    ax: Any, rows: int, columns: int, size: tuple[float, float], sharex: bool = False
) -> tuple[Figure, list[Any]]:
    """The caller's axes, or a new figure with a grid of them."""
    if ax is None:
        _, ax = plt.subplots(rows, columns, figsize=size, sharex=sharex, layout="constrained")
    axes = list(np.ravel(ax))
    if len(axes) != rows * columns or not all(isinstance(each, Axes) for each in axes):
        raise InputError(
            f"ax has {len(axes)} entries", f"pass {rows * columns} matplotlib Axes", argument="ax"
        )
    for each in axes:
        each.grid(True, alpha=0.3)
    return axes[0].figure, axes


def plain(text: str) -> str:
    """A user's name as literal text. Matplotlib reads $ as maths, and hides a leading _."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def thin(values: Array) -> Any:
    """The indices of enough samples to draw a signal, among them the extremes of each stretch."""
    n = values.shape[-1]
    if n <= _MAX_POINTS:
        return slice(None)
    stride = -(-2 * n // _MAX_POINTS)
    rows = np.atleast_2d(values)
    stretches = rows[:, : n // stride * stride].reshape(len(rows), -1, stride)
    starts = np.arange(0, n - stride + 1, stride)
    extremes = [starts + stretches.argmin(axis=2), starts + stretches.argmax(axis=2)]
    return np.unique(np.concatenate([*map(np.ravel, extremes), np.arange(starts[-1], n)]))


def over_time(ax: Axes, time: Array, values: Array, label: str, **style: Any) -> None:
    """Draw one signal."""
    shown = thin(values)
    ax.plot(time[shown], values[shown], label=plain(label), linewidth=1, **style)


def by_trial(ax: Axes, values: Sequence[float] | Array, label: str, **style: Any) -> None:
    """Draw one figure of merit against the trial, on a logarithmic axis if it can."""
    style = {"marker": "o" if len(values) <= 40 else None, "markersize": 4} | style
    ax.plot(values, label=plain(label), **style)
    if np.max(values) > 0:
        ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel("trial")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def legend_below(ax: Axes, columns: int = 3) -> None:
    """A legend under the axes, where it covers no data."""
    below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
    }
    ax.legend(ncols=columns, frameon=False, fontsize="small", **place)
