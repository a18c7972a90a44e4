"""Follows a G-code program, as a controller would, and keeps the path of the tool.

Of the libraries, pygcode stops at the codes of printers and lasers, and gcodeparser drops modal
lines such as ``Y2``, so neither is used.
"""

import itertools
import re

import numpy as np

from ..._checks import Array
from ..._errors import InputError, explained
from ...geometry.path import split_moves
from . import gcode_arcs
from .curves import Reading, check_size, check_strokes
from .gcode_tool import Tool, find_kind
from .gcode_words import Block, Placeholder, parse

MAX_LINES = 1_000_000

_UNITS = {20.0: 0.0254, 21.0: 1e-3, 70.0: 0.0254, 71.0: 1e-3, 700.0: 0.0254, 710.0: 1e-3}
_WORK_OFFSETS = {54, 54.1, 55, 56, 57, 58, 59, 59.1, 59.2, 59.3, 154, 500}
_HOMING = {28, 28.2, 29, 30, 31, 38.2, 38.3, 38.4, 38.5, 53, 161, 162}
_WORDS_ARE_DATA = {4, 11, 28.1, 29.1, 30.1, 43.1, 50, 103, 130}
_HARMLESS = {8, 9, 15, 40, 43, 44, 49, 50.1, 60, 61, 61.1, 64, 67, 69, 80, 187, 641, 642}
_HARMLESS |= {93, 94, 95, 96, 97, 98, 99}
_REFUSED = {
    code: feature
    for feature, codes in {
        "cutter compensation": (41, 41.1, 42, 42.1),
        "a canned cycle": (12, 13, 72, 73, 74, 75, 76, *range(81, 90)),
        "a spline": (5, 5.2, 5.3, 6.2),
        "diameter mode": (7,),
        "polar coordinates": (12.1, 16),
        "threading": (33, 33.1),
        "scaling or mirroring": (51, 51.1),
        "a macro call": (65, 66),
        "rotation of the coordinates": (68, 68.2),
    }.items()
    for code in codes
}
_GERBER = re.compile(r"%FS[LTD]?[AI]X\d\dY\d\d")
_TAPE = re.compile(r"^(?:%|O\d)", re.M)
_NO_POINT = re.compile(r"^[^;(\n]*?[XYZ][-+]?[1-9]\d{3,}+(?!\.)", re.M)

# What a move is: a rapid, a feed move with the tool off, or a feed move with the tool on.
_RAPID, _IDLE, _WORK = range(3)


def read_gcode(text: str, reading: Reading) -> tuple[list[Array], list[Array]]:
    """The strokes of a program, and the travel moves between them."""
    if text.count("\n") > MAX_LINES:
        raise InputError(
            f"the program has more than {MAX_LINES:,} lines", "save only the part that is needed"
        )
    if _GERBER.search(text):
        raise InputError("this is a Gerber file", "export it as G-code or DXF")
    if _TAPE.search(text[:1000]) and _NO_POINT.search(text):
        reading.note(
            "coordinates such as X1000 were read as whole units, though some controllers count "
            "them in thousandths: check the size"
        )
    lines, tool = text.split("\n"), find_kind(text)
    machine = _Machine(reading, Tool(tool, text))
    machine.run(lines)
    if _WORK not in machine.kinds and _IDLE in machine.kinds:
        reading.n_points = 0
        reading.note("the tool is never on, so every feed move counts as working")
        machine = _Machine(reading, Tool("always", text))
        machine.run(lines)
    if _WORK not in machine.kinds:
        raise InputError("there is no working move (G1, G2 or G3)", "check that this is G-code")

    points, kinds = machine.trace()
    working = kinds == _WORK
    if tool != "extruder" and (kinds == _IDLE).any():
        state = "pen up" if tool == "pen" else "tool off (M5, M107, S0, or not yet on)"
        reading.note(f"feed moves with the {state} count as travel")
    if machine.has_z and not machine.has_y:
        reading.note(
            "there is no Y: if this is for a lathe, X was read as a radius, not a diameter"
        )
    cuts = [0, *(1 + np.flatnonzero(np.diff(working))), len(working)]
    check_strokes(len(cuts) // 2)
    return split_moves((points[:, a : b + 1], working[a]) for a, b in itertools.pairwise(cuts))


class _Machine:
    """The modal state of a controller."""

    def __init__(self, reading: Reading, tool: Tool) -> None:
        self.reading, self.tool, self.line = reading, tool, 0
        self.points = [[0.0, 0.0, 0.0]]
        self.kinds: list[int] = []  # one for each step between points
        self.bends: dict[int, Array] = {}  # the inner points of arcs, by their step
        self.unit = reading.unit
        self.motion: float | None = None
        self.plane = gcode_arcs.PLANES[17]
        self.relative = self.absolute_centres = self.relative_e = self.m83 = False
        self.offset = [0.0, 0.0, 0.0]  # of G92
        self.home = [0.0, 0.0, 0.0]  # the offset without G92, if that came before the work
        self.work_offset: tuple[float, float | None] = (54, None)
        self.others: dict[str, float] = {}  # positions of the extruder and of further axes
        self.has_y = self.has_z = self.started = False
        self.probed = False  # whether z has been probed or homed since the last work
        self.top = -np.inf  # the greatest z so far
        self.unset = {0, 1, 2}  # axes that are taken to start at zero
        self.lost: set[int] = set()  # axes that went, after work began, to a place unknown
        self.doubt: str | None = None  # a fault that matters only if more work follows

    def run(self, lines: list[str]) -> None:
        for self.line, text in enumerate(lines, 1):
            try:
                block = parse(text, self.line, self.reading)
                self.tool.follow(text, block)
                if block is not None:
                    self._execute(block)
                    if self.started and not {2, 30, 99}.isdisjoint(block.m):
                        if re.search(r"(?im)^[^;(\n]*[XY]-?[\d.]", "\n".join(lines[self.line :])):
                            self.reading.note("moves after the end were left out", self.line)
                        return
            except Placeholder as error:
                self._distrust(str(error))
            except ValueError as error:
                if self.doubt is not None and str(error) == self.doubt:
                    raise
                raise explained(error).at(f"line {self.line} ({text.strip()[:60]!r})") from None

    def trace(self) -> tuple[Array, Array]:
        """The (axes, points) that were visited, and the kind of each step between them."""
        points, counts = np.array(self.points), np.ones(len(self.kinds), int)
        if self.bends:
            counts[list(self.bends)] += [len(bend) for bend in self.bends.values()]
            places = np.repeat(np.arange(1, len(points)), counts - 1)
            points = np.insert(points, places, np.vstack(list(self.bends.values())), axis=0)
        return check_size(points.T[: 3 if self.has_z else 2]), np.repeat(self.kinds, counts)

    def _distrust(self, reason: str) -> None:
        self.doubt = self.doubt or f"line {self.line}: {reason}"

    def _execute(self, block: Block) -> None:
        for code in block.m:
            if code in (82, 83):
                self.relative_e = self.m83 = code == 83
            elif code in (97, 98, 198):
                raise InputError("subprograms are not supported", "post-process to plain moves")
        special = [code for code in block.g if not self._set_mode(code, block)]
        for code in special:
            self._special(code, block)
        if special:
            return
        words = block.words
        if block.flags.strip("I") and not {*words, *block.flags}.isdisjoint("XYZ"):
            raise InputError(f"{block.flags} has no number", "write plain G-code words")
        for axis in "ABCUVW":
            if axis in words and not block.m and 43 not in block.g:
                old = self.others.get(axis, 0.0)
                self.others[axis] = words[axis] + (old if self.relative else 0)
                if self.others[axis] != old and (self.started or self.motion):
                    self._distrust(f"axis {axis} moves: only X, Y and Z are supported")
                    if self.motion:
                        self.reading.note(f"feed moves of axis {axis} were left out", self.line)
        extruded = 0.0
        if "E" in words:
            old = self.others.get("E", 0.0)
            extruded = words["E"] - (0 if self.relative_e else old)
            self.others["E"] = old + extruded
        arc = self.motion in (2, 3)
        if not words.keys().isdisjoint("XYZIJKR" if arc and not block.m else "XYZ"):
            self._move(words, extruded)

    def _set_mode(self, code: float, block: Block) -> bool:
        """Apply a G word that leaves the line's coordinates to the move, or return False."""
        if code in (0, 1, 2, 3):
            self.motion = code
        elif code in gcode_arcs.PLANES:
            self.plane = gcode_arcs.PLANES[code]
        elif code in _UNITS and block.words.keys().isdisjoint("PQUW"):
            self.unit = _UNITS[code]
            if self.reading.unit not in (None, self.unit):
                self.reading.note(f"G{code:g} takes the place of the units given", self.line)
        elif code in (90, 91):
            self.relative = code == 91
            self.relative_e = self.relative or self.m83
        elif code in (90.1, 91.1):
            self.absolute_centres = code == 90.1
        elif code in _WORK_OFFSETS:
            choice = (code, block.words.get("P") if code in (54.1, 59, 154) else None)
            if self.started and choice != self.work_offset:
                self._distrust("the work offset changes by an unknown amount: keep to one offset")
            self.work_offset = choice
        else:
            return code in _HARMLESS
        return True

    def _special(self, code: float, block: Block) -> None:
        """Apply a G word that takes the line's coordinates for itself."""
        words = block.words
        axes = {i for i, axis in enumerate("XYZ") if axis in words or axis in block.flags}
        if code in _HOMING or (code == 28.1 and axes):  # with axes, G28.1 homes them
            self.probed |= code not in (30, 53) and 2 in axes
            self._lose(axes or {0, 1, 2})
        elif code == 92:
            self._set_position(words or dict.fromkeys("XYZE", 0.0))
        elif code in (92.1, 92.2):
            if self.started:
                self.offset = self.home.copy()
            else:
                self.points[-1] = [p - h for p, h in zip(self.points[-1], self.home, strict=True)]
                self.home = [0.0, 0.0, 0.0]
        elif code == 10 and words.get("L") == 20 and self._touches(axes):
            self._set_position(words)
        elif code == 50 and axes and self.started:  # as G92 on a lathe, but not on a mill
            self._distrust("G50 may move the origin: post-process to one origin")
        elif code in (10, 52):  # with no coordinates, G10 retracts the filament
            if code == 10 and "R" in words and words.get("L") == 2 and words["R"]:
                raise InputError("rotation of the coordinates is not supported", "post-process it")
            if self.started and (axes if code == 10 else self._shifts(words)):
                self._distrust(f"G{code:g} moves the origin: post-process to one origin")
            elif code == 52:
                self._shifts(words)
            elif words.get("L") == 20:
                self._set_position(words)
        elif code in _WORDS_ARE_DATA or (code in (5.1, 5) and not axes):
            pass  # without coordinates, G5 and G5.1 switch look-ahead on or off
        elif self.tool.kind == "extruder" and code > 25 and code not in (41, 42, 51, 68):
            self.reading.note("G codes of the printer's own were taken to print nothing", self.line)
            self._lose(axes)
        else:
            feature = f" ({_REFUSED[code]})" if code in _REFUSED else ""
            raise InputError(
                f"G{code:g}{feature} is not supported, and may change the geometry",
                "post-process to plain G0, G1, G2 and G3 moves",
            )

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
                    self._distrust("G92 moves the origin to an unknown place: keep to one origin")
                elif self.started:
                    self.offset[i] = self.points[-1][i] - value
                else:
                    self.home[i] += value - self.points[-1][i]
                    self.points[-1][i] = value
                    self.unset.discard(i)

    def _unit(self) -> float:
        if self.unit is None:
            self.reading.note("no G20 or G21 is given, so mm is assumed: pass units= to change it")
            self.unit = 1e-3
        return self.unit

    def _move(self, words: dict[str, float], extruded: float) -> None:
        if self.motion is None:
            self.reading.note("moves before any G0 or G1 count as travel", self.line)
        unit, start = self._unit(), self.points[-1]
        end, given = start.copy(), set()
        for i, axis in enumerate("XYZ"):
            if axis in words:
                given.add(i)
                origin = start[i] if self.relative else self.offset[i]
                end[i] = round(origin + words[axis] * unit, 13)  # sums of steps close exactly
        self.has_z |= 2 in given
        self.has_y |= 1 in given
        self.top = max(self.top, end[2])
        arc = self.motion in (2, 3)
        self.has_z |= arc and 2 in self.plane[:2]

        if self.motion == 1 and words.get("R") and self.tool.kind != "extruder":
            raise InputError("R on G1 rounds a corner, which is not supported", "write G2 or G3")

        if self.tool.kind == "extruder":
            kind = _WORK if extruded > 0 and (arc or end[:2] != start[:2]) else _IDLE
        elif not self.motion:
            kind = _RAPID
        else:
            kind = _WORK if self.tool.working else _IDLE
        if kind == _WORK and not arc and not self.relative and self.lost & given:
            kind = _RAPID  # it returns from a place unknown
        if arc or end != start:
            if kind == _WORK:
                self._check_work(given)
            if arc:
                bend = self.bends[len(self.kinds)] = self._arc(start, end, words)[:-1]
                self.reading.count(len(bend))
            self._append(end, kind)
        if not self.relative:
            if self.lost & given:
                self.reading.note("travel to home or machine positions was left out", self.line)
            self.lost -= given
            self.unset -= given

    def _check_work(self, given: set[int]) -> None:
        if self.doubt is not None:
            raise InputError(self.doubt)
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
        a, b, _ = self.plane
        unit, clockwise = self._unit(), self.motion == 2
        here, first, second = complex(start[a], start[b]), "IJK"[a], "IJK"[b]
        if "R" in words:
            there = complex(end[a], end[b])
            centre = gcode_arcs.centre_from_radius(here, there, words["R"] * unit, clockwise)
        elif first in words or second in words:
            centre = complex(words.get(first, 0), words.get(second, 0)) * unit
            if self.absolute_centres and not (first in words and second in words):
                raise InputError(f"an absolute centre needs both {first} and {second}", "add one")
            centre += complex(self.offset[a], self.offset[b]) if self.absolute_centres else here
        else:
            raise InputError(
                f"G{self.motion:g} is in force, but the line has no {first}, {second} or R",
                "give the centre, or write G1 for a straight move",
            )
        # A printer counts the full circles added, a mill counts the turns begun.
        turns = words.get("P", 0) + 1 if self.tool.kind == "extruder" else words.get("P", 1)
        tolerance = self.reading.tolerance
        return gcode_arcs.arc(
            start, end, centre, self.plane, clockwise=clockwise, turns=turns, tolerance=tolerance
        )

    def _append(self, point: list[float], kind: int) -> None:
        self.reading.count(1)
        self.points.append(point)
        self.kinds.append(kind)
