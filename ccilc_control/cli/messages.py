"""The library's errors and warnings, as lines in the words of the command line."""

import errno
import re
import sys
from typing import Any

_PHRASES = {
    "force=True": "--force",
    "time=False": "--time none",
    "log.aligned(reference, shift=...)": "--shift SAMPLES, or --align",
    "pass one as name": "name one, as in FILE:NAME",
    "pass drop_delay=True and give the loop delay_samples": "pass a plant's as --delay-samples",
    "pass dt,": "pass --dt,",
    "dt=1e-3": "--dt 1e-3",
    "pass dt=0": "pass --model-dt 0",
    "pass feedforward=": "pass --applied FILE",
    ", and check it with cc.convergence(law, machine=...)": "",
    ", and pass the measurement to cc.convergence(law, machine=...)": "",
    "use NormOptimalILC": "use --law norm-optimal",
    "complementary_sensitivity to from_closed_loop, or give learn a machine": (
        "--complementary-sensitivity"
    ),
}
_KEYWORD = re.compile(r"\b(columns|units|time|time_unit|decimal|shift|layers)=('[^']*'|\w+)?")
_FLAGGED = re.compile(r"\b((?:contour|tangential|error|input|change)_weight|delay_samples)\b")


def explain(error: BaseException) -> str:
    """One line on what went wrong."""
    if isinstance(error, MemoryError):
        return "there is not enough memory: use a shorter reference, or a smaller model"
    if isinstance(error, OSError) and error.strerror:
        where = f"{error.filename}: " if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", None))
        return _line(where + error.strerror + (": make room, and repeat the command" * full))
    return _line(str(error))


def warn(message: Warning | str, *_: Any, **__: Any) -> None:
    """Stands in for `warnings.showwarning`."""
    print(f"ccilc: warning: {_line(str(message))}", file=sys.stderr)


def _line(text: str) -> str:
    for python, command in _PHRASES.items():
        text = text.replace(python, command)
    text = _KEYWORD.sub(lambda m: f"{flag(m[1])} {m[2] or ''}".rstrip(), text)
    text = _FLAGGED.sub(lambda m: flag(m[1]), text)
    return "".join(c if c.isprintable() else " " for c in text)


def flag(name: str) -> str:
    """The option for a keyword argument."""
    return "--" + name.replace("_", "-")
