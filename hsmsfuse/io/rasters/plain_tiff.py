"""An uncompressed GeoTIFF on disk. GDAL copies a window straight from it, with no use of its cache or our lock.

On that path GDAL does not notice a strip that is cut short, so each read checks that the file has not shrunk.
"""

import math
import os
import threading
from itertools import repeat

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
_ROWS = 16  # that are read and held together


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
    names = [f"BLOCK_OFFSET_0_{strip}" for strip in range(math.ceil(dataset.height / rows))]
    return all(all(map(dataset.get_tag_item, names, repeat("TIFF"), repeat(band))) for band in bands)  # not sparse


class PlainTiff:
    def __init__(self, entry: Entry) -> None:
        self._name = str(entry)
        self._dataset = open_dataset(self._name, "GTiff", GTIFF_DIRECT_IO="YES")
        self._file = open(entry.path, "rb")  # noqa: SIM115
        self._size = entry.size
        self._lock = threading.Lock()  # a dataset is not thread-safe
        self._held: dict[tuple[int, ...], np.ndarray] = {}  # by first row and bands, the last to be used coming last
        self._row_bytes = self._dataset.width * self._dataset.count * np.dtype(self._dataset.dtypes[0]).itemsize
        columns = self._dataset.block_shapes[0][1]
        self._in_strips = columns == self._dataset.width and self._dataset.interleaving != Interleaving.pixel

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
        height, width = (axis.stop - axis.start for axis in window)
        fits = (height + 2 * _ROWS) * self._row_bytes <= _MOST_HELD
        return self._in_strips and fits and height > 0 and width < self._dataset.width

    def _from_rows(self, window: Window, bands: list[int]) -> np.ndarray:
        """Tiles come in reading order, so the rows that were read last mostly hold the next window too."""
        (rows, columns), parts = window, []
        for top in range(rows.start // _ROWS * _ROWS, rows.stop, _ROWS):
            if (values := self._held.pop((top, *bands), None)) is None:
                whole = slice(top, min(top + _ROWS, self._dataset.height)), slice(0, self._dataset.width)
                values = self._read(whole, bands)
            self._held[top, *bands] = values
            if len(self._held) * _ROWS * self._row_bytes > _MOST_HELD:
                del self._held[next(iter(self._held))]
            parts.append(values[:, max(rows.start - top, 0) : rows.stop - top, columns])
        return np.concatenate(parts, 1)

    def _read(self, window: Window, bands: list[int]) -> np.ndarray:
        area = GdalWindow.from_slices(*window)
        if self._dataset.interleaving == Interleaving.pixel:  # any other choice is read band by band
            return self._dataset.read(window=area)[bands]
        return self._dataset.read([band + 1 for band in bands], window=area)

    def close(self) -> None:
        with self._lock:
            self._dataset.close()
            self._file.close()
