"""The repeating and the non-repeating error."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .._checks import Array
from .common import legend_below, over_time, panels, scaled


class Parts(NamedTuple):
    """Both parts of an error, each with a row per axis, against seconds or hertz."""

    across: Array
    repeating: Array
    non_repeating: Array


def parts(signals: Parts, spectra: Parts, unit: str, ax: Any) -> Figure:
    """Both parts over time, and their spectra. Learning helps where the first is on top."""
    figure, (time, spectrum) = panels(ax, 1, 2, (11, 4.6))
    factor, label = scaled(unit, signals.repeating, signals.non_repeating)
    for axis in range(len(signals.repeating)):
        for index, name, alpha in [(1, "repeating", 1.0), (2, "non-repeating", 0.4)]:
            style: dict[str, Any] = {"color": f"C{axis}", "alpha": alpha}
            values = factor * signals[index][axis]
            over_time(time, signals.across, values, f"axis {axis}, {name}", **style)
            density = factor * np.ma.masked_equal(spectra[index][axis], 0.0)
            spectrum.plot(spectra.across, density, linewidth=1, **style)
    time.set(xlabel="time [s]", ylabel=f"error [{label}]")
    time.set_title("The mean, and the first run's rest")
    spectrum.set(xlabel="frequency [Hz]", ylabel=f"amplitude density [{label}/√Hz]")
    spectrum.set_xscale("log")
    spectrum.set_yscale("log", nonpositive="mask")
    spectrum.set_title("Learning helps where the repeating part is larger")
    legend_below(time, 2)
    return figure
