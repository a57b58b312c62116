"""Whether a file holds all the bytes that its own structure calls for.

GDAL opens a file that was cut short. It then gives zeros for some formats, loses the tags of others, and complains of
the rest only if the missing part is read.
"""

import struct
from collections.abc import Iterator
from typing import IO

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.windows import Window as GdalWindow

from hsmsfuse.io.rasters.blocks import block_bytes, check_block
from hsmsfuse.io.rasters.entries import Entry, locate
from hsmsfuse.io.rasters.names import real_files, subdataset_file
from hsmsfuse.io.rasters.stored import check_length, damaged, open_dataset

_MOST_PARTS = 20_000  # directories of a TIFF, or boxes of a JP2, that are looked at
_TAIL = 4096  # bytes in which a codestream's end is looked for, since padding may follow it
_TEXT_GRIDS = ("AAIGrid", "GRASSASCIIGrid", "ISG")  # GDAL never returns from a jump far past the end of one
_TIFF_BYTES = dict(enumerate([1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4], 1)) | {16: 8, 17: 8, 18: 8}  # by a tag's type
_WIDTH, _HEIGHT, _BITS, _COMPRESSION, _SAMPLES, _STRIP_ROWS, _PLANAR = 256, 257, 258, 259, 277, 278, 284
_STRIPS, _TILES = (273, 279), (324, 325)  # the tags of their offsets and of their lengths
_LAYOUT = {_WIDTH, _HEIGHT, _BITS, _COMPRESSION, _SAMPLES, _STRIP_ROWS, _PLANAR, *_STRIPS, *_TILES}


def check_whole(name: str, dataset: rasterio.DatasetReader) -> None:
    """Refuse a local raster that is cut short. A VRT's sources are checked one by one."""
    if dataset.driver == "VRT" or not real_files(name):
        return
    entry, needs = locate(subdataset_file(name) or name), _NEEDS.get(dataset.driver)
    if entry:
        _check_mask_file(entry)
    if entry and needs:
        size = entry.size
        with entry.open() as stream:
            for needed in needs(stream, size):
                check_length(name, size, needed)
    elif entry and dataset.driver == "netCDF" and entry.head(4) in (b"CDF\x01", b"CDF\x02"):
        from hsmsfuse.io.rasters.containers import open_container

        open_container(entry).close()  # which maps every array, where GDAL would fill the missing ones in
    else:
        check_block(name, block_bytes(dataset))
        _read_ends(name, dataset.driver)


def _check_mask_file(entry: Entry) -> None:
    """GDAL passes over a `.msk` that it cannot open, so that the gaps would count as data."""
    if mask := entry.beside(f"{entry.name}.msk"):
        with open_dataset(str(mask), "GTiff") as dataset:
            check_whole(str(mask), dataset)
            check_block(str(mask), block_bytes(dataset))


def _read_ends(name: str, driver: str) -> None:
    """Read the first and last pixel of the last band, without the short cuts on which GDAL overlooks missing bytes.

    Some formats are stored from the bottom up.
    """
    with (
        rasterio.Env(GDAL_ONE_BIG_READ="NO", GDAL_PNG_WHOLE_IMAGE_OPTIM="NO"),
        open_dataset(name, driver) as dataset,
    ):
        try:
            for row in range(dataset.height) if driver in _TEXT_GRIDS else (0, dataset.height - 1):
                dataset.read(dataset.count, window=GdalWindow(dataset.width - 1, row, 1, 1))
        except (RasterioError, CPLE_BaseError) as error:
            raise damaged(name, error) from None


# Each of these yields the place up to which the file must reach, before it reads that far.


def _tiff(stream: IO[bytes], size: int) -> Iterator[int]:
    """The chain of directories (pages, overviews and masks), the values of their tags, and their strips or tiles."""
    head = stream.read(16)
    order, is_big = "<" if head[:2] == b"II" else ">", b"+" in head[2:4]
    counter, pointer = (struct.Struct(order + kind) for kind in ("QQ" if is_big else "HI"))
    field = struct.Struct(order + ("HHQ8s" if is_big else "HHI4s"))
    [at], seen = pointer.unpack_from(head, pointer.size), set[int]()
    while at and at not in seen and len(seen) < _MOST_PARTS:
        seen.add(at)
        yield at + counter.size
        stream.seek(at)
        [count] = counter.unpack(stream.read(counter.size))
        yield at + counter.size + count * field.size + pointer.size
        fields = list(field.iter_unpack(stream.read(count * field.size)))
        [at] = pointer.unpack(stream.read(pointer.size))
        layout = {}
        for tag, kind, number, value in sorted(fields, key=lambda own: pointer.unpack(own[3])):  # an archive reads on
            length, [start] = number * _TIFF_BYTES.get(kind, 0), pointer.unpack(value)
            yield start + length if length > pointer.size else 0
            if tag in _LAYOUT and length:
                if length > pointer.size:
                    stream.seek(start)
                    value = stream.read(length)
                layout[tag] = np.frombuffer(value[:length], f"{order}u{_TIFF_BYTES[kind]}").astype(np.int64)
        yield _end_of_blocks(layout)


def _end_of_blocks(layout: dict[int, np.ndarray]) -> int:
    def first(tag: int, default: int = 1) -> int:
        return int(layout[tag][0]) if tag in layout else default

    is_tiled = _TILES[0] in layout
    starts, lengths = (layout.get(tag) for tag in (_TILES if is_tiled else _STRIPS))
    if starts is None or lengths is None or len(starts) != len(lengths):
        return 0
    if not is_tiled and first(_COMPRESSION) == 1:  # some writers state a full length for the last, shorter strip
        height = max(first(_HEIGHT), 1)
        rows = min(first(_STRIP_ROWS, height), height) or height
        row_bytes = -(-first(_WIDTH) * first(_BITS) * (first(_SAMPLES) if first(_PLANAR) == 1 else 1) // 8)
        tops = np.arange(len(starts)) % -(-height // rows) * rows
        lengths = np.minimum(lengths, (height - tops) * row_bytes)
    return int((starts + lengths).max())


def _jpeg_2000(stream: IO[bytes], size: int) -> Iterator[int]:
    """Its boxes. A bare codestream, or one in a last box that states no length, must have its end marker."""
    at, is_bare = 0, stream.read(2) == b"\xff\x4f"
    for _ in range(0 if is_bare else _MOST_PARTS):
        stream.seek(at)
        length, kind, long_length = struct.unpack(">I4sQ", stream.read(16).ljust(16, b"\0"))
        if length == 0 and kind == b"jp2c":
            break
        if length == 0 or not kind.replace(b" ", b"").isalnum():  # padding
            return
        at += long_length if length == 1 else length
        yield at
        if at == size:
            return
    stream.seek(max(size - _TAIL, 0))
    yield size if b"\xff\xd9" in stream.read() else size + 1


def _pcidsk(stream: IO[bytes], size: int) -> Iterator[int]:
    """Its header gives its length in blocks."""
    yield 512 * int(stream.read(32)[16:])


def _pcraster(stream: IO[bytes], size: int) -> Iterator[int]:
    header = stream.read(256)
    order = "<" if header[46] == 1 else ">"
    cell, rows, columns = struct.unpack_from(f"{order}H32xII", header, 66)
    yield len(header) + rows * columns * 2 ** (cell & 3)


_NEEDS = {"GTiff": _tiff, "JP2OpenJPEG": _jpeg_2000, "PCIDSK": _pcidsk, "PCRaster": _pcraster}
