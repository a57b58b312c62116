"""Positions carried from one grid to another. They are (row, column), with whole numbers at pixel centres."""

import numpy as np
from rasterio import warp
from rasterio._err import CPLE_BaseError

from hsmsfuse.base.cube import Grid


def is_affine(source: Grid, target: Grid) -> bool:
    """Whether `carried` is cheap enough to call for every pixel."""
    return source.crs == target.crs


def carried(points: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    assert source.transform is not None and target.transform is not None
    at = points[..., 1] + 0.5, points[..., 0] + 0.5
    if is_affine(source, target) or not points.size:
        column, row = (~target.transform * source.transform) * at
    else:
        x, y = source.transform * at
        try:
            east, north = np.reshape(warp.transform(source.crs, target.crs, x.ravel(), y.ravel()), (2, *x.shape))
        except CPLE_BaseError:  # ground that the other projection cannot hold
            east = north = np.full(x.shape, np.nan)
        with np.errstate(invalid="ignore"):
            column, row = ~target.transform * (east, north)
    return np.stack([row - 0.5, column - 0.5], -1)
