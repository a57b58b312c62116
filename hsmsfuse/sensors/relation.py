"""How the grids of two inputs relate: their ratio, their angle and their overlap."""

from dataclasses import replace
from datetime import date

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.cube import Cube, Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.sensors.geometry import Geometry, is_empty
from hsmsfuse.sensors.psf import Psf

MAX_RATIO = 32
_MOST_DAYS_APART = 60
_SAME_SIZE = 1.1  # pixel sizes within this ratio count as one
_LEAST_BLUR = 0.7  # MS pixels: the sigma of a PSF whose MTF at their Nyquist frequency is about 0.1


def relate(hs: Cube, ms: Cube, config: Config, warnings: list[str]) -> Geometry:
    """Settle the two grids, and refuse a pair that cannot be what the config says."""
    if coarser := [number for number, band in enumerate(hs.bands) if band.native]:
        names = ", ".join(hs.bands[number].name or str(number + 1) for number in coarser[:8])
        raise InputError(f"{hs.name}: {names} have larger pixels than its other bands. Choose one size with hs_bands.")
    warnings += _dates_apart(hs, ms)
    is_placed = bool(hs.grid.transform or hs.grid.swath)
    georeferenced = is_placed and ms.grid.transform is not None
    if georeferenced:
        if config.sampling_offset:
            raise InputError("sampling_offset: both files are georeferenced, and that fixes it. Use the key shift.")
        if hs.grid.swath and not ms.grid.crs:
            raise InputError(f"{ms.name} has no CRS, so the swath {hs.name} cannot be laid over it. Give it one.")
        crs: CRS | None = hs.grid.crs or ms.grid.crs
        if bool(hs.grid.crs) != bool(ms.grid.crs):
            warnings.append(f"{ms.name if hs.grid.crs else hs.name} has no CRS, so that of the other file is assumed.")
        grids = [replace(cube.grid, crs=cube.grid.crs or crs) for cube in (hs, ms)]
    else:
        if is_placed or ms.grid.transform:
            bare = ms if is_placed else hs
            lack = "is a swath, with no map grid" if bare.grid.swath else "is not georeferenced"
            warnings.append(f"{bare.name} {lack}, so both files are taken to cover the same ground.")
        grids = _same_ground(hs, ms, config)
    geometry = Geometry(grids[0], grids[1], georeferenced, shift=config.shift or (0.0, 0.0))
    overlap = geometry.overlap()
    if is_empty(overlap):
        suspect = "the key shift" if any(geometry.shift) else "their CRS"
        raise InputError(f"{hs.name} and {ms.name} do not overlap. Check that both show one place, and {suspect}.")
    ratio, angle = _local_axes(geometry, overlap)
    is_swapped = len(hs.bands) < len(ms.bands)
    if min(ratio) < 0.999 or (max(ratio) < 1.001 and is_swapped):
        is_alike = min(ratio) > 1 / _SAME_SIZE and not is_swapped
        remedy = "Use an MS with smaller pixels." if is_alike else "The coarse cube comes first: swap the inputs."
        raise InputError(f"{hs.name} has pixels no larger than those of {ms.name}. {remedy}")
    if max(ratio) > MAX_RATIO:
        raise InputError(
            f"A pixel of {hs.name} spans {max(ratio):.0f} of {ms.name}; the limit is {MAX_RATIO}. Coarsen the MS first."
        )
    if config.decimation and not np.allclose(config.decimation, ratio, rtol=0.01):
        raise InputError(
            f"decimation: the config says {config.decimation[0]:g} x {config.decimation[1]:g}, but {hs.name} and "
            f"{ms.name} give {ratio[0]:.4g} x {ratio[1]:.4g}. Correct the key or remove it."
        )
    cyclic = config.boundary == "cyclic"
    if cyclic and (abs(angle) > 1e-6 or not np.allclose(np.multiply(hs.grid.shape, ratio), ms.grid.shape, atol=ratio)):
        raise InputError("boundary: cyclic is for simulated pairs with the same axes and extent. Remove the key.")
    return replace(geometry, cyclic=cyclic, ratio=ratio, angle=angle)


def check_sharper(geometry: Geometry, psf: Psf) -> None:
    """With one pixel size, the MS has detail to give only if the HS is blurred, as one that was upsampled is."""
    if max(geometry.ratio) < _SAME_SIZE and max(psf.sigma) < _LEAST_BLUR:
        raise InputError(
            "The two images have the same pixel size, so there is nothing to sharpen. Use an MS with smaller pixels. "
            "If the HS was upsampled, give it at its original pixel size, or declare its PSF with the key psf."
        )


def _dates_apart(hs: Cube, ms: Cube) -> list[str]:
    if not (hs.acquired and ms.acquired):
        return []
    first, second = (date.fromisoformat(text[:10]) for text in (hs.acquired, ms.acquired))
    days = abs((first - second).days)
    if days <= _MOST_DAYS_APART:
        return []
    return [
        f"The HS is of {first} and the MS of {second}, {days / 30.4:.0f} months apart. Where the ground changed "
        "between the dates, the fused detail is unreliable."
    ]


def _same_ground(hs: Cube, ms: Cube, config: Config) -> list[Grid]:
    ratio = np.divide(ms.grid.shape, hs.grid.shape)
    if config.decimation and (np.abs(ratio - config.decimation) * hs.grid.shape < config.decimation).all():
        ratio = np.array(config.decimation)  # the last HS pixel may be cut short
    corner = np.subtract(config.sampling_offset, (ratio - 1) / 2) if config.sampling_offset else np.zeros(2)
    transform = Affine(ratio[1], 0, corner[1], 0, ratio[0], corner[0])
    return [Grid(hs.grid.shape, transform), Grid(ms.grid.shape, Affine.identity())]


def _local_axes(geometry: Geometry, overlap: Window) -> tuple[PerAxis, float]:
    centre = geometry.to_hs(np.array([(axis.start + axis.stop - 1) / 2 for axis in overlap])[None])
    reach = 8 if geometry.hs.swath else 1  # relief makes the single pixels of a swath uneven
    points = geometry.to_ms(centre + np.array([[0, 0], [reach, 0], [0, reach]]) - reach // 2)
    down, across = sorted((points[1:] - points[0]) / reach, key=lambda step: abs(step[1]) / np.hypot(*step))
    return (round(float(np.hypot(*down)), 6), round(float(np.hypot(*across)), 6)), float(np.arctan(down[1] / down[0]))
