"""Opens users' files: existence, size and text encoding."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import InputError, InputTypeError, explained

FileName = str | os.PathLike[str]

MEGABYTE = 10**6

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(file: FileName) -> Path:
    """Check that the argument is a file name, and expand a leading ``~``."""
    if not isinstance(file, str | os.PathLike):
        raise InputTypeError(
            f"file is a {type(file).__name__}", "pass the name of a file", argument="file"
        )
    return Path(os.path.expanduser(file))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the name of the file in front of a reader's errors. By default the file is at fault."""
    try:
        yield
    except ValueError as error:
        named = explained(error)
        named.argument = named.argument or "file"
        if named.file == str(path):
            raise
        raise named.at(path, file=path) from error.__cause__


def check_file(file: FileName, max_bytes: int) -> Path:
    """The path of a regular file that is not empty and holds at most `max_bytes`."""
    path = as_path(file)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist: check the name and the folder")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder: pass a file in it")
    if not path.is_file():
        raise InputError(
            f"{path} is a pipe or a device", "save its contents to a file first", file=path
        )
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty", "save or export it again", file=path)
    if size > max_bytes:
        raise InputError(
            f"{path} holds {size / MEGABYTE:,.1f} MB, above the limit of "
            f"{max_bytes / MEGABYTE:g} MB for this kind of file",
            "save only the part that is needed",
            file=path,
        )
    return path


def read_text(file: FileName, max_bytes: int) -> str:
    """Check and decode a text file; see `decode`."""
    path = check_file(file, max_bytes)
    return decode(path.read_bytes(), str(path))


def decode(data: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a code page. Every line break becomes a line feed.

    Bytes that are not Unicode are read as Windows-1252. Other code pages agree with it on digits,
    signs and ASCII letters, so that the guess cannot change a number.
    """
    encoding = next((e for mark, e in _MARKS if data.startswith(mark)), None) or _wide(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(
                f"{name} starts as {encoding} text but is damaged at byte {error.start}",
                "save it again as UTF-8",
                file=name,
            ) from error
        text = "".join(map(_line, io.BytesIO(data)))
    # DOS ends a file with Ctrl-Z, and loggers that reserve space leave zeros after the text.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{name} holds binary data on line {line}, where text was expected",
            "export it as text, or repair that line",
            file=name,
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _line(data: bytes) -> str:
    """Decode one line, so that a stray byte does not spoil the others."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _wide(data: bytes) -> str | None:
    """Recognise UTF-16 without a mark, by the zero byte of each ASCII character."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 100:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
