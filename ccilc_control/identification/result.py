"""A fitted loop, with the evidence for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._errors import InputError, warn
from .._table import Column, Table, Tabular
from ..engine import riccati
from ..geometry.reference import Reference, check_reference
from ..systems.loop import FeedbackLoop
from ..systems.parts import check_task, model_of, signals_of
from .forces import summary
from .forces.fitting import fit_inverse, undoing
from .forces.inverse import Inverse
from .rational.evidence import AxisFit
from .trials.record import Trials, moves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMED = 8  # bad points that the table lists
_CALIBRATE = "pass trials of a task that moves, such as cc.calibration_reference, to cc.identify"


@dataclass(frozen=True, eq=False, repr=False)
class Identification(Tabular):
    """A model that `identify` or `fit_response` found, and how far it can be trusted.

    It prints as a table, with one row for each axis. A model from trials adds a table of the mass,
    friction, cogging and steady forces, which are fitted when they are first needed.

    Attributes
    ----------
    loop : FeedbackLoop
        The linear model, for any law.
    """

    loop: FeedbackLoop
    _axes: Sequence[AxisFit]
    _notes: Sequence[str]
    _trials: Trials | None = None

    @property
    def prediction_error(self) -> Array:
        """For each axis, the part of the held-out data that the model missed, as an RMS ratio.

        For trials, the data are the changes of the output. For a measured response, they are the
        points in `band`, each relative to its own size. Zero is perfect, and one is no model.
        """
        return np.array([axis.prediction_error for axis in self._axes])

    @property
    def band(self) -> Array:
        """For each axis, the lowest and the highest frequency of the trusted band, in Hz.

        In this band, the misfit and the data's uncertainty add up to less than half the gain.
        """
        return self._hertz(np.array([axis.trusted[[0, -1]] for axis in self._axes]))

    @property
    def order(self) -> tuple[int, ...]:
        """For each axis, the number of poles, without those of the delay."""
        return tuple(axis.order for axis in self._axes)

    @property
    def delay_samples(self) -> tuple[int, ...]:
        """For each axis, the delay beyond the one sample that a sampled plant takes to answer."""
        return tuple(axis.delay_samples for axis in self._axes)

    @property
    def left_out(self) -> tuple[Array, ...]:
        """For each axis, the frequencies of a measured response's bad points, in Hz."""
        each = (axis.evidence for axis in self._axes)
        return tuple(self._hertz(e.angles[~e.kept] if e else np.empty(0)) for e in each)

    def feedforward(self, reference: Reference) -> Array:
        """The feedforward for any reference, also for one that has never run.

        It leaves out what the controller's own feedforward supplies, and the steady force that an
        integrator already holds at the first point. Time and memory are linear in the samples.

        Parameters
        ----------
        reference : Reference
            A task for the same axes, at the same sample time.

        Returns
        -------
        ndarray, shape (inputs, samples)
            The feedforward; or the correction, if the trials corrected the reference. A model that
            has no forces, such as one of `fit_response`, gives that of its linear loop.

        Raises
        ------
        InputError
            If the model knows neither the forces nor the controller.

        Warns
        -----
        Notice
            If the reference leaves the positions, speeds or accelerations that the trials covered,
            or takes far more force than they did.

        See Also
        --------
        drive_gains : For a drive that takes gains, but no signal.
        """
        points = self._points(reference)
        if self._inverse is not None:
            force = self._inverse.force(points)
            for notice in summary.doubts(self._inverse, points, force, signals_of(self.loop)):
                warn(notice)
            return self._inverse.feedforward(points, force)
        model, travel = model_of(self.loop), points - points[:, :1]
        if not model.knows_reference:
            cause = "feedforward needs the forces or the controller, but this model has J alone"
            raise InputError(cause, f"fit it with the controller, or {_CALIBRATE}")
        return undoing(model, travel - riccati.simulate(model.tracking, travel))

    def drive_gains(self) -> summary.DriveGains:
        """The velocity, acceleration, Coulomb and constant feedforward that a drive takes directly.

        Returns
        -------
        DriveGains
            It prints the gains, and the error that they alone would leave. Its arrays `velocity`,
            `acceleration`, `coulomb`, `constant` and `error` have one entry for each input.

        See Also
        --------
        feedforward : Has all of the model's terms.
        """
        return summary.drive_gains(self._forces("drive_gains"), signals_of(self.loop))

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Figure:
        """Draw the fit over the data.

        Parameters
        ----------
        kind : {"response", "forces"}, optional
            "response" draws the frequency response with its uncertainty, and grey marks what is
            outside the band. "forces" draws the force against velocity and against position. The
            default is "response", but for a model from ordinary jobs, which measure none.
        ax : array of matplotlib Axes, shape (2, axes), optional
            Where to draw. For "forces", there is a column for each input.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plotting import forces, identification

        measured = [(i, axis.evidence) for i, axis in enumerate(self._axes) if axis.evidence]
        kinds, signals = ("response", "forces") if measured else ("forces",), signals_of(self.loop)
        if _checks.choice(kinds[0] if kind is None else kind, "kind", kinds) == "forces":
            fits = self._forces("this picture").inputs
            inputs = [
                forces.Forces(name, signals.axis_names[fit.axis], *summary.scatter(fit, signals.dt))
                for name, fit in zip(signals.input_names, fits, strict=True)
            ]
            words = signals.input_word, signals.input_unit, signals.output_unit
            return forces.forces(inputs, *words, ax)
        panels = []
        for i, data in measured:
            angles, peaks = (
                np.geomspace(data.angles[0], np.pi, 600),
                np.angle(data.model.basis.poles),
            )
            angles = np.union1d(angles, peaks[peaks > angles[0]])
            labels = [f"{source} to {signals.axis_names[i]}" for source in self._sources(i)]
            points = self._hertz(data.angles), data.values, data.uncertainty, data.kept
            curve = self._hertz(angles), data.model.response(angles)
            panels.append(identification.Panel(labels, *points, *curve, self.band[i]))
        unit = f"{signals.output_unit}/{signals.learned_unit}"
        return identification.fit_over_data(panels, unit, ax)

    @cached_property
    def _inverse(self) -> Inverse | None:
        """None where no trial moves, or where the fit fails, as the linear model still serves."""
        if self._trials is None or not any(moves(log.reference).any() for log in self._trials):
            return None
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                return fit_inverse(self._trials, model_of(self.loop))
        except (ValueError, ArithmeticError, LookupError):
            return None

    def _points(self, reference: Reference) -> Array:
        reference = check_reference(reference).in_unit(self.loop.output_unit)
        check_task(self.loop, reference, "model")
        return reference.points

    def _forces(self, purpose: str) -> Inverse:
        """The inverse, where it is in the unit of the plant's input."""
        if self._inverse is None:
            cause = f"{purpose} needs the machine's forces, but this model has none"
            raise InputError(cause, _CALIBRATE)
        if not self._inverse.has_forces:
            cause = f"{purpose} needs the machine's forces, but the trials have positions alone"
            raise InputError(cause, "pass actuators or the controller to cc.identify")
        return self._inverse

    def _tables(self) -> list[Table]:
        if self._inverse is None:
            failed = [Table([], ["The trials gave no fit of the mass and friction."])]
            return [self._table(), *(failed if self._trials else ())]
        return [self._table(), summary.force_table(self._inverse, signals_of(self.loop))]

    def _hertz(self, angles: Array) -> Array:
        return angles / (2 * np.pi * self.loop.dt)

    def _sources(self, axis: int) -> list[str]:
        return list(compress(signals_of(self.loop).learned_names, self._axes[axis].used))

    def _table(self) -> Table:
        names, notes = self.loop.axis_names, list(self._notes)
        sources = [", ".join(self._sources(i)) for i in range(len(names))]
        columns = [
            Column("axis", "axis", "", names),
            Column("inputs", "moved by", "", sources),
            Column("order", "order", "", self.order),
            Column("delay_samples", "delay", "samples", self.delay_samples),
            Column("prediction_error", "prediction error", "%", self.prediction_error.tolist()),
            Column("band_from", "trusted from", "Hz", self.band[:, 0].tolist()),
            Column("band_to", "trusted to", "Hz", self.band[:, 1].tolist()),
        ]
        for name, bad in zip(names, self.left_out, strict=True):
            if len(bad):
                more = f", and {len(bad) - _NAMED} more" if len(bad) > _NAMED else ""
                listed = ", ".join(f"{hertz:.4g}" for hertz in bad[:_NAMED])
                notes.append(f"Left out of {name} as bad points: {listed} Hz{more}.")
        return Table(columns, notes)


def inverse_of(model: Identification | None) -> Inverse | None:
    """The fitted forces, if there are any."""
    return None if model is None else model._inverse


def ideal_force(model: Identification, reference: Reference) -> Array | None:
    """The plant's whole input while the output follows a reference. None if not known."""
    if (inverse := model._inverse) is None or not inverse.knows_force:
        return None
    return inverse.force(model._points(reference))


def expected_error(model: Identification) -> Array:
    """For each axis, the RMS error that the feedforward should leave. Infinite if not known."""
    return model._inverse.errors if model._inverse else np.full(model.loop.n_axes, np.inf)
