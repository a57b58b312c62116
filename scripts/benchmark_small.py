"""What a small pair costs, most of which is start-up; and what the vector registers save in the sparse products."""

import json
import statistics
import sys
import tempfile
import timeit
from pathlib import Path

import click
import numpy as np
from rasterio.transform import Affine

from bench.markdown import heading, row
from bench.processes import cost_of
from hsmsfuse.base.cube import Grid
from hsmsfuse.base.sparse import product
from hsmsfuse.calibration.registration.global_shift import typical_psf
from hsmsfuse.sensors.geometry import Geometry, positions
from hsmsfuse.sensors.operator import spatial_operator

SIDE, RATIO, COMPONENTS, RUNS = 384, 3, 22, 5


def small_pair(folder: Path, preset: str) -> tuple[float, float]:
    """The median seconds of the whole command, and of its stages. The first run may compile, and does not count."""
    with tempfile.TemporaryDirectory() as name:
        command = [sys.executable, "-m", "hsmsfuse", "fuse", folder / "hs.tif", folder / "ms.tif", "-q"]
        command += ["-o", Path(name, "out.tif"), "--set", f"preset={preset}"]
        times = []
        for _ in range(RUNS + 1):
            whole = cost_of(command).seconds
            times.append((whole, json.loads(Path(name, "out.report.json").read_bytes())["seconds"]["total"]))
    whole, work = map(statistics.median, zip(*times[1:]))
    return whole, work


def scipy_over_lanes() -> float:
    """The time of one tile's operator times its components."""
    coarse, fine = Grid((SIDE // RATIO,) * 2, Affine.scale(RATIO)), Grid((SIDE, SIDE), Affine.identity())
    geometry, pixels = Geometry(coarse, fine, True, ratio=(RATIO, RATIO)), np.arange(SIDE)
    centres = geometry.to_ms(positions(*map(np.arange, coarse.shape))).reshape(-1, 2)
    matrix, _ = spatial_operator(centres, typical_psf(geometry), geometry, pixels, pixels, np.ones(fine.shape, bool))
    components = np.ones((SIDE**2, COMPONENTS), np.float32)
    plain, ours = (
        min(timeit.repeat(call, number=5))
        for call in (lambda: matrix @ components, lambda: product(matrix, components))
    )
    return plain / ours


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    heading(f"{folder.name}, with no config", "Preset", "Seconds", "Of which start-up and exit")
    for preset in ("auto", "paper"):
        whole, work = small_pair(folder, preset)
        row(preset, f"{whole:.1f}", f"{whole - work:.1f}")
    click.echo(f"\nscipy's sparse product takes {scipy_over_lanes():.1f} times as long as ours.")


if __name__ == "__main__":
    main()
