"""The outline of the ground that a cube holds, gathered from its tiles as they pass."""

from typing import Any

import numpy as np
import shapely
from rasterio import warp
from rasterio._err import CPLE_BaseError
from shapely.geometry import mapping

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.meridian import hull
from hsmsfuse.io.output.encoding import Encoding

_EDGE_PIXELS = 500  # the longest stretch of the outline that is taken to be straight in degrees too
_PRECISION = 1e-7  # degrees, or about a centimetre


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
        try:
            longitudes, latitudes = warp.transform(self._grid.crs, "EPSG:4326", *self._grid.transform * self._outline())
        except CPLE_BaseError:
            return None
        if not np.isfinite([longitudes, latitudes]).all():
            return None
        shape = shapely.set_precision(hull(np.array(longitudes), np.array(latitudes)), _PRECISION)
        parts = [part for part in shapely.get_parts(shape) if part.area]
        return mapping(shapely.orient_polygons(shapely.union_all(parts))) if parts else None

    def _outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns and rows of points along it."""
        rows = np.flatnonzero(self._right)
        corners = [np.c_[end[rows], rows + down] for end in (self._left, self._right) for down in (0, 1)]
        outline = shapely.multipoints(np.concatenate(corners)).convex_hull.segmentize(_EDGE_PIXELS)
        x, y = shapely.get_coordinates(outline).T
        return x, y
