"""RMSE, SAM, UIQI, ERGAS, DD and PSNR against a reference, streamed by window."""

from typing import Any

import numpy as np
from rasterio.transform import Affine

from hsmsfuse.base.cube import Cube, Grid, Window, moved, windows
from hsmsfuse.base.errors import InputError
from hsmsfuse.sensors.geometry import is_empty

METRICS = ("rmse", "sam", "uiqi", "ergas", "dd", "psnr")
_WINDOW_VALUES = 4_000_000


class Scores:
    """Running sums over the values that are valid in both cubes."""

    def __init__(self, bands: int) -> None:
        self.sums = np.zeros((8, bands))
        self.peak = np.full(bands, -np.inf)
        self.angles, self.spectra = 0.0, 0

    def add(self, truth: np.ndarray, estimate: np.ndarray) -> "Scores":
        x, y = (cube.reshape(len(cube), -1).astype(float) for cube in (truth, estimate))
        gaps = np.isnan(x + y)
        self.peak = np.maximum(self.peak, x.max(1, where=~gaps, initial=-np.inf))
        x[gaps] = y[gaps] = 0
        error = x - y
        products = (np.einsum("ij,ij->i", a, b) for a, b in [(x, x), (y, y), (x, y), (error, error)])
        self.sums += [(~gaps).sum(1), x.sum(1), y.sum(1), *products, np.abs(error).sum(1)]
        norms = np.sqrt(np.einsum("ij,ij->j", x, x) * np.einsum("ij,ij->j", y, y))
        cosines = np.einsum("ij,ij->j", x, y)[norms > 0] / norms[norms > 0]
        self.angles += np.degrees(np.arccos(cosines.clip(-1, 1))).sum()
        self.spectra += len(cosines)
        return self

    def result(self, ratio: float | None) -> dict[str, Any]:
        """What is undefined is NaN, and stays out of the means over bands."""
        count = self.sums[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            x, y, xx, yy, xy, squared, absolute = self.sums[1:] / count
            variances = xx - x * x + yy - y * y
            uiqi = 4 * (xy - x * y) * x * y / np.where(variances > 1e-12 * xx, variances, np.nan) / (x * x + y * y)
            psnr = 10 * np.log10(self.peak**2 / squared)
            return {
                "rmse": np.sqrt(self.sums[6].sum() / count.sum()),
                "sam": self.angles / self.spectra if self.spectra else np.nan,
                "uiqi": _mean(uiqi),
                "ergas": 100 / ratio * np.sqrt(_mean(squared / x**2)) if ratio else np.nan,
                "dd": self.sums[7].sum() / count.sum(),
                "psnr": _mean(psnr),
                "pixels": int(count.max()),
                "by_band": {"rmse": np.sqrt(squared), "uiqi": uiqi, "dd": absolute, "psnr": psnr},
            }


def _mean(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else np.nan


def placement(grid: Grid, name: str, bands: int, reference: Cube) -> tuple[Window, tuple[int, int]]:
    """The part of `grid` that the reference covers, and where the grid's first pixel lies in the reference."""
    if len(reference.bands) != bands:
        raise InputError(f"{reference.name} has {len(reference.bands)} bands, but {name} has {bands}. They must match.")
    other = reference.grid
    if grid.transform is None or other.transform is None:
        offset, aligned = (0, 0), grid.shape == other.shape
    else:
        relative = ~other.transform * grid.transform
        offset = round(relative.f), round(relative.c)
        same_crs = not (grid.crs and other.crs) or grid.crs == other.crs
        aligned = same_crs and relative.almost_equals(Affine.translation(offset[1], offset[0]), 1e-3)
    rows, columns = (slice(max(-at, 0), min(own, size - at)) for at, own, size in zip(offset, grid.shape, other.shape))
    if not aligned or is_empty((rows, columns)):
        raise InputError(f"{reference.name} is not on the grid of {name}, or does not overlap it. Resample it first.")
    return (rows, columns), offset


def evaluate(fused: Cube, reference: Cube, ratio: float | None) -> dict[str, Any]:
    area, offset = placement(fused.grid, fused.name, len(fused.bands), reference)
    scores = Scores(len(fused.bands))
    bad = [not (one.good and other.good) for one, other in zip(fused.bands, reference.bands)]
    for block in windows(area, 256):  # the files' blocks stay in GDAL's cache while their parts are read
        for window in windows(block, 256 if len(bad) * 256**2 < _WINDOW_VALUES else 128 if len(bad) < 512 else 64):
            estimate = fused.read(window)
            estimate[bad] = np.nan
            scores.add(reference.read(moved(window, *offset)), estimate)
    if not scores.sums[0].any():
        raise InputError(f"{reference.name} and the fused cube have no valid pixel in common. Check their nodata.")
    return scores.result(ratio)
