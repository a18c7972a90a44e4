"""One recursion through time, on two cores.

A closed loop forgets its past. So while one thread runs the first half of a recursion, a second
runs the other half from a state of zero, and notes its state after each block. The first thread
then carries on into that half, and overwrites the results until it meets one of those states. From
there on, the second thread's results are right. Nothing is assumed about the poles: if the loop is
too slow to forget, the first thread goes on to the end, and no time is lost or gained.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import TypeVar

import numpy as np

from .._checks import Array

# Samples from which a trial is shared. A motion system takes some thousands to forget its past.
LONG = 24_000
# States have met when they differ by this part of their size: a little above their round-off.
EXACT = 1e-12
# The same for a step that later steps correct. Stiff springs raise round-off to about this much.
ROUGH = 1e-7
# Samples between the first states that are compared. A shorter block is not worth a call.
_SHORTEST = 4500

T = TypeVar("T")

_thread: ContextVar[ThreadPoolExecutor | None] = ContextVar("thread", default=None)


def is_shared(n_samples: int) -> bool:
    """Whether two threads work on a trial of this length."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return n_samples >= LONG and (cores or 1) > 1


def legs(n_samples: int, longest: int | None = None) -> list[slice]:
    """A trial in blocks for `run`. They are short near the middle, where the threads meet."""
    longest, middle, offsets = longest or max(n_samples, 1), n_samples // 2, [0]
    if not is_shared(n_samples):
        return [slice(i, min(i + longest, n_samples)) for i in range(0, n_samples, longest)]
    while offsets[-1] < n_samples - middle:
        offsets.append(offsets[-1] + min(max(_SHORTEST, (len(offsets) - 2) * offsets[-1]), longest))
    ends = {min(max(middle + side * each, 0), n_samples) for each in offsets for side in (-1, 1)}
    return [slice(*pair) for pair in pairwise(sorted(ends))]


def may_repeat(block: slice, n_samples: int) -> bool:
    """Whether a block lies so near the middle that both threads are likely to run it."""
    return n_samples >= LONG and abs(block.start + block.stop - n_samples) < 4 * _SHORTEST


@contextmanager
def second_thread() -> Iterator[ThreadPoolExecutor]:
    """A thread that starts when it gets work. Calls within this context share it, to save time."""
    if (thread := _thread.get()) is not None:
        yield thread
        return
    with ThreadPoolExecutor(1, initializer=_thread.set, initargs=(None,)) as thread:
        token = _thread.set(thread)
        try:
            yield thread
        finally:
            _thread.reset(token)


def each(function: Callable[[slice], T], blocks: list[slice]) -> list[T]:
    """A function of blocks that do not depend on each other."""
    half = len(blocks) // 2
    if not half or not is_shared(blocks[-1].stop):
        return [function(block) for block in blocks]
    with second_thread() as thread:
        later = thread.submit(lambda: [function(block) for block in blocks[half:]])
        return [function(block) for block in blocks[:half]] + later.result()


def run(
    advance: Callable[[slice, Array], None],
    blocks: list[slice],
    start: Callable[[], Array],
    size: Callable[[Array], Array],
    tolerance: float = EXACT,
) -> None:
    """Take a state through the blocks, in their order.

    `advance` changes the state in place, and must bear being called twice for a block. `start`
    makes a state of zero, and `size` says how large its entries are. Any beyond those are scratch.
    """
    state, own = start(), start()
    if len(blocks) < 4 or not is_shared(max(blocks[0].stop, blocks[-1].stop)):
        for block in blocks:
            advance(block, state)
        return

    def guess(block: slice) -> Array:
        advance(block, own)
        return own.copy()

    first = len(blocks) // 2 - 1  # before the middle, as the first thread will do more
    with second_thread() as thread:
        guesses = [thread.submit(guess, block) for block in blocks[first:]]
        try:
            for block in blocks[:first]:
                advance(block, state)
            for i, block in enumerate(blocks[first:]):
                has_guess = guesses[i].exception() is None  # it waits until the block is free
                advance(block, state)
                # An error may be the guess's fault. If it is not, this thread will raise it too.
                met = has_guess and _have_met(state, guesses[i].result(), size, tolerance)
                if met and not any(later.exception() for later in guesses[i:]):
                    return
        except BaseException:  # the caller may use the arrays again, so the writing must stop
            wait([later for later in reversed(guesses) if not later.cancel()])
            raise


def _have_met(state: Array, guess: Array, size: Callable[[Array], Array], part: float) -> bool:
    with np.errstate(all="ignore"):  # an overflow is for the caller to find
        allowed = part * size(state)
        apart = abs(state - guess)[: len(allowed)]
        return bool((apart <= allowed).all() and np.isfinite(apart).all())
