"""The blocks of a TIFF: their shape, their table, and how tiles are regrouped into them."""

import struct
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.base.progress import Parts
from hsmsfuse.io.output.encoding import Encoding

_PADDING = 0.015  # the share of either side that may be wasted for the sake of larger blocks
_OFFSETS, _SIZES = 324, 325  # the TIFF tags TileOffsets and TileByteCounts
_INTEGERS = {3: "<u2", 4: "<u4", 16: "<u8"}  # by TIFF type


def block_shape(shape: tuple[int, int], tile: int, compressed: bool) -> tuple[int, int]:
    """Blocks near 256 pixels a side that waste little at the edges, which costs nothing if they are compressed.

    Their height divides the tile's, so that no row of tiles has to wait in memory for the next.
    """

    def best(extent: int, sides: list[int]) -> int:
        waste = {side: 0 if compressed else max(-extent % side / extent, _PADDING) for side in sides}
        return min(min(sides, key=waste.__getitem__), -(-extent // 16) * 16)

    sides = sorted(range(16, 400, 16), key=lambda side: abs(side - 256))
    heights = [side for side in sides if tile % side == 0 or tile >= shape[0]]
    return best(shape[0], [side for side in heights if side > 16] or [16]), best(shape[1], sides[:20])


def block_table(tiff: bytearray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and sizes of a little-endian TIFF's blocks, as views through which they can be set."""
    big = tiff[2] == 43
    word, counter = ("Q", "<Q") if big else ("I", "<H")
    width, entry = struct.calcsize(f"<{word}"), struct.Struct(f"<HH{word}{word}")
    (directory,) = struct.unpack_from(f"<{word}", tiff, width)
    (entries,) = struct.unpack_from(counter, tiff, directory)
    tables = {}
    for index in range(entries):
        at = directory + struct.calcsize(counter) + index * entry.size
        tag, kind, count, place = entry.unpack_from(tiff, at)
        if tag in (_OFFSETS, _SIZES):
            dtype = np.dtype(_INTEGERS[kind])
            within_entry = count * dtype.itemsize <= width
            tables[tag] = np.frombuffer(tiff, dtype, count, at + entry.size - width if within_entry else place)
    return tables[_OFFSETS], tables[_SIZES]


class Regrouper:
    """Cuts tiles into blocks. A block that lies across two tiles waits for the second."""

    def __init__(self, shape: tuple[int, int], block: tuple[int, int], encoding: Encoding, parts: Parts) -> None:
        self._block, self._encoding, self._parts = block, encoding, parts
        self._spare: list[np.ndarray] = []  # the last two that were written, since fresh memory is slow to touch
        self._waiting: dict[tuple[int, int], np.ndarray] = {}
        heights, widths = (np.diff(np.r_[0:extent:side, extent]) for extent, side in zip(shape, block))
        self._missing = np.outer(heights, widths)  # pixels, by block
        self.counts = self._missing.shape

    def add(self, window: Window, stored: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
        """The row, the column and the (bands, height, width) values of each block that is now whole.

        The values last until the next block is asked for.
        """
        down, across = (list(_pieces(axis, side)) for axis, side in zip(window, self._block))
        for (row, rows_there, rows_here), (column, columns_there, columns_here) in product(down, across):
            piece, block = stored[:, rows_here, columns_here], self._waiting.pop((row, column), None)
            on_edge = block is None and self._missing[row, column] < self._block[0] * self._block[1]
            if block is None:
                block = (
                    self._spare.pop() if self._spare else np.empty((len(stored), *self._block), self._encoding.dtype)
                )
            copy = partial(self._copy, piece, block, (rows_there, columns_there), on_edge)
            self._parts.run(copy, len(stored), piece.nbytes)
            self._missing[row, column] -= piece[0].size
            if self._missing[row, column]:
                self._waiting[row, column] = block
            else:
                yield row, column, block
                self._spare = [*self._spare[-1:], block]

    def _copy(self, piece: np.ndarray, block: np.ndarray, window: Window, blank_first: bool, bands: slice) -> None:
        if blank_first:
            block[bands] = self._encoding.dtype.type(self._encoding.nodata)
        block[bands, *window] = piece[bands]

    def check_whole(self) -> None:
        if self._missing.any():
            raise RuntimeError("the tiles did not cover the output exactly once")


def _pieces(axis: slice, side: int) -> Iterator[tuple[int, slice, slice]]:
    """Each block that a stretch meets, with their common part as the block counts it and as the stretch does."""
    for index in range(axis.start // side, -(-axis.stop // side)):
        start, stop = max(index * side, axis.start), min((index + 1) * side, axis.stop)
        yield index, slice(start - index * side, stop - index * side), slice(start - axis.start, stop - axis.start)
