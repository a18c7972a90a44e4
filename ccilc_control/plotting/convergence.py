"""The figures of a convergence analysis."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .. import _units
from .._checks import Array
from .common import legend_below, panels, plain, plain_decades

_SIZE = (7, 4.2)


class Curves(NamedTuple):
    """Q − L J on one machine, at frequencies in Hz."""

    frequencies: Array
    gain: Array
    growth: Array
    noise_gain: Array
    diverging: Sequence[tuple[float, float]]


def frequency(tests: Mapping[str, Curves], fastest: float | None, ax: Any) -> Figure:
    """The largest singular value on each machine, and where learning diverges `fastest`, in Hz."""
    figure, (ax,) = panels(ax, 1, 1, _SIZE)
    for name, test in tests.items():
        (line,) = ax.semilogx(test.frequencies, test.gain, label=plain(name))
        if not np.allclose(test.growth, test.gain, atol=0.01):
            ax.semilogx(test.frequencies, test.growth, ":", color=line.get_color())
    if len(ax.lines) > len(tests):
        ax.plot([], [], ":", color="gray", label="largest eigenvalue")
    bands = [band for test in tests.values() for band in test.diverging]
    for index, (low, high) in enumerate(bands):
        ax.axvspan(low, high, color="tab:red", alpha=0.15, label=None if index else "diverges")
    ax.axhline(1, color="black", linewidth=1, linestyle="--", label="limit")
    title = "Q − L J by frequency (approximate)"
    if fastest is not None:
        title += f": diverges at {_units.number_text(fastest)} Hz"
    if (peak := max(test.gain.max() for test in tests.values())) > 5:
        ax.set_yscale("symlog", linthresh=1)
        if peak < 100:  # whole decades would leave too few ticks to read the peak from
            ticks = [tick for tick in (0, 0.5, 1, 2, 5, 10, 20, 50) if tick <= peak]
            ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(xlabel="frequency [Hz]", ylabel="largest singular value", title=title, ylim=(0, None))
    _trim(ax, tests)
    legend_below(ax, 5)
    return figure


def noise(tests: Mapping[str, Curves], ax: Any) -> Figure:
    """The amplification of error that does not repeat. A gap is a band that diverges."""
    figure, (ax,) = panels(ax, 1, 1, _SIZE)
    for name, test in tests.items():
        ax.semilogx(test.frequencies, np.ma.masked_invalid(test.noise_gain), label=plain(name))
    ax.set(xlabel="frequency [Hz]", ylabel="RMS with learning / without")
    ax.set_title("Amplification of non-repeating error (approximate)")
    _trim(ax, tests)
    legend_below(ax, 5)
    return figure


def ball(
    trials: Sequence[int], to_centre: Array, to_ball: Array, radius: float, unit: str, ax: Any
) -> Figure:
    """A run's distance to the ball and to its centre, all in `unit`."""
    factor, label = _units.display(unit, [*to_centre, radius])
    to_centre, to_ball, radius = factor * to_centre, factor * to_ball, factor * radius
    figure, (ax,) = panels(ax, 1, 1, _SIZE)
    ax.plot(trials, to_centre, "o-", markersize=4, label="to the centre")
    ax.plot(trials, to_ball, "s-", markersize=3, label="to the ball (0 inside)")
    ax.axhline(radius, color="black", linewidth=1, linestyle="--", label="radius")
    top = max(to_centre.max(), radius) or 1.0
    floor = 10 ** np.floor(np.log10(max(to_centre.min(), 1e-9 * top)))
    ax.set_yscale("symlog", linthresh=floor)
    ax.set_ylim(-0.2 * floor, 2 * top)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="trial", ylabel=f"2-norm distance [{plain(label)}]")
    ax.set_title("Feedforward and its ball")
    legend_below(ax)
    return figure


def _trim(ax: Any, tests: Mapping[str, Curves]) -> None:
    """Leave out the lowest decades, where nothing changes."""
    high = max(test.frequencies[-1] for test in tests.values())
    low = min(test.frequencies[0] for test in tests.values())
    first = min((band[1] / 2 for test in tests.values() for band in test.diverging), default=high)
    ax.set_xlim(max(low, min(2e-4 * high, first)), high)
    plain_decades(ax.xaxis)
