"""The trade-offs that a sweep found."""

from typing import Any

from matplotlib.figure import Figure

from .._errors import InputError
from ..learning.trial import score
from ..tuning.sweep import Sweep
from .common import legend_below, panels, plain

# More labels than this would hide the points.
_MAX_LABELS = 30
_CORNERS = [(8, 5), (8, -11), (-8, 5), (-8, -11)]


def trade_offs(sweep: Sweep, ax: Any) -> Figure:
    """The contour error against the tangential error and the force, by machine."""
    # A run that diverges has no final error, and its size would flatten the rest.
    shown = [
        (number, case, case.summary)
        for number, case in enumerate(sweep.cases)
        if case.summary is not None and not case.diverged and case.status != "diverges"
    ]
    if not shown:
        raise InputError("no case has a run that converges, so there is nothing to draw")
    has_contour = len(shown[0][2].axis_rms) > 1
    has_force = all(summary.actuator_peak is not None for _, _, summary in shown)
    figure, (left, right) = panels(ax, 1, 2, (10, 4.6))
    for index, machine in enumerate(dict.fromkeys(case.machine for _, case, _ in shown)):
        # Machines often give almost the same point, so each has its own corner for labels.
        place = {"xytext": _CORNERS[index % 4], "textcoords": "offset points", "ha": "center"}
        rows = [row for row in shown if row[1].machine == machine]
        errors = [1e6 * score(summary) for _, _, summary in rows]
        first = [1e6 * s.tangential_rms if has_contour else c.rate for _, c, s in rows]
        second = [s.actuator_peak if has_force else s.feedforward_peak for _, _, s in rows]
        for panel, across in ((left, first), (right, second)):
            (dots,) = panel.plot(across, errors, "osD^"[index % 4], fillstyle="none")
            dots.set_label(plain(machine))
            panel.margins(0.1)
            for (number, _, _), x, y in zip(rows, across, errors, strict=True):
                if len(shown) <= _MAX_LABELS and x is not None:
                    panel.annotate(
                        str(number), (x, y), size="x-small", color=dots.get_color(), **place
                    )
    error = f"RMS {'contour' if has_contour else 'tracking'} error [µm]"
    left.set(xlabel="RMS tangential error [µm]" if has_contour else "rate", ylabel=error)
    left.set(xscale="log" if has_contour else "linear", yscale="log", title="Last trial, by case")
    right.set(xlabel="peak force [N]" if has_force else "peak feedforward", ylabel=error)
    right.set_yscale("log")
    if left_out := len(sweep.cases) - len(shown):
        right.set_title(f"Not drawn: {left_out} diverging or without a run", fontsize="medium")
    legend_below(left)
    return figure
