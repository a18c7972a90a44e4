"""Validation of arguments, with errors that name the argument, the cause and the remedy."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError, InputTypeError

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]


def real_array(value: ArrayLike, name: str) -> Array:
    """Convert to floats, without a copy where none is needed."""
    if hasattr(value, "outputs"):
        raise InputTypeError(
            f"{name} is a {type(value).__name__}, not an array", "pass its .outputs", argument=name
        )
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries", "fill them first", argument=name)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(
            f"{name} has rows of different lengths", "make them equal", argument=name
        ) from error
    if array.dtype.kind == "c":
        raise InputTypeError(f"{name} is complex", "pass real numbers", argument=name)
    if array.dtype.kind not in "fiub":
        raise InputTypeError(
            f"{name} must hold numbers, but got {type(value).__name__}",
            "pass an array",
            argument=name,
        )
    return array.astype(np.float64, copy=False)


def finite_array(value: ArrayLike, name: str) -> Array:
    """Convert to floats, and refuse NaN and infinity."""
    array = real_array(value, name)
    if not np.isfinite(array).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        where = f" at index {list(index)}" if index else ""
        raise InputError(f"{name} is {array[index]}{where}", "pass finite numbers", argument=name)
    return array


def signal(
    value: ArrayLike, name: str, shape: tuple[int, int] | None = None, channels: str = "axes"
) -> Array:
    """Check a finite ``(channels, samples)`` signal. The result may be the caller's array."""
    given = real_array(value, name)
    array = given[None, :] if given.ndim == 1 else given
    if array.ndim != 2 or (shape is not None and array.shape != shape):
        if shape is None:
            expected, remedy = "", "pass a 2-D array"
        else:
            expected = f" = {shape}"
            transposed = array.shape == shape[::-1]
            remedy = f"pass {name}.T" if transposed else "pass one column per reference sample"
            if not transposed and (array.ndim != 2 or array.shape[0] != shape[0]):
                remedy = f"pass {shape[0]} rows of {shape[1]} samples"
        raise InputError(
            f"{name} has shape {given.shape}, but signals are ({channels}, samples){expected}",
            f"{remedy}",
            argument=name,
        )
    if not np.isfinite(array).all():
        sample, channel = np.argwhere(~np.isfinite(array.T))[0]
        raise InputError(
            f"{name} is {array[channel, sample]} at sample {sample} of channel {channel}",
            "repair that sample, or repeat the measurement",
            argument=name,
        )
    return array


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Check a finite number above zero."""
    bound = "zero or more" if or_zero else "above zero"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(
            f"{name} is {_brief(value)}", f"pass one number, {bound}", argument=name
        )
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} is {value}", f"pass a finite number, {bound}", argument=name)
    return number


def count(value: Any, name: str, minimum: int = 0) -> int:
    """Check a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(
            f"{name} is {_brief(value)}", f"pass a whole number, {minimum} or more", argument=name
        )
    if int(value) < minimum:
        raise InputError(
            f"{name} is {value}", f"pass a whole number, {minimum} or more", argument=name
        )
    return int(value)


def flag(value: Any, name: str) -> bool:
    """Check a switch."""
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{name} is {_brief(value)}", "pass True or False", argument=name)
    return bool(value)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """Check a keyword."""
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"{name} is {value!r}", f"pass one of {', '.join(map(repr, options))}", argument=name
        )
    return value


def per_channel(value: ArrayLike, name: str, n_channels: int, *, signed: bool = False) -> Array:
    """Check a number for all channels or for each, not negative unless `signed`: (channels,)."""
    array = finite_array(value, name)
    if array.shape not in ((), (n_channels,)):
        raise InputError(
            f"{name} has shape {array.shape}",
            f"pass one number, or one for each of the {n_channels} channels",
            argument=name,
        )
    if not signed and (array < 0).any():
        raise InputError(f"{name} is {array}", "pass sizes that are zero or more", argument=name)
    return np.broadcast_to(array, (n_channels,)).copy()


def band(value: ArrayLike) -> tuple[float, float]:
    """Check a lowest and a highest frequency in Hz. The highest may be infinite."""
    edges = real_array(value, "band")
    if edges.shape != (2,) or not 0 <= edges[0] < edges[1]:
        remedy = "pass the lowest and the highest frequency in Hz, such as (1, 300)"
        raise InputError(f"band is {value!r}", remedy, argument="band")
    return float(edges[0]), float(edges[1])


def _brief(value: Any) -> str:
    return f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else repr(value)


def same_period(first: float, second: float) -> bool:
    """Whether two sample times agree, allowing for the rounding of time stamps in files."""
    return math.isclose(first, second, rel_tol=1e-6)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only copy, safe to keep."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy
