"""Finds frequency responses in tables and in plain arrays."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import control
import numpy as np

from ... import _units
from ..._checks import Array
from ..._errors import InputError
from ..containers import arrays
from ..containers.columns import Column, column, key, listing
from .lti import Source

_FREQUENCY = re.compile(r"f|freqs?|frequenc(y|ies)|frequenz|f(req)?k?hz|k?hz|w|omega|ω|")
_ROLES = {
    "re": "re|real|realteil",
    "im": "im|imag|imaginary|imaginärteil",
    "magnitude": "mag|magnitude|gain|amp|ampl|amplitude|abs|modulus|betrag|db",
    "phase": "phase|ph|pha|phi|angle|arg|deg",
}
_RESPONSES = ("response", "responsedata", "resp", "frf", "fresp", "frdata")
_EXAMPLE = "such as units=['Hz', 'dB', 'deg'], ['rad/s', 'abs', 'rad'] or ['Hz', 're', 'im']"

_Builders = dict[str, Callable[[], control.LTI]]


def given_units(units: str | Sequence[str] | None) -> tuple[str, ...]:
    """Check the argument `units` of `read_model`."""
    if units is None:
        return ()
    given = tuple(units) if isinstance(units, list | tuple) else (units,)
    if len(given) not in (1, 3) or not all(isinstance(unit, str) for unit in given):
        raise InputError(
            f"units is {units!r}",
            f"pass the unit of frequency, or three, {_EXAMPLE}",
            argument="units",
        )
    _units.factor(str(given[0]), "frequency")
    return tuple(map(str, given))


def in_table(columns: list[Column], dt: float | None, units: tuple[str, ...]) -> _Builders:
    """One response for each pair of columns: real and imaginary, or magnitude and phase."""
    columns = [c for c in columns if c.numeric and (c.label or not c.named)]
    frequency = next((c for c in columns if _is_frequency(c)), None)
    pairs = _pairs([c for c in columns if c is not frequency])
    if (not frequency or not pairs) and len(columns) == len(units) == 3:
        frequency, pairs = columns[0], [(columns[1], columns[2], False)]
    if not frequency or not pairs:
        raise InputError(
            f"its columns {listing(c.label for c in columns)} do not name a frequency response",
            "head them like 'frequency [Hz], magnitude [dB], phase [deg]' or 'frequency [Hz], "
            f"real, imag', or for three columns pass their units, {_EXAMPLE}",
        )
    names = [first.name for first, _, _ in pairs]
    if len(set(names)) < len(names):
        raise InputError(f"its responses share names, {listing(names)}", "give each its own")
    return {
        name if len(pairs) > 1 else "response": partial(_from_pair, frequency, *pair, {}, dt, units)
        for name, pair in zip(names, pairs, strict=True)
    }


def in_struct(
    variables: dict[str, Any], path: str, dt: float | None, units: tuple[str, ...]
) -> _Builders:
    """Responses beside a vector of frequencies: complex arrays, or pairs of real vectors."""
    dense = {n: v for n, v in variables.items() if isinstance(v, np.ndarray) and v.size > 1}
    lower = {name.lower(): value for name, value in variables.items()}
    vectors = [
        column(name, partial(np.asarray, value.ravel(), np.float64))
        for name, value in dense.items()
        if value.dtype.kind in "fiu" and value.size == max(value.shape)
    ]
    # A name that settles the unit is worth more than a bare f.
    candidates = sorted(filter(_is_frequency, vectors), key=lambda c: not _frequency_unit(c))
    stated = [t for n in ("frequencyunit", "units") for t in arrays.texts(lower.get(n)) if t]
    units = units or tuple(text.replace("TimeUnit", "s") for text in stated[:1])
    found: _Builders = {}
    for frequency in reversed(candidates):
        count = len(frequency.read())
        for name, value in dense.items():
            named = name.lower() in _RESPONSES and arrays.is_numeric(value)
            if (value.dtype.kind == "c" or named) and count in value.shape:
                found[name] = partial(_from_complex, frequency, value, lower, dt, units)
        for pair in _pairs([c for c in vectors if len(c.read()) == count and c is not frequency]):
            found[pair[0].name] = partial(_from_pair, frequency, *pair, lower, dt, units)
    if path and len(found) == 1:
        return {path: found.popitem()[1]}
    return {arrays.join(path, name): build for name, build in found.items()}


def _is_frequency(candidate: Column) -> bool:
    word, unit = key(candidate.stem), _units.find(candidate.unit)
    if unit and unit.symbol.endswith("Hz"):
        return True
    return bool(word or unit) and bool(_FREQUENCY.fullmatch(word))


def _frequency_unit(frequency: Column) -> str:
    word = key(frequency.stem)
    hertz = re.search("k?hz$", word)
    return frequency.unit or (hertz[0] if hertz else "rad/s" * (word in ("w", "omega", "ω")))


def _role(candidate: Column) -> tuple[str, str]:
    """What part of a response the column holds, and the rest of its name."""
    bare = candidate.stem if candidate.unit_is_certain or _is_db(candidate) else candidate.label
    words = re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", bare).lower())
    for role, pattern in _ROLES.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return role, "".join(w for w in words if not re.fullmatch(pattern, w))
    unit = _units.find(candidate.unit)
    role = "magnitude" if _is_db(candidate) else "phase" * bool(unit and unit.quantity == "angle")
    return role, "".join(words)


def _is_db(candidate: Column) -> bool:
    return bool(re.search(r"(?i:(?<![a-z])db(?![a-z]))|(?<=[a-z])(dB|Db)$", candidate.label)) or (
        candidate.unit.lower() == "db"
    )


def _pairs(columns: list[Column]) -> list[tuple[Column, Column, bool]]:
    """Pairs of columns, and whether they are the real and imaginary parts."""
    roles = [(c, *_role(c)) for c in columns]
    for first, second in (("re", "im"), ("magnitude", "phase")):
        left = [(c, rest) for c, role, rest in roles if role == first]
        right = [(c, rest) for c, role, rest in roles if role == second]
        if len(left) == len(right) == 1:
            return [(left[0][0], right[0][0], first == "re")]
        found = [(a, b, first == "re") for a, rest in left for b, other in right if rest == other]
        if found:
            return found
    return []


def _from_pair(
    frequency: Column,
    first: Column,
    second: Column,
    cartesian: bool,
    fields: dict[str, Any],
    dt: float | None,
    units: tuple[str, ...],
) -> control.LTI:
    given = [unit.lower() for unit in units[1:]]
    named = _role(first)[0]
    if given and named and cartesian != (given == ["re", "im"]):
        raise InputError(
            f"units is {list(units)}, which does not fit the heading {first.label!r}",
            argument="units",
        )
    if cartesian or given == ["re", "im"]:
        response = first.read() * _scale(first) + 1j * second.read() * _scale(second)
        return _from_complex(frequency, response, fields, dt, units)
    angle = units[2] if given else second.unit
    if not angle and (word := re.search("(?i)deg|rad", second.label)):
        angle = word[0]
    if not angle:
        raise InputError(
            f"{second.label!r} may be in degrees or radians",
            f"put the unit in the heading, or pass all three, {_EXAMPLE}",
        )
    phase = second.read() * _units.factor(angle, "angle", "the unit of phase")
    if given and given[0] not in ("db", "abs"):
        raise InputError(
            f"units gives the magnitude in {units[1]!r}", "pass 'dB' or 'abs'", argument="units"
        )
    magnitude: Array = first.read()
    if given[0] == "db" if given else _is_db(first):
        with np.errstate(over="ignore"):
            magnitude = 10 ** (magnitude / 20)
    elif (magnitude < 0).any():
        raise InputError(
            f"{first.label!r} is negative at {first.place(int(np.argmax(magnitude < 0)))}",
            f"if it is in decibels, put [dB] in the heading, or pass the units, {_EXAMPLE}",
        )
    elif not given:
        magnitude = magnitude * _scale(first)
    return _from_complex(frequency, magnitude * np.exp(1j * phase), fields, dt, units)


def _scale(part: Column) -> float:
    """The factor to SI of a gain such as mm/N."""
    if re.fullmatch(r"(?i)(re|im|real|imag|abs|mag)\([^/]*\)", part.label):  # as in Re(H)
        return 1.0
    if (unit := _units.find(part.unit)) and unit.quantity != "time":
        return unit.factor
    if part.unit.lower() in ("", "abs", "lin", "linear") or not part.unit_is_certain:
        return 1.0
    raise InputError(
        f"{part.label!r} is in {part.unit!r}, which is not a known unit", "save it in SI"
    )


def _from_complex(
    frequency: Column,
    response: Any,
    fields: dict[str, Any],
    dt: float | None,
    units: tuple[str, ...],
) -> control.LTI:
    unit = units[0] if units else _frequency_unit(frequency)
    if not unit:
        raise InputError(
            f"{frequency.label!r} may be in Hz or rad/s", "pass units='Hz' or units='rad/s'"
        )
    omega = frequency.read() * _units.factor(unit, "frequency", "the unit of frequency")
    kept = {n: v for n, v in fields.items() if n in ("ts", "dt") or n.endswith("delay")}
    if "".join(arrays.texts(fields.get("timeunit"))) not in ("", "seconds"):
        raise InputError("TimeUnit is not seconds", "save chgTimeUnit(model, 'seconds') in MATLAB")
    return Source(kept | {"frequency": omega, "response": response}, dt, "struct").build("frd")
