"""The figure of a comparison."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._table import as_text
from ..learning.comparison import FEEDBACK_ONLY, Comparison
from ..learning.trial import score
from .common import by_trial, legend_below, panels, plain


def comparison(result: Comparison, ax: Any) -> Figure:
    """Errors by trial, and the errors and force of each result."""
    runs = result.responses
    figure, (trials, errors, forces) = panels(ax, 1, 3, (13, 4.2 + 0.15 * len(runs)))
    finals = [run.summaries[run._result] for run in runs.values()]
    has_contour = len(finals[0].axis_rms) > 1
    colors = ["0.35", *(f"C{i}" for i in range(len(runs) - 1))]
    for (name, run), color in zip(runs.items(), colors, strict=True):
        scores = [1e6 * score(summary) for summary in run.summaries]
        if name == FEEDBACK_ONLY:
            trials.axhline(scores[0], color=color, linestyle=":", label=name)
        else:
            by_trial(trials, scores, name, color=color)
    kind = "contour" if has_contour else "tracking"
    trials.set(ylabel=f"RMS {kind} error [µm]", title="Convergence")
    legend_below(trials, 2)

    rows = np.arange(len(runs))
    measures = [("_score", "o", f"{kind} RMS")]
    if has_contour:
        measures += [
            ("contour_peak", "^", "contour peak"),
            ("uncovered_peak", "x", "uncovered peak"),
        ]
    for attribute, marker, label in measures:
        errors.scatter(
            [1e6 * (score(s) if attribute == "_score" else getattr(s, attribute)) for s in finals],
            rows,
            c=colors,
            marker=marker,
        )
        errors.scatter([], [], color="black", marker=marker, label=label)
    errors.set(xscale="log", xlabel="error [µm]", title="Result")
    errors.set_yticks(rows, [plain(name) for name in runs])
    legend_below(errors)

    peaks = [summary.actuator_peak for summary in finals]
    bars = forces.barh(rows, [peak or 0.0 for peak in peaks], color=colors, height=0.5)
    labels = ["not known" if peak is None else as_text(peak) for peak in peaks]
    forces.bar_label(bars, labels, padding=3)
    forces.set(xlabel="peak of feedback plus feedforward [N]", title="Total force")
    forces.set_yticks(rows, [""] * len(rows))
    forces.margins(x=0.15)
    forces.set_axisbelow(True)
    for panel in (errors, forces):
        panel.set_ylim(len(rows) - 0.5, -0.5)
    return figure
