"""Follows a G-code program, as a controller would, and keeps the path of the tool.

Of the libraries, pygcode stops at the codes of printers and lasers, and gcodeparser drops modal
lines such as ``Y2``, so neither is used.
"""

import itertools
import math
import re
from dataclasses import replace

import numpy as np

from ..._checks import Array
from ..._errors import InputError, explained
from ...geometry.path import Move
from . import gcode_arcs, gcode_part
from . import gcode_codes as codes
from .curves import Reading, check_size, check_strokes
from .gcode_modes import Modes
from .gcode_tool import Tool, find_kind
from .gcode_words import PLAIN_M, Block, Bookmark, Placeholder, parse, without_comments

MAX_LINES = 1_000_000

_GERBER = re.compile(r"%FS[LTD]?[AI]X\d\dY\d\d")
_TAPE = re.compile(r"^(?:%|O\d)", re.M)
_NO_POINT = re.compile(r"[XYZ][-+]?[1-9]\d{3,}+(?!\.)")
_MOVES = re.compile(r"[XY]-?[\d.]", re.I)
_ONE_ORIGIN = "post-process to one origin"

# What a move is: a rapid, a feed move with the tool off, or a feed move with the tool on.
_RAPID, _IDLE, _WORK = range(3)


def read_gcode(text: str, reading: Reading) -> list[Move]:
    """The moves of a program, of which at least one is working."""
    if text.count("\n") > MAX_LINES:
        raise InputError(
            f"the program has more than {MAX_LINES:,} lines", "save only the part that is needed"
        )
    if _GERBER.search(text):
        raise InputError("this is a Gerber file", "export it as G-code or DXF")
    lines = text.split("\n")
    bare = [without_comments(line) for line in lines]
    code = "\n".join(bare)
    if _TAPE.search(text[:1000]) and _NO_POINT.search(code):
        reading.note(
            "coordinates such as X1000 were read as whole units, though some controllers count "
            "them in thousandths",
            remedy="check the size",
        )
    tool = find_kind(text, code)
    machine = _Machine(reading, Tool(tool, code))
    machine.run(lines, bare)
    if _WORK not in machine.kinds and _IDLE in machine.kinds:
        reading.n_points = 0
        reading.note("the tool is never on, so every feed move counts as working")
        machine = _Machine(reading, Tool("always", code))
        machine.run(lines, bare)
    if _WORK not in machine.kinds:
        if machine.drilled:
            raise InputError("the program only drills holes", "pass one that cuts a contour")
        raise InputError("there is no working move (G1, G2 or G3)", "check that this is G-code")

    rows, kinds, numbers = machine.trace()
    working = gcode_part.sift(rows[:-1], kinds == _WORK, numbers, text, tool, reading)
    if tool != "extruder" and (kinds == _IDLE).any():
        state = "pen up" if tool == "pen" else "tool off (M5, M107, S0, or not yet on)"
        reading.note(f"feed moves with the {state} count as travel")
    if machine.has_z and not machine.has_y:
        reading.note(
            "there is no Y: if this is for a lathe, X was read as a radius, not a diameter"
        )
    cuts = [0, *(1 + np.flatnonzero(np.diff(working))), len(working)]
    check_strokes(len(cuts) // 2)
    return [(rows[:, a : b + 1], working[a]) for a, b in itertools.pairwise(cuts)]


class _Machine:
    """The state of a controller, and the steps that it has made."""

    def __init__(self, reading: Reading, tool: Tool) -> None:
        self.reading, self.tool, self.line = reading, tool, 0
        self.printer = tool.kind == "extruder"
        self.points = [[0.0, 0.0, 0.0]]
        self.kinds: list[int] = []  # one for each step between points, as are the next two
        self.rates: list[float] = []
        self.lines: list[int] = []
        self.bends: dict[int, Array] = {}  # the inner points of arcs, by their step
        self.modes = Modes(reading.unit)
        self.saved: dict[str, tuple[Modes, list[float], list[float], float]] = {}
        self.motion: float | None = None
        self.cycle: dict[str, float] | None = None  # the heights of a drilling cycle in force
        self.offset = [0.0, 0.0, 0.0]  # of G92
        self.home = [0.0, 0.0, 0.0]  # the offset without G92, if that came before the work
        self.work_offset: tuple[float, float | None] = (54, None)
        self.others: dict[str, float] = {}  # positions of the extruder and of further axes
        self.has_y = self.has_z = self.started = self.drilled = False
        self.probed = False  # whether z has been probed or homed since the last work
        self.top = -np.inf  # the greatest z so far
        self.unset = {0, 1, 2}  # axes that are taken to start at zero
        self.lost: set[int] = set()  # axes that went, after work began, to a place unknown
        self.doubt: InputError | None = None  # a fault that matters only if more work follows

    def run(self, lines: list[str], bare: list[str]) -> None:
        """Follow the lines, given with and without their comments."""
        opened = False  # by a line of %, so that the next one ends the program
        for self.line, (text, code) in enumerate(zip(lines, bare, strict=True), 1):
            mark = code.strip() == "%"
            ends, opened = mark and opened, opened or mark
            try:
                block = parse(code, self.line, self.reading, self.printer)
                self.tool.follow(text, block if isinstance(block, Block) else None)
                if isinstance(block, Bookmark):
                    self._bookmark(block)
                elif block is not None:
                    self._execute(block)
                    ends = not {2, 30, 99}.isdisjoint(block.m)
            except Placeholder as error:
                self._distrust(error.cause, error.remedy)
            except ValueError as error:
                if error is self.doubt:
                    raise
                raise explained(error).at(f"line {self.line} ({text.strip()[:60]!r})") from None
            if ends and self.started:
                if any(map(_MOVES.search, bare[self.line :])):
                    self.reading.note("moves after the end were left out", self.line)
                return

    def trace(self) -> tuple[Array, Array, Array]:
        """The points that were visited above their feed rates; each step's kind, and its line."""
        points, counts = np.array(self.points), np.ones(len(self.kinds), int)
        if self.bends:
            counts[list(self.bends)] += [len(bend) for bend in self.bends.values()]
            places = np.repeat(np.arange(1, len(points)), counts - 1)
            points = np.insert(points, places, np.vstack(list(self.bends.values())), axis=0)
        rates = np.append(np.inf, np.repeat(self.rates, counts))
        rows = np.vstack([check_size(points.T[: 3 if self.has_z else 2]), rates])
        return rows, np.repeat(self.kinds, counts), np.repeat(self.lines, counts)

    def _distrust(self, cause: str, remedy: str) -> None:
        self.doubt = self.doubt or InputError(f"line {self.line}: {cause}", remedy)

    def _execute(self, block: Block) -> None:
        """Run the words of a line in the order of RS274, whatever their order in the line."""
        for code in block.m:
            if code in (82, 83):
                self.modes.relative_e = self.modes.m83 = code == 83
            elif code in (97, 98, 198):
                raise InputError("subprograms are not supported", "post-process to plain moves")
            elif code in (70, 72):
                self._bookmark(Bookmark("M70", restore=code == 72, move=False))
        special = [code for code in block.g if not self._set_mode(code, block)]
        words = block.words
        commanded = not codes.MOTIONS.isdisjoint(block.g)
        # An M code of the machine's own may take any word for itself.
        plain = commanded or PLAIN_M.issuperset(block.m)
        taken = [self._special(code, block, commanded) for code in special]
        if any(taken):
            return
        if plain:
            self.modes.set_feed(words)
        if block.flags.strip("I") and not {*words, *block.flags}.isdisjoint("XYZ"):
            raise InputError(f"{block.flags} has no number", "write plain G-code words")
        for axis in "ABCUVW":
            if axis in words and plain:
                old = self.others.get(axis, 0.0)
                self.others[axis] = words[axis] + (old if self.modes.relative else 0)
                if self.others[axis] != old and (self.started or self.motion):
                    self._distrust(f"axis {axis} moves", "only X, Y and Z are supported")
                    if self.motion:
                        self.reading.note(f"feed moves of axis {axis} were left out", self.line)
        extruded = 0.0
        if "E" in words:
            old = self.others.get("E", 0.0)
            extruded = words["E"] - (0 if self.modes.relative_e else old)
            self.others["E"] = old + extruded
        if self.cycle is not None:
            if not words.keys().isdisjoint("XYZR"):
                self._drill(self.cycle, words)
        elif not words.keys().isdisjoint("XYZIJKR" if self.motion in (2, 3) and plain else "XYZ"):
            if not codes.TAKE_P.isdisjoint(block.g) or not {*range(50, 69)}.isdisjoint(block.m):
                words = {letter: value for letter, value in words.items() if letter != "P"}
            self._move(words, extruded)

    def _set_mode(self, code: float, block: Block) -> bool:
        """Apply a G word that leaves the line's coordinates to the move, or return False."""
        modes, words = self.modes, block.words
        if code in (0, 1, 2, 3):
            self.motion = code
            self.cycle = None if codes.DRILLING.isdisjoint(block.g) else self.cycle
        elif code in gcode_arcs.PLANES:
            modes.plane = gcode_arcs.PLANES[code]
        elif code in (70, 71) and not words.keys().isdisjoint("IQUW"):
            return False  # a lathe's roughing cycle, or a pattern of holes
        elif code in codes.UNITS:
            modes.unit = codes.UNITS[code]
            if self.reading.unit not in (None, modes.unit):
                self.reading.note(f"G{code:g} takes the place of the units given", self.line)
        elif code in (90, 91):
            modes.relative = code == 91
            modes.relative_e = modes.relative or modes.m83
        elif code in (90.1, 91.1):
            modes.absolute_centres = code == 90.1
        elif self.printer and code not in codes.ALSO_ON_PRINTERS:
            return False
        elif code in codes.WORK_OFFSETS:
            numbered = code in (54.1, 59, 154) and 64 not in block.g
            choice = (code, words.get("P") if numbered else None)
            if self.started and choice != self.work_offset:
                self._distrust("the work offset changes by an unknown amount", "keep to one offset")
            self.work_offset = choice
        elif code in codes.COMPENSATION:
            self._compensate(code)
        # On a lathe, which has no Y, G74 and G76 cut grooves and threads.
        elif code in codes.DRILLING and (code not in (74, 76) or self.has_y or "Y" in words):
            self.cycle = self.cycle or {}
        elif code == 80:
            self.cycle = None
        elif code in (93, 94, 95):
            modes.feed, modes.feed_mode = modes.feed * (code == modes.feed_mode), code
        elif code in (96, 97):
            modes.surface_speed = code == 96
        elif code in (98, 99):
            modes.retract_to_r = code == 99
        else:
            return code in codes.HARMLESS
        return True

    def _compensate(self, code: float) -> None:
        if not self.reading.ignore_compensation:
            raise InputError(
                f"G{code:g} (cutter compensation) moves the tool off the programmed contour, by a "
                "radius that only the machine knows",
                'pass compensation="ignore" to follow the programmed contour',
                argument="compensation",
                shell="pass --compensation ignore to follow the programmed contour",
            )
        self.reading.note(
            "cutter compensation was ignored, so the path is the programmed contour, and not that "
            "of the tool's centre",
            self.line,
        )

    def _special(self, code: float, block: Block, commanded: bool) -> bool:
        """Apply a G word that is no mode, and say whether it takes the line's coordinates.

        `commanded` says whether the line has a motion code, such as G1, as well.
        """
        words = block.words
        axes = {i for i, axis in enumerate("XYZ") if axis in words or axis in block.flags}
        if code == 4:  # without P, the time is in X, F or S
            return "P" not in words and not (commanded and "X" not in words and bool(axes))
        if code in (92.1, 92.2):
            if self.started:
                self.offset = self.home.copy()
            else:
                self.points[-1] = [p - h for p, h in zip(self.points[-1], self.home, strict=True)]
                self.home = [0.0, 0.0, 0.0]
            return False
        if code in codes.WORDS_ARE_DATA and commanded:
            return False
        if code in codes.HOMING or (code == 28.1 and axes):  # with axes, G28.1 homes them
            self.probed |= code not in (30, 53) and 2 in axes
            self._lose(axes or {0, 1, 2})
            if code == 53:
                self.modes.set_feed(words)
        elif code == 92:
            self._set_position(words or dict.fromkeys("XYZE", 0.0))
        elif code == 10 and words.get("L") == 20 and self._touches(axes):
            self._set_position(words)
        elif code == 50 and axes and self.started:  # as G92 on a lathe, but not on a mill
            self._distrust("G50 may move the origin", _ONE_ORIGIN)
        elif code in (10, 52):  # with no coordinates, G10 retracts the filament
            if code == 10 and "R" in words and words.get("L") == 2 and words["R"]:
                raise InputError("rotation of the coordinates is not supported", "post-process it")
            if self.started and (axes if code == 10 else self._shifts(words)):
                self._distrust(f"G{code:g} moves the origin", _ONE_ORIGIN)
            elif code == 52:
                self._shifts(words)
            elif words.get("L") == 20:
                self._set_position(words)
        elif code in codes.WORDS_ARE_DATA or (code in (5.1, 5) and not axes):
            pass  # without coordinates, G5 and G5.1 switch look-ahead on or off
        elif code in (70, 71, 72) and self.cycle is not None:  # Haas' circle, arc or row of holes
            self._drill(self.cycle, {})
            self._lose({0, 1})
        elif self.printer and code not in codes.REFUSED_ON_PRINTERS:
            self.reading.note("G codes of the printer's own were taken to print nothing", self.line)
            self._lose(axes)
        else:
            feature = f" ({codes.REFUSED[code]})" if code in codes.REFUSED else ""
            raise InputError(
                f"G{code:g}{feature} is not supported, and may change the geometry",
                "post-process to plain G0, G1, G2 and G3 moves",
            )
        return True

    def _bookmark(self, mark: Bookmark) -> None:
        if not mark.restore:
            extruder = self.others.get("E", 0.0)
            place = self.points[-1].copy()
            self.saved[mark.name] = replace(self.modes), self.offset.copy(), place, extruder
        elif mark.name in self.saved:
            modes, offset, place, extruder = self.saved[mark.name]
            self.modes = replace(modes)
            if mark.name != "M70":  # which leaves the offsets of G92 alone
                self.offset, self.others["E"] = offset.copy(), extruder
            if mark.move and place != self.points[-1]:
                self._append(place.copy(), _IDLE)

    def _drill(self, cycle: dict[str, float], words: dict[str, float]) -> None:
        """Travel over the holes of a cycle, and end where the tool would after the last."""
        self.reading.note("the holes of drilling cycles were left out", self.line)
        self.drilled = True
        a, b, normal = self.modes.plane
        unit, relative, end = self._unit(), self.modes.relative, self.points[-1].copy()
        first = cycle.setdefault("first", end[normal])
        if "R" in words:
            cycle["R"] = words["R"] * unit + (first if relative else self.offset[normal])
        level = cycle.get("R", first)
        if end[normal] < level:
            end[normal] = level
            self._append(end.copy(), _RAPID)
        for i in (a, b):
            if "XYZ"[i] in words:
                step = words["XYZ"[i]] * unit
                if relative:  # K counts the holes too, except in back boring
                    step *= words.get("L", 1 if "I" in words else words.get("K", 1))
                else:
                    self.lost.discard(i)
                    self.unset.discard(i)
                end[i] = round(step + (end[i] if relative else self.offset[i]), 13)
                self.has_y |= i == 1
        self._append(end.copy(), _RAPID)
        end[normal] = round(level if self.modes.retract_to_r else max(level, first), 13)
        self._append(end, _RAPID)
        self.top = max(self.top, end[2])

    def _touches(self, axes: set[int]) -> bool:
        """Whether z alone is set after probing, as a plasma cutter does before each cut."""
        return self.probed and axes == {2}

    def _shifts(self, words: dict[str, float]) -> bool:
        """Record the local origin of G52, and say whether it has changed."""
        new = {"local " + axis: words[axis] for axis in "XYZ" if axis in words}
        changed = any(self.others.get(key, 0.0) != value for key, value in new.items())
        self.others.update(new)
        return changed

    def _lose(self, axes: set[int]) -> None:
        """The axes go to a place that only the machine knows."""
        if self.started:
            self.lost |= axes
            if 2 in axes and self.has_z:  # such a move is a retract
                self._append([*self.points[-1][:2], max(self.top, self.points[-1][2])], _RAPID)
        else:
            self.unset |= axes
            for axis in axes:
                self.points[-1][axis] = 0.0

    def _set_position(self, words: dict[str, float]) -> None:
        self.others.update({axis: words[axis] for axis in "EABCUVW" if axis in words})
        for i, axis in enumerate("XYZ"):
            if axis in words:
                value = words[axis] * self._unit()
                if self.started and self._touches({i}):
                    self.reading.note("z counts from the surface that was last probed", self.line)
                    self._append([*self.points[-1][:2], value + self.offset[i]], _RAPID)
                    self.lost.discard(i)
                elif i in self.lost:
                    self._distrust("G92 moves the origin to an unknown place", _ONE_ORIGIN)
                elif self.started:
                    self.offset[i] = self.points[-1][i] - value
                else:
                    self.home[i] += value - self.points[-1][i]
                    self.points[-1][i] = value
                    self.unset.discard(i)

    def _unit(self) -> float:
        if self.modes.unit is None:
            self.reading.assume_unit("no G20 or G21 is given, so mm is assumed")
            self.modes.unit = 1e-3
        return self.modes.unit

    def _move(self, words: dict[str, float], extruded: float) -> None:
        if self.motion is None:
            self.reading.note("moves before any G0 or G1 count as travel", self.line)
        unit, start = self._unit(), self.points[-1]
        end, given = start.copy(), set()
        for i, axis in enumerate("XYZ"):
            if axis in words:
                given.add(i)
                origin = start[i] if self.modes.relative else self.offset[i]
                end[i] = round(origin + words[axis] * unit, 13)  # sums of steps close exactly
        self.has_z |= 2 in given
        self.has_y |= 1 in given
        self.top = max(self.top, end[2])
        arc = self.motion in (2, 3)
        self.has_z |= arc and 2 in self.modes.plane[:2]

        if self.motion == 1 and words.get("R") and not self.printer:
            raise InputError("R on G1 rounds a corner, which is not supported", "write G2 or G3")

        if self.printer:
            kind = _WORK if extruded > 0 and (arc or end[:2] != start[:2]) else _IDLE
        elif not self.motion:
            kind = _RAPID
        else:
            kind = _WORK if self.tool.working else _IDLE
        if kind == _WORK and not arc and not self.modes.relative and self.lost & given:
            kind = _RAPID  # it returns from a place unknown
        if arc or end != start:
            if kind == _WORK:
                self._check_work(given)
            bend = None
            if arc:
                bend = self.bends[len(self.kinds)] = self._arc(start, end, words)[:-1]
                self.reading.count(len(bend))
            fed = self.motion or self.printer  # on a printer, G0 has a feed rate too
            self._append(end, kind, self.modes.rate(start, bend, end, unit) if fed else math.inf)
        if not self.modes.relative:
            if self.lost & given:
                self.reading.note("travel to home or machine positions was left out", self.line)
            self.lost -= given
            self.unset -= given

    def _check_work(self, given: set[int]) -> None:
        if self.doubt is not None:
            raise self.doubt
        if self.lost & (given | {0, 1}):
            raise InputError(
                "this move starts from a home or machine position, which the file does not give",
                "go to an absolute position first",
            )
        if self.unset & (given | {0, 1}):
            self.reading.note("the machine is taken to start at zero", self.line)
            self.unset.clear()
        if self.lost and self.has_z:
            self.reading.note("z is at home, taken as its greatest value so far", self.line)
        if self.started and self.tool.unknown:
            self.reading.note(
                f"{self.tool.unknown} may switch the tool, but is not followed: the strokes may "
                "include travel",
                self.line,
            )
        self.started, self.probed, self.tool.unknown = True, False, ""

    def _arc(self, start: list[float], end: list[float], words: dict[str, float]) -> Array:
        a, b, _ = self.modes.plane
        unit, clockwise = self._unit(), self.motion == 2
        here, first, second = complex(start[a], start[b]), "IJK"[a], "IJK"[b]
        if "R" in words:
            there = complex(end[a], end[b])
            centre = gcode_arcs.centre_from_radius(here, there, words["R"] * unit, clockwise)
        elif first in words or second in words:
            centre = complex(words.get(first, 0), words.get(second, 0)) * unit
            if self.modes.absolute_centres and not (first in words and second in words):
                raise InputError(f"an absolute centre needs both {first} and {second}", "add one")
            centre += (
                complex(self.offset[a], self.offset[b]) if self.modes.absolute_centres else here
            )
        else:
            raise InputError(
                f"G{self.motion:g} is in force, but the line has no {first}, {second} or R",
                "give the centre, or write G1 for a straight move",
            )
        # A printer counts the full circles added, a mill counts the turns begun.
        turns = words.get("P", 0) + 1 if self.printer else words.get("P", 1)
        if self.printer and words.keys().isdisjoint("XYE"):  # a spiral lift has P turns in all
            turns = max(turns - 1, 1)
        tolerance = self.reading.tolerance
        return gcode_arcs.arc(
            start,
            end,
            centre,
            self.modes.plane,
            clockwise=clockwise,
            turns=turns,
            tolerance=tolerance,
        )

    def _append(self, point: list[float], kind: int, rate: float = math.inf) -> None:
        self.reading.count(1)
        self.points.append(point)
        self.kinds.append(kind)
        self.rates.append(rate)
        self.lines.append(self.line)
