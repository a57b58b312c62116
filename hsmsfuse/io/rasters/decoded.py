"""Compressed rasters, decoded once.

The sample and the tiles, with their halos, come back to each block many times. GDAL's cache cannot spare them the
work, since the output's blocks push all else out of it. So what was decoded is kept in a nameless temporary file:
that takes none of the memory budget, and only the blocks that were asked for are ever decoded.
"""

import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import groupby
from typing import IO

import numpy as np

from hsmsfuse.base.cube import Window

Decode = Callable[[Window, list[int]], np.ndarray]

MAX_KEPT_BYTES = 2**30  # for each raster; it holds an EnMAP scene, or any band of a Sentinel-2 tile
_IN_MEMORY = 4 * 2**20  # bytes up to which no file is made
_STEP_BYTES = 32 * 2**20  # decoded in one step, where the blocks are small enough
_LEAST_ROWS = 32  # decoded in one step
_CELL_VALUES = 2**17  # a step is kept in cells of about this size, so that a window reads little more than itself


class DecodedOnce:
    """Reads windows of a raster of `shape` that is stored in blocks of `block`. Both are (bands, rows, columns)."""

    def __init__(self, decode: Decode, shape: tuple[int, ...], block: tuple[int, ...], dtype: np.dtype) -> None:
        self._decode, self._shape, self._dtype = decode, shape, dtype
        depth, rows, columns = block
        self._columns = min(columns * -(-_LEAST_ROWS // columns), shape[2])
        fitting = _STEP_BYTES // (depth * rows * self._columns * dtype.itemsize)
        self._rows = min(rows * min(-(-_LEAST_ROWS // rows), max(fitting, 1)), shape[1])
        self._depth = depth * max(_STEP_BYTES // (depth * self._rows * self._columns * dtype.itemsize), 1)
        self._starts: dict[tuple[tuple[int, ...], int, int], int] = {}  # of each step in the file
        self._end = 0
        self._room = MAX_KEPT_BYTES
        with suppress(OSError):
            self._room = min(self._room, shutil.disk_usage(tempfile.gettempdir()).free // 32)
        self._lock = threading.Lock()

    @cached_property
    def _file(self) -> IO[bytes]:
        return tempfile.SpooledTemporaryFile(_IN_MEMORY)

    def read(self, window: Window, bands: list[int]) -> np.ndarray:
        rows, columns = window
        ordered = sorted(set(bands))
        result = np.empty((len(ordered), rows.stop - rows.start, columns.stop - columns.start), self._dtype)
        for _, members in groupby(ordered, lambda band: band // self._depth):
            group = tuple(members)
            first = ordered.index(group[0])
            for down in _steps(rows, self._rows, self._shape[1]):
                for across in _steps(columns, self._columns, self._shape[2]):
                    with self._lock:
                        self._copy(group, (down, across), window, result[first : first + len(group)])
        return result if ordered == bands else result[np.searchsorted(ordered, bands)]

    def _copy(self, group: tuple[int, ...], step: Window, window: Window, into: np.ndarray) -> None:
        """Fill in the part of `window` that one step of decoding covers."""
        start = self._starts.get((group, step[0].start, step[1].start))
        if start is None:
            values = self._decode(step, list(group))
            self._keep(group, step, values)
            into[_overlap(step, window)] = values[_overlap(window, step)]
            return
        for cell in _cells(step, len(group)):
            shape = len(group), cell[0].stop - cell[0].start, cell[1].stop - cell[1].start
            size = shape[0] * shape[1] * shape[2] * self._dtype.itemsize
            if all(own.start < other.stop and other.start < own.stop for own, other in zip(cell, window)):
                self._file.seek(start)
                values = np.frombuffer(self._file.read(size), self._dtype).reshape(shape)
                into[_overlap(cell, window)] = values[_overlap(window, cell)]
            start += size

    def _keep(self, group: tuple[int, ...], step: Window, values: np.ndarray) -> None:
        if self._end + values.nbytes > self._room:  # tiles come in reading order, so little of it would serve again
            self._starts, self._end = {}, 0
        if values.nbytes > self._room:
            return
        try:
            self._file.seek(self._end)
            for cell in _cells(step, len(group)):
                self._file.write(values[_overlap(cell, step)].astype(self._dtype, copy=False).tobytes())
            self._file.flush()
        except OSError:  # with no room on the disk, reading is only slower
            self._starts, self._room = {}, 0
            return
        self._starts[group, step[0].start, step[1].start] = self._end
        self._end += values.nbytes

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._file.close()


def _steps(axis: slice, side: int, size: int) -> Iterator[slice]:
    """The stretches, on a lattice of `side`, that cover `axis`."""
    for start in range(axis.start // side * side, axis.stop, side):
        yield slice(start, min(start + side, size))


def _cells(step: Window, bands: int) -> Iterator[Window]:
    rows, columns = step
    height = min(max(int((_CELL_VALUES / bands) ** 0.5), 64), rows.stop - rows.start)
    width = max(_CELL_VALUES // (bands * height), 64)
    for top in range(rows.start, rows.stop, height):
        for left in range(columns.start, columns.stop, width):
            yield slice(top, min(top + height, rows.stop)), slice(left, min(left + width, columns.stop))


def _overlap(other: Window, own: Window) -> tuple[slice, ...]:
    """The index of their common part, in an array of all bands over `own`."""
    return slice(None), *(
        slice(max(theirs.start, mine.start) - mine.start, min(theirs.stop, mine.stop) - mine.start)
        for theirs, mine in zip(other, own)
    )
