"""The outline of the ground that a cube holds, gathered from its tiles as they pass."""

from typing import Any

import numpy as np
from rasterio._err import CPLE_BaseError
from rasterio.warp import transform_geom

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.io.output.encoding import Encoding

_EDGE_PIXELS = 500  # the longest stretch of the outline that is taken to be straight in degrees too


class Footprint:
    """The convex hull of the valid pixels."""

    def __init__(self, grid: Grid, encoding: Encoding) -> None:
        self._grid, self._nodata = grid, encoding.dtype.type(encoding.nodata)
        self._band = next(at for at, band in enumerate(encoding.bands) if band.good)
        self._left, self._right = np.full(grid.shape[0], grid.shape[1]), np.zeros(grid.shape[0], int)  # by row

    def add(self, window: Window, stored: np.ndarray) -> None:
        rows, columns = window
        valid = (stored[self._band] != self._nodata) & np.isfinite(stored[self._band])
        held = np.flatnonzero(valid.any(1))
        at = rows.start + held
        self._left[at] = np.minimum(self._left[at], columns.start + valid[held].argmax(1))
        self._right[at] = np.maximum(self._right[at], columns.stop - valid[held, ::-1].argmax(1))

    def in_degrees(self) -> dict[str, Any] | None:
        """As GeoJSON: anticlockwise, and cut at the 180th meridian. None for a cube that lies nowhere on the Earth."""
        if not (self._grid.transform and self._grid.crs):
            return None
        x, y = self._grid.transform * tuple(self._outline().T)
        outline = {"type": "Polygon", "coordinates": [np.c_[x, y].tolist()]}
        try:
            found = transform_geom(self._grid.crs, "EPSG:4326", outline, precision=7)
        except CPLE_BaseError:
            return None
        parts = [found["coordinates"]] if found["type"] == "Polygon" else found["coordinates"]
        rings = [[_anticlockwise(np.array(part[0])).tolist()] for part in parts]
        return {"type": found["type"], "coordinates": rings[0] if found["type"] == "Polygon" else rings}

    def _outline(self) -> np.ndarray:
        """A closed ring of (column, row)."""
        from scipy.spatial import ConvexHull  # slow to import, and few runs ask for an outline

        rows = np.flatnonzero(self._right)
        corners = np.concatenate(
            [np.c_[end[rows], rows + down] for end in (self._left, self._right) for down in (0, 1)]
        )
        hull = corners[ConvexHull(corners).vertices]
        edges = [
            np.linspace(start, end, 1 + int(np.hypot(*(end - start))) // _EDGE_PIXELS, endpoint=False)
            for start, end in zip(hull, np.roll(hull, -1, 0))
        ]
        return np.concatenate([*edges, hull[:1]])


def _anticlockwise(ring: np.ndarray) -> np.ndarray:
    x, y = (ring - ring[0]).T
    return ring if x[:-1] @ y[1:] > x[1:] @ y[:-1] else ring[::-1]
