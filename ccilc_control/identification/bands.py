"""The argument ``band``."""

from numpy.typing import ArrayLike

from .. import _checks
from .._errors import InputError


def check_band(band: ArrayLike) -> tuple[float, float]:
    """Check a lowest and a highest frequency in Hz. The highest may be infinite."""
    edges = _checks.real_array(band, "band")
    if edges.shape != (2,) or not 0 <= edges[0] < edges[1]:
        raise InputError(
            f"band is {band!r}",
            "pass the lowest and the highest frequency in Hz, such as (1, 300)",
            argument="band",
        )
    return float(edges[0]), float(edges[1])
