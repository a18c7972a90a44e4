"""Builds an index again from a campaign's arrays, by going through its trials once more."""

import shutil
from contextlib import suppress
from functools import partial

import numpy as np

from .._checks import Array
from .._errors import InputError
from ..laws.base import Law, check_feedforward
from ..learning import steps
from ..learning.checks.residual import Scrutiny
from ..learning.history import SIGNALS, DamagedError, History, Record, Stored
from .journal import FolderJournal
from .store import ARRAYS, INDEX, SPARE, Json, Store, has_values

# A feedforward is the law's if it is within this part of its peak, as rounding for a file leaves.
_ROUNDED = 1e-4


def rebuild(journal: FolderJournal, law: Law, guard: bool | None) -> list[str]:
    """Write a new index. Returns what is lost, or had to be guessed."""
    store = journal.store
    if not any(each.holds(law.reference.points) for each in _named(store, "reference")):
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
        lost = list[str]()
        history = _replayed(store, _beginning(store, law, guard, lost), lost)
        if (store.folder / INDEX).exists():
            shutil.copyfile(store.folder / INDEX, store.folder / f"{INDEX}.damaged")
        journal.start(history)
    return lost


def _beginning(store: Store, law: Law, guard: bool | None, lost: list[str]) -> History:
    """The history before the first trial."""
    kept = {}
    for label in ("guard", "expected-error"):
        with suppress(IndexError, DamagedError):
            kept[label] = _named(store, label)[-1].load()
    if guard is None and "guard" not in kept:
        lost.append("whether the guard was on is lost, so it is on; guard=False turns it off")
    guard = bool(kept.get("guard", [True])[0]) if guard is None else guard
    history = steps.begin(law, None, kept.get("expected-error"), guard)
    history.warm_start = next(reversed(_named(store, "warm-start")), None)
    return history


def _replayed(store: Store, history: History, lost: list[str]) -> History:
    """Hand out each trial again. If that gives the stored feedforward, the run is as it was."""
    outputs = (store.folder / ARRAYS).glob("trial-*-output-*.npy")
    numbers = sorted({int(n) for path in outputs if (n := path.name.split("-")[1]).isdecimal()})
    strange = list[int]()
    for number in numbers:
        files = {name: _named(store, f"trial-{number}-{name}") for name in SIGNALS[:3]}
        if not files["feedforward"]:
            lost.append(f"trial {number} has no feedforward, and is left out")
            continue
        if any(len(each) > 1 for each in files.values()):
            lost.append(f"trial {number} has several sets of arrays; the newest is used")
        newest: Json = {name: each[-1] if each else None for name, each in files.items()}
        try:
            signals: Json = {name: each and each.load() for name, each in newest.items()}
        except DamagedError:  # the status says which array
            history.trials.append(Record(parent=history.base, **newest))
            history.base = len(history.trials) - 1
            continue
        applied = check_feedforward(history.law, signals.pop("feedforward"))
        if _is_next(history, applied):
            history.pending = history.pending and history.pending._replace(feedforward=applied)
        else:
            history.pending = Record(applied, history.base)
            strange.append(len(history.trials))
        steps.record(history, Scrutiny.NONE, None, **signals)
        history.amend(-1, **newest)
    if strange:
        lost.append(
            f"law does not give the feedforward of trial {', '.join(map(str, strange))}, so a "
            "change of law, a going back or an entered feedforward is lost; each of these trials "
            "is taken to follow the one before it"
        )
    since = "the last trial"
    for handed_out in _named(store, f"trial-{max(numbers, default=-1) + 1}-feedforward")[-1:]:
        with suppress(DamagedError):
            if _is_next(history, handed_out.load()):
                since = "the last feedforward was handed out"
            else:
                name = f"{ARRAYS}/{handed_out.entry['file']}"
                lost.append(f"law does not give {name}, which was due next")
    history.pending = None
    lost.append(
        "the notes and times of the trials are lost, and so is any change of law or going back "
        f"since {since}"
    )
    return history


def _is_next(history: History, stored: Array) -> bool:
    try:
        following = steps.hand_out(history)
    except InputError:
        return False
    return bool(np.allclose(following, stored, rtol=0, atol=_ROUNDED * abs(stored).max()))


def _named(store: Store, label: str) -> list[Stored]:
    """The arrays with a label, the newest last."""
    pattern = f"{label}-{'[0-9a-f]' * 16}.npy"
    paths = {p.name: p for place in (SPARE, ARRAYS) for p in (store.folder / place).glob(pattern)}
    ordered = ({"file": p.name} for p in sorted(paths.values(), key=lambda p: p.stat().st_mtime_ns))
    return [Stored(each, partial(store.load, each), partial(has_values, each)) for each in ordered]
