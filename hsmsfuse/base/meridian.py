"""Shapes in longitude and latitude that may cross the 180th meridian."""

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

_WORLD = shapely.box(-180, -90, 180, 90)


def unwrapped(longitudes: np.ndarray, centre: float = 0.0) -> np.ndarray:
    """The same meridians, within 180 degrees of `centre`."""
    return (longitudes - centre + 180) % 360 - 180 + centre


def hull(longitudes: np.ndarray, latitudes: np.ndarray) -> BaseGeometry:
    points = np.column_stack([unwrapped(longitudes, longitudes[0]), latitudes])
    return cut_at_meridian(shapely.multipoints(points).convex_hull)


def cut_at_meridian(shape: BaseGeometry) -> BaseGeometry:
    if shape.bounds[0] >= -180 and shape.bounds[2] <= 180:
        return shape
    return shapely.union_all([translate(shape, turn).intersection(_WORLD) for turn in (-360, 0, 360)])
