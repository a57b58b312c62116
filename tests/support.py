"""Scenes for the tests. They are observed with scipy's filters, and so owe nothing to the package's operator."""

import json
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import rasterio
from click.testing import CliRunner
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine
from scipy import ndimage

import hsmsfuse
from hsmsfuse.cli import main

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "hsmsfuse"]
GRID = Affine(10, 0, 700_000, 0, -10, 5_000_000)
UTM = CRS.from_epsg(32632)
MS_RANGES = [(450, 520), (520, 600), (630, 690), (760, 900)]


@dataclass(frozen=True)
class Raster:
    data: np.ndarray
    transform: Affine | None = GRID
    crs: CRS | None = UTM
    wavelengths: np.ndarray | None = None

    def having(self, **changes):
        return replace(self, **changes)

    def write(self, path, dtype="float32", nodata=None, scale=1.0, **options):
        stored = self.data / scale
        stored = stored if nodata is None else np.where(np.isnan(stored), nodata, stored)
        stored = stored if np.dtype(dtype).kind == "f" else np.rint(stored)
        count, height, width = stored.shape
        profile = {"driver": "GTiff", "transform": self.transform, "crs": self.crs, "nodata": nodata} | options
        with rasterio.open(path, "w", count=count, height=height, width=width, dtype=dtype, **profile) as dataset:
            dataset.write(stored.astype(dtype))
            if scale != 1:
                dataset.scales = [scale] * count
            for band, wavelength in enumerate([] if self.wavelengths is None else self.wavelengths, 1):
                dataset.update_tags(band, wavelength=wavelength, fwhm=9.5, wavelength_units="Nanometers")
                dataset.set_band_description(band, f"channel {band}")
        return path


def read(path):
    with rasterio.open(path) as dataset:
        data = dataset.read(masked=True).astype(float).filled(np.nan)
        data = data * np.reshape(dataset.scales, (-1, 1, 1)) + np.reshape(dataset.offsets, (-1, 1, 1))
        tags = [dataset.tags(band).get("wavelength") for band in dataset.indexes]
        return Raster(data, dataset.transform, dataset.crs, np.array(tags, float) if all(tags) else None)


@cache
def truth():
    """Every fourth band of the sample, scaled like reflectance."""
    sample = read(ROOT / "data-samples/reference.tif")
    data = sample.data[::4, :96, :96] / 10_000
    data.flags.writeable = False
    return Raster(data, wavelengths=sample.wavelengths[::4])


def srf():
    inside = np.array([(truth().wavelengths >= low) & (truth().wavelengths <= high) for low, high in MS_RANGES])
    return inside / inside.sum(1, keepdims=True)


def deviation(data, snr):
    return np.sqrt(np.nanmean(data**2, axis=(1, 2)) * 10 ** (-snr / 10))


def noisy(data, snr, seed):
    return data + deviation(data, snr)[:, None, None] * np.random.default_rng(seed).standard_normal(data.shape)


def observe_ms(scene, snr=35):
    return scene.having(data=noisy(np.tensordot(srf(), scene.data, 1), snr, 1), wavelengths=None)


def observe_hs(scene, transform=None, shape=None, crs=UTM, sigma=1.8, shift=(0, 0), snr=40, blur=None):
    transform = transform or GRID * Affine.scale(4)
    shape = shape or tuple(size // 4 for size in scene.data.shape[1:])
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    column, row = ~GRID * tuple(np.array(warp.transform(crs, UTM, *(transform * (columns, rows)))))
    blur = blur or (lambda band: ndimage.gaussian_filter(band, sigma))
    at = [row - 0.5 + shift[0], column - 0.5 + shift[1]]
    data = np.array([ndimage.map_coordinates(blur(band), at, mode="reflect") for band in scene.data])
    data[:, (row < 0) | (column < 0) | (row > scene.data.shape[1]) | (column > scene.data.shape[2])] = np.nan
    return Raster(noisy(data.reshape(-1, *shape), snr, 2), transform, crs, scene.wavelengths)


def rmse(cube, reference=None, margin=8):
    inner = np.s_[:, margin : -margin or None, margin : -margin or None]
    return np.sqrt(np.mean((cube - (truth().data if reference is None else reference))[inner] ** 2))


@cache
def ideal_error():
    """What the default reaches on a well-registered pair whose blur is declared."""
    config = {"psf": {"type": "gaussian", "sigma": 1.8}, "shift": "off"}
    return rmse(hsmsfuse.fuse_arrays(observe_hs(truth()).data, observe_ms(truth()).data, config)[0])


def cli(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


@dataclass(frozen=True)
class PairFiles:
    folder: Path
    hs: Path
    ms: Path
    reference: Path

    @classmethod
    def write(cls, folder, hs, ms):
        rasters = [("hs.tif", hs), ("ms.tif", ms), ("reference.tif", truth())]
        return cls(folder, *(raster.write(folder / name, nodata=-9999) for name, raster in rasters))

    def fuse(self, *more, out="out.tif", code=0, **settings):
        keys = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
        return cli("fuse", self.hs, self.ms, "-o", self.folder / out, *keys, *more, code=code)

    def inspect(self, *more):
        return json.loads(cli("inspect", self.hs, self.ms, "--json", *more).stdout)

    @property
    def result(self):
        return read(self.folder / "out.tif")

    @property
    def report(self):
        return json.loads((self.folder / "out.report.json").read_text())

    def listing(self):
        return sorted(path.name for path in self.folder.iterdir())
