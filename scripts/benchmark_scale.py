"""Time and memory on a whole EnMAP and Sentinel-2 scene, beside gdal_pansharpen.py and the floor, in one run.

REFERENCE is mirrored to an HS of int16 in strips, at ratio 3, and to ten lossless JPEG 2000 bands at 10 and 20 m, with
the drift, resampling, two detectors, haze and cloud of a delivered pair. They are fused with no config and with
--quality. GDAL gets the same HS and one band in a GeoTIFF. The floor decodes every input once and writes as many bytes
as the cube has, on one core. With 218 bands, the default side needs 7 GB of disk.
"""

import os
import shutil
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import rasterio

from bench.delivered import write_delivered
from bench.large_scenes import ground, write_guide
from bench.markdown import heading, row
from bench.processes import cost_of, cost_of_fusing
from bench.rasters import Raster
from bench.serial_share import print_serial_share

MULTIPLE, WARM_UP_SIDE, AREA = 6, 360, 300  # MS pixels
PANSHARPEN = ["gdal_pansharpen.py", "-q", "-threads", "ALL_CPUS", "-co", "TILED=YES", "-co", "BIGTIFF=YES"]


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


def compare(folder: Path, cube: Raster, side: int, four_bands: bool, options: list[str], runs: int) -> list[object]:
    """Prints the run whose ratio to GDAL is the median. Returns hsmsfuse's arguments."""
    hs, guides = write_delivered(folder, cube, side, four_bands)
    pan, results = write_guide(folder / "pan.tif", cube, ["B4"], side), []
    for _ in range(runs):
        results.append((*cost_of_fusing(hs, guides, *options), cost_of([*PANSHARPEN, pan, hs, folder / "gdal.tif"])))
        (folder / "gdal.tif").unlink()
    results.sort(key=lambda run: run[0].seconds / run[-1].seconds)
    ours, report, size, gdal = results[runs // 2]
    (left, top), (right, bottom) = (cube.grid.transform * (at, at) for at in (side // 2, min(side // 2 + AREA, side)))
    area = cost_of_fusing(hs, guides, *options, "--bounds", f"{left} {bottom} {right} {top}")[0]
    reading, writing = seconds_to_decode([hs, *guides]), seconds_to_write(folder / "floor", size)

    title = f"{side} x {side} x {len(cube.data)} ({size / 1e9:.2f} GB), from {len(guides)} guide bands"
    heading(title, "Job", "Seconds", "Over GDAL's", "Peak memory, GB")
    jobs = {f"hsmsfuse, {report['output']['workers']} workers": ours, f"The same, {AREA} x {AREA} pixels of it": area}
    for name, cost in (jobs | {PANSHARPEN[0]: gdal}).items():
        row(name, f"{cost.seconds:.1f}", f"{cost.seconds / gdal.seconds:.2f}", f"{cost.memory / 1e9:.2f}")
    for name, seconds in [("Floor: decoding the inputs", reading), ("Floor: writing the bytes", writing)]:
        row(name, f"{seconds:.1f}", f"{seconds / gdal.seconds:.2f}", "")
    click.echo(f"\nEach run over GDAL's: {', '.join(f'{run[0].seconds / run[-1].seconds:.2f}' for run in results)}")

    stages = {name: seconds for name, seconds in report["seconds"].items() if name != "total"}
    stages["start-up and the rest"] = ours.seconds - sum(stages.values())
    heading("Seconds by stage", *stages)
    row(*(f"{seconds:.1f}" for seconds in stages.values()))
    return ["fuse", hs, *guides, "-o", folder / "fused.tif", "-q", *options]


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
@click.option("--runs", type=click.IntRange(1), default=3, show_default=True, help="Each beside GDAL.")
@click.option("--serial-share", is_flag=True, help="Profile two more runs with py-spy, for what more cores would give.")
def main(reference: Path, sides: tuple[int, ...], preset: str, four_bands: bool, runs: int, serial_share: bool) -> None:
    if not shutil.which(PANSHARPEN[0]):
        raise click.ClickException(f"{PANSHARPEN[0]} is not on the PATH. Install GDAL's Python utilities.")
    cube, options = ground(reference, MULTIPLE), ["--quality", "--set", f"preset={preset}"]
    with tempfile.TemporaryDirectory() as name:
        cost_of_fusing(*write_delivered(Path(name), cube, WARM_UP_SIDE, four_bands), *options)  # compiles, if need be
        for side in sides:
            arguments = compare(Path(name), cube, side // MULTIPLE * MULTIPLE, four_bands, options, runs)
            if serial_share:
                print_serial_share(arguments, Path(name))


if __name__ == "__main__":
    main()
