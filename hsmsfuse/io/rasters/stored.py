"""What every raster file has in common: limits, and the step from stored values to physical ones."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from hsmsfuse.base.config.parsers import MAX_BANDS
from hsmsfuse.base.cube import Band, Cube, Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.rasters.crs import horizontal
from hsmsfuse.io.rasters.entries import for_gdal
from hsmsfuse.io.rasters.metadata import Claim, as_band, settle

MAX_SIDE = 100_000


@dataclass(frozen=True)
class BandSource:
    """The band of another raster that a VRT's band shows."""

    name: str
    index: int
    is_unchanged: bool  # whether the VRT passes its stored values on as they are


@dataclass(kw_only=True)
class StoredCube(Cube):
    """One raster. `claims` has, for each band, what the file and its sidecars say of it."""

    claims: list[list[Claim]] = field(default_factory=list)
    palette: np.ndarray | None = None  # (colours, RGBA), if its one band holds indices into that
    is_colour: bool = False  # whether it calls three of its bands red, green and blue
    sources: "list[BandSource | None]" = field(default_factory=list)  # of each band, if it is a VRT

    @abstractmethod
    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        """The values as they are in the file, and where a mask says that there are none."""

    def close(self) -> None:
        """Release the file, if there is one."""

    def describe(self, *sources: Sequence[Claim]) -> None:
        """Give it its bands, from each source's claims in the order of their authority."""
        self.claims = [list(stated) for stated in zip(*filter(None, sources))]
        settled = settle(self.name, self.claims, [])
        self.bands = [as_band(claim) for claim in settled]
        self.nodata = common_fill(settled)

    def read(self, window: Window) -> np.ndarray:
        stored, gaps = self.read_stored(window, list(range(len(self.bands))))
        return physical(stored, gaps, self.bands, [[self.nodata]] * len(self.bands))


def common_fill(settled: Sequence[Claim]) -> float | None:
    return settled[0].fill if len({str(claim.fill) for claim in settled}) == 1 else None


def clipping_levels(dtype: str, bands: int, is_colour: bool) -> tuple[int, ...]:
    """The white and black of an RGB image. Single channels reach them on any ground, so as nodata they need all.

    Zero in a satellite's 16-bit bands is a true gap even in one of them, as at the edge of a swath.
    """
    if bands not in (3, 4):
        return ()
    if dtype == "uint8":
        return (0, 255) if is_colour else (255,)
    return (65535,) if dtype == "uint16" and is_colour else ()


def physical(
    stored: np.ndarray, gaps: np.ndarray | None, bands: Sequence[Band], fills: Sequence[Sequence[float | None]]
) -> np.ndarray:
    """float32 values, with NaN in `gaps`, at each band's `fills`, and for infinity."""
    scales, offsets = np.array([(band.scale, band.offset) for band in bands], np.float32).T
    with np.errstate(over="ignore", invalid="ignore"):
        if (scales != 1).any():
            values = np.multiply(stored, scales[:, None, None], dtype=np.float32, order="C")
        else:
            values = stored.astype(np.float32, order="C")
        for fill in (fill for fill in set(chain(*fills)) if fill is not None and math.isfinite(fill)):
            if abs(fill) > 1e30:  # a header rounds float32's extreme values, so they match within a tolerance
                found = np.abs(stored.astype(np.float32) - fill) <= 1e-5 * abs(fill)
            else:  # compared with a float, integers would all be converted
                found = stored == (int(fill) if stored.dtype.kind != "f" and fill == int(fill) else fill)
            found[[fill not in own for own in fills]] = False
            if found.any():
                np.copyto(values, np.nan, where=found)
        if offsets.any():
            values += offsets[:, None, None]
        if stored.dtype.kind == "f" or np.abs(scales).max() > 1:
            values[np.isinf(values)] = np.nan
    if gaps is not None:
        values[np.broadcast_to(gaps, values.shape)] = np.nan
    return values


class ArrayCube(StoredCube):
    def __init__(self, data: np.ndarray, name: str, grid: Grid | None = None, bands: list[Band] | None = None) -> None:
        data = data[None] if data.ndim == 2 else data
        if data.ndim != 3 or data.dtype.kind not in "iuf":
            raise InputError(f"{name}: must hold real numbers, as (bands, rows, columns).")
        check_size(name, *data.shape)
        grid = grid or Grid((data.shape[1], data.shape[2]))
        super().__init__(name=name, grid=grid, bands=bands or [Band()] * len(data), dtype=data.dtype.name)
        self.claims = [
            [Claim(name, band.name, band.wavelength, band.fwhm, band.good, (band.scale, band.offset), band.unit)]
            for band in self.bands
        ]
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


def check_length(name: str, size: int, needed: int) -> None:
    if size < needed:
        raise InputError(f"{name}: truncated. It holds {size} bytes, and needs at least {needed}. Copy it again.")


def damaged(name: str, error: BaseException) -> InputError:
    return InputError(f"{name}: damaged or truncated ({error.__cause__ or error}). Copy it again.")


def quietly() -> AbstractContextManager[object]:
    """Rasters without georeferencing are ordinary here."""
    return warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)


def open_dataset(name: str, driver: str | None = None, **options: str) -> rasterio.DatasetReader:
    try:
        with quietly(), rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO", **options):
            return rasterio.open(for_gdal(name), driver=driver)
    except (RasterioError, CPLE_BaseError, ValueError) as error:
        raise InputError(f"{name}: cannot be opened as a raster ({error}). Check or convert the file.") from None


def grid_of(dataset: rasterio.DatasetReader, name: str) -> Grid:
    transform = dataset.transform
    if transform.is_identity and not dataset.crs:
        return Grid(dataset.shape)
    if transform.is_degenerate or not np.isfinite(transform[:6]).all():
        raise InputError(f"{name}: its georeferencing gives the pixels no size. Correct it.")
    return Grid(dataset.shape, transform, horizontal(dataset.crs))
