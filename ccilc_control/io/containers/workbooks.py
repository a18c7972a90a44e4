"""Turns a sheet of an Excel workbook into the lines of a text table."""

import datetime
import zipfile
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

from ..._errors import InputError, InputTypeError
from ..._extras import require
from .. import files, notes
from . import cells, rows
from .columns import listing
from .mat_limits import reading

MAX_BYTES = 100 * files.MEGABYTE  # when unpacked
_EXAMINED = 1_000  # rows in which a sheet must show a number


def read_sheet(path: Path, sheet: str | int | None, decimal: str | None) -> tuple[list[str], bool]:
    """A line for each row, and whether the rows are split, with tabs between their cells."""
    openpyxl = require("openpyxl", "excel", f"Reading {path.name}")
    with reading(), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise InputError(
            f"it unpacks to more than {MAX_BYTES // files.MEGABYTE} MB, the limit",
            "save the sheet as CSV",
        )
    with path.open("rb") as file, reading():
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        table = _values(_choose(book.worksheets, sheet))
    margin = min((next(i for i, v in enumerate(r) if v is not None) for r in table if r), default=0)
    table = [row[margin:] for row in table]
    # A text file that Excel could not split has each line in one cell.
    if all(len(row) == 1 and isinstance(row[0], str) for row in table if row):
        return [*(row[0].replace("\n", " ") if row else "" for row in table), ""], False
    return [*("\t".join(_text(value, decimal) for value in row) for row in table), ""], True


def _choose(sheets: list[Any], wanted: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    for sheet in sheets:
        sheet.reset_dimensions()  # programs other than Excel often state too few rows
    if wanted is None:
        found = [s for s in sheets if s.sheet_state == "visible" and _holds_numbers(s)]
        if len(found) > 1:
            raise InputError(
                f"it has numbers on the sheets {listing(sheet.title for sheet in found)}",
                "pass one as sheet=",
                argument="sheet",
                shell="pass one as --sheet",
            )
        if found and len(sheets) > 1:
            notes.add(f"the sheet {found[0].title!r} is read")
        return (found or sheets)[0]
    if isinstance(wanted, bool) or not isinstance(wanted, str | Integral):
        raise InputTypeError(
            f"sheet is {wanted!r}", "pass a name, or a number from 0", argument="sheet"
        )
    folded = [title.strip().casefold() for title in titles]
    for names, name in (
        (titles, wanted),
        (folded, isinstance(wanted, str) and wanted.strip().casefold()),
        (list(map(str, range(len(titles)))), str(wanted)),
    ):
        if name in names:
            return sheets[names.index(name)]
    raise InputError(
        f"sheet is {wanted!r}, but the sheets are {listing(titles)}",
        "pass one of these, or its number from 0",
        argument="sheet",
    )


def _holds_numbers(sheet: Any) -> bool:
    """Whether two rows have numbers, since a cover sheet often has a date."""
    top = sheet.iter_rows(max_row=_EXAMINED, values_only=True)
    numeric = (row for row in top if any(cells.kind(str(value)) == "n" for value in row))
    return bool(next(numeric, None) and next(numeric, None))


def _values(sheet: Any) -> list[list[Any]]:
    """The rows, without the empty cells at their ends."""
    table: list[list[Any]] = []
    count = 0
    found: Iterable[Any] = sheet.iter_rows(values_only=True)
    for row in map(list, found):
        count += len(row)
        rows.check_size(len(table), count)
        while row and row[-1] is None:
            row.pop()
        table.append(row)
    return table


def _text(value: Any, decimal: str | None) -> str:
    """The cell as a CSV file would hold it, but with all its digits."""
    if isinstance(value, float):
        # The exponent keeps 1.234 from passing for a number with a thousands mark.
        return f"{value:.17e}".replace(".", decimal or ".")
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, datetime.timedelta):
        value = datetime.datetime(2000, 1, 1) + value
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
