"""Reads the text files of TwinCAT Scope and of LinuxCNC's halscope, which are no plain tables."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..._checks import Array
from ..._errors import InputError, Notice
from .. import notes
from . import cells
from .columns import Column, column, key
from .rows import Row
from .tables import parse_table, split_table

_TWINCAT = re.compile(r'(?i)\s*"?(?:Starttime of export|SampleTime ?\[ms\])"?(?: *([\t,;:|])| )')
_HALSCOPE = re.compile(r'[\s"]*(#?)\s*Sampling\speriod\sis\s([1-9]\d*)\s(?:ns|nSec)[\s,;"]*')


def twincat(lines: list[str], decimal: str | None) -> list[Column]:
    """The channels of a TwinCAT Scope export, which has a time column for each sample rate."""
    match = next(filter(None, map(_TWINCAT.match, lines[:50])), None)
    if not match:
        return []
    separator = match[1] or " "
    table, above, _ = split_table(lines, separator, decimal, _twincat_body)
    fields = {key(row.cells[0]): row for row in above}
    names, periods, units = (fields.get(n, Row(0, [])) for n in ("name", "sampletimems", "unit"))
    if len(names.cells) < table.width:
        return []
    if len(names.cells) not in (table.width, len(periods.cells)):
        mark = "a space" if separator == " " else repr(separator)
        raise InputError(
            f"line {names.line} has {len(names.cells)} headings for {table.width} columns, so a "
            f"heading holds {mark}, which is also the separator",
            "export it with tabs, or rename that channel",
        )
    if separator == " ":
        for row in table.rows:
            if len(row.cells) < table.width and re.search(r"^ |  \S", lines[row.line - 1]):
                raise InputError(
                    f"line {row.line} has empty cells between spaces", "export it with tabs"
                )
    found: list[Column] = []
    for index, label in enumerate(names.cells):
        if label == names.cells[0]:
            rows = list(table.rows)
            while rows and not rows[-1].at(index):
                rows.pop()
            # A full time stamp counts steps of 100 ns since 1601; others count milliseconds.
            full = bool(rows and re.fullmatch(r"\d{18}", rows[0].at(index)))
            read, place = table.reader(index, "time", rows)
            clock = column("time", partial(_ticks, read) if full else read, place, unit="ms")
            found.append(clock)
        else:
            unit, doubt = units.at(index).partition("(")[0].strip(), ""
            if separator == " " and len(units.cells) not in (0, len(names.cells)):
                unit, doubt = "", f"the units on line {units.line} do not fit the columns"
            read, place = table.reader(index, label, rows)
            found.append(
                Column(label, label, read, place, unit, stem=label, doubt=doubt, clock=clock)
            )
    return found


def _twincat_body(rows: list[Row]) -> tuple[int, int]:
    """Every row above the samples starts with a word, and so does the closing EOF."""
    start = next((i for i, row in enumerate(rows) if cells.kind(row.cells[0]) == "n"), None)
    if start is None:
        raise InputError("it holds no samples", "export it again")
    end = len(rows)
    while "n" not in rows[end - 1].kinds:
        end -= 1
    return start, end


def _ticks(read: Callable[[], Array]) -> Array:
    return (read() - read()[0]) / 1e4


def halscope(lines: list[str]) -> list[Column]:
    """The channels of a halscope log, whose first line gives the sample time."""
    matches = list(map(_HALSCOPE.fullmatch, lines[:10]))
    match = next(filter(None, matches), None)
    if not match:
        return []
    start = matches.index(match) + 1
    found = parse_table(lines, None, None) if match[1] else _halscope_pairs(lines, start)
    return [replace(c, dt=int(match[2]) / 1e9) for c in found]


def _halscope_pairs(lines: list[str], start: int) -> list[Column]:
    """The older form, in which every line repeats each name in front of its value."""
    names: list[str] = []
    table = [""] * (len(lines) + 1)  # in the same places, for the line numbers of errors
    for index, line in enumerate(lines[start:], start):
        if words := line.split():
            names = names or words[::2]
            if words[::2] != names or len(words) % 2:
                raise InputError(
                    f"line {index + 1} does not hold a name and a value for each of "
                    f"{len(names)} channels",
                    "repair or delete that line",
                )
            table[index] = "\t".join(words[1::2]).replace(",", ".")
            last = index
    if not names:
        raise InputError("it holds no samples", "save it again")
    # These versions write one row more than they recorded, with whatever is next in memory.
    table[last] = ""
    notes.add(f"line {last + 1} is left out, since halscope writes one row more than it recorded")
    table[0] = "\t".join(names)
    return parse_table(table, "\t", ".")


def check_halsampler(lines: list[str]) -> None:
    """Refuse a log in which halsampler marked lost samples."""
    if "overrun" in lines[1:]:
        raise InputError(
            f"line {lines.index('overrun', 1) + 1} says 'overrun', so halsampler lost samples",
            "record it again, with a larger depth for the sampler",
        )
    if lines[0] == "overrun":
        notes.warn(
            Notice(
                "line 1 says 'overrun', so the log does not start at the sampler's first sample",
                "check that it starts with the trial",
            )
        )
