"""The time to read two inputs as the tiles do, over the time to decode once the blocks that the tiles touch.

The HS is 218 bands in strips, plain and compressed. The MS is a JPEG 2000 band in blocks of 1024 pixels, and wider
than the HS. Tiles and their halos are read in reading order from two threads, with next to no room in GDAL's cache.
"""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
import psutil
import rasterio
from rasterio.transform import Affine
from rasterio.windows import Window

from hsmsfuse.base.cube import windows
from hsmsfuse.io.image import open_image

RATIO, HALO, BLOCK = 3, 18, 1024
LOSSLESS = {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True, "blockxsize": BLOCK, "blockysize": BLOCK}


def write(path: Path, count: int, side: int, **options: object) -> Path:
    band = np.random.default_rng(0).integers(1000, 1256, (side, side), "uint16")
    profile = {"count": count, "height": side, "width": side, "dtype": "uint16", "transform": Affine.scale(10, -10)}
    with rasterio.open(path, "w", **profile, **options) as dataset:
        for index in dataset.indexes:
            dataset.write(band, index)
    return path


def decode_once(path: Path, side: int) -> float:
    start = time.process_time()
    with rasterio.open(path) as dataset:
        for index in dataset.indexes:
            dataset.read(index, window=Window(0, 0, side, side), out_dtype="float32")
    return time.process_time() - start


def read_as_tiles(path: Path, side: int, tile: int, halo: int) -> tuple[float, int]:
    """CPU seconds, and the most bytes by which the process grew."""
    process, start = psutil.Process(), time.process_time()
    before = process.memory_info().rss
    with open_image(path) as cube, ThreadPoolExecutor(2) as pool:

        def read(core: tuple[slice, slice]) -> int:
            rows, columns = (slice(max(axis.start - halo, 0), min(axis.stop + halo, side)) for axis in core)
            cube.read((rows, columns))
            return process.memory_info().rss

        peak = max(pool.map(read, windows((slice(0, side), slice(0, side)), tile)))
    return time.process_time() - start, peak - before


@click.command(help=__doc__)
@click.option("--side", default=1200, help="Of the HS, in its pixels.")
@click.option("--tile", default=512, help="In MS pixels.")
def main(side: int, tile: int) -> None:
    with tempfile.TemporaryDirectory() as work, rasterio.Env(GDAL_CACHEMAX=2**23):
        folder, fine = Path(work), side * RATIO
        cases = [
            ("HS in plain strips", "plain.tif", 218, side, RATIO, {"interleave": "band"}),
            ("HS in DEFLATE strips", "packed.tif", 218, side, RATIO, {"interleave": "band", "compress": "deflate"}),
            ("MS in JPEG 2000", "band.jp2", 1, fine + 2 * BLOCK, 1, LOSSLESS),
        ]
        for title, name, count, size, ratio, options in cases:
            path = write(folder / name, count, size, **options)
            floor = decode_once(path, fine // ratio)
            seconds, growth = read_as_tiles(path, fine // ratio, tile // ratio, HALO // ratio)
            click.echo(f"{title}: {seconds:.1f} s of CPU, {seconds / floor:.1f} x one decoding, {growth / 1e6:.0f} MB")
            path.unlink()


if __name__ == "__main__":
    main()
