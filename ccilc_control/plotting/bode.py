"""Bode diagrams."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator
from numpy.typing import NDArray

from .._checks import Array
from .common import Margins, panels, plain, plain_decades, title


class Diagram(NamedTuple):
    """A frequency response. `unit` is that of a gain of 0 dB, or empty for a plain ratio."""

    title: str
    hertz: Array
    gains: NDArray[Any]  # complex, as (frequencies, outputs, inputs)
    inputs: Sequence[str]
    outputs: Sequence[str]
    unit: str = ""


def bode(diagrams: Sequence[Diagram], ax: Any) -> Figure:
    """Draw a column of magnitude above phase for each diagram, with each entry that is not zero."""
    n = len(diagrams)
    figure, axes = panels(ax, 2, n, (3.5 + 3.5 * n, 5.5), True, Margins(left=0.9, down=0.15))
    for diagram, magnitude, phase in zip(diagrams, axes[:n], axes[n:], strict=True):
        sizes = abs(diagram.gains)
        for i, j in np.argwhere(sizes.max(axis=0) > 1e-12 * sizes.max()):
            label = plain(f"{diagram.inputs[j]} to {diagram.outputs[i]}")
            magnitude.plot(diagram.hertz, 20 * np.ma.log10(sizes[:, i, j]), label=label)
            phase.plot(diagram.hertz, np.degrees(np.unwrap(np.angle(diagram.gains[:, i, j]))))
        for each in (magnitude, phase):
            each.set(xscale="log", xlim=(diagram.hertz[0], diagram.hertz[-1]))
            plain_decades(each.xaxis)
        level = f"dB re 1 {plain(diagram.unit)}" if diagram.unit else "dB"
        magnitude.set_ylabel(f"magnitude [{level}]")
        magnitude.legend(loc="best", fontsize="small")
        title(magnitude, diagram.title)
        phase.set(ylabel="phase [°]", xlabel="frequency [Hz]")
        span = np.ptp(phase.get_ylim())
        if span > 90:  # eighths of a turn, or as many of them as leave up to seven ticks
            doublings = max(np.ceil(np.log2(span / 315)), 0)
            phase.yaxis.set_major_locator(MultipleLocator(45 * 2**doublings))
    return figure
