"""The repeating and the non-repeating error."""

from typing import Any

import numpy as np
import scipy.signal
from matplotlib.figure import Figure

from ..analysis.repeatability import Repeatability
from .common import legend_below, over_time, panels


def parts(result: Repeatability, ax: Any) -> Figure:
    """Both parts over time, and their spectra. Learning helps where the first is on top."""
    figure, (time, spectrum) = panels(ax, 1, 2, (11, 4.6))
    reference, n_runs = result.reference, len(result.non_repeating)
    welch = {"fs": 1 / reference.dt, "nperseg": min(reference.n_samples, 2048)}
    for axis, mean in enumerate(1e6 * result.repeating):
        rest = 1e6 * result.non_repeating[:, axis] * np.sqrt(n_runs / (n_runs - 1))
        names = f"axis {axis}, repeating", f"axis {axis}, non-repeating"
        color = f"C{axis}"
        over_time(time, reference.time, mean, names[0], color=color)
        over_time(time, reference.time, rest[0], names[1], color=color, alpha=0.4)
        hertz, noise = scipy.signal.welch(rest, **welch)
        noise = noise.mean(axis=0)
        signal = scipy.signal.welch(mean, **welch)[1] - noise / n_runs
        # Below the noise that is left in the mean, the repeating part is not known.
        known = np.ma.masked_less_equal(signal, 3 * noise / n_runs)
        spectrum.plot(hertz[1:], np.ma.sqrt(known[1:]), color=color, linewidth=1)
        spectrum.plot(hertz[1:], np.sqrt(noise[1:]), color=color, linewidth=1, alpha=0.4)
    time.set(xlabel="time [s]", ylabel="error [µm]", title="The mean, and the first run's rest")
    spectrum.set(xlabel="frequency [Hz]", ylabel="amplitude density [µm/√Hz]", xscale="log")
    spectrum.set_yscale("log", nonpositive="mask")
    spectrum.set_title("Learning helps where the repeating part is larger")
    legend_below(time, 2)
    return figure
