"""What a few lines of code would give. Both trust the files' grids, and return a cube on the MS's."""

from dataclasses import replace

import numpy as np

from bench.rasters import Raster
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.relation import relate
from hsmsfuse.sensors.resampling import cubic_upsampling


def geometry_of(hs: Raster, ms: Raster) -> Geometry:
    return relate(hs.as_cube(), ms.as_cube(), load_config(), [])


def cubic(hs: Raster, ms: Raster) -> np.ndarray:
    return cubic_upsampling(hs.data, geometry_of(hs, ms))


def hypersharpening(hs: Raster, ms: Raster) -> np.ndarray:
    """Each HS band is regressed on the degraded MS. The fit is applied to the sharp MS, and its residual is upsampled.

    This is the synthesised-band form of Selva et al. 2015, with an MTF of 0.3 at Nyquist.
    """
    geometry = geometry_of(hs, ms)
    degraded = replace(ms, grid=geometry.ms).seen_from(geometry.hs, geometry.mean_ratio).data
    shared = np.isfinite(hs.data[hs.live]).all(0) & np.isfinite(degraded).all(0)
    guides, targets = degraded[:, shared].astype(float), np.nan_to_num(hs.data[:, shared])
    gains = targets @ np.linalg.pinv(guides - guides.mean(1, keepdims=True))
    residual = hs.data - np.tensordot(gains, degraded, 1)
    return np.tensordot(gains, ms.data, 1) + cubic_upsampling(residual, geometry)
