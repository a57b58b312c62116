"""How the grids of two inputs relate: their ratio, their angle and their overlap."""

from dataclasses import replace

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.cube import Cube, Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.sensors.geometry import Geometry, is_empty

MAX_RATIO = 32


def relate(hs: Cube, ms: Cube, config: Config, warnings: list[str]) -> Geometry:
    """Settle the two grids, and refuse a pair that cannot be what the config says."""
    georeferenced = hs.grid.transform is not None and ms.grid.transform is not None
    if georeferenced:
        if config.sampling_offset:
            raise InputError("sampling_offset: both files are georeferenced, and that fixes it. Use the key shift.")
        crs: CRS | None = hs.grid.crs or ms.grid.crs
        if bool(hs.grid.crs) != bool(ms.grid.crs):
            warnings.append(f"{ms.name if hs.grid.crs else hs.name} has no CRS, so that of the other file is assumed.")
        grids = [Grid(cube.grid.shape, cube.grid.transform, cube.grid.crs or crs) for cube in (hs, ms)]
    else:
        if hs.grid.transform or ms.grid.transform:
            bare = ms.name if hs.grid.transform else hs.name
            warnings.append(f"{bare} is not georeferenced, so both files are taken to cover the same ground.")
        grids = _same_ground(hs, ms, config)
    geometry = Geometry(grids[0], grids[1], georeferenced, shift=config.shift or (0.0, 0.0))
    overlap = geometry.overlap()
    if is_empty(overlap):
        suspect = "the key shift" if any(geometry.shift) else "their CRS"
        raise InputError(f"{hs.name} and {ms.name} do not overlap. Check that both show one place, and {suspect}.")
    ratio, angle = _local_axes(geometry, overlap)
    if min(ratio) < 0.999 or (max(ratio) < 1.001 and len(hs.bands) < len(ms.bands)):
        raise InputError(
            f"{hs.name} has pixels no larger than those of {ms.name}. The coarse cube comes first: swap the inputs."
        )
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


def _same_ground(hs: Cube, ms: Cube, config: Config) -> list[Grid]:
    ratio = np.divide(ms.grid.shape, hs.grid.shape)
    if config.decimation and (np.abs(ratio - config.decimation) * hs.grid.shape < config.decimation).all():
        ratio = np.array(config.decimation)  # the last HS pixel may be cut short
    corner = np.subtract(config.sampling_offset, (ratio - 1) / 2) if config.sampling_offset else np.zeros(2)
    transform = Affine(ratio[1], 0, corner[1], 0, ratio[0], corner[0])
    return [Grid(hs.grid.shape, transform), Grid(ms.grid.shape, Affine.identity())]


def _local_axes(geometry: Geometry, overlap: Window) -> tuple[PerAxis, float]:
    centre = geometry.to_hs(np.array([(axis.start + axis.stop - 1) / 2 for axis in overlap])[None])
    points = geometry.to_ms(centre + [[0, 0], [1, 0], [0, 1]])
    down, across = sorted(points[1:] - points[0], key=lambda step: abs(step[1]) / np.hypot(*step))
    return (round(float(np.hypot(*down)), 6), round(float(np.hypot(*across)), 6)), float(np.arctan(down[1] / down[0]))
