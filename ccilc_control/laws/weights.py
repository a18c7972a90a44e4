"""Weights in all their forms, as (channels, channels, samples or 1) arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError
from ..geometry.polyline import dot, length, unit
from ..geometry.reference import Reference, check_reference

WeightLike = ArrayLike | Sequence[ArrayLike] | Callable[[int], ArrayLike]

# Parts of a weight's own size that count as round-off.
_ROUND_OFF = 1e-10

# Asks for `defaults.peak_scaled_weight`.
PEAK_SCALED: Any = object()


class OnAxes(np.ndarray):  # type: ignore[type-arg]
    """A weight on the inputs themselves, to which a law's input coupling does not apply."""


def scaled(weight: Any, factor: float) -> Any:
    """A weight in any of its forms, times a factor."""
    if callable(weight):
        return lambda trial: scaled(weight(trial), factor)
    if isinstance(weight, list | tuple):
        return [scaled(entry, factor) for entry in weight]
    return factor * weight


class Weight:
    """A checked weight. Calling it with a trial's number gives the array.

    `groups` lets one entry serve several channels: channel i may take entry ``groups[i]``.
    """

    def __init__(
        self,
        value: WeightLike,
        name: str,
        n_channels: int,
        n_samples: int,
        groups: Sequence[int] | None = None,
    ) -> None:
        self.name, self._size, self._groups = name, (n_channels, n_samples), groups
        self._function = value if callable(value) else None
        try:
            first = value(0) if callable(value) else value
        except TypeError as error:
            raise InputTypeError(
                f"{name}(0) failed ({error})", "let it take the trial's number"
            ) from error
        self._array = self._parse(first, name)

    @property
    def varies_by_trial(self) -> bool:
        """Whether the weight is a function of the trial."""
        return self._function is not None

    def __call__(self, trial: int) -> Array:
        """The weight in one trial."""
        if self._function is None or trial == 0:
            return self._array
        return self._parse(self._function(trial), f"{self.name}({trial})")

    def _parse(self, value: Any, name: str) -> Array:
        (c, n_samples), groups = self._size, self._groups
        if isinstance(value, list | tuple) and {np.shape(v) for v in value} == {(), (n_samples,)}:
            value = np.broadcast_arrays(*value)  # such as [corner_weight(...), 0.5]
        array = _checks.finite_array(value, name)
        shape = array.shape
        if groups is not None and shape[:1] == (max(groups) + 1,) != (c,):
            if shape[1:] not in ((), (n_samples,)):
                raise InputError(
                    f"{name} has shape {shape}",
                    f"pass {shape[0]} diagonal entries, or a matrix for all {c} components",
                    argument=name,
                )
            array = array[list(groups)]
        if array.shape in ((c, c), (c, c, n_samples)):
            return _checks.frozen(_semidefinite(array.reshape(c, c, -1), name))
        if array.shape in ((c,), (c, n_samples)):
            diagonal = array.reshape(c, -1)
        elif array.shape in ((), (n_samples,)):
            diagonal = array.reshape(1, -1)
        else:
            forms = (
                f"({c},), ({c}, {c}), ({n_samples},), ({c}, {n_samples}), ({c}, {c}, {n_samples})"
            )
            forms = f"({n_samples},)" if c == 1 else forms
            remedy = "put time last" if shape[0] == n_samples else "pass one of these"
            raise InputError(
                f"{name} has shape {shape}, but may be a scalar or {forms}",
                f"{remedy}",
                argument=name,
            )
        _refuse((diagonal < 0).any(axis=0), name, "is negative", "pass weights of zero or more")
        return _checks.frozen(np.eye(c)[:, :, None] * diagonal)


def _semidefinite(array: Array, name: str) -> Array:
    # Channels may have different units, so compare with the diagonal, not the largest entry.
    scale = np.sqrt(abs(np.einsum("iik->ik", array)))
    scale = np.maximum(scale, 1e-3 * scale.max(axis=0)) + 1e-150
    relative = array / scale / scale[:, None]
    asymmetric = abs(relative - relative.transpose(1, 0, 2)).max(axis=(0, 1)) > _ROUND_OFF
    _refuse(asymmetric, name, "is not symmetric", "pass (W + W.T) / 2")
    indefinite = np.linalg.eigvalsh(np.moveaxis(relative, -1, 0))[:, 0] < -_ROUND_OFF
    _refuse(indefinite, name, "has a negative eigenvalue", "pass a positive semidefinite matrix")
    return (array + array.transpose(1, 0, 2)) / 2


def _refuse(faulty: Any, name: str, cause: str, remedy: str) -> None:
    if faulty.any():
        where = f" at sample {np.argmax(faulty)}" if len(faulty) > 1 else ""
        raise InputError(f"{name} {cause}{where}", f"{remedy}", argument=name)


def corner_weight(
    reference: Reference,
    straight: float = 1.0,
    corner: float = 10.0,
    *,
    radius: float | None = None,
) -> Array:
    """A contour weight that rises in corners.

    The weight follows the angle between the chords to the points `radius` behind and ahead on the
    path, and reaches `corner` at 45°.

    Parameters
    ----------
    reference : Reference
        The contour.
    straight, corner : float, default 1 and 10
        The weight on a straight line, and in a corner.
    radius : float, optional
        How far a corner reaches along the path. The default is 5% of the contour's size.

    Returns
    -------
    ndarray, shape (samples,)
        Pass it as ``contour_weight``, or as ``error_weight=[weight, 0.5]``.
    """
    points = check_reference(reference).points
    straight = _checks.positive(straight, "straight", or_zero=True)
    corner = _checks.positive(corner, "corner", or_zero=True)
    size = np.ptp(points, axis=1).max()
    reach = 0.05 * size if radius is None else _checks.positive(radius, "radius")
    arc = np.concatenate([[0.0], np.cumsum(length(np.diff(points)))])
    behind, ahead = (
        np.array([np.interp(arc + d, arc, row) for row in points]) for d in (-reach, reach)
    )
    inward, outward = unit(points - behind), unit(ahead - points)
    angle = 2 * np.arctan2(length(outward - inward), length(outward + inward))
    at_an_end = np.minimum(arc, arc[-1] - arc) < 1e-6 * reach
    angle[at_an_end | (dot(inward, inward) * dot(outward, outward) == 0)] = 0.0
    return straight + (corner - straight) * np.minimum(angle / (np.pi / 4), 1.0)
