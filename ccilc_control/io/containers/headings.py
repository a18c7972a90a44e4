"""Tells names and units from the other rows above a table."""

import re

from ... import _units as units
from .columns import Column
from .rows import Row

_TYPE = re.compile(r"(?i)(l?real|float|double|single|[us]?[dl]?int|d?word|bool|bit|string)\d*")
_UNIT_LABEL = re.compile(r"(?i)(?:y_|vertical )?(?:units?|einheit)(?:_label)?:?")
_RAW_UNIT = re.compile(r"(?i)db|abs|%|incr?|increments?|counts?|cnts?|cts|steps|ticks|pulses")


def find_headings(
    above: list[Row], uncommented: list[Row], width: int, spaced: bool
) -> tuple[Row | None, Row | None]:
    """The rows of names and of units, where there are any. A comment must fit exactly."""
    narrowest = min(width, max(2, width - 1))
    # Where spaces separate the cells, any sentence splits into many.
    wide = [r for r in uncommented if narrowest <= len(r.cells) <= (width if spaced else 10**9)]
    wide = [row for row in wide if _holds_words(row, width)] or [
        row for row in above if len(row.cells) == width and _holds_words(row, width)
    ]
    if not wide:
        return None, None
    block = [wide.pop()]
    while wide and wide[-1].line >= block[0].line - 2 and len(block) < 4:
        if len(wide[-1].cells) < len(block[-1].cells):
            break
        block.insert(0, wide.pop())
    stated = next((row for row in reversed(block[1:]) if _holds_units(row)), None)
    if stated:
        return block[block.index(stated) - 1], _without_label(stated)
    names = block[-1]
    following = [row for row in above if row.line > names.line and len(row.cells) <= width]
    labelled = [r for r in above if len(r.cells) == width > 1 and _UNIT_LABEL.fullmatch(r.cells[0])]
    # Units may stand above the names too, but there a title must not pass for them.
    over = [
        row
        for row in block[-2:-1]
        if len(row.cells) == width > 1 and all(units.find(c.strip("[]()")) for c in row.cells)
    ]
    stated = next(filter(_holds_units, following + labelled + over), None)
    return names, stated and _without_label(stated)


def _without_label(row: Row) -> Row:
    """A row of units, without the word "Unit" that may stand in its first cell."""
    return Row(row.line, ["", *row.cells[1:]]) if _UNIT_LABEL.fullmatch(row.cells[0]) else row


def numbers_channels(row: Row) -> bool:
    """Whether the row is like ``t,1,2``, in which oscilloscopes number their channels."""
    timed = re.fullmatch(r"(?i)t|time\b.*|x-axis", row.cells[0])
    return bool(timed) and all(cell.isdigit() for cell in row.cells[1:])


def is_prose(columns: list[Column]) -> bool:
    """Whether headings from a comment may be a remark that has as many words by chance."""
    return not any(c.is_time or c.unit or len(c.stem) == 1 for c in columns)


def unit_remark(rows: list[Row], of_time: bool) -> str:
    """Cite a line such as ``Units: mm``, which does not say to which columns it applies."""
    for row in rows:
        match = re.search(r"(?i)(?<![a-z])(units?|einheit)(?![a-z])(.*)", " ".join(row.cells))
        words = re.findall(r"[^\s_:=,;\[\]()]+", match[2])[:100] if match else []
        for word in words + _lengths_named(" ".join(row.cells)):
            unit = units.find(word)
            if word == "in" and not row.cells[-1].endswith("in"):  # as in "units in metres"
                continue
            if unit and unit.factor != 1 and (unit.quantity == "time") == of_time:
                return f"line {row.line} mentions {word!r}"
    return ""


def _lengths_named(title: str) -> list[str]:
    """The units in "positions in mm" or "position [mm]". Beside a number, they are its own."""
    if re.search(r"\d", title):
        return []
    words = re.findall(r"(?:\bin\s+|[\[(])(\w{2,})", title)[:100]
    return [w for w in words if (unit := units.find(w)) and unit.quantity in ("length", "angle")]


def _holds_words(row: Row, width: int) -> bool:
    kinds = row.kinds[:width]
    words = kinds.count("t") >= max(1, kinds.count("n")) or numbers_channels(row)
    return words and not all(_TYPE.fullmatch(cell) for cell in row.cells[1:] or row.cells)


def _holds_units(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    known = [c for c in filled if c[0] in "[(" or units.find(c) or _RAW_UNIT.fullmatch(c)]
    first = units.find(row.at(0))
    if "n" in row.kinds or row.at(0).lower() in ("t", "time"):
        return False
    return 2 * len(known) >= len(filled) or (first is not None and first.quantity == "time")
