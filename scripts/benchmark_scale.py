"""Time and memory on large scenes, against gdal_pansharpen.py on the same cube in the same run.

The scene is REFERENCE mirrored to each side, as int16 at ratio 4 with a four-band guide and fresh noise.
A side of 3200 needs about 6 GB of disk.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import click
import numpy as np
import psutil
import rasterio
from rasterio.transform import Affine
from scipy import ndimage

from hsmsfuse.io.image import open_image

RATIO = 4


def write_mirrored(path: Path, cube: np.ndarray, side: int, pixel: int) -> None:
    random = np.random.default_rng(pixel)
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        count=len(cube),
        height=side,
        width=side,
        dtype="int16",
        crs="EPSG:32632",
        transform=Affine(pixel, 0, 500_000, 0, -pixel, 5_000_000),
        tiled=True,
        interleave="band",
    ) as dataset:
        for index, band in enumerate(cube, 1):
            large = np.pad(band, [(0, side - size) for size in band.shape], "symmetric")
            noise = np.sqrt(np.mean(band**2)) * 10 ** (-35 / 20) * random.standard_normal(large.shape)
            dataset.write(np.rint(large + noise).astype("int16"), index)


def write_scene(reference: Path, side: int, folder: Path) -> None:
    with open_image(reference) as image:
        cube = image.read(tuple(slice(0, min(size, side) // RATIO * RATIO) for size in image.grid.shape))
    cube = np.nan_to_num(cube[np.isfinite(cube).any((1, 2))]).astype(float)
    cube *= 10_000 / cube.max()
    blurred = ndimage.gaussian_filter(cube, (0, 2, 2))
    hs = np.mean([blurred[:, row::RATIO, column::RATIO] for row in (1, 2) for column in (1, 2)], axis=0)
    ms = np.array([part.mean(0) for part in np.array_split(cube[: len(cube) // 3], 4)])
    write_mirrored(folder / "hs.tif", hs, side // RATIO, 10 * RATIO)
    write_mirrored(folder / "ms.tif", ms, side, 10)
    write_mirrored(folder / "pan.tif", ms.mean(0, keepdims=True), side, 10)


def measure(command: list[str], folder: Path) -> tuple[float, float]:
    """Wall seconds, and the peak gigabytes of the process and all its children."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, cwd=folder)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    seconds = time.perf_counter() - start
    (folder / "out.tif").unlink()
    return seconds, peak / 1e9


@click.command(help=__doc__)
@click.argument("reference", type=click.Path(exists=True, path_type=Path))
@click.option("--side", "sides", type=int, multiple=True, default=[1024, 3200], show_default=True)
@click.option("--preset", default="auto", show_default=True)
def main(reference: Path, sides: tuple[int, ...], preset: str) -> None:
    if not shutil.which("gdal_pansharpen.py"):
        raise click.ClickException("gdal_pansharpen.py is not on the PATH. Install GDAL's Python utilities.")
    ours = [
        sys.executable,
        "-m",
        "hsmsfuse",
        "fuse",
        "hs.tif",
        "ms.tif",
        "-o",
        "out.tif",
        "-q",
        "--set",
        f"preset={preset}",
    ]
    theirs = ["gdal_pansharpen.py", "-q", "-threads", "ALL_CPUS", "-co", "TILED=YES", "-co", "BIGTIFF=YES"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_scene(reference, 256, folder)
        measure(ours, folder)  # compiles, if that has not been done
        for side in sides:
            write_scene(reference, side, folder)
            seconds, memory = measure(ours, folder)
            stages = json.loads((folder / "out.report.json").read_text())["seconds"]
            gdal_seconds, gdal_memory = measure([*theirs, "pan.tif", "hs.tif", "out.tif"], folder)
            click.echo(
                f"{side} x {side}: {seconds:.1f} s and {memory:.2f} GB; GDAL {gdal_seconds:.1f} s and "
                f"{gdal_memory:.2f} GB; time ratio {seconds / gdal_seconds:.2f}\n  "
                + ", ".join(f"{stage} {value:.1f} s" for stage, value in stages.items())
            )


if __name__ == "__main__":
    main()
