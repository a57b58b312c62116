"""A raster that is read by window, wherever its pixels are kept."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

Window = tuple[slice, slice]  # rows, columns


@dataclass(frozen=True, eq=False)
class Swath:
    """The centre of each pixel of an image that lies on no map grid, in degrees. NaN where it is unknown."""

    longitude: np.ndarray
    latitude: np.ndarray


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, int]
    transform: Affine | None = None  # None: not georeferenced, or a swath
    crs: CRS | None = None
    swath: Swath | None = None

    @property
    def whole(self) -> Window:
        return slice(0, self.shape[0]), slice(0, self.shape[1])

    def cropped(self, window: Window) -> "Grid":
        rows, columns = window
        transform = self.transform and self.transform * Affine.translation(columns.start, rows.start)
        swath = self.swath and Swath(self.swath.longitude[window], self.swath.latitude[window])
        return Grid((rows.stop - rows.start, columns.stop - columns.start), transform, self.crs, swath)


@dataclass(frozen=True)
class Band:
    """Physical value = stored value x scale + offset. Wavelength and FWHM are in nanometres.

    A wavelength of 0 is unknown, in a cube where most are known.
    """

    name: str = ""
    wavelength: float | None = None
    fwhm: float | None = None
    good: bool = True
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    native: Grid | None = None  # a coarser grid that it was sampled on; the cube repeats its nearest pixel
    response: tuple[tuple[float, float], ...] = ()  # the product's own curve, as (wavelength, weight)
    noise: float | None = None  # an upper bound on its sigma, if that was measured before resampling could hide it


@dataclass(kw_only=True)
class Cube(ABC):
    name: str
    grid: Grid
    bands: list[Band]
    file_bands: int | None = None  # before a choice was made among them
    dtype: str = "float32"
    nodata: float | None = None
    product: str | None = None  # such as "EnMAP L2A"
    acquired: str | None = None  # ISO 8601
    applied: list[str] = field(default_factory=list)  # which metadata and flags shaped the values, in words
    files: list[Path] = field(default_factory=list)  # every file on disk that the values or their meaning come from
    warnings: list[str] = field(default_factory=list)
    has_zero_fill: bool = False  # set once a read has met a patch that is zero in every band, and is no gap

    @abstractmethod
    def read(self, window: Window) -> np.ndarray:
        """A new float32 array (bands, rows, columns) in physical units, with NaN where there is no data."""

    def read_some(self, window: Window, bands: np.ndarray) -> np.ndarray:
        """`read`, for one who needs only these bands. The others may be left NaN, if that saves work."""
        return self.read(window)

    def clouds(self, window: Window) -> np.ndarray | None:
        """Where flags say that cloud or its shadow hides the ground; None if there are no such flags.

        `read` keeps those pixels in a guide. In any other cube they are gaps.
        """
        return None

    @property
    def wavelengths(self) -> np.ndarray | None:
        centres = [band.wavelength for band in self.bands]
        return None if None in centres else np.array(centres)

    def noise(self, bands: np.ndarray) -> np.ndarray | None:
        """Of these bands, if each has its `Band.noise`."""
        sigmas = [self.bands[band].noise for band in bands]
        return None if None in sigmas else np.array(sigmas)


def windows(area: Window, side: int) -> Iterator[Window]:
    """Squares that tile an area, in reading order."""
    rows, columns = area
    for top in range(rows.start, rows.stop, side):
        for left in range(columns.start, columns.stop, side):
            yield slice(top, min(top + side, rows.stop)), slice(left, min(left + side, columns.stop))


def moved(window: Window, rows: int, columns: int) -> Window:
    down, across = window
    return slice(down.start + rows, down.stop + rows), slice(across.start + columns, across.stop + columns)


def runs(indices: np.ndarray) -> list[slice]:
    """Sorted indices as stretches of consecutive ones."""
    if len(indices) and indices[-1] - indices[0] == len(indices) - 1:
        return [slice(int(indices[0]), int(indices[-1]) + 1)]
    parts = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return [slice(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]
