"""Compilation of kernels: cached on disk, announced once, and one version of each."""

import copy
import functools
import gc
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.extending import is_jitted, register_jitable

# These passes serve closures, array expressions and reference counts, which no kernel has.
_IDLE_PASSES = {"inline_closure_likes", "nopython_rewrites", "ir_legalization"}
_signatures: dict[Any, Any] = {}


class _Compiler(CompilerBase):  # type: ignore[misc]
    """numba's compiler, less the quarter of its work that does nothing for a kernel."""

    def define_pipelines(self) -> list[Any]:
        resolve = self.state.typingctx.resolve_function_type

        def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
            # Type inference asks about every operator again in each of its rounds.
            call = function, tuple(arguments), tuple(dict(keywords).items())
            if _signatures.get(call) is None:
                _signatures[call] = resolve(function, arguments, keywords)
            return _signatures[call]

        self.state.typingctx = copy.copy(self.state.typingctx)  # other users of numba keep theirs
        self.state.typingctx.resolve_function_type = resolve_once
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


# Kernels allocate nothing, so they need no reference counts (_nrt), which would cost more than
# their arithmetic.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "pipeline_class": _Compiler}
_OPTIONS["no_cfunc_wrapper"] = True  # no C code calls a kernel, and a wrapper takes compile time

_helpers: list[Callable[..., Any]] = []


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into the kernels that call it.

    Unlike `numba.njit`, this does not compile it again for each literal number that it is passed.
    """
    _helpers.append(function)
    return register_jitable(forceinline=True, **_OPTIONS)(function)  # type: ignore[no-any-return]


def _checksum(function: Callable[..., Any]) -> int:
    """Of the sources that end up in a compiled function: its own, its helpers', and the tools."""
    known = {id(each) for each in _helpers}
    helpers = [each for each in function.__globals__.values() if id(each) in known]
    files = {Path(each.__code__.co_filename) for each in (function, *helpers)}
    files |= {Path(__file__), Path(__file__).with_name("_simd.py")}
    return zlib.crc32(b"".join(file.read_bytes() for file in sorted(files) if file.is_file()))


def kernel(function: Callable[..., Any], fused: bool = True) -> Callable[..., Any]:
    """Compile a function that Python calls. Arrays that it writes to must be C-contiguous.

    Fused multiply-add, which its helpers inherit, is the only liberty taken with floating point.
    """
    options = _OPTIONS | {"nogil": True, "fastmath": {"contract"} if fused else False}
    # numba finds its cache by this name, and on its own notices edits of one file only.
    function.__qualname__ += f"_{_checksum(function):08x}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        compiled = numba.njit(**options)(function)
    if not is_jitted(compiled):  # NUMBA_DISABLE_JIT=1. Compiled arithmetic does not warn.
        compiled = np.errstate(all="ignore")(compiled)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        # Copy a strided or read-only array: numba would compile again for every mix of those.
        return compiled(
            *[
                x.copy() if isinstance(x, np.ndarray) and not x.flags.carray else x
                for x in arguments
            ]
        )

    return call


# For the planner, whose searches magnify round-off: it should not depend on the processor.
unfused = functools.partial(kernel, fused=False)


class _Compilations(event.Listener):
    """Explains the wait. numba sends this event only when its cache has no answer.

    It also rests the garbage collector, whose searches of numba's many small objects would take a
    sixth of the time. numba compiles under a lock, so the events are nested.
    """

    def __init__(self) -> None:
        self.said, self.rested = False, list[bool]()

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        ours = module.startswith("ccilc_control.")
        if ours and not self.said:
            self.said = True
            print("ccilc_control: compiling kernels, which later runs reuse ...", file=sys.stderr)
        self.rested.append(ours and gc.isenabled())
        if ours:
            gc.disable()

    def on_end(self, compilation: event.Event) -> None:
        if self.rested and self.rested.pop():
            gc.enable()


event.register("numba:compile", _Compilations())
