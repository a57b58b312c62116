"""A Zarr store of format 2, laid out by the CF conventions so that both xarray and GDAL read it.

zarr writes the metadata and the coordinates. We place the cube's chunks ourselves, so that they are compressed by the
run's own workers and no write is still under way when a stopped run clears its stage.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.progress import Parts
from hsmsfuse.io.output.blocks import Regrouper, block_shape
from hsmsfuse.io.output.description import SOFTWARE, Description
from hsmsfuse.io.output.store import CUBE, seal

# With blocks near 256 pixels a side, a map of an EnMAP band reads 7% of the cube, and a spectrum 0.5%.
_CHUNK_BANDS = 16
_CODEC = Blosc("zstd", 1, Blosc.SHUFFLE)

Coordinate = tuple[tuple[str, ...], np.ndarray, dict[str, Any]]  # its dimensions, values and attributes


class Zarr:
    def __init__(self, path: Path, description: Description, tile: int, workers: int) -> None:
        grid, encoding = description.grid, description.encoding
        height, width = map(min, block_shape(grid.shape, tile, True), grid.shape)
        self._path, self._description = path, description
        self._chunk = min(_CHUNK_BANDS, len(encoding.bands)), height, width
        self._blocks = Regrouper(grid.shape, (height, width), encoding, Parts(workers))
        self._dtype = encoding.dtype.newbyteorder("<")
        self._pool = ThreadPoolExecutor(workers)
        (path / CUBE).mkdir(parents=True)

    def write(self, window: Window, stored: np.ndarray) -> None:
        depth = self._chunk[0]
        for row, column, block in self._blocks.add(window, stored):
            chunks = {f"{at // depth}.{row}.{column}": block[at : at + depth] for at in range(0, len(block), depth)}
            list(self._pool.map(self._write_chunk, chunks, chunks.values()))

    def _write_chunk(self, key: str, values: np.ndarray) -> None:
        values = np.pad(values, [(0, lack), (0, 0), (0, 0)]) if (lack := self._chunk[0] - len(values)) else values
        (self._path / CUBE / key).write_bytes(_CODEC.encode(values.astype(self._dtype, copy=False)))

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def finish(self) -> None:
        self._blocks.check_whole()
        grid, encoding = self._description.grid, self._description.encoding
        spectral, coordinates = _band_coordinates(self._description)
        coordinates |= _map_coordinates(grid)
        dimensions = [spectral, "y", "x"]
        attributes = _cube_attributes(self._description) | {"_ARRAY_DIMENSIONS": dimensions}
        attributes["coordinates"] = " ".join(name for name in coordinates if name not in dimensions)

        group = zarr.open_group(self._path, mode="a", zarr_format=2, attributes=_store_attributes(self._description))
        for name, (own, values, labels) in coordinates.items():
            labels = labels | {"_ARRAY_DIMENSIONS": own}
            # With no fill value, xarray takes none of the values for a gap.
            group.create_array(name, data=values, chunks=values.shape, fill_value=None, attributes=labels)
        group.create_array(
            CUBE,
            shape=(len(encoding.bands), *grid.shape),
            dtype=self._dtype,
            chunks=self._chunk,
            compressors=_CODEC,
            fill_value=encoding.nodata,
            attributes=attributes,
        )
        zarr.consolidate_metadata(self._path, zarr_format=2)
        seal(self._path)


def _store_attributes(description: Description) -> dict[str, Any]:
    origin = description.origin
    attributes = {"Conventions": "CF-1.8", "source": SOFTWARE}
    attributes |= {"time_coverage_start": origin.acquired} if origin.acquired else {}
    return attributes | {f"hsmsfuse_{name}": text for name, text in origin.texts().items()}


def _cube_attributes(description: Description) -> dict[str, Any]:
    bands, crs = description.encoding.bands, description.grid.crs
    attributes: dict[str, Any] = {}
    if bands[0].scale != 1 or bands[0].offset:
        attributes |= {"scale_factor": float(bands[0].scale), "add_offset": float(bands[0].offset)}
    if bands[0].unit and len({band.unit for band in bands}) == 1:
        attributes["units"] = bands[0].unit
    if crs:  # GDAL before 3.9 reads only the second
        attributes |= {"grid_mapping": "spatial_ref", "_CRS": {"wkt": crs.to_wkt()}}
    return attributes


def _band_coordinates(description: Description) -> tuple[str, dict[str, Coordinate]]:
    """The bands' dimension, and what lies along it. GDAL shows only the coordinate that has the dimension's name."""
    bands = description.encoding.bands
    centres, widths = np.array([(band.wavelength or 0, band.fwhm or 0) for band in bands], float).T
    along = ("wavelength",) if centres.all() else ("band",)
    coordinates: dict[str, Coordinate] = {
        "band": (along, np.array(description.numbers, np.int32), {}),
        "good_wavelengths": (along, np.array([band.good for band in bands], np.uint8), {}),
    }
    if centres.any():
        coordinates["wavelength"] = along, centres, {"units": "nm", "standard_name": "radiation_wavelength"}
    if widths.any():
        coordinates["fwhm"] = along, widths, {"units": "nm"}
    return along[0], coordinates


def _map_coordinates(grid: Grid) -> dict[str, Coordinate]:
    """The centres of the pixels, and the CRS as rioxarray keeps it."""
    transform, crs = grid.transform, grid.crs
    if transform is None:
        return {}
    mapping = {"GeoTransform": " ".join(map(repr, transform.to_gdal()))}
    x: dict[str, Any] = {"axis": "X", "standard_name": "projection_x_coordinate"}
    y: dict[str, Any] = {"axis": "Y", "standard_name": "projection_y_coordinate"}
    if crs:
        mapping |= dict.fromkeys(("crs_wkt", "spatial_ref"), crs.to_wkt())
    if crs and crs.is_geographic:
        x |= {"standard_name": "longitude", "units": "degrees_east"}
        y |= {"standard_name": "latitude", "units": "degrees_north"}
    elif crs:
        x["units"] = y["units"] = crs.linear_units
    return {
        "y": (("y",), transform.f + transform.e * (np.arange(grid.shape[0]) + 0.5), y),
        "x": (("x",), transform.c + transform.a * (np.arange(grid.shape[1]) + 0.5), x),
        "spatial_ref": ((), np.array(0, np.int32), mapping),
    }
