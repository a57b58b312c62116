"""A tiled GeoTIFF, written as the tiles come.

GDAL makes the head, and compresses blocks, both in memory. We place the blocks ourselves: GDAL would write them in the
order in which they leave its cache, which turns on the workers, and would pass over a disk that fills as it closes.
"""

from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.io import DatasetWriter, MemoryFile

from hsmsfuse.base.cube import Grid, Window, runs
from hsmsfuse.base.progress import Parts
from hsmsfuse.io.output.blocks import Regrouper, block_shape, block_table
from hsmsfuse.io.output.creation import is_compressed, is_on
from hsmsfuse.io.output.description import SOFTWARE, Description, profile
from hsmsfuse.io.output.statistics import Statistics
from hsmsfuse.io.rasters.gdal import GDAL_LOCK

_STATISTICS_BYTES = 480  # the most that one band's statistics add to the head
_CLASSIC_BYTES = 2**32


class GeoTiff:
    def __init__(
        self, file: BinaryIO, description: Description, tile: int, options: Mapping[str, str], workers: int
    ) -> None:
        grid, encoding = description.grid, description.encoding
        self._file, self._description, self._workers = file, description, workers
        self._compressed, self._sparse = is_compressed(options), is_on(options.get("SPARSE_OK", "YES"))
        height, width = block_shape(grid.shape, tile, self._compressed)
        layout = {"TILED": "YES", "BLOCKYSIZE": str(height), "BLOCKXSIZE": str(width), "INTERLEAVE": "BAND"}
        self._options = {"BIGTIFF": "IF_SAFER", "PHOTOMETRIC": "MINISBLACK", **options, **layout}
        self._options |= {"ENDIANNESS": "LITTLE", "NUM_THREADS": "1"}
        parts = Parts(workers)
        self._blocks = Regrouper(grid.shape, (height, width), encoding, parts)
        self._statistics = Statistics(encoding, grid.shape[0] * grid.shape[1], parts)
        self._offsets, self._sizes = np.zeros((2, len(encoding.bands), *self._blocks.counts), np.int64)
        self._room = len(self._head([])) + _STATISTICS_BYTES * len(encoding.bands)
        file.seek(self._room)

    def write(self, window: Window, stored: np.ndarray) -> None:
        for row, column, block in self._blocks.add(window, stored):
            bands = np.flatnonzero(self._statistics.add(block) | (not self._sparse))
            if not len(bands):
                continue
            start = self._file.tell()
            sizes = self._append_compressed(block[bands]) if self._compressed else self._append(block, bands)
            self._offsets[bands, row, column] = start + np.cumsum(sizes) - sizes
            self._sizes[bands, row, column] = sizes

    def finish(self) -> None:
        self._blocks.check_whole()
        head = self._head(self._statistics.tags())
        offsets, sizes = block_table(head)
        if offsets.itemsize == 4 and self._file.tell() > _CLASSIC_BYTES:
            raise OSError("it passed the 4 GB that a TIFF can hold without --co BIGTIFF=YES")
        if len(head) > self._room or self._sizes.max() > np.iinfo(sizes.dtype).max:
            raise RuntimeError("the TIFF's head has no room for its tables")
        offsets[:], sizes[:] = self._offsets.ravel(), self._sizes.ravel()
        self._file.seek(0)
        self._file.write(head)

    def _append(self, block: np.ndarray, bands: np.ndarray) -> np.ndarray:
        for run in runs(bands):
            self._file.write(block[run].astype(block.dtype.newbyteorder("<"), copy=False).data)
        return np.full(len(bands), block[0].nbytes)

    def _append_compressed(self, layers: np.ndarray) -> np.ndarray:
        """Stacked into one tall band, the layers are blocks that GDAL compresses side by side."""
        tall = layers.reshape(1, -1, layers.shape[2])
        options = self._options | {"SPARSE_OK": "NO", "NUM_THREADS": str(self._workers)}
        with GDAL_LOCK, MemoryFile() as memory:
            with memory.open(**profile(Grid(tall.shape[1:]), 1, tall.dtype), **options) as scrap:
                scrap.write(tall)
            tiff = bytearray(memory.getbuffer())
        offsets, sizes = (table.astype(np.int64) for table in block_table(tiff))
        if not sizes.all():
            raise OSError("GDAL could not compress a block")
        self._file.write(b"".join(memoryview(tiff)[at : at + size] for at, size in zip(offsets, sizes)))
        return sizes

    def _head(self, statistics: list[dict[str, str]]) -> bytearray:
        """A whole GeoTIFF, but with no blocks."""
        grid, encoding = self._description.grid, self._description.encoding
        form = profile(grid, len(encoding.bands), encoding.dtype) | self._options | {"SPARSE_OK": "YES"}
        with GDAL_LOCK, MemoryFile() as memory:
            with memory.open(nodata=encoding.nodata, **form) as dataset:
                _describe(dataset, self._description)
                for index, tags in enumerate(statistics, 1):
                    dataset.update_tags(index, **tags)
            return bytearray(memory.getbuffer())


def _describe(dataset: DatasetWriter, description: Description) -> None:
    bands, origin = description.encoding.bands, description.origin
    texts = {f"HSMSFUSE_{name.upper()}": text for name, text in origin.texts().items()}
    dataset.update_tags(TIFFTAG_SOFTWARE=SOFTWARE, **texts)
    if origin.acquired:  # in the default domain too, since GDAL's copies drop the other
        dataset.update_tags(ACQUISITIONDATETIME=origin.acquired)
        dataset.update_tags(ns="IMAGERY", ACQUISITIONDATETIME=origin.acquired)
    if colours := dict(zip(description.true_colour, (ColorInterp.red, ColorInterp.green, ColorInterp.blue))):
        dataset.colorinterp = [colours.get(band, ColorInterp.undefined) for band in range(len(bands))]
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
