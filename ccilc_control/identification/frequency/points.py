"""The points of a measured frequency response, and the arguments that go with it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import control
import numpy as np

from ... import _checks
from ..._checks import Array, Mask
from ..._errors import InputError
from ..least_squares import Complex

NIL = 1e-9  # a part of a value that is round-off, in a file or after a conversion


class Points(NamedTuple):
    """Arrays are (angles, outputs, inputs), at rising radians per sample from above 0 to π."""

    angles: Array
    values: Complex
    coherence: Array | None
    inside: Mask  # (angles,): in the band


def points_of(name: str, response: Any, dt: float, band: Any, coherence: Any) -> Points:
    """Check a response with its band and coherence, and sort its points."""
    low, high = (0.0, np.inf) if band is None else _checks.band(band)
    coherence, omega = _coherence(coherence, response), f"{name}.omega"
    angles, order = np.unique(_checks.finite_array(response.omega, omega) * dt, return_index=True)
    order = order[sampled := (angles > 0) & (angles <= np.pi * (1 + NIL))]
    hertz = angles[sampled] / (2 * np.pi * dt)
    return Points(
        angles[sampled],
        np.moveaxis(np.asarray(response.frdata, complex), -1, 0)[order],
        None if coherence is None else coherence[order],
        (hertz >= low * (1 - NIL)) & (hertz <= high * (1 + NIL)),
    )


def per_response(value: Any, name: str, count: int) -> Sequence[Any]:
    """A band or a coherence for each member of a list of responses. One may serve them all."""
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 1)
    if not listed or all(np.isscalar(entry) for entry in value):
        return [value] * count
    if len(value) != count:
        raise InputError(
            f"{name} has {len(value)} entries, but there are {count} responses",
            "pass one for all of them, or a list with one for each",
            argument=name,
        )
    return list(value)


def _coherence(coherence: Any, response: control.FrequencyResponseData) -> Array | None:
    """The coherence as (frequencies, outputs, inputs), in the response's order. NaN is zero."""
    if coherence is None:
        return None
    p, m, n = response.frdata.shape
    if isinstance(coherence, control.FrequencyResponseData):
        if len(coherence.omega) != n or not np.allclose(coherence.omega, response.omega):
            raise InputError(
                "coherence has other frequencies than the response",
                "pass one value for each frequency of the response",
                argument="coherence",
            )
        coherence = abs(coherence.frdata)
    given = np.nan_to_num(_checks.real_array(coherence, "coherence"))
    if given.shape not in ((n,), (p, n), (1, 1, n), (p, 1, n), (p, m, n)):
        shapes = f"({n},)" if p == m == 1 else f"({n},), ({p}, {n}) or ({p}, {m}, {n})"
        raise InputError(
            f"coherence has shape {given.shape}, but the response has {n} frequencies",
            f"pass the shape {shapes}",
            argument="coherence",
        )
    if given.size and (given.min() < 0 or given.max() > 1 + np.finfo(np.float32).resolution):
        raise InputError(
            f"coherence runs from {given.min():.3g} to {given.max():.3g}",
            "pass values from 0 to 1",
            argument="coherence",
        )
    rows = given[:, None] if given.ndim == 2 else given
    return np.moveaxis(np.broadcast_to(rows.clip(0, 1), (p, m, n)), -1, 0)
