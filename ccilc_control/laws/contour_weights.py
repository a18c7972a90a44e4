"""The contour and tangential weights of a `ContourILC` that was given none.

The distance to the path does not notice a tool that turns short of a corner, or that starts a
stroke late. Only the timing does. So the timing is held wherever the reference turns or stops
faster than learning can follow, and is nearly free in between.
"""

import numpy as np

from .._checks import Array
from ..geometry.polyline import length
from ..geometry.reference import Reference
from ..systems import algebra
from ..systems.model import LinearModel
from .defaults import default_weight

# The contour weight at rest, in motion and in a corner. The largest errors are in the corners.
_AT_REST, _MOVING, _CORNER = 1.0, 1.5, 4.0
# The tangential weight between corners, as a part of the contour weight. A smaller one settles
# more slowly, which pays only where timing has to give way to limits.
_FREE, _FREE_WITH_LIMITS = 0.01, 0.002
# The sine of half the turn that makes a whole corner: about a right angle.
_SHARP = 0.7


def default_weights(
    model: LinearModel, reference: Reference, has_limits: bool, contour: Array | None = None
) -> tuple[Array, Array]:
    """The contour weight, unless it is given, and the tangential weight that goes with it."""
    corner, resting = _corners(reference, _reach(model, reference))
    if contour is None:
        contour = np.where(resting, _AT_REST, _MOVING)
        contour = contour + (_CORNER - contour) * corner
    share = np.where(resting, 1.0, np.maximum(corner, _FREE_WITH_LIMITS if has_limits else _FREE))
    return contour, np.maximum(share * contour, 1e-3 * contour.max())


def _reach(model: LinearModel, reference: Reference) -> int:
    """The samples in a radian of the highest frequency that the slowest input learns quickly."""
    angles, weight = np.geomspace(0.5, 1e-4, 30), default_weight("change_weight", model, reference)
    learns = (abs(algebra.frequency_response(model.J, angles)) ** 2).sum(axis=1) >= weight
    slowest = angles[np.argmax(learns, axis=0)].min()
    return min(round(1 / slowest), reference.n_samples // 20 + 1)


def _corners(reference: Reference, reach: int) -> tuple[Array, Array]:
    """How much of a corner each sample is, from 0 to 1, and whether the reference rests there."""
    points = np.pad(reference.points, [(0, 0), (reach, reach)], "edge")
    chords = points[:, reach:] - points[:, :-reach]
    behind, ahead, lengths = chords[:, :-reach], chords[:, reach:], length(chords)
    both = lengths[:-reach] + lengths[reach:]
    resting = both <= 1e-12 * abs(points).max()
    # This is one at a start, a stop and a reversal, and sin(turn / 2) in a corner at speed.
    turning = length(ahead - behind) / np.where(resting, np.inf, both)
    corner = np.minimum(turning / _SHARP, 1.0) ** 4
    # A stroke may end at speed. The trial's last samples have no later ones to hold them in place.
    ends = np.pad(np.cumsum(np.diff(reference.working, append=True)), reach, "edge")
    corner[ends[2 * reach :] > ends[: -2 * reach]] = 1.0
    corner[-reach:] = 1.0
    return corner, resting
