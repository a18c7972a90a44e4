"""Directions along and across a path. Vectors are columns, time last."""

import numpy as np

from .._checks import Array
from . import kernels
from .kernels import Indices
from .polyline import Polyline, length, unit


def tangent_at(path: Polyline, segment: Indices, fraction: Array, points: Array) -> Array:
    """The unit tangent at each closest point, at right angles to the line from there to the point.

    Inside a segment that is the segment's direction. Around a vertex it swings with the point.
    """
    tangent, work = np.empty(points.shape), np.empty((3, len(points)))
    place = segment, fraction, points
    kernels.tangents(path.chords.vertices, path.n_segments, path.resolution, *place, tangent, work)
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
