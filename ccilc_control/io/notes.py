"""Gathers what the readers of logs and models assumed or left out."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from .._errors import Notice


@dataclass
class Notes:
    """The notes on one file, and those among them that the caller must be warned of."""

    texts: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


# Columns are parsed on demand, far from the call that opened the file.
_CURRENT: ContextVar[Notes] = ContextVar("notes")


@contextmanager
def gathering(path: Path, stacklevel: int) -> Iterator[Notes]:
    """Gather the notes of a block. Its warnings are issued at the end, or added to its error."""
    notes = Notes()
    token = _CURRENT.set(notes)
    try:
        yield notes
    except ValueError as error:
        for notice in notes.notices:
            error.add_note(f"Also, {notice}")
        raise
    finally:
        _CURRENT.reset(token)
    for notice in notes.notices:
        notice.file, notice.argument = str(path), notice.argument or "file"
        warnings.warn(notice, stacklevel=stacklevel + 2)


def add(text: str) -> None:
    """Keep a note that belongs in a report, but is too ordinary for a warning."""
    texts = _CURRENT.get().texts
    if text not in texts:
        texts.append(text)


def warn(notice: Notice, keep: bool = True) -> None:
    """Warn the caller, and keep the cause as a note."""
    notes = _CURRENT.get()
    if notice.cause not in notes.texts:
        notes.notices.append(notice)
        if keep:
            add(notice.cause)
