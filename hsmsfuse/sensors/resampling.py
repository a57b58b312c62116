"""Whole cubes taken from one grid to the other. The fusion itself never resamples."""

import numpy as np
from scipy import ndimage

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.cube import Grid
from hsmsfuse.sensors.block import filled
from hsmsfuse.sensors.geometry import Geometry, positions
from hsmsfuse.sensors.operator import spatial_operator
from hsmsfuse.sensors.psf import Psf


def degrade_cube(
    cube: np.ndarray, coarse: Grid, fine: Grid, psf: Psf, ratio: PerAxis, cyclic: bool = False
) -> np.ndarray:
    """What the HS sensor would see of a cube on the fine grid. NaN where its PSF lies mostly on gaps."""
    geometry = Geometry(coarse, fine, True, cyclic, ratio)
    valid = np.isfinite(cube).all(0)
    centres = geometry.to_ms(positions(*map(np.arange, coarse.shape))).reshape(-1, 2)
    rows, columns = map(np.arange, fine.shape)
    operator, outside = spatial_operator(centres, psf, geometry, rows, columns, valid)
    degraded = np.array([operator @ band.ravel() for band in cube], np.float32)
    degraded[:, outside > 0.5] = np.nan
    return degraded.reshape(len(cube), *coarse.shape)


def cubic_upsampling(hs: np.ndarray, geometry: Geometry) -> np.ndarray:
    at = np.moveaxis(geometry.grid_to_hs(*map(np.arange, geometry.ms.shape)), -1, 0)
    return np.array([ndimage.map_coordinates(filled(band, np.isfinite(band)), at, mode="nearest") for band in hs])
