"""From a file, a log or an array to the measured positions of a trial, and back to a file."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError
from .._units import find
from ..geometry.contour import check_output
from ..io.containers.columns import listing
from ..io.files import FileName
from ..io.logs import AxisOrderNotice, Log, read_signals
from ..io.writers import write_signals
from ..laws.base import Law
from ..systems.parts import signals_of


def positions(log: FileName | Log | ArrayLike, law: Law) -> tuple[Array, tuple[str, ...]]:
    """The output of a trial in the loop's unit, and the notes from reading it."""
    reference, unit = law.reference, law.loop.output_unit
    if isinstance(log, str | os.PathLike):
        with by_name_next(law.loop.axis_names):
            # Other channels may have other units, so the conversion waits until they are picked.
            log = read_signals(log, dt=reference.dt, loop_unit=None if find(unit) else unit)
    if not isinstance(log, Log):
        return check_output(log, reference), ()
    if log.dt is not None and not _checks.same_period(log.dt, reference.dt):
        raise InputError(
            f"the log has sample time {log.dt:.9g} s, but the reference has {reference.dt:.9g} s",
            "record at the rate of the reference",
        )
    signals = by_name(log, law.loop.axis_names).in_unit(unit).signals
    if signals.shape[1] != reference.n_samples:
        raise InputError(
            f"the log has {signals.shape[1]} samples, but the reference has {reference.n_samples}",
            "cut it to the trial with log.aligned(reference, shift=...)",
            shell="cut it to the trial with --shift SAMPLES, or --align",
        )
    return signals, log.notes


def write_learned(file: Path, law: Law, feedforward: Array) -> None:
    """Write a learned signal, with the names and the unit of the law's loop."""
    signals = signals_of(law.loop)
    write_signals(file, feedforward, signals.dt, signals.learned_names)


@contextmanager
def by_name_next(names: Sequence[str]) -> Iterator[None]:
    """Read a log without the warning on y before x, if `by_name` is going to sort them."""
    with warnings.catch_warnings():
        if {name.casefold() for name in names} <= set("xyz"):
            warnings.simplefilter("ignore", AxisOrderNotice)
        yield


def by_name(log: Log, names: Sequence[str]) -> Log:
    """The channels with these names, in any letter case; failing that, all of them in order."""
    found = [name.casefold() for name in log.names]
    wanted = [name.casefold() for name in names]
    if len(set(wanted)) == len(wanted) and all(found.count(name) == 1 for name in wanted):
        rows = [found.index(name) for name in wanted]
        units = tuple(log.units[row] for row in rows)
        return replace(log, signals=log.signals[rows], names=tuple(names), units=units)
    if len(found) != len(wanted):
        raise InputError(
            f"the file has the channels {listing(log.names)}, but {listing(names)} are needed",
            "read it with columns= to choose one for each",
            shell="pass --columns to choose one for each",
        )
    if any(name in wanted and name != wanted[i] for i, name in enumerate(found)):
        raise InputError(
            f"the file has the channels {listing(log.names)}, which are not in the order of "
            f"{listing(names)}",
            "read it with columns= in that order, or rename them",
            shell="pass --columns in that order, or rename them",
        )
    return log
