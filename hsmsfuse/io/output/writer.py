"""GeoTIFF, COG, ENVI and Zarr out, window by window."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.resources import LEAST_MEMORY, Resources
from hsmsfuse.io.output.copying import convert
from hsmsfuse.io.output.creation import needs_copy, smallest_overview, with_defaults
from hsmsfuse.io.output.description import Description, Origin
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.io.output.envi import Envi
from hsmsfuse.io.output.geotiff import GeoTiff
from hsmsfuse.io.output.overviews import add_overviews
from hsmsfuse.io.output.target import Target
from hsmsfuse.io.rasters.stored import quietly

Write = Callable[[Window, np.ndarray], None]
GDAL_ERRORS = (RasterioError, CPLE_BaseError, SystemError)  # the last where GDAL gives no reason
_CACHED_BYTES = 2**28  # of a file, beyond which it is sent to the disk as it grows


@contextmanager
def raster_writer(
    target: Target,
    stage: Path,
    grid: Grid,
    encoding: Encoding,
    tile: int = 256,
    origin: Origin | None = None,
    resources: Resources | None = None,
    warnings: list[str] | None = None,
) -> Iterator[Write]:
    """Builds the output in `stage`, from windows on a lattice of `tile` pixels. Adds to `warnings` what it lost."""
    path, description = stage / target.path.name, Description(grid, encoding, origin or Origin())
    resources = resources or Resources(1, LEAST_MEMORY)
    with quietly(), rasterio.Env(GDAL_ONE_BIG_READ="YES"):  # ENVI rows go straight to the file
        try:
            if target.format == "ENVI":
                header = stage / target.header.name
                with closing(Envi(path, header, description, with_defaults(target), resources.workers)) as image:
                    image.reserve()
                    yield image.write
                    image.finish()
                return
            if target.format == "Zarr":
                from hsmsfuse.io.output.zarr import Zarr  # whose library is an extra

                with closing(Zarr(path, description, tile, resources.workers)) as store:
                    yield store.write
                    store.finish()
                return
            first, options = (stage / uuid.uuid4().hex, {}) if needs_copy(target) else (path, target.options)
            is_final = first == path and not smallest_overview(target)
            with open(first, "wb") as file:
                tiff = GeoTiff(file, description, tile, options, resources.workers)
                yield _sent_on(tiff.write, file) if is_final else tiff.write
                tiff.finish()
            if side := smallest_overview(target):
                add_overviews(first, encoding, grid.shape, side)
            losses = convert(first, path, target, resources) if first != path else []
            if warnings is not None:
                warnings += losses
        except GDAL_ERRORS as error:
            raise OSError(
                "GDAL gave no reason" if isinstance(error, SystemError) else error.__cause__ or error
            ) from None


def _sent_on(write: Write, file: BinaryIO) -> Write:
    """The disk then works beside the tiles and not after them, and the cube does not fill the system's cache."""

    def sending(window: Window, stored: np.ndarray) -> None:
        write(window, stored)
        if file.tell() > _CACHED_BYTES and hasattr(os, "posix_fadvise"):
            with suppress(OSError):  # it is only advice
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    return sending
