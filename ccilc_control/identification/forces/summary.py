"""An inverse in physical units: its warnings, table and pictures, and a drive's gains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._errors import Notice
from ..._table import Column, Table, Tabular
from ..._units import display, quantity_text
from ...systems.signals import Signals
from ..least_squares import rms
from ..trials.record import moves
from .inverse import InputFit, Inverse, extent, tracked
from .regression import Regression, Response
from .terms import (
    Cogging,
    Constant,
    Coulomb,
    Derivative,
    Drag,
    Presliding,
    Sum,
    Term,
    evaluate,
    smooth,
)

_LOST = 0.005  # of the friction; a smaller constant is lost in its three printed digits
_BREAKAWAY = 0.1  # a smaller excess is not shown, as guides without one gave up to 0.08
# A reference may pass the calibration by this part of its travel, top speed or top acceleration.
# That allows for two planners that were given the same limits.
_BEYOND = 0.05
_VIOLENT = 2.0  # times the trials' peak force: what a drive that they half used would clip at


def doubts(inverse: Inverse, points: Array, force: Array, signals: Signals) -> Iterator[Notice]:
    """What speaks against the feedforward of some points, which take this `force`."""
    covered, needed, dt = inverse.covered, extent(points), signals.dt
    travel, found = covered[0] + covered[1], []
    words = "position", "position", "speed", "acceleration"
    scales = (-1, ""), (1, ""), (1 / dt, "/s"), (dt**-2, "/s²")
    for k, i in np.argwhere(needed > covered + _BEYOND * np.array([travel, travel, *covered[2:]])):
        (factor, per), unit = scales[k], signals.output_unit
        new, old = (quantity_text(factor * x[k, i] + 0.0, unit) + per for x in (needed, covered))
        found.append(f"the {words[k]} of {signals.axis_names[i]} reaches {new}, against {old}")
    if found:
        cause = f"reference leaves what the calibration covered, as {'; '.join(found)}"
        remedy = "expect a larger error, or calibrate on a tour that covers it"
        yield Notice(cause, remedy, argument="reference")
    names = signals.input_names if inverse.has_forces else signals.learned_names
    for j, (name, fit) in enumerate(zip(names, inverse.inputs, strict=True)):
        if not fit.terms and moves(points)[fit.axis]:
            cause = f"the trials give no feedforward for {name}, as no term fits them well"
            yield Notice(cause, "calibrate with more trials, and log the force")
        elif (peak := abs(force[j]).max()) > _VIOLENT * inverse.peaks[j]:
            unit = signals.input_unit if inverse.has_forces else signals.learned_unit
            new, old = quantity_text(peak, unit), quantity_text(inverse.peaks[j], unit)
            cause = f"reference takes {new} of {name}, but the calibration used {old} at most"
            remedy = "round its corners or slow it down, unless the drive has that much"
            yield Notice(cause, remedy, argument="reference")


def force_table(inverse: Inverse, signals: Signals) -> Table:
    """One row for each input, and a column for each kind of term that some input has."""
    force, length = signals.input_unit, signals.output_unit
    notes = []
    for name, *errors in zip(signals.axis_names, inverse.errors, inverse.unaided, strict=True):
        left, unaided = (quantity_text(error, length) for error in errors)
        notes.append(f"Expected RMS error in {name}: {left}, against {unaided} with feedback only.")
    if not inverse.has_forces:
        return Table([], [*notes, "Pass actuators or the controller to see the mass and friction."])
    rows = [_physical(fit, signals.dt) for fit in inverse.inputs]
    columns = [Column("input", "input", "", signals.input_names)]
    for title, unit in {
        "mass": _mass_unit(signals),
        "damping": f"{force} s/{length}",
        "friction": force,
        "breakaway": force,
        "pre-sliding": length,
        "cogging": force,
        "pitch": length,
        "constant": force,
        "spring": f"{force}/{length}",
    }.items():
        values = [row.get(title) for row in rows]
        if known := [value for value in values if value is not None]:
            factor, unit = display(unit, known) if unit == length else (1.0, unit)
            columns.append(Column(title, title, unit, [each and factor * each for each in values]))
    for name, row in zip(signals.input_names, rows, strict=True):
        if not row:
            notes.append(f"No term fits {name} well, so it gets no feedforward.")
        if "friction" in row and "constant" in row and row.get("mass", 1) > 0:
            levels = (row["constant"] + sign * row["friction"] for sign in (1, -1))
            forwards, backwards = (quantity_text(level, force) for level in levels)
            notes.append(f"To slide, {name} takes {forwards} forwards and {backwards} backwards.")
    if not inverse.knows_force:
        notes += ["The force was not known, so these lack what the controller's feedforward adds."]
    return Table(columns if any(rows) else [], notes)


def _physical(fit: InputFit, dt: float) -> dict[str, float]:
    """The terms of one input as a machine builder would name them."""
    found = {
        name: gain * dt**order
        for order, name in enumerate(["spring", "damping", "mass"])
        if (gain := fit.gains(order)[fit.axis])
    }
    for term, (first, *others) in fit.terms.items():  # the first of a kind is the main one
        if isinstance(term, Constant):
            found["constant"] = first
        elif type(term) is Cogging and np.hypot(first, *others) > found.get("cogging", 0):
            found |= {"cogging": np.hypot(first, *others), "pitch": term.pitch}
    if levels := fit.levels():
        found["friction"] = sum(levels.values())
        bristles = {term: level for term, level in levels.items() if isinstance(term, Presliding)}
        excess = sum(level * (term.breakaway - 1) for term, level in bristles.items())
        bumps: Sum = {
            t: c for t, c in fit.terms.items() if isinstance(t, Coulomb) and t not in levels
        }
        excess += sum(c[0] for c in bumps.values())
        if excess / found["friction"] > _BREAKAWAY:
            found["breakaway"], bumps = abs(found["friction"] + excess), {}
        if bristles:
            found["pre-sliding"] = max(bristles, key=lambda term: abs(bristles[term])).distance
        # A bent friction curve is quoted by the straight lines that fit it best, as is usual.
        if bends := bumps | {t: c for t, c in fit.terms.items() if isinstance(t, Drag)}:
            way = next(iter(levels)).to(Term)
            lines = [way.to(Derivative, order=1), way.to(Coulomb), way.to(Constant)]
            runs = [r._replace(target=evaluate(bends, r.signals)) for r in fit.data.runs]
            changes = Regression(runs, Response(np.eye(1, 8)[0])).fit(lines).values()
            for name, change, unit in zip(
                ("damping", "friction", "constant"), changes, (dt, 1, 1), strict=True
            ):
                found[name] = found.get(name, 0.0) + change[0] * unit
        found["friction"] = abs(found["friction"])
        if abs(found.get("constant", 0.0)) < _LOST * found["friction"]:
            found.pop("constant", None)
    return {name: float(value) for name, value in found.items()}


def _mass_unit(signals: Signals) -> str:
    force, length = signals.input_unit, signals.output_unit
    return {("N", "m"): "kg", ("Nm", "rad"): "kg m²"}.get((force, length), f"{force} s²/{length}")


def scatter(fit: InputFit, dt: float) -> Iterator[tuple[Array, Array, Array]]:
    """Against velocity, and then against position: the coordinate, measured force and fit.

    Each force is without the fitted terms that belong in the other picture, or in neither.
    """
    steady = {term: c for term, c in fit.terms.items() if fit.is_disturbance(term)}
    of_position: Sum = {t: c for t, c in steady.items() if isinstance(t, Cogging | Derivative)}
    of_velocity = {t: c for t, c in steady.items() if t not in of_position}
    of_velocity |= {t: c for t, c in fit.derivatives(1).items() if t.along == fit.along}
    span = 2 * fit.data.response.span
    for order, terms in ((1, of_velocity), (0, of_position)):
        coordinate, parts = Derivative(along=fit.along, order=order, lead=fit.lead), []
        for run in fit.data.runs:
            fitted = evaluate(terms, run.signals)
            missed = run.target - evaluate(fit.terms, run.signals)
            if fit.data.floating:
                missed -= run.counts @ missed / (run.counts.sum() or 1.0)
            along = next(coordinate.columns(run.signals)) / dt**order
            rows = [smooth(row, span) for row in (along, fitted + missed, fitted)]
            parts.append(np.array(rows)[:, run.counts > 0.5][:, ::span])
        yield tuple(np.hstack(parts))


@dataclass(frozen=True, eq=False, repr=False)
class DriveGains(Tabular):
    """The feedforward gains that a drive takes directly. It prints as a table.

    The drive adds ``acceleration × a + velocity × v + coulomb × sign(v) + constant`` to each input.

    Attributes
    ----------
    velocity, acceleration, coulomb, constant : ndarray, shape (inputs,)
        The gains, in the loop's units and seconds.
    error : ndarray, shape (inputs,)
        The RMS position error that the gains alone are expected to leave on the calibration.
    """

    velocity: Array
    acceleration: Array
    coulomb: Array
    constant: Array
    error: Array
    _signals: Signals
    _notes: tuple[str, ...]

    def _table(self) -> Table:
        force, length = self._signals.input_unit, self._signals.output_unit
        mass = _mass_unit(self._signals)
        columns = [
            Column("input", "input", "", self._signals.input_names),
            Column("velocity", "velocity", f"{force} s/{length}", self.velocity.tolist()),
            Column("acceleration", "acceleration", mass, self.acceleration.tolist()),
            Column("coulomb", "Coulomb", force, self.coulomb.tolist()),
            Column("constant", "constant", force, self.constant.tolist()),
            Column("error", "error left", length, self.error.tolist(), prefixed=True),
        ]
        return Table(columns, self._notes)


def drive_gains(inverse: Inverse, signals: Signals) -> DriveGains:
    """Damping, mass, friction and the constant, less what the controller adds by itself."""
    rows, notes = [], ["Add them to any feedforward gains that the drive had during the trials."]
    for j, fit in enumerate(inverse.inputs):
        along = next((term.along for term in fit.levels()), fit.along)
        way, found, dt = Term(along=along), _physical(fit, signals.dt), signals.dt
        terms = [way.to(Derivative, order=1), way.to(Derivative, order=2), way.to(Coulomb)]
        sign = along[fit.axis] or 1.0
        damping, mass = (sign * found.get(name, 0.0) for name in ("damping", "mass"))
        coulomb = np.copysign(found.get("friction", 0.0), sum(fit.levels().values()))
        gains = np.array([damping / dt, mass / dt**2, coulomb, found.get("constant", 0.0)])
        paths = [run.signals["reference"] for run in fit.data.runs]
        supplied = [inverse.supplied(path)[j] for path in paths]
        ones, n = map(np.ones_like, supplied), len(paths)
        data = fit.data.but(
            signals=map(tracked, paths), target=supplied, counts=ones, weight=[1] * n
        )
        gains[:2] -= np.ravel(list(data.fit(terms[:2]).values()))
        data = data.but(
            target=(inverse.force(p)[j] - s for p, s in zip(paths, supplied, strict=True))
        )
        missed = data.target - gains @ data.columns([*terms, way.to(Constant)])
        rows.append([*gains * [dt, dt**2, 1, 1], np.hypot(rms(missed), fit.errors.max())])
        if not np.array_equal(along, np.eye(1, len(along), j)[0]):
            pairs = zip(along, signals.axis_names, strict=True)
            motion = " ".join(f"{'+' if k > 0 else '−'} {name}" for k, name in pairs if k)
            notes.append(f"Those of {signals.input_names[j]} act on {motion.removeprefix('+ ')}.")
    velocity, acceleration, coulombs, constants, errors = np.transpose(rows)
    return DriveGains(velocity, acceleration, coulombs, constants, errors, signals, tuple(notes))
