"""Wald's test: degrade both inputs by their ratio, fuse those, and score the result against the real HS."""

from typing import Any

import numpy as np
from rasterio.transform import Affine

from hsmsfuse import pipeline
from hsmsfuse.base.config.keys import METHOD_KEYS, Config
from hsmsfuse.base.config.parsers import PsfSpec
from hsmsfuse.base.cube import Band, Grid
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress
from hsmsfuse.base.resources import Resources
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.io.rasters.stored import ArrayCube
from hsmsfuse.report.metrics import METRICS, Scores
from hsmsfuse.sensors.block import observe
from hsmsfuse.sensors.psf import make_psf
from hsmsfuse.sensors.resampling import cubic_upsampling, degrade_cube
from hsmsfuse.tiles.plan import blank_cube

_MOST_HS_PIXELS, _MOST_MS_PIXELS = 160, 1000  # along a side of the part that is tested


def wald_test(scene: Scene, config: Config, resources: Resources) -> dict[str, Any] | None:
    """`config` is the user's, so that whatever it leaves open is chosen again at the degraded scale."""
    geometry, pair = scene.sensors.geometry, scene.pair
    side = int(min(_MOST_HS_PIXELS * geometry.mean_ratio, _MOST_MS_PIXELS))
    rows, columns = scene.around_focus(side)
    observation = observe(pair.block(rows, columns, geometry, 0), geometry, scene.sensors.psf)
    ms, truth = (
        np.where(observation.used[..., None], image, np.nan).transpose(2, 0, 1)
        for image in (observation.on_hs_grid(observation.degrade(observation.block.ms_filled)), observation.block.hs)
    )
    ratio, sigma = geometry.mean_ratio, float(np.mean(scene.sensors.psf.sigma))
    psf = PsfSpec("gaussian", sigma=(sigma, sigma))
    coarse = Grid((int(truth.shape[1] / ratio), int(truth.shape[2] / ratio)), Affine.scale(ratio))
    fine = Grid(observation.used.shape, Affine.identity())
    degraded = Config(**{key: getattr(config, key) for key in METHOD_KEYS}, psf=psf, shift=(0, 0), mismatch="warn")
    try:
        bands = [Band(wavelength=pair.hs.bands[band].wavelength) for band in pair.hs_bands]
        hs = degrade_cube(truth, coarse, fine, make_psf(psf, (ratio, ratio)), (ratio, ratio))
        inputs = ArrayCube(hs, "the degraded HS", coarse, bands), ArrayCube(ms, "the degraded MS", fine)
        plan = pipeline.fit(*inputs, degraded, None, resources, Progress(resources.workers))
        part, write = blank_cube(plan)
        pipeline.apply(plan, Progress(), write)
    except InputError:
        scene.warnings.append("Wald's test was left out, as the scene is too small for it.")
        return None
    area = np.s_[:, plan.scene.area[0], plan.scene.area[1]]
    cubic = np.where(np.isnan(part), np.nan, cubic_upsampling(hs, plan.scene.sensors.geometry)[area])
    scores = [Scores(len(truth)).add(truth[area], cube).result(ratio) for cube in (part, cubic)]
    fused, baseline = ({key: result[key] for key in METRICS} for result in scores)
    if fused["rmse"] > baseline["rmse"]:
        scene.warnings.append("In Wald's test the fusion did worse than bicubic interpolation. Do not trust it.")
    return {"pixels": scores[0]["pixels"], "fused": fused, "cubic": baseline}
