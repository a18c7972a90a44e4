"""A job along its path, and its time against the tolerance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from numpy.typing import NDArray

from .. import _units
from .._checks import Array
from .common import over_time, panels, plain

_LIMIT: dict[str, Any] = {"linestyle": "--", "linewidth": 0.8, "color": "0.3"}


class Profile(NamedTuple):
    """The signals of a job, by sample."""

    distance: Array  # along the path
    working: NDArray[np.bool_]
    speed: Array
    top_speed: float | None
    forces: Array
    force_names: Sequence[str]
    force_word: str
    force_unit: str
    force_limits: Array  # (2, forces)
    errors: Array
    tolerance: float
    unit: str
    duration: float


def along_path(job: Profile, ax: Any) -> Figure:
    """Speed, force and error against the distance along the path."""
    figure, (speeds, forces, errors) = panels(ax, 3, 1, (8.5, 6.5), sharex=True)
    scale, unit = _units.display(job.unit, job.distance[-1])
    distance = scale * job.distance
    errors.set_xlabel(plain(f"distance along the path [{unit}]"))

    scale, unit = _units.display(job.unit, job.speed.max())
    over_time(speeds, distance, scale * job.speed, "tool", color="black")
    if job.top_speed is not None:
        speeds.axhline(scale * job.top_speed, label="top speed", **_LIMIT)
    within = _units.quantity_text(job.tolerance, job.unit)
    title = f"{_units.number_text(job.duration)} s within {within}, on the model"
    speeds.set(ylabel=plain(f"speed [{unit}/s]"), title=plain(title))

    scale, unit = _units.display(job.force_unit, abs(job.forces).max())
    for name, force in zip(job.force_names, job.forces, strict=True):
        over_time(forces, distance, scale * force, name)
    for i, limit in enumerate(np.unique(job.force_limits[np.isfinite(job.force_limits)])):
        forces.axhline(scale * limit, label=None if i else "limit", **_LIMIT)
    forces.set_ylabel(plain(f"{job.force_word} [{unit}]"))

    scale, unit = _units.display(job.unit, job.tolerance)
    over_time(errors, distance, scale * job.errors, "either way", color="black")
    errors.axhline(scale * job.tolerance, label="tolerance", **_LIMIT)
    errors.set(ylabel=plain(f"error [{unit}]"), ylim=(0, None))

    # Each travel move lies between two working samples.
    edges = np.flatnonzero(np.diff(job.working)).reshape(-1, 2)
    travels = [(distance[start], distance[stop + 1] - distance[start]) for start, stop in edges]
    for each in (speeds, forces, errors):
        if travels:
            label = "travel" if each is speeds else None
            band = each.get_xaxis_transform()
            each.broken_barh(travels, (0, 1), transform=band, color="0.9", zorder=0, label=label)
        each.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure


def against_tolerance(
    tolerances: Sequence[float], durations: Sequence[float | None], unit: str, ax: Any
) -> Figure:
    """The job time for each tolerance that can be held."""
    figure, (axes,) = panels(ax, 1, 1, (5.5, 3.8))
    scale, unit = _units.display(unit, tolerances)
    shown, times = scale * np.array(tolerances), np.array(durations, dtype=float)
    axes.semilogx(shown, times, marker="o")
    if (missing := np.isnan(times)).any():
        style = {"color": "C3", "transform": axes.get_xaxis_transform(), "label": "cannot be held"}
        axes.plot(shown[missing], np.full(missing.sum(), 0.95), "x", **style)
        axes.legend(loc="lower left")
    if len(shown) <= 8:
        axes.set_xticks(shown, [f"{value:.3g}" for value in shown])
        axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlabel=plain(f"tolerance [{unit}]"), ylabel="job time [s]")
    return figure
