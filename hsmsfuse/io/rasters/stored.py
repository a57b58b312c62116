"""What every raster file has in common: limits, and the step from stored values to physical ones."""

import warnings
from abc import abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from hsmsfuse.base.config.parsers import MAX_BANDS
from hsmsfuse.base.cube import Band, Cube, Grid, Window
from hsmsfuse.base.errors import InputError

MAX_SIDE = 100_000


@dataclass(kw_only=True)
class StoredCube(Cube):
    @abstractmethod
    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        """The values as they are in the file, and where a mask says that there are none."""

    def close(self) -> None:
        """Release the file, if there is one."""

    def read(self, window: Window) -> np.ndarray:
        return self.read_bands(window, list(range(len(self.bands))))

    def read_bands(self, window: Window, bands: list[int], fill: float | None = None) -> np.ndarray:
        stored, gaps = self.read_stored(window, bands)
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32, order="C")
            for nodata in {value for value in (self.nodata, fill) if value is not None}:
                # A header rounds float32's extreme values, so they match within a tolerance.
                tolerance = 1e-6 * abs(nodata) if 1e30 < abs(nodata) < np.inf else 0
                values[np.abs(values - nodata) <= tolerance if tolerance else stored == nodata] = np.nan
            if stored.dtype.kind == "f":
                values[np.isinf(values)] = np.nan
        if gaps is not None:
            values[np.broadcast_to(gaps, values.shape)] = np.nan
        scales, offsets = np.array([(self.bands[b].scale, self.bands[b].offset) for b in bands], np.float32).T
        if (scales != 1).any():
            values *= scales[:, None, None]
        if offsets.any():
            values += offsets[:, None, None]
        return values


class ArrayCube(StoredCube):
    def __init__(self, data: np.ndarray, name: str, grid: Grid | None = None, bands: list[Band] | None = None) -> None:
        data = data[None] if data.ndim == 2 else data
        if data.ndim != 3 or data.dtype.kind not in "iuf":
            raise InputError(f"{name}: must hold real numbers, as (bands, rows, columns).")
        check_size(name, *data.shape)
        grid = grid or Grid((data.shape[1], data.shape[2]))
        super().__init__(name=name, grid=grid, bands=bands or [Band()] * len(data), dtype=data.dtype.name)
        self._data = data

    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        part = self._data[bands, window[0], window[1]]
        return np.ma.getdata(part), np.ma.getmaskarray(part) if np.ma.is_masked(part) else None


def check_size(name: str, bands: int, rows: int, columns: int) -> None:
    if not (1 <= bands <= MAX_BANDS and 1 <= rows <= MAX_SIDE and 1 <= columns <= MAX_SIDE):
        raise InputError(
            f"{name}: claims {bands} bands of {rows} x {columns} pixels. The limits are {MAX_BANDS} bands and "
            f"{MAX_SIDE} pixels a side. Check its header, or cut the scene."
        )


def quietly() -> AbstractContextManager[object]:
    """Rasters without georeferencing are ordinary here."""
    return warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)


def grid_of(dataset: rasterio.DatasetReader, name: str) -> Grid:
    transform = dataset.transform
    if transform.is_identity and not dataset.crs:
        return Grid(dataset.shape)
    if transform.is_degenerate or not np.isfinite(transform[:6]).all():
        raise InputError(f"{name}: its georeferencing gives the pixels no size. Correct it.")
    return Grid(dataset.shape, transform, dataset.crs or None)
