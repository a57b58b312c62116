"""Internal. Fit once, apply by tile."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, Window, moved
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress, in_order
from hsmsfuse.base.resources import Resources
from hsmsfuse.calibration.scene import Scene, understand
from hsmsfuse.fusion.advice import advise
from hsmsfuse.fusion.fitting import fit_model
from hsmsfuse.fusion.model import Model
from hsmsfuse.io.output.encoding import Encoding, choose_encoding
from hsmsfuse.io.output.writer import Write
from hsmsfuse.tiles.preview import Preview
from hsmsfuse.tiles.tally import Tally
from hsmsfuse.tiles.tile import fuse_tile
from hsmsfuse.tiles.tiling import Tiling, plan_tiles


@dataclass(frozen=True)
class Plan:
    scene: Scene
    model: Model
    encoding: Encoding
    tiling: Tiling


def fit(hs: Cube, ms: Cube, config: Config, dtype: str | None, resources: Resources, progress: Progress) -> Plan:
    scene, sample = understand(hs, ms, config, progress)
    live = scene.pair.hs_bands
    model = fit_model(sample, scene.sensors, config, None if hs.wavelengths is None else hs.wavelengths[live], progress)
    scene.warnings.extend(advise(config, model, sample))
    peaks = np.max([np.abs(seen.hs).max(0, initial=0) for seen in sample.observations], axis=0)
    encoding = choose_encoding(hs, live, dtype, peaks)
    tiling = plan_tiles(model, scene.area, len(hs.bands), encoding.dtype.itemsize, resources)
    return Plan(replace(scene, config=replace(model.config, tile_size=tiling.side)), model, encoding, tiling)


def apply(plan: Plan, progress: Progress, write: Write, preview: Preview | None = None) -> Tally:
    """Writes the tiles in reading order, each to its window of the output."""
    pair, tiling, total = plan.scene.pair, plan.tiling, Tally()
    work = partial(fuse_tile, pair, plan.model, plan.encoding, tiling.halo, preview)
    with progress.stage("tiles"), closing(in_order(work, tiling.cores, tiling.workers)) as tiles:
        for tile in progress.track(tiles, len(tiling.cores), "tiles"):
            write(moved(tile.core, -tiling.area[0].start, -tiling.area[1].start), tile.stored)
            total += tile.tally
    if not total.ms_pixels:
        raise InputError(f"{pair.hs.name} and {pair.ms.name}: their valid pixels do not overlap. Check their masks.")
    return total


def blank_cube(plan: Plan) -> tuple[np.ndarray, Write]:
    """An array for the whole output, and the function that fills it."""
    cube = plan.encoding.blank(*plan.scene.grid.shape)

    def write(window: Window, stored: np.ndarray) -> None:
        cube[:, window[0], window[1]] = stored

    return cube, write
