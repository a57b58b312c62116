"""An uncompressed GeoTIFF on disk. GDAL copies a window straight from it, with no use of its cache or our lock.

On that path GDAL does not notice a strip that is cut short, so each read checks that the file has not shrunk.
"""

import math
import os
import threading

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import Interleaving
from rasterio.errors import RasterioError
from rasterio.windows import Window as GdalWindow

from hsmsfuse.base.cube import Window
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.stored import check_length, damaged, open_dataset

_MOST_HELD = 100 * 10**6  # bytes
_SPARE_ROWS = 3  # so that a warp does not carry the next window off the rows that are held


def is_plain_tiff(dataset: rasterio.DatasetReader, entry: Entry) -> bool:
    if (
        dataset.driver != "GTiff"
        or dataset.compression
        or entry.archive
        or "NBITS" in dataset.tags(1, "IMAGE_STRUCTURE")
    ):
        return False
    rows, columns = dataset.block_shapes[0]
    if columns != dataset.width:
        return True
    bands = [1] if dataset.interleaving == Interleaving.pixel else dataset.indexes
    strips = [f"BLOCK_OFFSET_0_{strip}" for strip in range(math.ceil(dataset.height / rows))]
    return all(dataset.get_tag_item(strip, "TIFF", band) for band in bands for strip in strips)  # not sparse


class PlainTiff:
    def __init__(self, entry: Entry) -> None:
        self._name = str(entry)
        self._dataset = open_dataset(self._name, "GTiff", GTIFF_DIRECT_IO="YES")
        self._file = open(entry.path, "rb")  # noqa: SIM115
        self._size = entry.size
        self._lock = threading.Lock()  # a dataset is not thread-safe
        self._held: tuple[list[int], slice, np.ndarray] | None = None  # the last bands and whole rows that were read

    def read(self, window: Window, bands: list[int]) -> np.ndarray:
        try:
            with self._lock:
                values = self._from_rows(window, bands) if self._is_worth_rows(window) else self._read(window, bands)
        except (RasterioError, CPLE_BaseError) as error:
            raise damaged(self._name, error) from None
        check_length(self._name, os.fstat(self._file.fileno()).st_size, self._size)
        return values

    def _is_worth_rows(self, window: Window) -> bool:
        """A window of a file in strips takes a read for each row of each band. Whole rows take one for each band."""
        dataset = self._dataset
        values = (window[0].stop - window[0].start + 2 * _SPARE_ROWS) * dataset.width * dataset.count
        in_strips = dataset.block_shapes[0][1] == dataset.width and dataset.interleaving != Interleaving.pixel
        return in_strips and values * np.dtype(dataset.dtypes[0]).itemsize <= _MOST_HELD

    def _from_rows(self, window: Window, bands: list[int]) -> np.ndarray:
        """Tiles come in reading order, so the rows that were read last mostly hold the next window too."""
        rows, columns = window
        if not (
            self._held
            and self._held[0] == bands
            and self._held[1].start <= rows.start
            and rows.stop <= self._held[1].stop
        ):
            spare = _SPARE_ROWS if rows.stop - rows.start > 1 else 0
            wider = slice(max(rows.start - spare, 0), min(rows.stop + spare, self._dataset.height))
            self._held = None
            self._held = bands, wider, self._read((wider, slice(0, self._dataset.width)), bands)
        _, held, values = self._held
        return values[:, rows.start - held.start : rows.stop - held.start, columns].copy()

    def _read(self, window: Window, bands: list[int]) -> np.ndarray:
        area = GdalWindow.from_slices(*window)
        if self._dataset.interleaving == Interleaving.pixel:  # any other choice is read band by band
            return self._dataset.read(window=area)[bands]
        return self._dataset.read([band + 1 for band in bands], window=area)

    def close(self) -> None:
        with self._lock:
            self._dataset.close()
            self._file.close()
