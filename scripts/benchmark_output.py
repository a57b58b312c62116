"""What each output format costs, against writing the same bytes plainly: benchmark_output.py [SIDE]"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio

from hsmsfuse.base.cube import Band, Grid, windows
from hsmsfuse.base.resources import make_resources
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.io.output.target import make_target
from hsmsfuse.io.output.writer import raster_writer

TILE = 512
FORMS = {
    "GeoTIFF": ("a.tif", None, {}),
    "ENVI": ("a.img", None, {}),
    "GeoTIFF, ZSTD": ("a.tif", None, {"COMPRESS": "ZSTD", "ZSTD_LEVEL": 1, "PREDICTOR": 2}),
    "COG": ("a.tif", "COG", {}),
}


def sample_tile() -> np.ndarray:
    """The sample cube, mirrored, with fresh noise so that no codec finds it repeating."""
    with rasterio.open(Path(__file__).parents[1] / "data-samples/reference.tif") as dataset:
        cube = dataset.read().astype(np.int16)
    cube = np.pad(cube, [(0, 0), *((0, TILE - size) for size in cube.shape[1:])], "symmetric")
    return cube + np.random.default_rng(0).integers(-8, 9, cube.shape, np.int16)


def cpu_seconds() -> float:
    return sum(os.times()[:4])


def write_plainly(folder: Path, tile: np.ndarray, size: int) -> None:
    with open(folder / "plain", "wb") as file:
        for start in range(0, size, tile.nbytes):
            file.write(tile.data.cast("B")[: size - start])


def write_as(folder: Path, tile: np.ndarray, side: int, name: str, format: str | None, options: dict) -> Path:
    target, grid = make_target(folder / name, format, None, options), Grid((side, side))
    encoding = Encoding(tile.dtype, -32768, [Band()] * len(tile))
    with raster_writer(target, folder, grid, encoding, TILE, resources=make_resources()) as write:
        for rows, columns in windows(grid.whole, TILE):
            write((rows, columns), tile[:, : rows.stop - rows.start, : columns.stop - columns.start])
    return target.path


def main(side: int) -> None:
    tile = sample_tile()
    size = len(tile) * side**2 * tile.itemsize
    with tempfile.TemporaryDirectory() as folder:
        write_as(Path(folder), tile, 16, *FORMS["GeoTIFF"])  # compiles
        write_plainly(Path(folder), tile, size)  # a virtual machine is slow to hand out memory for the first time
    with tempfile.TemporaryDirectory() as folder:
        start = cpu_seconds()
        write_plainly(Path(folder), tile, size)
        floor = cpu_seconds() - start
    print(f"{size / 1e9:.2f} GB, written plainly in {floor:.2f} s of CPU\n")
    print("| Format | CPU over a plain write's | Size over the values' |\n|---|---|---|")
    for label, form in FORMS.items():
        with tempfile.TemporaryDirectory() as folder:
            start = cpu_seconds()
            path = write_as(Path(folder), tile, side, *form)
            print(f"| {label} | {(cpu_seconds() - start) / floor:.1f} | {path.stat().st_size / size:.3f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1200)
