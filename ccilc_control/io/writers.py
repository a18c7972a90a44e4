"""Writes files so that a crash or a full disk leaves the old file or the new one, never a part."""

import csv
import io
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError
from . import files
from .containers import cells
from .containers.columns import LITERAL, column, protect

SUFFIXES = (".csv", ".mat", ".npy")


@contextmanager
def atomic_write(file: files.FileName) -> Iterator[BinaryIO]:
    """Open a binary stream whose contents replace `file` once the block ends without an error.

    A process that is killed may leave a hidden ``.*.tmp`` file beside it, which can be deleted.
    """
    path = Path(os.path.realpath(files.as_path(file)))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist: create it first")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder: pass the name of a file")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device", "pass the name of a file", file=path)
    temporary = path.with_name(f".{path.name[:50]}.{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):  # the file may be new, or its file system may have no modes
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, where the system can; Windows cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_signals(
    file: files.FileName,
    signals: ArrayLike,
    dt: float,
    names: Sequence[str],
    unit: str | None = None,
) -> None:
    """Write ``(channels, samples)`` signals in the format of the suffix, to the last bit.

    A .csv file has a time column and one column per channel. A .mat file has ``time``, ``signals``
    (samples by channels, as MATLAB likes it), ``names`` and ``dt``. A .npy file is the bare array.
    A `unit` goes in the headings of a .csv file, and in the variable ``unit`` of a .mat file.
    """
    path = files.as_path(file)
    suffix = _checks.choice(path.suffix.lower(), f"the suffix of {path.name}", SUFFIXES)
    values = _checks.signal(signals, "signals", channels="channels")
    dt = _checks.positive(dt, "dt")
    if isinstance(names, str) or len(names) != len(values):
        raise InputError(
            f"names is {names!r}", f"pass a list of {len(values)} names", argument="names"
        )
    if not len(values) or values.shape[1] < max(2, len(values) if suffix == ".npy" else 0):
        raise InputError(
            f"signals has shape {values.shape}",
            "pass more samples than channels",
            argument="signals",
        )
    labels = [_label(name, values[0], unit, suffix == ".mat") for name in names]
    time = np.arange(values.shape[1]) * dt
    with atomic_write(path) as stream:
        if suffix == ".npy":
            np.save(stream, values, allow_pickle=False)
        elif suffix == ".mat":
            names_cell = np.array(labels, dtype=object)
            variables = {"time": time[:, None], "signals": values.T, "names": names_cell, "dt": dt}
            scipy.io.savemat(stream, variables | ({} if unit is None else {"unit": unit}))
        else:
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(["time [s]", *map(protect, labels)])
            writer.writerows(np.vstack([time, values]).T.tolist())
            stream.write(text.getvalue().encode())


def _label(name: str, values: Array, unit: str | None, unit_is_apart: bool) -> str:
    """The name with its unit, such that a reader sees no other unit, time or number in it."""
    if not isinstance(name, str) or not name.strip() or len(name) > 500:
        raise InputError(
            f"names holds {name!r}", "pass text of 1 to 500 characters", argument="names"
        )
    name = "".join(c if c.isprintable() else " " for c in name).strip()
    seen = column(name, lambda: values)
    special = seen.unit or seen.doubt or seen.is_time or seen.is_index or seen.name != name
    is_plain = not (special or cells.kind(name) != "t" or name[0] == "'")
    if unit is not None and not (is_plain and unit_is_apart):
        seen = column(f"{name} [{unit}]", lambda: values)
        if (seen.name, seen.unit) == (name, unit) and not (seen.is_time or seen.is_index):
            return seen.label
    return name if is_plain else name + LITERAL


def write_systems(
    file: files.FileName, systems: Mapping[str, Any], texts: Mapping[str, str]
) -> None:
    """Write state-space systems to a .mat file, each as a struct of A, B, C, D and Ts."""
    path = files.as_path(file)
    _checks.choice(path.suffix.lower(), f"the suffix of {path.name}", (".mat",))
    structs = {
        name: {**{M: getattr(system, M) for M in "ABCD"}, "Ts": float(system.dt)}
        for name, system in systems.items()
    }
    with atomic_write(path) as stream:
        scipy.io.savemat(stream, {**structs, **texts})
