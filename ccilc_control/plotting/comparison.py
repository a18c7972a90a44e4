"""The figure of a comparison."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .. import _units
from .common import by_trial, legend_below, panels, plain, plain_decades, scaled


class Run(NamedTuple):
    """One law: its RMS error by trial, and the figures of its result."""

    name: str
    by_trial: Sequence[float | None]
    rms: float
    worst: float | None  # None for one axis
    input_peak: float | None


def comparison(
    runs: Sequence[Run], error_unit: str, input_word: str, input_unit: str, ax: Any
) -> Figure:
    """Errors by trial, and the errors and the input of each result. The first run is the base."""
    figure, (trials, errors, inputs) = panels(ax, 1, 3, (13, 4.2 + 0.15 * len(runs)))
    kind = "tracking" if runs[0].worst is None else "contour"
    colors = ["0.35", *(f"C{i}" for i in range(len(runs) - 1))]
    scale, unit = _units.display(error_unit, [run.rms for run in runs])
    trials.axhline(scale * runs[0].rms, color=colors[0], linestyle=":", label=plain(runs[0].name))
    for run, color in zip(runs[1:], colors[1:], strict=True):
        by_trial(trials, scale * np.array(run.by_trial, dtype=float), run.name, color=color)
    trials.set(ylabel=f"RMS {kind} error [{plain(unit)}]", title="Convergence")
    plain_decades(trials.yaxis)
    legend_below(trials, 2)

    rows = np.arange(len(runs))
    measures: list[tuple[str, str, list[float | None]]] = [
        ("worst error", "^", [run.worst for run in runs]),
        (f"{kind} RMS", "o", [run.rms for run in runs]),
    ]
    for label, marker, values in measures:
        if None not in values:
            errors.scatter(scale * np.array(values, dtype=float), rows, c=colors, marker=marker)
            errors.scatter([], [], color="black", marker=marker, label=label)
    errors.set(xscale="log", xlabel=f"error [{plain(unit)}]", title="Result")
    errors.set_yticks(rows, [plain(run.name) for run in runs])
    plain_decades(errors.xaxis)
    legend_below(errors)

    peaks = np.array([run.input_peak or 0.0 for run in runs])
    scale, unit = scaled(input_unit, peaks)
    bars = inputs.barh(rows, scale * peaks, color=colors, height=0.5)
    labels = [
        "not known" if run.input_peak is None else _units.number_text(scale * run.input_peak)
        for run in runs
    ]
    inputs.bar_label(bars, labels, padding=3)
    inputs.set(xlabel=f"peak of feedback plus feedforward [{unit}]", title=f"Total {input_word}")
    inputs.set_yticks(rows, [""] * len(rows))
    inputs.margins(x=0.15)
    inputs.set_axisbelow(True)
    for panel in (errors, inputs):
        panel.set_ylim(len(rows) - 0.5, -0.5)
    return figure
