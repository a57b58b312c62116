"""Scenes of any size, stored as agencies store them: a small cube, mirrored, with fresh noise."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from bench.rasters import Raster, create, mirrored, read_reference, tag_wavelengths
from bench.scenes import SNR
from hsmsfuse.simulation.observe import noise_sigma

_PEAK = 10_000  # the stored value of the brightest ground
SENTINEL_OFFSET = 1000
JPEG_2000 = {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True, "blockxsize": 1024, "blockysize": 1024}


def ground(reference: Path, multiple: int) -> Raster:
    """In stored values. Its sides are whole pixels of every sensor, so that all the images mirror alike."""
    cube = read_reference(reference).trimmed(multiple)
    if cube.wavelengths is None or not cube.data.size:
        raise click.ClickException(f"{reference} needs wavelengths, and at least {multiple} pixels a side.")
    return replace(cube, data=np.nan_to_num(cube.data) * (_PEAK / np.nanmax(cube.data)))


def write_hs(path: Path, cube: Raster, ratio: int, side: int) -> Path:
    """int16 in strips, band after band. `side` is in MS pixels."""
    return _write(path, cube.degraded(ratio), side // ratio, "int16", interleave="band")


def write_guide(path: Path, cube: Raster, names: list[str], side: int) -> Path:
    """Sentinel-2 bands, all at 10 m, in one tiled GeoTIFF."""
    return _write(path, cube.sentinel_2(names), side, "int16", tiled=True, interleave="band")


def _write(path: Path, small: Raster, side: int, dtype: str, **options: Any) -> Path:
    with create(path, len(small.data), replace(small.grid, shape=(side, side)), dtype, **options) as dataset:
        for index, band in enumerate(_enlarged(small, side, path.name), 1):
            dataset.write(np.rint(band).clip(np.iinfo(dtype).min).astype(dtype), index)
        tag_wavelengths(dataset, small.wavelengths)
    return path


def _enlarged(small: Raster, side: int, name: str) -> Iterator[np.ndarray]:
    random = np.random.default_rng(list(name.encode()))
    for band, noise in zip(small.data, noise_sigma(small.data, SNR)):
        yield mirrored(band, side) + float(noise) * random.standard_normal((side, side), np.float32)
