"""Internal. The method, stage by stage: fit once to a sample, then apply tile by tile."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, Window, moved
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress, in_order
from hsmsfuse.base.resources import Resources
from hsmsfuse.calibration.bands import warn_of_unsampled_fill
from hsmsfuse.calibration.scene import Scene, understand
from hsmsfuse.fusion.advice import advise
from hsmsfuse.fusion.fitting import fit_model
from hsmsfuse.fusion.model import Model
from hsmsfuse.io.output.encoding import Encoding, choose_encoding
from hsmsfuse.io.output.writer import Write
from hsmsfuse.tiles.limits import physical_limits
from hsmsfuse.tiles.preview import Preview
from hsmsfuse.tiles.tally import Tally
from hsmsfuse.tiles.tile import TileMaker
from hsmsfuse.tiles.tiling import Tiling, plan_tiles


@dataclass(frozen=True)
class Plan:
    scene: Scene
    model: Model
    encoding: Encoding
    limits: np.ndarray
    tiling: Tiling


def fit(hs: Cube, ms: Cube, config: Config, dtype: str | None, resources: Resources, progress: Progress) -> Plan:
    scene, sample = understand(hs, ms, config, progress)
    model = fit_model(sample, scene, progress)
    scene.warnings.extend(advise(config, model, sample))
    encoding = choose_encoding(hs, scene.pair.hs_bands, dtype, np.abs(scene.extremes).max(0))
    pixels = sample.gather([seen.hs for seen in sample.observations])
    limits = physical_limits(scene.extremes, pixels, model.damping.share)
    tiling = plan_tiles(model, scene.area, len(hs.bands), encoding.dtype.itemsize, resources)
    return Plan(replace(scene, config=replace(model.config, tile_size=tiling.side)), model, encoding, limits, tiling)


def apply(
    plan: Plan, progress: Progress, write: Write, preview: Preview | None = None, write_quality: Write | None = None
) -> Tally:
    """Writes the tiles in reading order, each to its window of the output."""
    pair, tiling, total = plan.scene.pair, plan.tiling, Tally()
    make = TileMaker(pair, plan.model, plan.encoding, plan.limits, tiling.halo, preview, bool(write_quality))
    with progress.stage("tiles"), closing(in_order(make, tiling.cores, tiling.workers)) as tiles:
        for tile in progress.track(tiles, len(tiling.cores), "tiles"):
            window = moved(tile.core, -tiling.area[0].start, -tiling.area[1].start)
            write(window, tile.stored)
            if write_quality and tile.quality is not None:
                write_quality(window, tile.quality)
            total += tile.tally
    if not total.ms_pixels:
        raise InputError(f"{pair.hs.name} and {pair.ms.name}: their valid pixels do not overlap. Check their masks.")
    for cube, role in [(pair.hs, "hs"), (pair.ms, "ms")]:
        warn_of_unsampled_fill(cube, role, plan.scene.warnings)
    return total


def blank_cube(plan: Plan) -> tuple[np.ndarray, Write]:
    """An array for the whole output, and the function that fills it."""
    cube = plan.encoding.blank(*plan.scene.grid.shape)

    def write(window: Window, stored: np.ndarray) -> None:
        cube[:, window[0], window[1]] = stored

    return cube, write
