"""The folder of a campaign: one index that is replaced whole, and arrays that never change.

A change writes its arrays first and the index last, so it happens in full or not at all, and
readers need no lock. docs/machine.md describes the format.
"""

import hashlib
import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from ..io import files
from ..io.writers import atomic_write

FORMAT, VERSION = "ccilc_control campaign", 1
INDEX, ARRAYS, LOCK = "campaign.json", "arrays", "campaign.lock"

MAX_INDEX_BYTES = 20 * files.MEGABYTE
MAX_ARRAY_BYTES = 2000 * files.MEGABYTE
LOCK_SECONDS = 60.0

Json = dict[str, Any]

_ARRAY_NAME = re.compile(r"[a-z0-9_-]{1,80}-([0-9a-f]{16})\.npy")


class Store:
    """Reads and writes the files of one campaign."""

    def __init__(self, folder: files.FileName) -> None:
        self.folder = files.as_path(folder).absolute()

    @contextmanager
    def creating(self) -> Iterator[None]:
        """Hold the lock of a folder that is new, empty, or left by a start that did not finish."""
        self.check_unused()
        (self.folder / ARRAYS).mkdir(parents=True, exist_ok=True)
        with self._locked():
            self.check_unused()
            yield

    @contextmanager
    def changing(self) -> Iterator[Json]:
        """Hold the lock, and give the index. It is saved if the block ends without an error."""
        self.read()  # leaves no lock file in a folder that is not a campaign
        with self._locked():
            index = self.read()
            before = json.dumps(index)
            yield index
            if json.dumps(index) != before:
                self.write(index)

    def read(self) -> Json:
        """The index, with its structure checked."""
        if not (self.folder / INDEX).exists():
            raise FileNotFoundError(
                f"{self.folder} is not a campaign, as it has no {INDEX}: check the name, or start "
                "a campaign there"
            )
        text = files.read_text(self.folder / INDEX, MAX_INDEX_BYTES)
        with self.decoding():
            index = json.loads(text)
            _expect(index["format"] == FORMAT, "its format has another name")
            _expect(type(index["version"]) is int and index["version"] > 0, "it has no version")
        if index["version"] > VERSION:
            raise InputError(
                f"{self.folder} is a campaign of format version {index['version']}, but this "
                f"ccilc_control reads up to version {VERSION}",
                "upgrade ccilc_control",
                file=self.folder,
            )
        with self.decoding():
            _check(index)
        return index  # type: ignore[no-any-return]

    def write(self, index: Json) -> None:
        """Replace the index. Hold the lock."""
        content = json.dumps({"format": FORMAT, "version": VERSION} | index, indent=1) + "\n"
        if len(content) > MAX_INDEX_BYTES:
            raise InputError(
                f"{self.folder} has no room for more trials",
                "start a new campaign",
                file=self.folder,
            )
        with atomic_write(self.folder / INDEX) as stream:
            stream.write(content.encode())

    def save(self, label: str, array: NDArray[Any]) -> Json:
        """Write an array under a name that holds its checksum. Returns what the index keeps."""
        if array.nbytes > MAX_ARRAY_BYTES - 1000:
            raise InputError(
                f"{label} takes {array.nbytes / files.MEGABYTE:,.0f} MB, and a campaign stores "
                f"arrays of up to {MAX_ARRAY_BYTES / files.MEGABYTE:,.0f} MB",
                "use fewer samples",
                argument=label,
            )
        content, checksum = _serialise(array)
        name = f"{label.lower()}-{checksum}.npy"
        with atomic_write(self.folder / ARRAYS / name) as stream:
            stream.write(content)
        return {"file": name}

    def load(self, entry: Json) -> NDArray[Any]:
        """Read an array, and check it against the checksum in its name."""
        with self.decoding():
            match = _ARRAY_NAME.fullmatch(entry["file"])
            if match is None:
                raise InputError(f"{entry['file']!r} is not the name of an array")
            path = self.folder / ARRAYS / match[0]
            _expect(path.is_file(), f"{ARRAYS}/{path.name} is missing")
            _expect(path.stat().st_size <= MAX_ARRAY_BYTES, f"{ARRAYS}/{path.name} is too large")
            with path.open("rb") as stream:
                checksum = hashlib.file_digest(stream, "sha256").hexdigest()
            _expect(checksum.startswith(match[1]), f"{ARRAYS}/{path.name} has been changed")
            # Mapping it first holds the shape in its header against its size.
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))

    @contextmanager
    def decoding(self) -> Iterator[None]:
        """Blame the folder for whatever is wrong with stored data."""
        try:
            yield
        except _Damaged:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            cause = f"{INDEX} lacks {error}" if isinstance(error, KeyError) else error
            raise _Damaged(
                f"the campaign in {self.folder} is damaged ({cause}): restore it from a backup"
            ) from error

    def holds(self, file: Path) -> bool:
        """Whether a file is, or would be, among the campaign's own."""
        path, folder = file.resolve(), self.folder.resolve()
        return path in (folder / INDEX, folder / LOCK) or path.is_relative_to(folder / ARRAYS)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        # The system releases this lock when its process dies.
        try:
            held = filelock.FileLock(self.folder / LOCK).acquire(timeout=LOCK_SECONDS)
        except filelock.Timeout:
            raise TimeoutError(
                f"another process has been changing {self.folder} for {LOCK_SECONDS:g} s, and "
                "nothing was done: try again when it has finished"
            ) from None
        with held:
            yield

    def check_unused(self) -> None:
        """Refuse a folder that a campaign cannot be started in."""
        if not self.folder.exists():
            return
        if not self.folder.is_dir():
            raise FileExistsError(f"{self.folder} is a file: pass a new or empty folder")
        if (self.folder / INDEX).exists():
            raise FileExistsError(
                f"{self.folder} holds a campaign already: go on with it, or pass another folder"
            )
        names = [p.name for p in self.folder.iterdir() if p.name not in (ARRAYS, LOCK)]
        names += [p.name for p in self.folder.glob(f"{ARRAYS}/*") if not _is_task(p.name)]
        if others := sorted(name for name in names if not name.startswith(".")):
            raise FileExistsError(
                f"{self.folder} is not empty, as it holds {others[0]}: pass a new or empty folder"
            )


class _Damaged(ValueError):
    """Stored data that cannot be used."""


def find(array: NDArray[Any], entries: list[Json]) -> int | None:
    """The first of some stored arrays that has the same values, going by checksums."""
    ending = f"-{_serialise(array)[1]}.npy"
    return next((i for i, entry in enumerate(entries) if entry["file"].endswith(ending)), None)


def _serialise(array: NDArray[Any]) -> tuple[bytes, str]:
    buffer = io.BytesIO()
    np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
    content = buffer.getvalue()
    return content, hashlib.sha256(content).hexdigest()[:16]


def _is_task(name: str) -> bool:
    return bool(_ARRAY_NAME.fullmatch(name)) and not name.startswith("trial")


def _expect(condition: bool, fault: str) -> None:
    if not condition:
        raise InputError(fault)


def _check(index: Json) -> None:
    def points(value: Any, count: int) -> bool:
        return type(value) is int and 0 <= value < count

    def check_origin(entry: Json, number: int) -> None:
        parent, law = entry["parent"], entry["law"]
        _expect(points(parent, number) if number else parent is None, "a parent is out of range")
        _expect(law is None or points(law, len(index["laws"])), "a law is out of range")
        _expect(isinstance(entry["feedforward"]["file"], str), "a feedforward has no file")

    trials, base = index["trials"], index["base"]
    _expect(isinstance(trials, list), "trials is not a list")
    _expect(isinstance(index["reference"], dict), "it has no reference")
    _expect(isinstance(index["laws"][-1]["name"], str), "it has no law")
    _expect(points(base, len(trials)) if trials else base is None, "base is out of range")
    for number, trial in enumerate(trials):
        check_origin(trial, number)
        texts = trial["note"], trial["recorded"], trial["output"]["file"]
        _expect(all(isinstance(text, str) for text in texts), f"trial {number} is incomplete")
        _expect(isinstance(trial["actuator"], dict | None), f"trial {number} is incomplete")
    if index["pending"] is not None:
        check_origin(index["pending"], len(trials))
