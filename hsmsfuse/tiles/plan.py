"""Everything that the tiles need, settled before the first of them."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.base.resources import Resources
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.calibration.sensor_model import Sample
from hsmsfuse.fusion.model import Model
from hsmsfuse.io.output.encoding import Encoding, choose_encoding
from hsmsfuse.io.output.writer import Write
from hsmsfuse.tiles.limits import physical_limits
from hsmsfuse.tiles.tiling import Tiling, plan_tiles


@dataclass(frozen=True)
class Plan:
    scene: Scene
    model: Model
    encoding: Encoding
    limits: np.ndarray  # of each band's values, as (2, bands)
    tiling: Tiling


def make_plan(scene: Scene, sample: Sample, model: Model, dtype: str | None, resources: Resources) -> Plan:
    hs, pixels = scene.pair.hs, sample.gather([observation.hs for observation in sample.observations])
    encoding = choose_encoding(hs, scene.pair.hs_bands, dtype, np.abs(scene.extremes).max(0))
    limits = physical_limits(scene.extremes, pixels)
    tiling = plan_tiles(model, scene.area, len(hs.bands), encoding.dtype.itemsize, resources)
    return Plan(replace(scene, config=replace(model.config, tile_size=tiling.side)), model, encoding, limits, tiling)


def blank_cube(plan: Plan) -> tuple[np.ndarray, Write]:
    """An array for the whole output, and the function that fills it."""
    cube = plan.encoding.blank(*plan.scene.grid.shape)

    def write(window: Window, stored: np.ndarray) -> None:
        cube[:, window[0], window[1]] = stored

    return cube, write
