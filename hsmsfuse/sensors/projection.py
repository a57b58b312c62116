"""Positions carried from one grid to another. They are (row, column), with whole numbers at pixel centres."""

from functools import lru_cache

import numpy as np
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.transform import Affine

from hsmsfuse.base.cube import Grid
from hsmsfuse.base.jit import compiled
from hsmsfuse.sensors.swath import map_of


def moved_by(points: np.ndarray, down: float, across: float) -> np.ndarray:
    """Positions (..., 2) plus one move. numpy is slow to broadcast along so short an axis."""
    return mapped(points, (1.0, 0.0, float(across), 0.0, 1.0, float(down)))


def is_affine(source: Grid, target: Grid) -> bool:
    """Whether `carried` is cheap enough to call for every pixel."""
    return source.swath is None and target.swath is None and source.crs == target.crs


def carried(points: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """Either grid may be a swath. NaN for ground that the target's projection cannot hold."""
    if not points.size:
        return np.zeros(points.shape)
    if is_affine(source, target):
        return mapped(points, affine_map(source, target))
    x, y = _coordinates(points, source)
    if source.crs != target.crs:
        x, y = _reprojected(x, y, source.crs, target.crs)
    return _positions(x, y, target)


def affine_map(source: Grid, target: Grid) -> tuple[float, ...]:
    """From the pixels of one grid to those of another in the same CRS, the short way round the Earth."""
    assert source.transform is not None and target.transform is not None
    laps = _laps(_middle(source), target)
    between = ~target.transform * (Affine.translation(laps, 0) * source.transform if laps else source.transform)
    return tuple(map(float, (Affine.translation(-0.5, -0.5) * between * Affine.translation(0.5, 0.5))[:6]))


def mapped(points: np.ndarray, affine: tuple[float, ...]) -> np.ndarray:
    """Positions (..., 2) under an `affine_map`."""
    return _mapped(np.ascontiguousarray(points, float).reshape(-1, 2), *affine).reshape(points.shape)


@compiled
def _mapped(points: np.ndarray, a: float, b: float, c: float, d: float, e: float, f: float) -> np.ndarray:
    """The coefficients are a geotransform's, which takes the column first."""
    result = np.empty_like(points)
    for at in range(len(points)):
        y, x = points[at, 0], points[at, 1]
        result[at, 0], result[at, 1] = d * x + e * y + f, a * x + b * y + c
    return result


def _coordinates(points: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    if grid.swath:
        return map_of(grid.swath).to_degrees(points)
    assert grid.transform is not None
    return grid.transform * (points[..., 1] + 0.5, points[..., 0] + 0.5)


def _reprojected(x: np.ndarray, y: np.ndarray, source: CRS, target: CRS) -> np.ndarray:
    try:
        return np.reshape(warp.transform(source, target, x.ravel(), y.ravel()), (2, *x.shape))
    except CPLE_BaseError:
        return np.full((2, *x.shape), np.nan)


def _positions(x: np.ndarray, y: np.ndarray, grid: Grid) -> np.ndarray:
    if grid.swath:
        return map_of(grid.swath).to_positions(x, y)
    assert grid.transform is not None
    with np.errstate(invalid="ignore"):
        column, row = ~grid.transform * (x + _laps(x, grid), y)
    return np.stack([row - 0.5, column - 0.5], -1)


def _middle(grid: Grid) -> np.ndarray:
    assert grid.transform is not None
    return np.array((grid.transform * (grid.shape[1] / 2, grid.shape[0] / 2))[0])


def _laps(x: np.ndarray, grid: Grid) -> np.ndarray:
    """What to add to eastings to bring them nearest to a grid, which may reach past 180 degrees or run to 360."""
    lap = _lap(grid.crs) if grid.crs else 0
    return lap * np.round((_middle(grid) - x) / lap) if lap else np.zeros(())


@lru_cache(16)
def _lap(crs: CRS) -> float:
    """Once round the Earth in the units of a CRS whose eastings repeat; 0 for any other."""
    if crs.is_geographic:
        return round(2 * np.pi / crs.units_factor[1], 6)
    if crs.to_dict().get("proj") not in ("merc", "webmerc", "eqc", "cea"):
        return 0
    eastings = warp.transform("EPSG:4326", crs, [10, 11, 12], [0, 0, 0])[0]
    return 360 * float(np.abs(np.diff(eastings)).min())  # one of the two degrees may hold the seam
