"""Reads measured signals and sampled references."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import numpy as np

from ... import _checks, _units
from ..._checks import Array
from ..._errors import InputError, InputTypeError, Notice
from ...geometry.reference import Reference, check_reference
from .. import files
from ..containers import arrays
from ..containers.columns import Column, listing, select
from ..containers.tables import read_table
from . import timing
from .channels import find_channels
from .scaling import Units, factors

Columns = str | int | Sequence[str | int] | None


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """Signals that were recorded at a constant rate.

    Attributes
    ----------
    signals : ndarray, shape (channels, samples)
        The values in SI units, read-only.
    dt : float or None
        Sample time in seconds; None if the file has no time and none was given.
    names : tuple of str
        The name of each channel.
    shift : int
        After `aligned`, the recorded sample at which the trial starts. Otherwise 0.
    """

    signals: Array
    dt: float | None
    names: tuple[str, ...]
    shift: int = 0

    def __post_init__(self) -> None:
        signals = _checks.frozen(_checks.signal(self.signals, "signals", channels="channels"))
        if isinstance(self.names, str) or len(self.names) != len(signals):
            raise InputError(f"names is {self.names!r}", f"pass a list of {len(signals)} names")
        object.__setattr__(self, "signals", signals)
        object.__setattr__(self, "names", tuple(self.names))
        if self.dt is not None:
            object.__setattr__(self, "dt", _checks.positive(self.dt, "dt"))

    def aligned(self, reference: Reference, *, shift: int | None = None) -> Log:
        """Cut a log that starts early or late to the samples of the reference.

        The best fit also removes the machine's lag, which is part of the tracking error. Where
        the delay of the trigger is known, pass it as `shift`.

        Parameters
        ----------
        reference : Reference
            What the machine was asked to do, with one axis for each channel.
        shift : int, optional
            The sample of the log at which the trial starts; negative if the log starts late. By
            default, the shift with the least squared error.

        Returns
        -------
        Log
            As long as the reference. Missing samples at either end repeat the nearest one, and
            are refused unless the reference stands still there.
        """
        from .alignment import best_shift, shifted  # scipy.signal is slow to import

        check_reference(reference)
        if len(self.signals) != reference.n_axes:
            raise InputError(
                f"the log has the channels {listing(self.names)}, but the reference has "
                f"{reference.n_axes} axes",
                "read one column for each axis",
            )
        if self.dt is not None and not _checks.same_period(self.dt, reference.dt):
            raise InputError(
                f"the log has dt={self.dt:.9g} s, but the reference has dt={reference.dt:.9g} s",
                "record at the rate of the reference",
            )
        if shift is None:
            shift = best_shift(self.signals, reference.points)
        elif isinstance(shift, bool) or not isinstance(shift, Integral):
            raise InputTypeError(
                f"shift is {shift!r}", "pass a whole number of samples", argument="shift"
            )
        signals = shifted(self.signals, reference.points, int(shift))
        return Log(signals, reference.dt, self.names, self.shift + int(shift))

    def __repr__(self) -> str:
        period = "no dt" if self.dt is None else f"dt={self.dt:g} s"
        return f"Log({listing(self.names, 8)}; {self.signals.shape[1]} samples, {period})"


def read_log(
    file: files.FileName,
    columns: Columns = None,
    *,
    dt: float | None = None,
    units: Units = None,
    time: str | int | bool | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
) -> Log:
    """Read recorded signals from a text table, or a .mat, .npy or .npz file.

    Parameters
    ----------
    file : str or path
        The file to read.
    columns : str, int or list of them, optional
        Names, or numbers from 0 that count the time column too. By default, every column of
        numbers but the time and the row number.
    dt : float, optional
        Sample time in seconds. It must agree with the time stamps, if there are any.
    units : str, float or list of them, optional
        The unit of all columns or of each: a name such as ``"mm"``, a factor to SI, or None for
        the unit that the file states. Columns without any unit are taken as SI.
    time : str, int or False, optional
        The column of time stamps, if it is not found by its name; False to ignore the stamps.
    time_unit : str, optional
        The unit of the time stamps, such as ``"ms"``.
    decimal : {".", ","}, optional
        The decimal mark, for a table that leaves it open.

    Returns
    -------
    Log

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous, has dropped samples, or is beyond the size limits.
    """
    path = files.as_path(file)
    with files.naming(path):
        return _read(path, columns, dt, units, time, time_unit, decimal, is_reference=False)


def read_reference(
    file: files.FileName,
    dt: float | None = None,
    *,
    columns: Columns = None,
    units: Units = None,
    time: str | int | bool | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
) -> Reference:
    """Read sampled positions, one column for each axis.

    Parameters
    ----------
    file : str or path
        A text table, or a .mat, .npy or .npz file.
    dt : float, optional
        Sample time in seconds; needed if the file has no time.
    columns, units, time, time_unit, decimal : optional
        As in `read_log`.

    Returns
    -------
    Reference
    """
    path = files.as_path(file)
    with files.naming(path):
        log = _read(path, columns, dt, units, time, time_unit, decimal, is_reference=True)
        if log.dt is None:
            raise InputError("it has no time column", "pass dt, the sample time in seconds")
        return Reference(log.signals, log.dt)


def _read(
    path: Path,
    wanted: Columns,
    dt: float | None,
    units: Units,
    time: str | int | bool | None,
    time_unit: str | None,
    decimal: str | None,
    is_reference: bool,
) -> Log:
    dt = None if dt is None else _checks.positive(dt, "dt")
    if time_unit is not None:
        _units.factor(time_unit, "time", "time_unit")
    columns, chosen, may_guess = _open(path, wanted, decimal)
    counters = [c for c in columns[:2] if c.is_index and c.numeric and timing.counts(c.read())]
    clocks = timing.named_clocks(columns)
    if time is not None and time is not False:
        clocks = select(columns, time, "time")[:1]
    elif time is None and not clocks and columns[0] not in chosen:
        sure = may_guess or time_unit is not None or (is_reference and dt is None)
        clocks, counted = timing.unnamed_clock(columns, dt, time_unit, sure, bool(chosen))
        counters += counted
        if clocks and dt is None and time_unit is None and not (is_reference or chosen):
            warnings.warn(
                Notice(
                    f"{clocks[0].label!r} rises evenly, so it is taken as the time in seconds",
                    "pass time=0 to confirm that, or time=False if it is a signal",
                ),
                stacklevel=3,
            )
    asked = bool(chosen)
    chosen = chosen or _signals(columns, clocks + counters)
    values = _values(chosen)
    axes = [c.stem.lower() for c in chosen]
    if not asked and set(axes) <= set("xyz") and axes != sorted(axes):
        warnings.warn(
            Notice(
                f"the axes are read in the file's order, {listing(c.name for c in chosen)}",
                "pass columns= to confirm or change that",
            ),
            stacklevel=3,
        )
    unclaimed = time is None and not (asked or clocks) and chosen[0].named and len(chosen) > 1
    if unclaimed and dt and np.allclose(np.diff(values[0]), dt, rtol=1e-3, atol=0):
        warnings.warn(
            Notice(
                f"{chosen[0].label!r} rises by dt a sample, but is read as a signal",
                f"pass time={chosen[0].label!r} if it is the time, or time=False if it is not",
            ),
            stacklevel=3,
        )
    if time is not False:
        own = [timing.clock_of(c, columns, clocks, time is not None) for c in chosen]
        dt = timing.common_period(chosen, own, dt, time_unit)
        for counter in counters:
            if not any(own) and len(counter.read()) == values.shape[1]:
                timing.even_step(counter)
    values *= np.array(factors(chosen, units))[:, None]
    unstated = units is None and not any(c.unit for c in chosen)
    if is_reference and unstated and (span := np.ptp(values, axis=1).max()) > 10:
        warnings.warn(
            Notice(
                f"{path} states no unit, so it is taken to span {span:.4g} m",
                "pass units='mm' if it is in millimetres, or units='m' to confirm",
                file=path,
            ),
            stacklevel=3,
        )
    return Log(values, dt, tuple(c.name for c in chosen))


def _open(
    path: Path, wanted: Columns, decimal: str | None
) -> tuple[list[Column], list[Column], bool]:
    """All columns, the wanted ones, and whether a first column without a name may be the time."""
    form = arrays.file_format(path)
    unread, may_guess = None, True
    if form == "text":
        columns = read_table(path, decimal)
    else:
        contents = arrays.load(path, form)
        columns, unread = find_channels(contents.variables), contents.unread
        if unread and (wanted is None or not columns):
            raise unread
        if not columns:
            raise InputError(
                f"it holds no signals, but {arrays.describe(contents.variables)}",
                "save real vectors or matrices, such as the Time and Data of a timeseries",
            )
        if form == "npy" and np.ndim(array := contents.variables[""]) == 2:
            may_guess = array.shape[0] > array.shape[1]  # otherwise it is (channels, samples)
    if wanted is None:
        return columns, [], may_guess
    many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    if isinstance(wanted, set | frozenset):
        raise InputTypeError(
            "columns is a set, which has no order", "pass a list", argument="columns"
        )
    try:
        chosen = [
            c for w in np.array(wanted, object, ndmin=1) for c in select(columns, w, "columns")
        ]
    except ValueError as error:
        raise (unread or error) from None
    if many and not chosen:
        raise InputError(
            "columns is empty", "name at least one, or leave it out", argument="columns"
        )
    return columns, chosen, may_guess


def _signals(columns: list[Column], skipped: list[Column]) -> list[Column]:
    """The columns to read when none are asked for."""
    chosen = [c for c in columns if c.numeric and c not in skipped]
    if not chosen:
        raise InputError(
            f"it has no signal among {listing(c.label for c in columns)}", "pass columns="
        )
    # In a workspace, short vectors without a time are parameters.
    timed = [c for c in chosen if c.clock]
    untimed = [c for c in chosen if not c.clock]
    if timed and all(10 * len(c.read()) < len(timed[0].read()) for c in untimed):
        return timed
    return chosen


def _values(chosen: list[Column]) -> Array:
    rows = [column.read() for column in chosen]
    if len({len(row) for row in rows}) > 1:
        sizes = (f"{c.label} ({len(row)})" for c, row in zip(chosen, rows, strict=True))
        raise InputError(
            f"its channels differ in length, {listing(sizes)}",
            "pass columns= with channels that were recorded together",
        )
    for column, row in zip(chosen, rows, strict=True):
        if not len(row):
            raise InputError(f"{column.label!r} has no samples", "choose other columns")
        if not np.isfinite(row).all():
            k = int(np.argmin(np.isfinite(row)))
            raise InputError(
                f"{column.label!r} is {row[k]} at {column.place(k)}",
                "repair that sample, or repeat the measurement",
            )
    return np.array(rows)
