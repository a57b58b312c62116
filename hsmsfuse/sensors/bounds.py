"""The key `bounds`: an area of interest within the scene."""

from dataclasses import replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError
from hsmsfuse.sensors.geometry import Geometry, common, grown, is_empty

_LEAST_SIDE, _MARGIN = 64, 8  # HS pixels that the estimates are made from, and that lie round the bounds


def bounded(geometry: Geometry, config: Config) -> Geometry:
    """The geometry, held to the MS pixels that the bounds touch."""
    if config.bounds is None:
        return geometry
    if not geometry.georeferenced or geometry.ms.transform is None:
        raise InputError("bounds: both inputs must be georeferenced. Crop them instead.")
    left, bottom, right, top = config.bounds
    columns, rows = ~geometry.ms.transform * (np.array([left, right] * 2), np.repeat([top, bottom], 2))
    down, across = (slice(int(np.floor(at.min() + 1e-6)), int(np.ceil(at.max() - 1e-6))) for at in (rows, columns))
    window = common((down, across), geometry.overlap())
    if is_empty(window):
        raise InputError(
            f"bounds: {list(config.bounds)} lies outside the ground that both inputs show. "
            f"Give left, bottom, right and top in the MS's CRS, {geometry.ms.crs}."
        )
    return replace(geometry, bounds=window)


def surrounded(geometry: Geometry) -> Geometry:
    """The bounds widened, so that a small area still has enough ground to learn from."""
    if geometry.bounds is None:
        return geometry
    side = np.sqrt(np.prod([axis.stop - axis.start for axis in geometry.bounds], dtype=float))
    margin = max((_LEAST_SIDE * geometry.mean_ratio - side) / 2, _MARGIN * geometry.mean_ratio)
    return replace(geometry, bounds=grown(geometry.bounds, int(margin), geometry.ms.shape))
