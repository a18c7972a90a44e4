"""Turns the text in the cells of a table into numbers."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ... import _units as units
from ..._checks import Array
from ..._errors import InputError

_SPELLING = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "’": "'", "\u200b": ""})
_NUMBER = re.compile(r"[+-]?(?:\d{1,3}(?:[ ']\d{3})+[\d.,]*|\d[\d.,]*|[.,]\d+)(?:[eEdD][+-]?\d+)?")
_MISSING = re.compile(r"(?i)|[+-]?(nan|inf|infinity)|n/?a|null|none|-+|#[a-z/0]+[!?]?|#{3,}")
_CLOCK = re.compile(
    r"(?i)(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_]+|\d+ days? )?(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)"
    r" ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?"
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")
# A number that is valid both with a decimal mark and with a thousands mark.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Numbers of fixed width that touch, and one behind the time stamp of a serial monitor.
_FUSED = re.compile(r"\d\.\d+(?:[eEdD][-+]?\d+)?-\d*\.\d+(?![\d.])|\d -> [-+]?\d")
_OTHER = {".": ",", ",": "."}
_DAY = 86400.0


def clean(cell: str) -> str:
    """Undo typographic signs, and the marks with which spreadsheets force text."""
    return cell.translate(_SPELLING).strip().lstrip("'").removeprefix('="').strip('"')


def kind(cell: str) -> str:
    """``n`` for a number or a time of day, ``-`` for no value, and ``t`` for text."""
    cell = clean(cell)
    if (_NUMBER.fullmatch(cell) and not _DATE.fullmatch(cell)) or _CLOCK.fullmatch(cell):
        return "n"
    return "-" if _MISSING.fullmatch(cell) else "t"


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day, with or without a date."""
    return bool(_CLOCK.fullmatch(clean(cell)))


def hides_number(cell: str) -> bool:
    """Whether the cell is a number with a unit, such as ``1.5 mm``, or two without a separator."""
    match = _NUMBER.match(cell := clean(cell))
    return bool(match and (units.find(cell[match.end() :]) or _FUSED.search(cell)))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that at least one of the cells proves to be decimal."""
    marks = set()
    for cell in map(clean, cells):
        if _NUMBER.fullmatch(cell) and not _EITHER.fullmatch(cell):
            found = re.findall("[.,]", cell)
            if found and found.count(found[-1]) == 1:
                marks.add(found[-1])
    return marks


def numbers(
    cells: Sequence[str], where: Callable[[int], str], decimal: str | None, usual: set[str]
) -> Array:
    """Parse a column. `usual` holds the decimal marks that the rest of the table uses."""
    joined = "".join(cells)
    if decimal != "," and "." in usual and "_" not in joined:
        try:
            return np.array([float(cell) for cell in cells])
        except ValueError:
            pass  # the slow way finds another spelling, or the line at fault
    texts = [clean(cell) for cell in cells]
    if texts and _CLOCK.fullmatch(texts[0]):
        return _seconds(texts, where)
    marks = decimal_marks(texts)
    proven = marks or usual
    mark = decimal or ("," if proven == {","} else ".")
    group = _OTHER[mark]
    sure_of_mark = decimal is not None or proven == {mark}
    sure_of_group = decimal is not None or any(mark in t and group in t for t in texts)
    valid = re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:[eEdD][+-]?\d+)?"
    )
    plain = str.maketrans({group: "", " ": "", "'": "", mark: ".", "d": "e", "D": "e"})
    values = np.empty(len(texts))
    for row, text in enumerate(texts):
        if not _NUMBER.fullmatch(text):
            raise _not_a_number(text, where(row))
        if not valid.fullmatch(text):
            raise InputError(
                f"{where(row)} holds {text!r}, but the decimal mark is {mark!r}",
                "use one decimal mark throughout",
            )
        if _EITHER.fullmatch(text) and not (sure_of_mark if mark in text else sure_of_group):
            raise InputError(
                f"{where(row)} holds {text!r}, whose mark may be a decimal mark or a thousands "
                "separator",
                "pass decimal=',' or decimal='.'",
                argument="decimal",
                shell="pass --decimal , or --decimal .",
            )
        values[row] = float(text.translate(plain))
    return values


def _not_a_number(text: str, place: str) -> ValueError:
    fault = f"holds {text[:40]!r}, which is not a number" if text else "has no value"
    return InputError(f"{place} {fault}", "repair that line, or choose other columns")


def _seconds(texts: Sequence[str], where: Callable[[int], str]) -> Array:
    """Seconds since the first midnight. A date only marks a new day, so its order is no matter."""
    values = np.empty(len(texts))
    date, days = None, 0
    for row, text in enumerate(texts):
        match = _CLOCK.fullmatch(text)
        if not match:
            raise _not_a_number(text, where(row))
        hours = int(match[2] or 0)
        if match[5]:
            hours = hours % 12 + 12 * (match[5].lower() == "pm")
        value = 3600 * hours + 60 * int(match[3]) + float(match[4].replace(",", "."))
        if row and (match[1] != date or values[row - 1] - value - days * _DAY > _DAY - 60):
            days += 1
        date, values[row] = match[1], value + days * _DAY
    return values
