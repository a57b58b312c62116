"""Sentinel-2's ten bands against its four sharp ones, with no config, at EnMAP's ratio and at EMIT's."""

import numpy as np
from scipy import ndimage

from bench.baselines import hypersharpening
from bench.fusing import fuse
from bench.markdown import heading, mean_and_worst, row
from bench.rasters import TEN_METRE, TWENTY_METRE, Raster
from bench.scenes import SNR, Scene, rmse

Ratios = dict[str, dict[int, float]]  # the RMSE over that of auto with four bands, by guide and by ratio

RATIOS = (3, 6)


def _stacked(ten: Raster, twenty: Raster, order: int) -> Raster:
    upsampled = ndimage.zoom(twenty.data, (1, 2, 2), order=order, mode="nearest", grid_mode=True)
    return Raster(np.concatenate([ten.data, upsampled]), ten.grid)


def measure(scene: Scene) -> Ratios:
    if scene.repeats or not scene.has_swir:
        return {}
    truth = scene.truth(max(RATIOS))
    ten = truth.sentinel_2(TEN_METRE).noisy(SNR, 1)
    twenty = truth.sentinel_2(TWENTY_METRE).degraded(2).noisy(SNR + 5, 2)  # larger pixels gather more light
    repeated, interpolated = _stacked(ten, twenty, 0), _stacked(ten, twenty, 1)
    ratios: Ratios = {}
    for ratio in RATIOS:
        hs = truth.degraded(ratio).noisy(SNR, 3)
        four = rmse(fuse(hs, ten).cube, truth)
        cubes = {
            "ten, at 10 and 20 m": fuse(hs, ten, twenty).cube,
            "ten, upsampled by nearest": fuse(hs, repeated).cube,
            "ten, upsampled bilinearly": fuse(hs, interpolated).cube,
            "hypersharpening, four": hypersharpening(hs, ten),
            "hypersharpening, ten upsampled bilinearly": hypersharpening(hs, interpolated),
        }
        for name, cube in cubes.items():
            ratios.setdefault(name, {})[ratio] = rmse(cube, truth) / four
    return ratios


def print_table(results: dict[Scene, Ratios]) -> None:
    columns = (title for ratio in RATIOS for title in (f"Ratio {ratio}", "worst"))
    heading("Ten Sentinel-2 bands: RMSE over that with four", "Guide", "Scenes", *columns)
    found = [ratios for ratios in results.values() if ratios]
    for name in found[0] if found else ():
        row(name, len(found), *(cell for at in RATIOS for cell in mean_and_worst(one[name][at] for one in found)))
