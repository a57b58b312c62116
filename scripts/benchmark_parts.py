"""What plots, some of the bands and Zarr cost beside the whole cube, on the scene of benchmark_scale.py, in one run.

The plots are squares of 3 x 3 pixels, scattered at random, and their spectra are held against the whole cube's. The
compressed GeoTIFF has the quickest of the usual settings. With 218 bands, the default side needs 7 GB of disk.
"""

import csv
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import rasterio

from bench.delivered import write_delivered
from bench.large_scenes import ground
from bench.markdown import heading, row
from bench.processes import cost_of
from benchmark_scale import MULTIPLE, WARM_UP_SIDE

PLOTS, PLOT_SIDE, SOME_BANDS = 200, 3, 20
ZSTD = ["--co", "COMPRESS=ZSTD", "--co", "ZSTD_LEVEL=1", "--co", "PREDICTOR=2"]


class Job(NamedTuple):
    seconds: float
    cpu_seconds: float
    memory: int
    size: int  # of the output, in bytes


def run(command: str, inputs: list[Path], output: Path, *options: object) -> Job:
    start = sum(os.times()[2:4])
    cost = cost_of([sys.executable, "-m", "hsmsfuse", command, *inputs, "-o", output, "-q", *options])
    size = sum(file.stat().st_size for file in [output, *output.rglob("*")] if file.is_file())
    return Job(cost.seconds, sum(os.times()[2:4]) - start, cost.memory, size)


def fuse(inputs: list[Path], output: Path, *options: object) -> Job:
    """The cube is deleted."""
    job = run("fuse", inputs, output, *options)
    (shutil.rmtree if output.is_dir() else os.remove)(output)
    return job


def write_plots(path: Path, ms: Path) -> np.ndarray:
    """Returns the row and column of each plot's first pixel."""
    with rasterio.open(ms) as dataset, open(path, "w", newline="") as file:
        corners = np.random.default_rng(0).integers(0, dataset.height - PLOT_SIDE, (PLOTS, 2))
        table = csv.writer(file)
        table.writerow(["wkt"])
        for top, left in corners:
            square = [left, top] + PLOT_SIDE * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
            points = ", ".join("{} {}".format(*dataset.transform * tuple(point)) for point in square)
            table.writerow([f"POLYGON (({points}))"])
    return corners


def differences(table: Path, cube: Path, corners: np.ndarray) -> tuple[np.ndarray, float]:
    """Of the plots' spectra from the whole cube's, and the RMS of their predicted uncertainty."""
    found = np.genfromtxt(table, delimiter=",", skip_header=1, encoding="utf-8-sig")
    with rasterio.open(cube) as dataset:
        parts = [dataset.read(window=tuple((at, at + PLOT_SIDE) for at in corner), masked=True) for corner in corners]
        wanted = np.array([part.mean((1, 2)).filled(np.nan) for part in parts]) * dataset.scales + dataset.offsets
    return found[:, 4:] - wanted, float(np.sqrt(np.nanmean(found[:, 2] ** 2)))


def compare(inputs: list[Path], bands: int) -> None:
    folder = inputs[0].parent
    corners = write_plots(folder / "plots.csv", inputs[1])
    whole = run("fuse", inputs, folder / "whole.tif")
    plots = run("extract", inputs, folder / "spectra.csv", "--at", folder / "plots.csv")
    errors, uncertainty = differences(folder / "spectra.csv", folder / "whole.tif", corners)
    (folder / "whole.tif").unlink()
    some = fuse(inputs, folder / "some.tif", "--set", f"output_bands={bands - SOME_BANDS + 1}-{bands}")
    compressed, zarr = fuse(inputs, folder / "zstd.tif", *ZSTD), fuse(inputs, folder / "cube.zarr")

    titles = "Against", "Seconds", "Ratio", "CPU seconds", "Ratio", "Peak memory, GB", "Size, GB"
    heading("Less than the whole cube", "Job", *titles)
    for name, job, against, base in [
        ("GeoTIFF", whole, "", whole),
        (f"{PLOTS} plots", plots, "GeoTIFF", whole),
        (f"{SOME_BANDS} of {bands} bands", some, "GeoTIFF", whole),
        ("GeoTIFF, ZSTD", compressed, "GeoTIFF", whole),
        ("Zarr", zarr, "GeoTIFF, ZSTD", compressed),
    ]:
        times = (text for own, other in zip(job[:2], base) for text in (f"{own:.1f}", f"{own / other:.2f}"))
        row(name, against, *times, f"{job.memory / 1e9:.2f}", f"{job.size / 1e9:.2f}")
    heading("The plots' spectra against the whole cube's", "RMS difference", "Largest", "Predicted uncertainty")
    row(*(f"{value:.3g}" for value in (np.sqrt(np.nanmean(errors**2)), np.nanmax(np.abs(errors)), uncertainty)))


@click.command(help=__doc__)
@click.argument("reference", type=click.Path(exists=True, path_type=Path))
@click.option("--side", type=click.IntRange(WARM_UP_SIDE), default=3600, show_default=True, help="In MS pixels.")
def main(reference: Path, side: int) -> None:
    cube = ground(reference, MULTIPLE)
    with tempfile.TemporaryDirectory() as name:
        hs, ms = write_delivered(Path(name), cube, WARM_UP_SIDE, False)
        fuse([hs, *ms], Path(name, "warm.tif"))  # compiles, if need be
        hs, ms = write_delivered(Path(name), cube, side // MULTIPLE * MULTIPLE, False)
        compare([hs, *ms], len(cube.data))


if __name__ == "__main__":
    main()
