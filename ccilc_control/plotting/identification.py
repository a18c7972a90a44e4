"""A fitted frequency response over the data that it came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._checks import Array
from .common import legend_below, panels, plain


class Panel(NamedTuple):
    """One output. Responses are complex, as (frequencies, inputs), and frequencies are in Hz."""

    labels: Sequence[str]
    frequencies: Array
    measured: NDArray[Any]
    uncertainty: Array
    kept: NDArray[np.bool_]
    fit_frequencies: Array
    fitted: NDArray[Any]
    band: Array


def fit_over_data(outputs: Sequence[Panel], unit: str, ax: Any) -> Figure:
    """Draw a column of magnitude and phase for each output."""
    n = len(outputs)
    figure, axes = panels(ax, 2, n, (1 + 5 * n, 6), sharex=True)
    for panel, magnitude, phase in zip(outputs, axes[:n], axes[n:], strict=True):
        for j in range(len(panel.labels)):
            _draw(panel, j, magnitude, phase)
        ends = 0.8 * panel.frequencies[0], panel.fit_frequencies[-1]
        for each in (magnitude, phase):
            each.axvspan(ends[0], panel.band[0], color="0.9", zorder=0)
            outside = each.axvspan(panel.band[1], ends[1], color="0.9", zorder=0)
            each.set(xscale="log")
        outside.set_label("not trusted")
        inside = (panel.frequencies >= panel.band[0]) & (panel.frequencies <= panel.band[1])
        gains = abs(panel.measured[inside & panel.kept]).max(axis=1)
        top = 3 * max(gains.max(), abs(panel.fitted).max())
        magnitude.set(yscale="log", ylim=(gains.min() / 20, top))
        magnitude.set_ylabel(f"magnitude [{plain(unit)}]")
        phase.set(ylim=(-190, 190), yticks=range(-180, 181, 90), ylabel="phase [°]")
        phase.set_xlabel("frequency [Hz]")
        legend_below(phase, 2)
    lowest = min(panel.frequencies[0] for panel in outputs)
    for each in axes:
        each.set_xlim(0.8 * lowest, outputs[0].fit_frequencies[-1])
    return figure


def _draw(panel: Panel, j: int, magnitude: Any, phase: Any) -> None:
    hertz, data, kept, colour = panel.frequencies, panel.measured[:, j], panel.kept, f"C{j}"
    gain, degrees, doubt = abs(data), np.angle(data, deg=True), 2 * panel.uncertainty[:, j]
    swing = np.where(doubt < gain, np.degrees(np.arcsin(doubt / np.maximum(gain, doubt))), 180)
    dots = {"fmt": ".", "color": colour, "alpha": 0.45, "markersize": 5, "elinewidth": 0.8}
    magnitude.errorbar(hertz[kept], gain[kept], doubt[kept], **dots)
    label = plain(panel.labels[j])
    phase.errorbar(hertz[kept], degrees[kept], swing[kept], label=f"{label}, data ± 2σ", **dots)
    fitted = np.angle(panel.fitted[:, j], deg=True)
    fitted[1:][abs(np.diff(fitted)) > 180] = np.nan  # no line where the phase wraps
    magnitude.plot(panel.fit_frequencies, abs(panel.fitted[:, j]), color=colour, linewidth=1.2)
    phase.plot(panel.fit_frequencies, fitted, color=colour, linewidth=1.2, label=f"{label}, fit")
    if not kept.all():
        magnitude.plot(hertz[~kept], gain[~kept], "x", color="C3")
        phase.plot(hertz[~kept], degrees[~kept], "x", color="C3", label=None if j else "left out")
