"""Footprints in longitude and latitude, cut at the 180th meridian."""

from typing import Any

import numpy as np
import shapely
from rasterio import warp
from rasterio.crs import CRS
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from hsmsfuse.base.cube import Grid

Box = tuple[float, float, float, float]  # west, south, east, north

_DEGREES = CRS.from_epsg(4326)
_WORLD = shapely.box(-180, -90, 180, 90)
_TILE = 2.0  # degrees of longitude at the equator; more than any Sentinel-2 or Landsat scene spans


def unwrapped(longitudes: np.ndarray, centre: float = 0.0) -> np.ndarray:
    """The same meridians, within 180 degrees of `centre`."""
    return (longitudes - centre + 180) % 360 - 180 + centre


def to_degrees(grid: Grid, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes of the centres of some pixels."""
    if grid.swath:
        return unwrapped(grid.swath.longitude[rows, columns].astype(float)), grid.swath.latitude[rows, columns]
    assert grid.transform is not None
    longitudes, latitudes = warp.transform(grid.crs, _DEGREES, *(grid.transform * (columns + 0.5, rows + 0.5)))
    return unwrapped(np.array(longitudes)), np.array(latitudes)


def to_pixels(grid: Grid, longitudes: np.ndarray, latitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the pixels that hold some points. They may lie outside the grid."""
    assert grid.transform is not None and grid.crs is not None
    x, y = map(np.array, warp.transform(_DEGREES, grid.crs, longitudes, latitudes))
    if grid.crs.is_geographic:
        x = unwrapped(x, (grid.transform * (grid.shape[1] / 2, grid.shape[0] / 2))[0])
    columns, rows = np.nan_to_num(~grid.transform * (x, y), nan=-1, posinf=-1, neginf=-1)
    return np.floor(rows).astype(int), np.floor(columns).astype(int)


def hull(longitudes: np.ndarray, latitudes: np.ndarray) -> BaseGeometry:
    points = np.column_stack([unwrapped(longitudes, longitudes[0]), latitudes])
    return _cut(shapely.multipoints(points).convex_hull)


def outline_of_grid(grid: Grid) -> BaseGeometry:
    rows, columns = np.meshgrid(*(np.linspace(-0.5, size - 0.5, 5) for size in grid.shape))
    return hull(*to_degrees(grid, rows.ravel(), columns.ravel()))


def outline_of_item(item: dict[str, Any]) -> BaseGeometry:
    """Some catalogues leave a footprint across the meridian uncut, so that it runs the long way round the globe."""
    if not item.get("geometry"):
        box = item["bbox"]
        (west, south), (east, north) = box[:2], box[len(box) // 2 :][:2]  # it may have heights too
        return _cut(shapely.box(west, south, east + 360 * (east < west), north))
    parts = []
    for part in shapely.get_parts(shapely.geometry.shape(item["geometry"])):
        west, _, east, _ = part.bounds
        x = shapely.get_coordinates(part)[:, 0]
        is_global = (np.abs(x) == 180).all() or (np.abs(x) < 90).any()
        if east - west > 180 and not is_global:
            part = shapely.transform(part, lambda xy: np.column_stack([unwrapped(xy[:, 0], 180), xy[:, 1]]))
        parts.append(_cut(shapely.make_valid(part)))
    return parts[0] if len(parts) == 1 else shapely.union_all(parts)


def search_boxes(outline: BaseGeometry) -> list[Box]:
    """None crosses the meridian. Near it they reach a tile further, where a server places an uncut footprint."""
    boxes = []
    for part in shapely.get_parts(outline):
        west, south, east, north = part.bounds
        reach = min(_TILE / np.cos(np.radians(max(abs(south), abs(north)))), 30)
        margin = reach if max(abs(west), abs(east)) > 180 - reach else 1e-6
        wide = _cut(shapely.box(west - margin, south - 1e-6, east + margin, north + 1e-6))
        boxes += [piece.bounds for piece in shapely.get_parts(wide)]
    return boxes


def _cut(shape: BaseGeometry) -> BaseGeometry:
    if shape.bounds[0] >= -180 and shape.bounds[2] <= 180:
        return shape
    return shapely.union_all([translate(shape, turn).intersection(_WORLD) for turn in (-360, 0, 360)])
