"""Time and memory on a whole EnMAP and Sentinel-2 scene, beside gdal_pansharpen.py and the floor, in one run.

REFERENCE is mirrored to an HS of int16 in strips, at ratio 3, and to ten lossless JPEG 2000 bands at 10 and 20 m. They
are fused with no config and with --quality. GDAL gets the same HS and one band in a GeoTIFF. The floor decodes every
input once and writes as many bytes as the cube has, on one core. With 218 bands, the default side needs 7 GB of disk.
"""

import os
import shutil
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import rasterio

from bench.large_scenes import ground, write_guide, write_hs, write_sentinel_band
from bench.markdown import heading, row
from bench.processes import cost_of, cost_of_fusing
from bench.rasters import TEN_METRE, TWENTY_METRE, Raster

RATIO, MULTIPLE, WARM_UP_SIDE = 3, 6, 120
PANSHARPEN = ["gdal_pansharpen.py", "-q", "-threads", "ALL_CPUS", "-co", "TILED=YES", "-co", "BIGTIFF=YES"]


def write_scene(folder: Path, cube: Raster, side: int, four_bands: bool) -> tuple[Path, list[Path]]:
    sizes = dict.fromkeys(TEN_METRE, 10) | dict.fromkeys([] if four_bands else TWENTY_METRE, 20)
    guides = [write_sentinel_band(folder, cube, name, metres, side) for name, metres in sizes.items()]
    return write_hs(folder / "hs.tif", cube, RATIO, side), guides


def seconds_to_decode(paths: list[Path]) -> float:
    start = time.perf_counter()
    with rasterio.Env(GDAL_NUM_THREADS=1):
        for path in paths:
            with rasterio.open(path) as dataset:
                for index in dataset.indexes:
                    dataset.read(index)
    return time.perf_counter() - start


def seconds_to_write(path: Path, size: int) -> float:
    """Until the bytes are on the disk, as the cube's are."""
    chunk = memoryview(np.random.default_rng(0).bytes(2**24))
    start = time.perf_counter()
    with open(path, "wb") as file:
        for done in range(0, size, len(chunk)):
            file.write(chunk[: size - done])
        file.flush()
        os.fsync(file.fileno())
    seconds = time.perf_counter() - start
    path.unlink()
    return seconds


def compare(folder: Path, cube: Raster, side: int, four_bands: bool, options: list[str]) -> None:
    hs, guides = write_scene(folder, cube, side, four_bands)
    ours, report, size = cost_of_fusing(hs, guides, *options)
    gdal = cost_of([*PANSHARPEN, write_guide(folder / "pan.tif", cube, ["B4"], side), hs, folder / "gdal.tif"])
    (folder / "gdal.tif").unlink()
    reading, writing = seconds_to_decode([hs, *guides]), seconds_to_write(folder / "floor", size)

    title = f"{side} x {side} x {len(cube.data)} ({size / 1e9:.2f} GB), from {len(guides)} guide bands"
    heading(title, "Job", "Seconds", "Over GDAL's", "Peak memory, GB")
    for name, cost in [(f"hsmsfuse, {report['output']['workers']} workers", ours), (PANSHARPEN[0], gdal)]:
        row(name, f"{cost.seconds:.1f}", f"{cost.seconds / gdal.seconds:.2f}", f"{cost.memory / 1e9:.2f}")
    for name, seconds in [("Floor: decoding the inputs", reading), ("Floor: writing the bytes", writing)]:
        row(name, f"{seconds:.1f}", f"{seconds / gdal.seconds:.2f}", "")

    stages = {name: seconds for name, seconds in report["seconds"].items() if name != "total"}
    stages["start-up and the rest"] = ours.seconds - sum(stages.values())
    heading("Seconds by stage", *stages)
    row(*(f"{seconds:.1f}" for seconds in stages.values()))


@click.command(help=__doc__)
@click.argument("reference", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--side",
    "sides",
    type=click.IntRange(WARM_UP_SIDE),
    multiple=True,
    default=[3600],
    show_default=True,
    help=f"In MS pixels, rounded down to a multiple of {MULTIPLE}. Repeatable.",
)
@click.option("--preset", type=click.Choice(["auto", "paper"]), default="auto", show_default=True)
@click.option("--four-bands", is_flag=True, help="Guide with the 10 m bands alone.")
def main(reference: Path, sides: tuple[int, ...], preset: str, four_bands: bool) -> None:
    if not shutil.which(PANSHARPEN[0]):
        raise click.ClickException(f"{PANSHARPEN[0]} is not on the PATH. Install GDAL's Python utilities.")
    cube, options = ground(reference, MULTIPLE), ["--quality", "--set", f"preset={preset}"]
    with tempfile.TemporaryDirectory() as name:
        cost_of_fusing(*write_scene(Path(name), cube, WARM_UP_SIDE, four_bands), *options)  # compiles, if need be
        for side in sides:
            compare(Path(name), cube, side // MULTIPLE * MULTIPLE, four_bands, options)


if __name__ == "__main__":
    main()
