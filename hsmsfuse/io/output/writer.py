"""GeoTIFF, COG and ENVI out, window by window."""

import logging
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.io import DatasetWriter, MemoryFile
from rasterio.transform import Affine
from rasterio.windows import Window as GdalWindow

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.errors import InputError, OutputError
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.io.output.target import Target
from hsmsfuse.io.rasters.envi import read_header, spectral_fields
from hsmsfuse.io.rasters.gdal import GDAL_LOCK
from hsmsfuse.io.rasters.stored import quietly

Write = Callable[[Window, np.ndarray], None]


def check_writable(target: Target, grid: Grid, bands: int, dtype: str) -> None:
    """Try the format and its options on a scrap in memory, and look at the free space."""
    complaints: list[str] = []
    listener = logging.Handler(logging.WARNING)
    listener.emit = lambda record: complaints.append(record.getMessage())  # type: ignore[method-assign]
    logging.getLogger("rasterio").addHandler(listener)
    try:
        with quietly(), rasterio.Env(GDAL_PAM_ENABLED="NO"), MemoryFile() as first, MemoryFile(ext="img") as second:
            with first.open(**_profile(Grid((16, 16), grid.transform, grid.crs), min(bands, 3), dtype)) as scrap:
                rasterio.shutil.copy(scrap, second.name, driver=target.format, **_options(target, 256))
            with rasterio.open(second.name) as copy:
                kept = not grid.transform or (~grid.transform * copy.transform).almost_equals(Affine.identity(), 1e-6)
    except (RasterioError, CPLE_BaseError, SystemError) as error:  # the last where GDAL gives no reason
        complaints.append(str(error))
    finally:
        logging.getLogger("rasterio").removeHandler(listener)
    if complaints:
        raise InputError(f"{target.path}: {target.format} refuses {dtype} or a --co option: {complaints[0]}")
    if not kept:
        raise InputError(f"{target.path}: this format, as it is set up, cannot hold the MS's grid. Write a GeoTIFF.")
    size = bands * grid.shape[0] * grid.shape[1] * np.dtype(dtype).itemsize
    packed = target.options.get("COMPRESS", "NONE").upper() != "NONE"
    needed = size * (2.0 if target.format == "COG" else 0.25 if packed else 1.02)
    folder = next(parent for parent in target.path.parents if parent.exists())
    if (free := shutil.disk_usage(folder).free) < needed:
        raise OutputError(
            f"{target.path} needs {needed / 1e9:.3g} GB of disk space, and {free / 1e9:.3g} GB are free. "
            "Free some, or make the output smaller with --dtype, --co COMPRESS=DEFLATE or hs_bands."
        )


def _profile(grid: Grid, bands: int, dtype: object) -> dict[str, Any]:
    rows, columns = grid.shape
    return {
        "driver": "GTiff",
        "height": rows,
        "width": columns,
        "count": bands,
        "dtype": dtype,
        "transform": grid.transform,
        "crs": grid.crs,
    }


def _options(target: Target, block: int) -> dict[str, str]:
    if target.format == "ENVI":
        return {"INTERLEAVE": "BSQ", **target.options}
    if target.format == "COG":
        return {
            "BLOCKSIZE": "256",
            "COMPRESS": "DEFLATE",
            "RESAMPLING": "AVERAGE",
            "BIGTIFF": "IF_SAFER",
            **target.options,
        }
    tiled = target.options.get("TILED", "YES").upper() in ("YES", "TRUE", "ON", "1")
    layout = {"TILED": "YES", "BLOCKXSIZE": str(block), "BLOCKYSIZE": str(block)} if tiled else {}
    return {**layout, "INTERLEAVE": "BAND", "PHOTOMETRIC": "MINISBLACK", "BIGTIFF": "IF_SAFER", **target.options}


@contextmanager
def raster_writer(target: Target, stage: Path, grid: Grid, encoding: Encoding, tile: int = 256) -> Iterator[Write]:
    """Builds the output in `stage`. Windows on a lattice of `tile` pixels fill whole blocks."""
    path = stage / target.path.name
    block = next(side for side in (256, 128, 64, 32, 16) if tile % side == 0 or tile >= max(grid.shape))
    block = min(block, -(-max(grid.shape) // 16) * 16)
    first = path.with_name(f"{path.name}.plain") if target.format == "COG" else path
    options = _options(Target(first) if target.format == "COG" else target, block)
    profile = _profile(grid, len(encoding.bands), encoding.dtype) | {"nodata": encoding.nodata}
    profile["driver"] = "ENVI" if target.format == "ENVI" else "GTiff"
    with quietly(), rasterio.Env(GDAL_ONE_BIG_READ="YES"):  # ENVI rows go straight to the file
        try:
            with rasterio.open(first, "w", **profile, **options) as dataset:
                if target.format == "ENVI":
                    _reserve(path, dataset)
                else:
                    _describe(dataset, encoding)

                def write(window: Window, stored: np.ndarray) -> None:
                    with GDAL_LOCK:
                        dataset.write(stored, window=GdalWindow.from_slices(*window))

                yield write
            if target.format == "ENVI":
                _finish_header(stage, stage / target.beside(".hdr").name, encoding)
                return
            _verify(first, options)
            if target.format == "COG":
                rasterio.shutil.copy(first, path, driver="COG", **_options(target, block))
                rasterio.shutil.delete(first)
                _verify(path, target.options)
        except (RasterioError, CPLE_BaseError) as error:
            raise OSError(str(error.__cause__ or error)) from None


def _describe(dataset: DatasetWriter, encoding: Encoding) -> None:
    bands = encoding.bands
    dataset.scales, dataset.offsets = [band.scale for band in bands], [band.offset for band in bands]
    dataset.descriptions, dataset.units = [band.name for band in bands], [band.unit for band in bands]
    for index, band in enumerate(bands, 1):
        dataset.update_tags(index, bbl=int(band.good))
        for value, key, standard in [
            (band.wavelength, "wavelength", "CENTRAL_WAVELENGTH_UM"),
            (band.fwhm, "fwhm", "FWHM_UM"),
        ]:
            if value:
                dataset.update_tags(index, **{key: f"{value:.12g}"}, wavelength_units="Nanometers")
                dataset.update_tags(index, ns="IMAGERY", **{standard: f"{value / 1000:.12g}"})


def _reserve(path: Path, dataset: DatasetWriter) -> None:
    """Claim the space now, since a write that fails later would leave zeros."""
    if hasattr(os, "posix_fallocate"):
        with open(path, "rb+") as file:
            size = dataset.count * dataset.height * dataset.width * np.dtype(dataset.dtypes[0]).itemsize
            os.posix_fallocate(file.fileno(), 0, size)


def _finish_header(stage: Path, header: Path, encoding: Encoding) -> None:
    written = next(stage.glob("*.hdr"))
    fields = read_header(written) or {}
    if "byte order" not in fields:
        raise OSError("the header was cut short")
    for file in [written, *stage.glob("*.aux.xml")]:
        file.unlink()
    fields["description"] = "{Fused by hsmsfuse}"
    fields |= spectral_fields(encoding.bands, encoding.nodata, encoding.reflectance_factor)
    header.write_text("ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items()), encoding="utf-8")


def _verify(path: Path, options: Mapping[str, str]) -> None:
    """rasterio passes over errors that come while a file is closed, so check that every block got there."""
    size = path.stat().st_size
    with rasterio.open(path) as dataset:
        (height, width), banded = dataset.block_shapes[0], dataset.profile.get("interleave") == "band"
        for band in dataset.indexes if banded else [1]:
            for y, x in np.ndindex(-(-dataset.height // height), -(-dataset.width // width)):
                start, length = (
                    int(dataset.get_tag_item(f"BLOCK_{key}_{x}_{y}", "TIFF", band) or 0) for key in ("OFFSET", "SIZE")
                )
                if start + length > size or not (length or "SPARSE_OK" in options):
                    raise OSError("some of the image never reached the disk")
