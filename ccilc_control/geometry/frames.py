"""Directions along and across a path. Vectors are columns, time last."""

import numpy as np

from .._checks import Array
from .polyline import Polyline, Projection, dot, length, unit


def tangent_at(path: Polyline, projection: Projection, points: Array) -> Array:
    """The unit tangent at each closest point, at right angles to the line from there to the point.

    Inside a segment that is the segment's direction. Around a vertex it swings with the point.
    """
    tangent = unit(projection.direction)
    at = np.flatnonzero((projection.fraction == 0) | (projection.fraction == 1))
    offset = points[:, at] - projection.closest[:, at]
    # A point that is on the path to round-off has no direction of its own.
    normal = unit(offset) * (length(offset) > path.resolution)
    travel = path.tangents(projection.segment[at] + (projection.fraction[at] == 1))
    if len(points) > 1:
        travel -= dot(travel, normal) * normal
        straight_on = length(travel) < 1e-6  # past an end of the path: any right angle will do
        travel[:, straight_on] = _complement(normal[:, straight_on])[0]
    tangent[:, at] = unit(travel)
    return tangent


def frame(tangent: Array, offset: Array | None = None) -> Array:
    """Orthonormal rows (axes, axes, samples): the normals, then the tangent.

    In the plane the normal points left. In space the first one points along `offset`, if given.
    """
    if len(tangent) == 2:
        rows = np.empty((2, *tangent.shape))
        rows[0, 0], rows[0, 1], rows[1] = -tangent[1], tangent[0], tangent
        return rows
    normals = _complement(tangent)
    if offset is not None:
        first = unit(np.einsum("aik,ik->ak", normals, offset))
        first[0, length(first) < 0.5] = 1.0
        rotation = np.concatenate([first[None], _complement(first)])
        normals = np.einsum("abk,bik->aik", rotation, normals)
    return np.concatenate([normals, tangent[None]])


def _complement(vector: Array) -> Array:
    """Orthonormal rows at right angles to a unit vector, from a Householder reflection."""
    mirror = vector.copy()
    mirror[-1] += np.where(vector[-1] < 0, -1.0, 1.0)
    reflection = np.eye(len(vector))[:, :, None] - mirror[:, None] * mirror / abs(mirror[-1])
    return reflection[:-1]
