"""Tells the part from the working moves around it: priming lines, and links at clearance height."""

import re

import numpy as np

from ..._checks import Array, Mask
from .curves import Reading
from .gcode_tool import Kind

# What slicers write before the first layer, as before every other.
_LAYER = re.compile(
    r"^[ \t]*; ?(?:LAYER:-?\d|LAYER_CHANGE|CHANGE_LAYER|BEGIN_LAYER_OBJECT|layer 1, Z)", re.M
)
_STRIP = 5e-3  # m: priming lines fill a strip narrower than this, and lie this far from the part
_MAX_LINES = 8  # the number of strokes that priming lines may have, where no comment marks them


def sift(
    points: Array, working: Mask, lines: Array, text: str, tool: Kind, reading: Reading
) -> Mask:
    """Which steps between the points count as work. `lines` has the line of each in the text."""
    if tool == "extruder":
        extra, name = _priming(points, working, lines, text), "priming lines"
    else:
        extra, name = _links(points, working), "feed moves at clearance height"
    if not extra.any():
        return working
    line = int(lines[extra][0])
    if reading.part_only:
        reading.note(f"{name} count as travel", line)
        return working & ~extra
    reading.note(
        f"what seem to be {name} count as work",
        line,
        remedy="pass part_only=True to count them as travel",
        shell="pass --part-only to count them as travel",
    )
    return working


def _priming(points: Array, working: Mask, lines: Array, text: str) -> Mask:
    """What is printed before the first layer's comment, or else first and in a strip aside."""
    if marker := _LAYER.search(text):
        early = working & (lines <= text.count("\n", 0, marker.start()))
        if (working & ~early).any():
            return early
    steps = np.flatnonzero(working)
    first, last = points[:2, steps], points[:2, steps + 1]
    low, high = np.minimum(first, last), np.maximum(first, last)
    found = np.zeros_like(working)
    for n in 1 + np.flatnonzero(np.diff(steps) > 1)[:_MAX_LINES]:
        near, far = low[:, :n].min(axis=1), high[:, :n].max(axis=1)
        gap = np.maximum(low[:, n:].min(axis=1) - far, near - high[:, n:].max(axis=1)).max()
        if (far - near).min() < _STRIP < min(gap, (far - near).max()):
            found[steps[:n]] = True
    return found


def _links(points: Array, working: Mask) -> Mask:
    """Level moves that the tool rises to and descends from, above every cut; and those rises."""
    if len(points) < 3:
        return np.zeros_like(working)
    z, index = points[2, 1:], np.arange(len(working))
    slope = np.sign(np.diff(points[2]))
    sideways = np.diff(points[:2]).any(axis=0)
    # The slope of the nearest step that has one, before and after each step.
    before = np.append(slope, 0)[np.maximum.accumulate(np.where(slope, index, -1))]
    following = np.minimum.accumulate(np.where(slope, index, len(z))[::-1])[::-1]
    after = np.append(slope, 0)[following]
    raised = working & sideways & (slope == 0) & (before >= 0) & (after <= 0)
    cuts = np.flatnonzero(working & sideways & ~raised)
    if not len(cuts):
        return np.zeros_like(working)
    top = z[cuts].max()
    # Elsewhere than between cuts it may be a first or last pass, unless the stock ends at zero.
    sure = raised & (z > top) & (((cuts[0] < index) & (index < cuts[-1])) | ((top <= 0) & (z > 0)))
    if not sure.any():
        return np.zeros_like(working)
    clear = np.maximum(z, points[2, :-1]) >= z[sure].min()
    return clear & (raised | (working & ~sideways))
