"""No config: sensors that nothing describes, with wrong georeferencing and an MS in offset digital numbers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine

from bench.baselines import hypersharpening
from bench.fusing import fuse
from bench.markdown import heading, mean_and_worst, row
from bench.rasters import USUAL_PSF, Raster, coarser
from bench.scenes import RATIO, SNR, Scene, observe, rmse
from hsmsfuse.base.cube import Grid


class Outcome(NamedTuple):
    over_declared: float
    over_hypersharpening: float
    refused: bool


def _centred(fine: Grid, crs: CRS, degrees: float) -> Grid:
    """An HS grid that covers the fine one at any angle."""
    assert fine.transform is not None
    rows, columns = fine.shape
    x, y = fine.transform * (columns / 2, rows / 2)
    (x,), (y,) = warp.transform(fine.crs, crs, [x], [y])
    side, pixel = int(np.hypot(rows, columns) / RATIO) + 3, RATIO * fine.transform.a
    about_centre = Affine.rotation(degrees) * Affine.scale(pixel, -pixel) * Affine.translation(-side / 2, -side / 2)
    return Grid((side, side), Affine.translation(x, y) * about_centre, crs)


def _cubes(truth: Raster) -> Iterator[tuple[str, Raster]]:
    """Each looks `error` HS pixels, across and down, from where its grid says."""
    fine = truth.grid
    for name, grid, ratio, psf, error in [
        ("elliptic PSF", coarser(fine, RATIO), RATIO, {"type": "gaussian", "sigma": [1.6, 2.4]}, (0.3, -0.25)),
        ("ratio 3.33", coarser(fine, 10 / 3), 10 / 3, USUAL_PSF, (-0.35, 0.2)),
        ("box PSF, over an HS pixel off", coarser(fine, RATIO), RATIO, "box", (0.7, -1.1)),
        ("grid turned by 15 degrees", _centred(fine, fine.crs, 15), RATIO, USUAL_PSF, (0.25, 0.3)),
        ("the next UTM zone", _centred(fine, CRS.from_epsg(32633), 0), RATIO, USUAL_PSF, (-0.3, -0.25)),
    ]:
        seen = truth.seen_from(replace(grid, transform=grid.transform * Affine.translation(*error)), ratio, psf)
        yield name, replace(seen, grid=grid).noisy(SNR, 1)


def measure(scene: Scene) -> dict[str, Outcome]:
    truth, guide = scene.truth(), scene.own_guide()
    ideal, ms, pair = observe(truth, guide)
    declared = rmse(fuse(ideal, ms, **pair.settings | guide).cube, truth)
    numbers = replace(ms, data=np.rint(1000 + 8000 * ms.data / np.nanmax(ms.data)))
    outcomes = {}
    for name, hs in _cubes(truth):
        fused = fuse(hs, numbers)
        error = rmse(fused.cube, truth)
        outcomes[name] = Outcome(error / declared, error / rmse(hypersharpening(hs, numbers), truth), fused.refused)
    return outcomes


def print_table(results: dict[Scene, dict[str, Outcome]]) -> None:
    heading(
        "With no config", "Sensor", "Over an ideal, declared pair", "worst", "Over hypersharpening", "worst", "Refused"
    )
    groups = {name: [one[name] for one in results.values()] for name in next(iter(results.values()))}
    groups["all"] = [outcome for group in groups.values() for outcome in group]
    for name, group in groups.items():
        over_declared, over_plain, refused = zip(*group)
        row(name, *mean_and_worst(over_declared), *mean_and_worst(over_plain), sum(refused))
