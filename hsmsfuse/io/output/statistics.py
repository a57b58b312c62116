"""Each band's statistics, gathered from the stored values as they pass."""

from typing import Any

import numpy as np

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.progress import Parts
from hsmsfuse.io.output.encoding import Encoding


class Statistics:
    def __init__(self, encoding: Encoding, pixels: int, parts: Parts) -> None:
        self._pixels, self._parts, self._nodata = pixels, parts, encoding.dtype.type(encoding.nodata)
        limits: Any = np.finfo(encoding.dtype) if encoding.dtype.kind == "f" else np.iinfo(encoding.dtype)
        self._limits = np.array([limits.max, limits.min], encoding.dtype)
        self._ends = np.tile(self._limits, (len(encoding.bands), 1))  # lowest, highest
        self._sums = np.zeros((len(encoding.bands), 3))  # of ones, values and squares

    def add(self, stored: np.ndarray) -> np.ndarray:
        """Takes (bands, rows, columns), and returns which bands hold data there."""
        before = self._sums[:, 0].copy()
        values = np.ascontiguousarray(stored).reshape(len(stored), -1)

        def gather(bands: slice) -> None:
            _gather(values[bands], self._nodata, self._limits, self._ends[bands], self._sums[bands])

        self._parts.run(gather, len(values), values.nbytes)
        return self._sums[:, 0] > before

    def tags(self) -> list[dict[str, str]]:
        """For each band, under GDAL's names. As in GDAL, they are of the stored values."""
        bands = []
        for (low, high), (count, total, squares) in zip(self._ends.tolist(), self._sums.tolist()):
            figures = {"VALID_PERCENT": 100 * count / self._pixels}
            if count:
                deviation = max(squares / count - (total / count) ** 2, 0) ** 0.5
                figures |= {"MINIMUM": low, "MAXIMUM": high, "MEAN": total / count, "STDDEV": deviation}
            bands.append({f"STATISTICS_{name}": f"{value:.12g}" for name, value in figures.items()})
        return bands


@compiled
def _gather(values: np.ndarray, nodata: Any, limits: np.ndarray, ends: np.ndarray, sums: np.ndarray) -> None:
    """Two loops without branches, so that each runs in vector registers."""
    top, bottom = limits[0], limits[1]
    for band in range(len(values)):
        row, count, total, squares = values[band], 0, 0.0, 0.0
        for at in range(len(row)):
            valid = (row[at] != nodata) & (row[at] == row[at])
            value = np.float64(row[at]) if valid else 0.0
            count += valid
            total += value
            squares += value * value
        low, high = ends[band, 0], ends[band, 1]
        for at in range(len(row) if count else 0):
            valid = (row[at] != nodata) & (row[at] == row[at])
            lower, higher = row[at] if valid else top, row[at] if valid else bottom
            low = lower if lower < low else low
            high = higher if higher > high else high
        ends[band, 0], ends[band, 1] = low, high
        sums[band, 0] += count
        sums[band, 1] += total
        sums[band, 2] += squares
