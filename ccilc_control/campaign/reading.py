"""From a file, a log or an array to the measured positions of a trial."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError
from ..geometry.contour import check_output
from ..io.containers.columns import listing
from ..io.files import FileName
from ..io.logs import Log, read_log
from ..laws.base import Law


def positions(log: FileName | Log | ArrayLike, law: Law) -> Array:
    """The output of a trial, checked against the law's reference."""
    reference = law.reference
    if isinstance(log, str | os.PathLike):
        with by_name_next(law.loop.axis_names):
            log = read_log(log, dt=reference.dt)
    if not isinstance(log, Log):
        return check_output(log, reference)
    if log.dt is not None and not _checks.same_period(log.dt, reference.dt):
        raise InputError(
            f"the log has sample time {log.dt:.9g} s, but the reference has {reference.dt:.9g} s",
            "record at the rate of the reference",
        )
    signals = by_name(log, law.loop.axis_names).signals
    if signals.shape[1] != reference.n_samples:
        raise InputError(
            f"the log has {signals.shape[1]} samples, but the reference has {reference.n_samples}",
            "cut it to the trial with log.aligned(reference, shift=...)",
        )
    return signals


@contextmanager
def by_name_next(names: Sequence[str]) -> Iterator[None]:
    """Read a log without the warning on y before x, if `by_name` is going to sort them."""
    with warnings.catch_warnings():
        if {name.casefold() for name in names} <= set("xyz"):
            warnings.filterwarnings("ignore", "the axes are read in the file's order")
        yield


def by_name(log: Log, names: Sequence[str]) -> Log:
    """The channels with these names, in any letter case; failing that, all of them in order."""
    found = [name.casefold() for name in log.names]
    wanted = [name.casefold() for name in names]
    if len(set(wanted)) == len(wanted) and all(found.count(name) == 1 for name in wanted):
        rows = [found.index(name) for name in wanted]
        return Log(log.signals[rows], log.dt, tuple(names), log.shift)
    if len(found) != len(wanted):
        raise InputError(
            f"the file has the channels {listing(log.names)}, but {listing(names)} are needed",
            "read it with columns= to choose one for each",
        )
    if any(name in wanted and name != wanted[i] for i, name in enumerate(found)):
        raise InputError(
            f"the file has the channels {listing(log.names)}, which are not in the order of "
            f"{listing(names)}",
            "read it with columns= in that order, or rename them",
        )
    return log
