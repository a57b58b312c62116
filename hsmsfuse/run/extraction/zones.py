"""The zone of a feature: the pixels of the MS grid whose mean is its spectrum.

Shapes here are in pixels, as (column, row), with whole numbers at the pixels' corners.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import features, warp
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.transform import Affine

from hsmsfuse.base.cube import Grid, Window, windows
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.features.layer import Layer
from hsmsfuse.io.rasters.gdal import GDAL_LOCK
from hsmsfuse.sensors.geometry import common, is_empty

_EDGE_PARTS = 16  # an edge that spans its shape is straight in the file's CRS only, so it is carried in so many parts
_QUARTER_CIRCLE = 64  # sides of a buffer
_OUTWARDS = 1.0001  # puts those sides just outside the circle, so that a pixel's centre on the circle counts


@dataclass(frozen=True)
class Zone:
    """A point has its pixel, a line those that it crosses, and a polygon those whose centres it holds."""

    shape: shapely.Geometry
    window: Window  # round its pixels, within the cube
    is_cut: bool  # by the cube's edge

    def mask(self, window: Window) -> np.ndarray:
        """Its pixels, in a part of its own window."""
        rows, columns = window
        size = rows.stop - rows.start, columns.stop - columns.start
        if isinstance(self.shape, shapely.Point):
            return np.ones(size, bool)
        corner, is_line = Affine.translation(columns.start, rows.start), shapely.get_dimensions(self.shape) == 1
        with GDAL_LOCK:  # rasterio silences a warning of its own here, in a way that two threads can undo
            return features.geometry_mask([self.shape], size, corner, all_touched=is_line, invert=True)


def shapes_on_grid(layer: Layer, grid: Grid, ms_name: str, buffer: float) -> list[shapely.Geometry | None]:
    """None for a feature that has no shape, or none that the grid's CRS can hold. `buffer` is in metres."""
    if layer.crs and not (grid.crs and grid.transform):
        raise InputError(
            f"{layer.path} has a CRS and {ms_name} has none, so the features cannot be laid on it. Georeference the "
            "MS, or give a table of x and y in its coordinates: with no grid, its columns and rows from the corner."
        )
    transform, shapes = grid.transform or Affine.identity(), layer.shapes.copy()
    if layer.crs and layer.crs != grid.crs:
        extents = np.diff(shapely.bounds(shapes).reshape(-1, 2, 2), axis=1).max((1, 2))
        long = extents > 0
        shapes[long] = shapely.segmentize(shapes[long], extents[long] / _EDGE_PARTS)
        shapes = _each(shapes, lambda x, y: _reprojected(x, y, layer.crs, grid.crs))
    if grid.crs and grid.crs.is_geographic:  # to the side of the 180th meridian that the grid is on
        middle = (transform * (grid.shape[1] / 2, grid.shape[0] / 2))[0]
        shapes = _each(shapes, lambda x, y: (x + 360 * np.round((middle - x) / 360), y))
    shapes = _mapped(shapes, ~transform)
    thin = np.isin(shapely.get_dimensions(shapes), (0, 1))
    if buffer and thin.any():
        metres = _to_metres(grid)
        grown = shapely.buffer(_mapped(shapes[thin], metres), buffer * _OUTWARDS, quad_segs=_QUARTER_CIRCLE)
        shapes[thin] = _mapped(grown, ~metres)
    return [None if shape is None or shape.is_empty else shape for shape in shapes]


def zone_of(shape: shapely.Geometry | None, area: Window) -> Zone | None:
    """None outside `area`. A polygon that holds the centre of no pixel gets the pixel under a point inside it."""
    if shape is None:
        return None
    left, top, right, bottom = (int(edge) for edge in np.floor(shape.bounds))
    window = common((slice(top, bottom + 1), slice(left, right + 1)), area)
    if is_empty(window):
        return None
    rows, columns = area
    held = shapely.box(columns.start - 0.5, rows.start - 0.5, columns.stop + 0.5, rows.stop + 0.5)
    zone = Zone(shape, window, not held.covers(shape.envelope))
    if any(zone.mask(part).any() for part in windows(window, 1024)):
        return zone
    return zone_of(shapely.make_valid(shape).point_on_surface(), area)


def _each(shapes: np.ndarray, move: Callable[[np.ndarray, np.ndarray], object]) -> np.ndarray:
    """The shapes with their points moved. One with a point that has no place becomes None."""
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    moved = np.array(move(*points.T)).T
    lost = ~np.isfinite(moved).all(1)
    shapes = shapely.set_coordinates(shapes.copy(), np.where(lost[:, None], 0, moved))
    shapes[owners[lost]] = None
    return shapes


def _mapped(shapes: np.ndarray, transform: Affine) -> np.ndarray:
    return _each(shapes, lambda x, y: transform * (x, y))


def _reprojected(x: np.ndarray, y: np.ndarray, source: CRS, target: CRS) -> np.ndarray:
    """NaN for the points that the target cannot hold. One of them fails a whole call, so such a call is halved."""
    try:
        return np.array(warp.transform(source, target, x, y))
    except CPLE_BaseError:
        if len(x) < 2:
            return np.full((2, len(x)), np.nan)
        halves = slice(len(x) // 2), slice(len(x) // 2, None)
        return np.hstack([_reprojected(x[half], y[half], source, target) for half in halves])


def _to_metres(grid: Grid) -> Affine:
    """From pixels to metres on the ground, at the grid's middle. With no CRS, to the grid's own units."""
    transform = grid.transform or Affine.identity()
    if not grid.crs or not (grid.crs.is_geographic or grid.crs.is_projected):
        return transform
    column, row = grid.shape[1] / 2, grid.shape[0] / 2
    x, y = transform * (column + np.array([0, 1, 0]), row + np.array([0, 0, 1]))
    (longitude,), (latitude,) = warp.transform(grid.crs, "EPSG:4326", x[:1], y[:1])
    local = CRS.from_dict(proj="aeqd", lon_0=longitude, lat_0=latitude, datum="WGS84")
    east, north = np.array(warp.transform(grid.crs, local, x, y))
    steps = np.array([east[1:] - east[0], north[1:] - north[0]])
    if grid.crs.is_projected:
        on_map = Affine.scale(grid.crs.linear_units_factor[1]) * transform
        if np.allclose(np.hypot(*steps), np.hypot(*np.array(on_map.column_vectors[:2]).T), rtol=0.01):
            return on_map  # as a GIS measures, unless the projection stretches the ground as Mercator's does
    return Affine(*steps[0], 0, *steps[1], 0)
