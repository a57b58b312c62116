"""What can be known of an output before any work is spent on it."""

import logging
import os
import shutil
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from hsmsfuse.base.cube import Grid
from hsmsfuse.base.errors import InputError, OutputError
from hsmsfuse.io.output.creation import is_compressed, needs_copy, with_defaults
from hsmsfuse.io.output.description import profile
from hsmsfuse.io.output.target import Target
from hsmsfuse.io.output.writer import GDAL_ERRORS
from hsmsfuse.io.rasters.stored import quietly


def check_writable(target: Target, grid: Grid, bands: int, dtype: str) -> None:
    if target.format == "Zarr":
        if grid.transform and (grid.transform.b or grid.transform.d):
            raise InputError(
                f"{target.path}: the MS's grid is rotated, which Zarr's x and y cannot say. Write a GeoTIFF."
            )
    elif target.options or target.format != "GTiff":
        _try_on_a_scrap(target, Grid((16, 16), grid.transform, grid.crs), min(bands, 5), dtype)
    pixels = grid.shape[0] * grid.shape[1]
    share = 0.25 if target.format == "Zarr" or is_compressed(with_defaults(target)) else 1.02
    share += 1.6 if target.format == "COG" else needs_copy(target)
    needed = pixels * (bands * np.dtype(dtype).itemsize * share + 8 * target.with_quality)
    folder = next(parent for parent in Path(os.path.realpath(target.path)).parents if parent.exists())
    if (free := shutil.disk_usage(folder).free) < needed:
        raise OutputError(
            f"{target.path} needs {needed / 1e9:.3g} GB of disk space, and {free / 1e9:.3g} GB are free. "
            "Free some, or make the output smaller with --bounds, --dtype, --co COMPRESS=DEFLATE or output_bands."
        )


def _try_on_a_scrap(target: Target, grid: Grid, bands: int, dtype: str) -> None:
    complaints: list[str] = []
    listener = logging.Handler(logging.WARNING)
    listener.emit = lambda record: complaints.append(record.getMessage())  # type: ignore[method-assign]
    logging.getLogger("rasterio").addHandler(listener)
    try:
        with quietly(), rasterio.Env(GDAL_PAM_ENABLED="NO"), MemoryFile() as first, MemoryFile(ext="img") as second:
            with first.open(**profile(grid, bands, dtype)) as scrap:
                rasterio.shutil.copy(scrap, second.name, driver=target.format, **with_defaults(target))
            with rasterio.open(second.name) as copy:
                kept = not grid.transform or (~grid.transform * copy.transform).almost_equals(Affine.identity(), 1e-6)
                kept = kept and copy.shape == grid.shape
    except GDAL_ERRORS as error:
        complaints.append(str(error))
    finally:
        logging.getLogger("rasterio").removeHandler(listener)
    if complaints:
        given = "".join(f", or --co {name}={value}" for name, value in target.options.items())
        raise InputError(f"{target.path}: {target.format} refuses these bands of {dtype}{given}: {complaints[0]}")
    if not kept:
        raise InputError(f"{target.path}: this format, as it is set up, cannot hold the MS's grid. Write a GeoTIFF.")
