"""Splits lines of G-code into words, whatever the dialect."""

import re
from dataclasses import dataclass

from ..._errors import InputError
from .curves import Reading


@dataclass(frozen=True)
class Block:
    """The words of one line. A letter with no number, as in ``G28 X``, is in `flags`."""

    g: list[float]
    m: list[float]
    words: dict[str, float]
    flags: str


@dataclass(frozen=True)
class Bookmark:
    """Klipper's command to save the modal state, or to restore it and perhaps move back."""

    name: str
    restore: bool
    move: bool


class Placeholder(InputError):
    """A slicer left a ``{name}`` where a number should be."""


_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)"
_WORD = re.compile(rf"([A-Z])({_NUMBER})?")
_WORDS = re.compile(rf"(?:[A-Z](?:{_NUMBER})?+)*+")
_COMMENT = re.compile(r"\((?:[^()]|\([^()]*+\))*+\)|\([^)]*+\)?|;.*|//.*")
_PREFIX = re.compile(r"(?:[N:]\s*\d+\s*)?")
_EXPONENT = re.compile(r"(?<=[XYZIJKR])[-+]?\d\.?\d*e-\d\d\b")
_CHATTER = re.compile(
    r"%|\$|<[A-Z]|\[[A-Z0-9]+:|[?!~']|(?:OK|GRBL|ECHO|ERROR|ALARM|BUSY)\b|O\s*\d+$|#(?:\s|#|$)"
)
_M_CODE = re.compile(r"M\s*(\d{1,9})")
# These leave the coordinates on their line to the move. Other M codes may take them as settings.
PLAIN_M = {*range(10), 13, 14, 30, *range(48, 54), *range(60, 69)}
_M_READ = {*PLAIN_M, 70, 72, 82, 83, 97, 98, 99, 106, 107, 198}
_M_READ_ON_PRINTERS = _M_READ - {*range(48, 73)}
_M_TEXT = {23, 28, 32, 117, 118}  # a file name or a message follows
_G_WORD = re.compile(r"(?<![A-Z_])G\s*\d")
_BOOKMARK = re.compile(r"(SAVE|RESTORE)_GCODE_STATE\b")
_MOTION = re.compile(r"(?<![A-Z_])G0?[0-3](?![\d.])")
_NAME = re.compile(r"[A-Z_]{2}\w*")
# Klipper's commands, whose arguments may hold anything, and pauses with a message.
_COMMAND = re.compile(r"[A-Z]*_\w*(?:\s|$)|[A-Z]{3,}\s+\w\w+=")
_PAUSE = re.compile(r"M0?[01]\s+(?:[PS]\d+\s+)?[A-Z]{2}")
_CHOICE = re.compile(r'\$-?\d+|\bT="[^"]*"')  # of a spindle by number, or a tool by name
_COORDINATE = re.compile(r"(?<![A-Z_])[XYZ]\s*[-+]?\.?\d")
_PROGRAMMING = re.compile(
    r"[#\[]|^O\s*[\d<]|^R\d+\s*=|^L\d+(?:\s*P\d+)?$|^(?:IF|WHILE|GOTO[FB]?|CALL|REPEAT|MCALL)(?![A-Z_])"
)
_FRAMES = re.compile(r"A?(?:TRANS|ROT|SCALE|MIRROR)\s+\S|CYCLE\d|POCKET\d|SET_GCODE_OFFSET.*\b[XY]")
_SKIPPED = "text and named commands were skipped, as if they move nothing"
MAX_LINE = 10_000


def without_comments(line: str) -> str:
    """A line without its comments, which may be of any length."""
    return _COMMENT.sub(" ", line) if "(" in line or "//" in line else line.partition(";")[0]


def parse(code: str, number: int, reading: Reading, printer: bool) -> Block | Bookmark | None:
    """The words of a line without comments, or None if nothing in it matters to the path."""
    code = code.strip()
    if len(code) > MAX_LINE:
        raise InputError(
            f"the line has more than {MAX_LINE:,} characters outside comments",
            "check that this is G-code",
        )
    if "e-" in code and _EXPONENT.search(code):
        reading.note("numbers such as 1e-05 were read as powers of ten, not as E words", number)
        code = _EXPONENT.sub(lambda match: f"{float(match[0]):.15f}", code)
    code = code.upper()
    if code.startswith("/"):
        reading.note("lines marked for block delete (/) were run", number)
        code = code.lstrip("/0123456789 ")
    code = _PREFIX.sub("", code, count=1)
    if code.startswith("$J="):
        raise InputError("a jog moves the machine outside the program", "write it as G0")
    if not code or _CHATTER.match(code) or _PAUSE.match(code):
        return None
    if (match := _M_CODE.match(code)) and _is_setting(int(match[1]), code, printer):
        return None
    if match := _BOOKMARK.match(code):
        arguments = dict(re.findall(r"(\w+)=(\S+)", code))
        move = arguments.get("MOVE", "0") != "0"
        return Bookmark(arguments.get("NAME", "DEFAULT"), match[1] == "RESTORE", move)

    name = _NAME.match(code)
    if _FRAMES.match(code):
        raise InputError(
            "frames, offsets and cycles are not supported", "post-process to plain moves"
        )
    if _PROGRAMMING.match(code) or (not name and _PROGRAMMING.search(code)):
        raise InputError(
            "macros, variables and subprograms are not supported", "post-process to plain moves"
        )
    if name and (_COMMAND.match(code) or not (_MOTION.search(code) or _COORDINATE.search(code))):
        reading.note(_SKIPPED, number)
        return None
    if "{" in code:
        raise Placeholder("a placeholder stands for a number", "fill it in")

    code = _CHOICE.sub(" ", code).replace("CR=", "R")  # CR is Siemens' radius of an arc
    packed = "".join(re.sub(r"\*\d*$", "", code).split())  # *71 is a checksum
    if not _WORDS.fullmatch(packed):
        if not re.search(r"G\s*\d", code) and not _COORDINATE.search(code) and "=" not in code:
            reading.note(_SKIPPED, number)
            return None
        remedy = "use decimal points" if re.search(r"\d,\d", code) else "write plain G-code words"
        raise InputError("this is not a series of letters with numbers", remedy)
    g, m, words, flags = [], [], {}, ""
    for letter, digits in _WORD.findall(packed):
        if not digits:
            flags += letter
        elif letter == "G":
            g.append(float(digits))
        elif letter == "M":
            m.append(float(digits))
        elif letter in words and letter in "XYZIJKR":
            raise InputError(f"{letter} is given twice", "put each move on a line of its own")
        else:
            words[letter] = float(digits)
    if len(flags) > 1 and not g and not m and not _COORDINATE.search(code):
        reading.note(_SKIPPED, number)
        return None
    return Block(g, m, words, flags)


def _is_setting(first: int, code: str, printer: bool) -> bool:
    """Whether the M code that starts a line owns all its words, as in M92 X80 or M117 Hello."""
    if printer:  # which takes one command from a line
        return first not in _M_READ_ON_PRINTERS
    return first not in _M_READ and (first in _M_TEXT or first > 199 or not _G_WORD.search(code))
