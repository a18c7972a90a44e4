"""Figures of a learning run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._checks import Array
from .._table import as_text
from ..geometry.contour import contour_error
from ..learning.response import LearningResponse
from ..systems.parts import signals_of
from .bode import bode
from .common import by_trial, legend_below, over_time, panels, plain, thin

# The largest magnified error, as a part of the contour's size.
_VISIBLE = 0.12
# The longest backward step of a magnified contour that is drawn, as a part of its size.
_JUMP = 0.005


def overview(response: LearningResponse, ax: Any) -> Figure:
    """Contours and convergence side by side."""
    figure, axes = panels(ax, 1, 3, (12.5, 4.6))
    contours(response, axes[:2])
    convergence(response, axes[2])
    return figure


def contours(response: LearningResponse, ax: Any) -> Figure:
    """The contour before and after learning."""
    figure, axes = panels(ax, 1, 2, (9, 4.8))
    draw = _contour if response.law.reference.n_axes > 1 else _position
    draw(axes[0], response, 0, "C3")
    draw(axes[1], response, response._result, "C0")
    return figure


def convergence(response: LearningResponse, ax: Any) -> Figure:
    """The contour error and the axis errors by trial."""
    figure, (ax,) = panels(ax, 1, 1, (6, 4.4))
    summaries = response.summaries
    if response.law.reference.n_axes > 1:
        by_trial(ax, [1e6 * s.contour_rms for s in summaries], "contour", color="C0")
    for i, name in enumerate(response.law.loop.axis_names):
        errors = [1e6 * s.axis_rms[i] for s in summaries]
        by_trial(ax, errors, f"axis {name}", color=f"C{i + 1}", linestyle="--", marker=None)
    ax.set(ylabel="RMS error [µm]", title="Convergence")
    legend_below(ax)
    return figure


def signals(response: LearningResponse, ax: Any) -> Figure:
    """Errors and forces over time."""
    figure, axes = panels(ax, 4, 1, (9, 8), sharex=True)
    loop, time, number = response.law.loop, response.law.reference.time, response._result
    first, last = response.trials[0], response.trials[number]
    for panel, j, trial in [(axes[0], 0, first), (axes[1], number, last)]:
        for name, row in zip(loop.axis_names, trial.error, strict=True):
            over_time(panel, time, 1e6 * row, f"axis {name}")
        if loop.n_axes > 1:
            over_time(panel, time, 1e6 * trial.contour_error, "contour", color="black")
        panel.set(ylabel="error [µm]", title=_name(j))
    scale, label = (
        (1e6, "correction [µm]") if signals_of(loop).on_reference else (1, "feedforward [N]")
    )
    for name, row in zip(signals_of(loop).learned_names, last.feedforward, strict=True):
        over_time(axes[2], time, scale * row, name)
    axes[2].set_ylabel(label)
    if last.actuator is None:
        note = "not known without the controller"
        axes[3].text(0.5, 0.5, note, ha="center", transform=axes[3].transAxes)
    else:
        for name, row in zip(loop.input_names, last.actuator, strict=True):
            over_time(axes[3], time, row, name)
    axes[3].set(ylabel="total force [N]", xlabel="time [s]")
    for panel in axes:
        if panel.lines:
            panel.legend(
                loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small"
            )
    return figure


def _name(number: int) -> str:
    return f"Trial {number}" if number else "Feedback only"


def _contour(ax: Axes, response: LearningResponse, number: int, color: str) -> None:
    reference, names = response.law.reference, response.law.loop.axis_names
    output, summary = response.trials[number].output, response.summaries[number]
    extent = np.ptp(reference.points, axis=1)
    plane = np.sort(np.argsort(-extent, kind="stable")[:2])  # the two axes that move most
    closest = contour_error(reference, output).closest
    factor = _round_down(_VISIBLE * extent.max() / max(summary.contour_peak, 1e-9 * extent.max()))
    magnified = closest + factor * (output - closest)
    shown = thin(np.vstack([reference.points[plane], (output - closest)[plane]]))
    working = reference.working[shown]
    path, drawn = 1e3 * reference.points[plane][:, shown], 1e3 * magnified[plane][:, shown]
    if not working.all():
        ax.plot(*path, color="0.8", linestyle=":", linewidth=1, label="travel")
    ax.plot(*np.where(working, path, np.nan), color="0.35", linewidth=1, label="reference")
    label = f"output, contour error × {factor:,.0f}" if factor > 1 else "output"
    jumps = _backward_jumps(1e3 * closest[plane][:, shown], drawn)
    drawn = np.insert(np.where(working, drawn, np.nan), jumps, np.nan, axis=1)
    ax.plot(*drawn, color=color, linewidth=1.2, label=label)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel=f"{plain(names[plane[0]])} [mm]", ylabel=f"{plain(names[plane[1]])} [mm]")
    # Each panel has its own factor. Unless that is plain to see, learning seems to do harm.
    scale = f"magnified × {factor:,.0f}" if factor > 1 else "to scale"
    rms, peak = as_text(summary.contour_rms, 1e6), as_text(summary.contour_peak, 1e6)
    ax.set_title(f"{_name(number)}: {rms} µm RMS\npeak {peak} µm, {scale}")
    legend_below(ax, 2)


def _backward_jumps(closest: Array, drawn: Array) -> NDArray[np.intp]:
    """The samples before which to lift the pen.

    Inside a corner the closest point moves to the next side, and the magnified error leaps back
    against the motion. A line there would look like a chamfer that the machine never cut.
    """
    along = np.diff(closest)
    backward = -np.sum(np.diff(drawn) * along, axis=0)
    visible = _JUMP * np.ptp(drawn, axis=1).max()
    return 1 + np.flatnonzero(backward > visible * np.linalg.norm(along, axis=0))


def _position(ax: Axes, response: LearningResponse, number: int, color: str) -> None:
    reference = response.law.reference
    over_time(ax, reference.time, 1e3 * reference.points[0], "reference", color="0.35")
    over_time(ax, reference.time, 1e3 * response.trials[number].output[0], "output", color=color)
    ax.set(xlabel="time [s]", ylabel=f"{plain(response.law.loop.axis_names[0])} [mm]")
    ax.set_title(f"{_name(number)}: {as_text(response.summaries[number].axis_rms[0], 1e6)} µm RMS")
    legend_below(ax)


def _round_down(factor: float) -> float:
    """The largest of 1, 2, 5, 10, 20, ... that is no larger."""
    decade = 10 ** np.floor(np.log10(max(factor, 1.0)))
    return max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= factor)


KINDS = {
    "overview": overview,
    "contours": contours,
    "convergence": convergence,
    "signals": signals,
    "bode": lambda response, ax: bode(response.law.loop, ax),
}
