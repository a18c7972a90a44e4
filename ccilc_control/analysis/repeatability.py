"""How much of the error repeats, and so can be learned."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError
from .._table import Column, Table, Tabular
from ..geometry.contour import contour_error
from ..geometry.reference import Reference, check_reference

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Split(NamedTuple):
    """The RMS of the two parts of an error, in metres. Their squares add up to the whole."""

    repeating: float
    non_repeating: float


@dataclass(frozen=True, eq=False, repr=False)
class Repeatability(Tabular):
    """The parts of the error that do and do not repeat. `repeatability` makes one.

    Attributes
    ----------
    reference : Reference
        The task.
    repeating : ndarray, shape (axes, samples)
        The mean error of the runs.
    non_repeating : ndarray, shape (runs, axes, samples)
        Each run's error minus that mean.
    axes : tuple of Split
        For each axis, the RMS values ``.repeating`` and ``.non_repeating``. Both are corrected for
        the noise that remains in the mean of few runs.
    contour : Split or None
        The same for the distance to the contour, without travel moves. None for one axis.
    """

    reference: Reference
    repeating: Array
    non_repeating: Array
    axes: tuple[Split, ...]
    contour: Split | None

    @property
    def floor(self) -> float:
        """The least RMS contour error that any ILC can reach; for one axis, tracking error."""
        return (self.contour or self.axes[0]).non_repeating

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw both parts of each axis over time, and their spectra.

        Parameters
        ----------
        ax : array of two Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plotting.repeatability import parts

        return parts(self, ax)

    def _table(self) -> Table:
        rows = {f"axis {i}": split for i, split in enumerate(self.axes)}
        if self.contour is not None:
            rows["contour"] = self.contour
        totals = [float(np.hypot(*split)) for split in rows.values()]
        repeating, floors = zip(*rows.values(), strict=True)
        factors = [t / floor if floor else None for t, floor in zip(totals, floors, strict=True)]
        columns = [
            Column("error", "error", "", list(rows)),
            Column("total_rms", "total RMS", "m", totals, prefixed=True),
            Column("repeating_rms", "repeating RMS", "m", repeating, prefixed=True),
            Column("non_repeating_rms", "non-repeating RMS", "m", floors, prefixed=True),
            Column("best_reduction", "best reduction", "times", factors),
        ]
        note = (
            f"From {len(self.non_repeating)} runs. No learning removes the non-repeating part, and "
            "fast learning amplifies it: see cc.convergence(law).noise_gain."
        )
        return Table(columns, [note])


def repeatability(reference: Reference, outputs: ArrayLike) -> Repeatability:
    """Split the error of repeated runs into the part that learning can remove and the rest.

    Parameters
    ----------
    reference : Reference
        The task.
    outputs : array_like, shape (runs, axes, samples)
        The measured positions of two or more runs with the same feedforward, usually none. They
        must be aligned in time: a shift between runs counts as error that does not repeat.

    Returns
    -------
    Repeatability
    """
    points = check_reference(reference).points
    given = _checks.real_array(outputs, "outputs")
    if given.ndim == 2 and reference.n_axes == 1:
        given = given[:, None]
    if given.ndim != 3 or len(given) < 2:
        raise InputError(
            f"outputs has shape {given.shape}",
            f"pass a list of two or more runs, each (axes, samples) = {points.shape}",
            argument="outputs",
        )
    runs = np.array(
        [_checks.signal(run, f"outputs[{i}]", points.shape) for i, run in enumerate(given)]
    )
    errors, contour = points - runs, None
    if reference.n_axes > 1:
        offsets = np.array([contour_error(reference, run).closest - run for run in runs])
        contour = _split(offsets[:, :, reference.working])
    axes = tuple(_split(errors[:, [axis]]) for axis in range(reference.n_axes))
    mean = errors.mean(axis=0)
    return Repeatability(reference, mean, errors - mean, axes, contour)


def _split(errors: Array) -> Split:
    """The mean of R runs keeps 1/R of the noise's power, which is taken out again."""
    noise = (errors - errors[0]).var(axis=0, ddof=1).sum(axis=0).mean()
    signal = (errors.mean(axis=0) ** 2).sum(axis=0).mean() - noise / len(errors)
    return Split(float(np.sqrt(max(signal, 0.0))), float(np.sqrt(noise)))
