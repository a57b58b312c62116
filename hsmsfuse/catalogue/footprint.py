"""Where and when an HS was acquired."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
from shapely.geometry.base import BaseGeometry

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, Grid
from hsmsfuse.base.errors import InputError
from hsmsfuse.catalogue.geometry import hull, to_degrees
from hsmsfuse.io.image import open_image

SIDE = 100  # points along each axis of the HS, at which cover and cloud are judged
_METRES_A_DEGREE = 111_195
_STRIP = 2**22  # pixels that are read at once


@dataclass(frozen=True, eq=False)
class Footprint:
    """A lattice of points over the pixels that have data. An HS's grid is larger: its corners are often empty."""

    longitudes: np.ndarray
    latitudes: np.ndarray
    outline: BaseGeometry
    pixel: float  # metres
    acquired: str

    def solar_day(self, time: str) -> date:
        """The date here, by the sun. One pass can span two dates in UTC, but never two of these."""
        if len(time) <= len("2022-07-24"):
            return date.fromisoformat(time)
        return (datetime.fromisoformat(time) + timedelta(hours=float(self.longitudes[0]) / 15)).date()

    def days_to(self, time: str) -> int:
        return (self.solar_day(time) - self.solar_day(self.acquired)).days


def footprint_of(name: str, config: Config, time: str | None) -> Footprint:
    """`time` is for an HS that states none. Only one band is read."""
    with open_image(name, config, "hs") as cube:
        grid, acquired = cube.grid, cube.acquired or time
        numbers = config.hs_bands or range(1, len(cube.bands) + 1)
        good = [number for number, band in zip(numbers, cube.bands) if band.good] or list(numbers)
    if not is_placed(grid):
        raise InputError(f"{name}: it is not georeferenced, so no MS can be found for it.")
    if not acquired:
        raise InputError(f"{name}: it does not say when it was acquired. Give the time with --time.")
    rows, columns = (np.unique(np.linspace(0, size - 1, SIDE).round().astype(int)) for size in grid.shape)
    for quarter in (1, 2, 0, 3):  # a band may be empty without being flagged
        with open_image(name, replace(config, hs_bands=(good[quarter * len(good) // 4],)), "hs") as cube:
            down, across = np.nonzero(_has_data(cube, rows, columns))
        if len(down):
            break
    longitudes, latitudes = to_degrees(grid, rows[down], columns[across]) if len(down) else np.zeros((2, 0))
    if not (known := np.isfinite(longitudes + latitudes)).any():
        raise InputError(f"{name}: it has no pixel with data that is free of cloud.")
    longitudes, latitudes = longitudes[known], latitudes[known]
    return Footprint(longitudes, latitudes, hull(longitudes, latitudes), pixel_size(grid), acquired)


def is_placed(grid: Grid) -> bool:
    return bool(grid.swath or (grid.transform and grid.crs and (grid.crs.is_geographic or grid.crs.is_projected)))


def pixel_size(grid: Grid) -> float:
    """In metres, at the centre. Infinity if it is unknown."""
    row, column = (max(size // 2 - 1, 0) for size in grid.shape)
    if min(grid.shape) < 2:
        return np.inf
    longitudes, latitudes = to_degrees(grid, np.array([row, row + 1, row]), np.array([column, column, column + 1]))
    east = ((longitudes[1:] - longitudes[0] + 180) % 360 - 180) * np.cos(np.radians(latitudes[0]))
    north = latitudes[1:] - latitudes[0]
    size = _METRES_A_DEGREE * abs(east[0] * north[1] - east[1] * north[0]) ** 0.5
    return float(size) if size > 0 else np.inf


def _has_data(cube: Cube, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Zero counts as fill, since many files do not declare theirs."""
    height, width = cube.grid.shape
    step, parts = max(_STRIP // width, 1), []
    for top in range(0, height, step):
        if len(own := rows[(top <= rows) & (rows < top + step)]):
            parts.append(cube.read((slice(own[0], own[-1] + 1), slice(0, width)))[0][np.ix_(own - own[0], columns)])
    values = np.concatenate(parts)
    return np.isfinite(values) & (values != np.float32(cube.bands[0].offset))
