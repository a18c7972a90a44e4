"""Builds an index again from the names of a campaign's arrays."""

import re
import shutil
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from .._errors import InputError
from ..laws.base import Law, check_feedforward
from ..learning.history import DamagedError, Entry, Origin
from ..learning.learner import first_history
from .journal import FolderJournal
from .store import ARRAYS, INDEX, find

_TRIAL = re.compile(r"trial-(\d{1,6})-(feedforward|output|actuator)-[0-9a-f]{16}\.npy")


def rebuild(journal: FolderJournal, law: Law) -> list[str]:
    """Write a new index. Returns what had to be guessed."""
    store, guesses = journal.store, []
    stored = [{"file": path.name} for path in store.folder.glob(f"{ARRAYS}/reference-*.npy")]
    if find(law.reference.points, stored) is None:
        raise InputError(
            f"{store.folder} holds no campaign for the reference of law",
            f"build the law on the points in {ARRAYS}/reference-*.npy",
            argument="law",
            file=store.folder,
        )
    with store.locked():
        with suppress(DamagedError, FileNotFoundError):
            store.read()
            raise InputError(
                f"the campaign in {store.folder} needs no recovery", "open it", file=store.folder
            )
        found: dict[tuple[int, str], list[Path]] = defaultdict(list)
        for path in sorted((store.folder / ARRAYS).iterdir(), key=lambda p: p.stat().st_mtime_ns):
            if match := _TRIAL.fullmatch(path.name):
                found[int(match[1]), match[2]].append(path)
        history = first_history(journal, law, True, None)
        for number in sorted(j for j, kind in found if kind == "output"):
            files = {kind: found[number, kind] for kind in ("feedforward", "output", "actuator")}
            if not files["feedforward"]:
                guesses.append(f"trial {number} has no feedforward, and is left out")
                continue
            if any(len(each) > 1 for each in files.values()):
                guesses.append(f"trial {number} has several sets of arrays; the newest is used")
            last = {kind: {"file": each[-1].name} if each else None for kind, each in files.items()}
            with suppress(DamagedError):
                check_feedforward(law, store.load({"file": files["feedforward"][-1].name}))
            origin = Origin(last.pop("feedforward"), history.base, None)
            history.trials.append(Entry(origin, last["output"], last["actuator"]))
            history.resume(len(history.trials) - 1)
        if (store.folder / INDEX).exists():
            shutil.copyfile(store.folder / INDEX, store.folder / f"{INDEX}.damaged")
        journal.start(law.reference, history)
    return guesses
