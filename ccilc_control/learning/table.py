"""A table that prints in a terminal, renders in Jupyter and converts to pandas."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._extras import require

_SHOWN_IN = {"µm": 1e6, "%": 100.0}


class Column(NamedTuple):
    """Values in SI units; None where one is not known. `unit` is what they are shown in."""

    key: str
    title: str
    unit: str
    values: Sequence[Any]

    def cells(self) -> list[str]:
        """The values as text."""
        return [as_text(value, _SHOWN_IN.get(self.unit, 1.0)) for value in self.values]


@dataclass(frozen=True, repr=False)
class Table:
    """Columns, of which the first names the rows, and lines of text to go below them."""

    columns: Sequence[Column]
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        columns = []
        for index, column in enumerate(self.columns):
            first, _, rest = column.title.partition(" ")
            cells = [first, rest, f"[{column.unit}]" if column.unit else "", *column.cells()]
            width = max(map(len, cells))
            columns.append([cell.rjust(width) if index else cell.ljust(width) for cell in cells])
        rows = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        return "\n".join([*filter(None, rows), *self.notes])

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head = row("th", [f"{c.title} [{c.unit}]" if c.unit else c.title for c in self.columns])
        rows = zip(*(column.cells() for column in self.columns), strict=True)
        body = "".join(row("td", cells) for cells in rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>{notes}"

    def to_pandas(self) -> Any:
        """A DataFrame in SI units, indexed by the first column."""
        pandas = require("pandas", "pandas", "to_pandas")
        frame = pandas.DataFrame({column.key: list(column.values) for column in self.columns})
        return frame.set_index(self.columns[0].key)


class Tabular:
    """A result that shows as a table."""

    def _table(self) -> Table:
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`, in SI units. It needs the extra ``pandas``."""
        return self._table().to_pandas()

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def as_text(value: Any, factor: float = 1.0) -> str:
    """A cell: floats times `factor`, to three digits or as a whole number."""
    if value is None:
        return "-"
    if not isinstance(value, float):
        return str(value)
    shown = value * factor
    return f"{shown:.0f}" if 99.95 <= abs(shown) < 1e6 else f"{shown:#.3g}" if shown else "0"
