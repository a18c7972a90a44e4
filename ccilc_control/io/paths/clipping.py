"""Cuts outlines down to the regions in which a drawing shows them."""

from typing import Any

import numpy as np

from ..._checks import Array
from ..._extras import require

CLIPPED = "outlines were cut where the drawing clips them"


def library(extra: str) -> Any:
    """The module shapely, which comes with the extra of either kind of drawing."""
    return require("shapely", extra, "Reading a clipped drawing")


def area(shapely: Any, rings: list[Array], even_odd: bool = False) -> Any:
    """What (2, points) rings enclose, by the even-odd rule or else by the non-zero rule."""
    closed = [np.hstack([ring, ring[:, :1]]) for ring in rings if ring.shape[1] > 2]
    if not closed:
        return shapely.Polygon()
    lines = shapely.union_all([shapely.LineString(ring.T) for ring in closed])
    a, b = np.hstack([r[:, :-1] for r in closed]), np.hstack([r[:, 1:] for r in closed])
    faces = []
    for face in shapely.get_parts(shapely.polygonize(shapely.get_parts(lines))):
        x, y = face.representative_point().coords[0]
        upward = (b[1] > y).astype(int) - (a[1] > y)
        side = (b[0] - a[0]) * (y - a[1]) - (b[1] - a[1]) * (x - a[0])
        winding = upward[side * upward > 0].sum()
        if winding % 2 if even_odd else winding:
            faces.append(face)
    return shapely.union_all(faces)


class Window:
    """A region that shows outlines. One that runs along its edge, within a margin, is inside."""

    def __init__(self, shapely: Any, region: Any, margin: float) -> None:
        self._shapely, self._region, self._margin = shapely, region, margin
        self._wide = shapely.buffer(region, margin, quad_segs=2)
        shapely.prepare(self._wide)

    def shows(self, flat: Array) -> bool:
        """Whether the whole of a (2, points) polyline is inside."""
        return flat.shape[1] < 2 or bool(self._wide.covers(self._shapely.LineString(flat.T)))

    def cut(self, points: Array, flat: Array) -> list[Array]:
        """The visible parts of a polyline, in its order. `flat` has it in the region's plane."""
        shapely = self._shapely
        steps = shapely.linestrings(np.stack([flat.T[:-1], flat.T[1:]], axis=1))
        whole = shapely.covers(self._wide, steps)
        # Places on the polyline are counted in steps from its start.
        spans: list[tuple[float, float]] = [(float(i), i + 1.0) for i in np.flatnonzero(whole)]
        for i in np.flatnonzero(shapely.intersects(self._wide, steps) & ~whole):
            for part in shapely.get_parts(shapely.intersection(steps[i], self._region)):
                if part.length > self._margin:
                    ends = shapely.line_locate_point(steps[i], part.boundary.geoms, normalized=True)
                    spans.append((i + ends.min(), i + ends.max()))
        joined: list[list[float]] = []
        for start, end in sorted(spans):
            if joined and start - joined[-1][1] < 1e-9:
                joined[-1][1] = end
            else:
                joined.append([start, end])
        index, parts = np.arange(points.shape[1]), []
        for start, end in joined:
            places: list[float] = [
                start,
                *range(int(start + 1e-9) + 1, int(np.ceil(end - 1e-9))),
                end,
            ]
            near = slice(int(start), int(end) + 2)
            parts.append(np.array([np.interp(places, index[near], row[near]) for row in points]))
        if len(parts) > 1 and np.array_equal(parts[0][:, 0], parts[-1][:, -1]):
            parts[0] = np.hstack([parts.pop()[:, :-1], parts[0]])  # a closed outline's seam
        return parts
