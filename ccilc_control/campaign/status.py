"""Where a campaign stands."""

from collections.abc import Sequence

import numpy as np

from .._table import Column, Table
from ..laws.base import Law
from ..learning.run import is_diverging
from ..learning.trial import Summary, columns
from . import settings
from .store import Json


def lineage(index: Json, number: int) -> list[int]:
    """The trials that led to one, from feedback only up to itself."""
    line = [number]
    while (parent := index["trials"][line[-1]]["parent"]) is not None:
        line.append(parent)
    return line[::-1]


def diverges(index: Json, summaries: Sequence[Summary]) -> bool:
    """Whether the errors keep growing on the way to the trial that learning goes on from."""
    return is_diverging([summaries[j] for j in lineage(index, index["base"])])


def table(index: Json, law: Law, summaries: Sequence[Summary]) -> Table:
    """The trials, the law and what comes next."""
    trials = index["trials"]
    notes = [f"Law {len(index['laws']) - 1}: {settings.describe(law)}."]
    numbers = Column("trial", "trial", "", list(range(len(trials))))
    if not trials:
        return Table([numbers], [*notes, "No trials yet: run one with feedback only."])
    notes.append(f"The best trial is {np.argmin([each._score for each in summaries])}.")
    if diverges(index, summaries):
        notes.append("The errors keep growing: go back to it, and raise input_weight.")
    if (pending := index["pending"]) is not None:
        how = "that of" if pending["law"] is None else f"learned by law {pending['law']} from"
        notes.append(
            f"Waiting for the log of trial {len(trials)}, whose feedforward is {how} trial "
            f"{pending['parent']}."
        )
    notes.append(f"The next feedforward is learned from trial {index['base']}.")
    texts = ["".join(c if c.isprintable() else " " for c in each["note"]) for each in trials]
    return Table(
        [
            numbers,
            Column("parent", "from trial", "", [each["parent"] for each in trials]),
            Column("law", "by law", "", [each["law"] for each in trials]),
            *columns(summaries, [law.loop] * len(trials)),
            *([Column("note", "note", "", texts)] if any(texts) else []),
        ],
        notes,
    )
