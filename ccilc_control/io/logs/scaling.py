"""Converts recorded channels to SI."""

import warnings
from collections.abc import Sequence
from numbers import Real

import numpy as np

from ... import _units
from ..._errors import InputError, InputTypeError, Notice
from ..containers.columns import Column, listing

Units = str | float | Sequence[str | float | None] | None


def factors(chosen: list[Column], units: Units) -> list[float]:
    """One factor for each column, from the caller's units or else the file's."""
    given = np.array(units, dtype=object)
    if given.ndim == 0:
        given = np.full(len(chosen), given)
    if len(given) != len(chosen):
        raise InputError(
            f"units has {len(given)} entries for the columns {listing(c.label for c in chosen)}",
            "pass one unit, or one for each",
            argument="units",
        )
    return [_factor(column, unit) for column, unit in zip(chosen, given, strict=True)]


def _factor(column: Column, given: object) -> float:
    stated = _units.find(column.unit)
    if stated and stated.quantity == "time" and stated.factor > 1 and not column.is_time:
        stated = None  # "error (min)" is not in minutes, nor "position (H)" in hours
    if given is None:
        if column.doubt and not column.unit:
            raise InputError(
                f"{column.label!r} has no unit of its own, but {column.doubt}", "pass units="
            )
        if column.unit and not stated:
            message = (
                f"{column.label!r} is in {column.unit!r}, which is not a known unit: pass units= "
                "with a unit or a factor to SI, or 1 to keep the numbers"
            )
            if column.unit_is_certain:
                raise InputError(message)
            warnings.warn(Notice(message), stacklevel=6)
        return stated.factor if stated else 1.0
    if isinstance(given, str):
        factor = _units.factor(given)
    elif isinstance(given, Real) and not isinstance(given, bool):
        factor = float(given)
        if factor == 0 or not np.isfinite(factor):
            raise InputError(
                f"units holds {given}", "pass a finite factor other than zero", argument="units"
            )
    else:
        raise InputTypeError(
            f"units holds {given!r}",
            "pass a name such as 'mm', or a factor to SI",
            argument="units",
        )
    if (
        isinstance(given, str)
        and stated
        and stated.quantity != "number"
        and stated.factor != factor
    ):
        warnings.warn(
            Notice(
                f"{column.label!r} is in {column.unit!r}, but is read as {given!r}, as units asks"
            ),
            stacklevel=6,
        )
    return factor
