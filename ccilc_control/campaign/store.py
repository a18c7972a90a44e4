"""The folder of a campaign: one index that is replaced whole, and arrays that never change.

A change writes its arrays first and the index last, so it happens in full or not at all, and
readers need no lock. What the whole campaign depends on has a spare copy: the index, and the arrays
of the reference and the laws. docs/campaign-format.md describes the format.
"""

import hashlib
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, Notice, warn
from ..io import files
from ..io.writers import atomic_write
from ..learning.history import DamagedError
from .index import ARRAY_NAME, FORMAT, VERSION, Json, check, expect, migrate

INDEX, ARRAYS, SPARE, LOCK = "campaign.json", "arrays", "spare", "campaign.lock"

MAX_INDEX_BYTES = 20 * files.MEGABYTE
MAX_ARRAY_BYTES = 2000 * files.MEGABYTE
LOCK_SECONDS = 60.0

_RECOVER = "restore it from a backup, or build it again with cc.Campaign.recover(folder, law)"


class Store:
    """Reads and writes the files of one campaign."""

    def __init__(self, folder: files.FileName) -> None:
        self.folder = files.as_path(folder).absolute()
        self._uses_spare = False

    @contextmanager
    def creating(self) -> Iterator[None]:
        """Hold the lock of a folder that is new, empty, or left by a start that did not finish."""
        self.check_unused()
        (self.folder / ARRAYS).mkdir(parents=True, exist_ok=True)
        with self.locked():
            self.check_unused()
            yield

    @contextmanager
    def changing(self) -> Iterator[Json]:
        """Hold the lock, and give the index. It is saved if the block ends without an error."""
        self.read()  # leaves no lock file in a folder that is not a campaign
        with self.locked():
            index = self.read()
            before = json.dumps(index)
            yield index
            if json.dumps(index) != before or self._uses_spare:
                self.write(index)

    def read(self) -> Json:
        """The index in the present version, with its structure checked; or else its spare copy."""
        try:
            index, self._uses_spare = self._read(self.folder / INDEX), False
        except (DamagedError, FileNotFoundError) as error:
            try:
                index = self._read(self.folder / SPARE / INDEX)
            except (DamagedError, FileNotFoundError):
                raise error from None
            if not self._uses_spare:
                cause = (
                    f"{self.folder / INDEX} is damaged or missing, so its spare copy is used, with "
                    f"{len(index['trials'])} trials"
                )
                warn(Notice(cause, "the next change restores it", file=self.folder / INDEX))
            self._uses_spare = True
        return index

    def _read(self, file: Path) -> Json:
        if not file.exists():
            lost = any(self.folder.glob(f"{ARRAYS}/trial-*"))
            raise FileNotFoundError(
                f"{self.folder} is not a campaign, as it has no {INDEX}: "
                + (_RECOVER if lost else "check the name, or start a campaign there")
            )
        with self.decoding(_RECOVER):
            index = json.loads(files.read_text(file, MAX_INDEX_BYTES))
            expect(index["format"] == FORMAT, "its format has another name")
            expect(type(index["version"]) is int and index["version"] > 0, "it has no version")
        if index["version"] > VERSION:
            raise InputError(
                f"{self.folder} is a campaign of format version {index['version']}, but this "
                f"ccilc_control reads up to version {VERSION}",
                "upgrade ccilc_control",
                file=self.folder,
            )
        with self.decoding(_RECOVER):
            check(migrate(index))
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
        self._keep_spare(INDEX, content.encode())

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
        if _is_task(name):
            self._keep_spare(name, content)
        return {"file": name}

    def load(self, entry: Json) -> NDArray[Any]:
        """Read an array, or else its spare copy, and check it against the checksum in its name."""
        try:
            return self._load(ARRAYS, entry)
        except DamagedError:
            with suppress(DamagedError):
                return self._load(SPARE, entry)
            raise

    def check_signal(self, array: NDArray[Any], entry: Json, n_samples: int) -> None:
        """Refuse an array that is no signal of a trial."""
        with self.decoding():
            fits = array.ndim == 2 and array.shape[1] == n_samples and array.dtype == float
            expect(fits and bool(np.isfinite(array).all()), f"{entry['file']} is not a signal")

    @contextmanager
    def decoding(self, remedy: str = "restore it from a backup") -> Iterator[None]:
        """Blame the folder for whatever is wrong with stored data."""
        try:
            yield
        except DamagedError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            cause = f"{INDEX} lacks {error}" if isinstance(error, KeyError) else error
            raise DamagedError(
                f"the campaign in {self.folder} is damaged ({cause})", remedy, file=self.folder
            ) from error

    def _load(self, place: str, entry: Json) -> NDArray[Any]:
        with self.decoding():
            match = ARRAY_NAME.fullmatch(entry["file"])
            if match is None:
                raise ValueError(f"{entry['file']!r} is not the name of an array")
            path = self.folder / place / match[0]
            expect(path.is_file(), f"{place}/{path.name} is missing")
            expect(path.stat().st_size <= MAX_ARRAY_BYTES, f"{place}/{path.name} is too large")
            with path.open("rb") as stream:
                checksum = hashlib.file_digest(stream, "sha256").hexdigest()
            expect(checksum.startswith(match[1]), f"{place}/{path.name} has been changed")
            # Mapping it first holds the shape in its header against its size.
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))

    def _keep_spare(self, name: str, content: bytes) -> None:
        # The change itself has been made, so a copy that does not fit is no failure.
        with suppress(OSError):
            (self.folder / SPARE).mkdir(exist_ok=True)
            with atomic_write(self.folder / SPARE / name) as stream:
                stream.write(content)

    def holds(self, file: Path) -> bool:
        """Whether a file is, or would be, among the campaign's own."""
        path, folder = file.resolve(), self.folder.resolve()
        inside = any(path.is_relative_to(folder / place) for place in (ARRAYS, SPARE))
        return inside or path in (folder / INDEX, folder / LOCK)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the lock."""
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
        if (self.folder / INDEX).exists() or (self.folder / SPARE / INDEX).exists():
            raise FileExistsError(
                f"{self.folder} holds a campaign already: go on with it, or pass another folder"
            )
        names = [p.name for p in self.folder.iterdir() if p.name not in (ARRAYS, SPARE, LOCK)]
        names += [p.name for p in self.folder.glob(f"{ARRAYS}/*") if not _is_task(p.name)]
        if others := sorted(name for name in names if not name.startswith(".")):
            raise FileExistsError(
                f"{self.folder} is not empty, as it holds {others[0]}: pass a new or empty folder"
            )


def has_values(entry: Json, array: NDArray[Any]) -> bool:
    """Whether a stored array has the same values, going by its checksum."""
    return bool(entry["file"].endswith(f"-{_serialise(array)[1]}.npy"))


def _serialise(array: NDArray[Any]) -> tuple[bytes, str]:
    buffer = io.BytesIO()
    np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
    content = buffer.getvalue()
    return content, hashlib.sha256(content).hexdigest()[:16]


def _is_task(name: str) -> bool:
    return bool(ARRAY_NAME.fullmatch(name)) and not name.startswith("trial")
