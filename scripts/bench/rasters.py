"""Images that are held whole, with their grids."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.transform import Affine

from hsmsfuse.base.config.loading import load_config
from hsmsfuse.base.cube import Band, Grid, Window
from hsmsfuse.io.image import open_image
from hsmsfuse.io.rasters.stored import ArrayCube
from hsmsfuse.io.tables.srf import curve_matrix, load_srf
from hsmsfuse.sensors.psf import make_psf
from hsmsfuse.sensors.resampling import degrade_cube
from hsmsfuse.simulation.observe import noise_sigma, with_noise

USUAL_PSF = {"type": "mtf", "nyquist": 0.3}
TEN_METRE = ["B2", "B3", "B4", "B8"]
TWENTY_METRE = ["B5", "B6", "B7", "B8A", "B11", "B12"]


@dataclass(frozen=True, eq=False)
class Raster:
    data: np.ndarray  # bands x rows x columns, in physical units, with NaN in gaps
    grid: Grid
    wavelengths: np.ndarray | None = None

    @property
    def live(self) -> np.ndarray:
        """Which bands hold any data."""
        return np.isfinite(self.data).any((1, 2))

    def as_cube(self) -> ArrayCube:
        bands = None if self.wavelengths is None else [Band(wavelength=float(at)) for at in self.wavelengths]
        return ArrayCube(self.data, "the image", self.grid, bands)

    def chosen(self, bands: Any) -> "Raster":
        return Raster(self.data[bands], self.grid, None if self.wavelengths is None else self.wavelengths[bands])

    def cropped(self, window: Window) -> "Raster":
        return replace(self, data=self.data[:, window[0], window[1]], grid=self.grid.cropped(window))

    def trimmed(self, multiple: int) -> "Raster":
        rows, columns = (slice(0, size // multiple * multiple) for size in self.grid.shape)
        return self.cropped((rows, columns))

    def noisy(self, snr: float, seed: int) -> "Raster":
        return replace(self, data=with_noise(self.data, noise_sigma(self.data, snr), np.random.default_rng(seed)))

    def seen_from(self, grid: Grid, ratio: float, psf: Any = USUAL_PSF) -> "Raster":
        """Through a sensor whose pixels lie on `grid`, and are `ratio` times as large."""
        spec = load_config({"psf": psf}).psf
        assert spec is not None
        data = degrade_cube(self.data, grid, self.grid, make_psf(spec, (ratio, ratio)), (ratio, ratio))
        return replace(self, data=data, grid=grid)

    def degraded(self, ratio: float) -> "Raster":
        return self.seen_from(coarser(self.grid, ratio), ratio)

    def sentinel_2(self, names: list[str]) -> "Raster":
        curves = load_srf(load_config({"srf": "sentinel-2a", "srf_bands": names}), self.as_cube())
        assert isinstance(curves, list) and self.wavelengths is not None
        return Raster(np.tensordot(curve_matrix(curves, self.wavelengths, []), self.data, 1), self.grid)

    def write(self, path: Path) -> Path:
        with create(path, len(self.data), self.grid, "float32", nodata=np.nan) as dataset:
            dataset.write(self.data)
            tag_wavelengths(dataset, self.wavelengths)
        return path


def read(path: Path) -> Raster:
    with open_image(path) as cube:
        return Raster(cube.read(cube.grid.whole), cube.grid, cube.wavelengths)


def read_reference(path: Path) -> Raster:
    """The bands that hold data, on an invented grid."""
    cube = read(path)
    return replace(cube.chosen(cube.live), grid=invented_grid(*cube.grid.shape))


def create(path: Path, count: int, grid: Grid, dtype: str, driver: str = "GTiff", **options: Any) -> Any:
    rows, columns = grid.shape
    return rasterio.open(path, "w", driver, columns, rows, count, grid.crs, grid.transform, dtype, **options)


def tag_wavelengths(dataset: Any, wavelengths: np.ndarray | None) -> None:
    for index, wavelength in enumerate([] if wavelengths is None else wavelengths, 1):
        dataset.update_tags(index, wavelength=float(wavelength), wavelength_units="Nanometers")


def invented_grid(rows: int, columns: int) -> Grid:
    """Pixels of 10 m, in the middle of UTM zone 32."""
    return Grid((rows, columns), Affine(10, 0, 500_000, 0, -10, 5_000_000), CRS.from_epsg(32632))


def coarser(grid: Grid, ratio: float) -> Grid:
    rows, columns = (int(size / ratio + 1e-6) for size in grid.shape)
    return Grid((rows, columns), grid.transform * Affine.scale(ratio), grid.crs)


def mirrored(image: np.ndarray, side: int) -> np.ndarray:
    """The last two axes, reflected or cut to `side` pixels."""
    growth = [(0, 0)] * (image.ndim - 2) + [(0, max(side - size, 0)) for size in image.shape[-2:]]
    return np.pad(image, growth, "symmetric")[..., :side, :side]
