"""A COG's averaged overviews. GDAL's own take longer than compressing the cube does."""

from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from hsmsfuse.base.cube import Grid, windows
from hsmsfuse.base.jit import compiled
from hsmsfuse.io.output.description import Description
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.io.output.geotiff import GeoTiff

_TILE = 128


def add_overviews(path: Path, encoding: Encoding, shape: tuple[int, int], smallest: int) -> None:
    """Halves the raster until it fits a side of `smallest`. Each level is the .ovr file of the one before."""
    while max(shape) > smallest:
        grid, halved = Grid((-(-shape[0] // 2), -(-shape[1] // 2))), Path(f"{path}.ovr")
        # Along an odd side, the one cell of a single pixel lies in the middle, where it displaces the rest least.
        edges = [np.rint(np.linspace(0, size, cells + 1)).astype(np.int64) for size, cells in zip(shape, grid.shape)]
        with rasterio.open(path) as source, open(halved, "wb") as file:
            tiff = GeoTiff(file, Description(grid, encoding), _TILE, {}, 1)
            for window in windows(grid.whole, _TILE):
                rows, columns = (along[axis.start : axis.stop + 1] for along, axis in zip(edges, window))
                fine = source.read(window=((rows[0], rows[-1]), (columns[0], columns[-1])))
                nodata, whole = fine.dtype.type(encoding.nodata), fine.dtype.kind != "f"
                tiff.write(window, _average(fine, rows - rows[0], columns - columns[0], nodata, whole))
            tiff.finish()
        path, shape = halved, grid.shape


@compiled
def _average(fine: np.ndarray, rows: np.ndarray, columns: np.ndarray, nodata: Any, whole: bool) -> np.ndarray:
    """The mean of the valid values in each cell of one or two pixels a side; one of them, if the mean is nodata."""
    coarse = np.empty((len(fine), len(rows) - 1, len(columns) - 1), fine.dtype)
    for band in range(len(fine)):
        for row in range(len(rows) - 1):
            upper, lower, means = fine[band, rows[row]], fine[band, rows[row + 1] - 1], coarse[band, row]
            for column in range(len(means)):
                left, right = columns[column], columns[column + 1] - 1
                total, count, last = 0.0, 0, nodata
                for value in (upper[left], upper[right], lower[left], lower[right]):
                    if value != nodata and value == value:
                        total, count, last = total + value, count + 1, value
                if count:
                    means[column] = np.rint(total / count) if whole else total / count
                if not count or means[column] == nodata:
                    means[column] = last
    return coarse
