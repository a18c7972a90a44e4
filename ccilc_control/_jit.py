"""Compilation of kernels: cached on disk, announced once, and one version of each."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event

# Kernels allocate nothing, so they need no reference counts (_nrt), which would cost more than
# their arithmetic. Fused multiply-add is the only liberty taken with floating point.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}

# Sizes for the unrolled copies of a helper. For a literal, numba would compile the helper again.
TWO: Any = np.int64(2)
FOUR: Any = np.int64(4)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def cached(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function, and keep the result on disk where that is possible."""
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. Arrays that it writes to must be C-contiguous."""
    compiled = cached(function, nogil=True, **_OPTIONS)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*map(_plain, arguments))

    return call


def _plain(argument: Any) -> Any:
    """Copy a strided or read-only array: numba would compile again for every mix of those."""
    if isinstance(argument, np.ndarray) and not argument.flags.carray:
        return argument.copy()
    return argument


class _Announcer(event.Listener):
    """Explains the wait. numba sends this event only when its cache has no answer."""

    said = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("ccilc_control."):
            self.said = True
            print("ccilc_control: compiling kernels, which later runs reuse ...", file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
