"""Three strata side by side in one scene, against the same pixels of each fused alone, with no config."""

import numpy as np

from bench.baselines import hypersharpening
from bench.fusing import fuse
from bench.markdown import heading, mean, row
from bench.rasters import TEN_METRE, Raster, invented_grid, mirrored
from bench.scenes import RATIO, SNR, Scene, rmse

Ratios = dict[str, tuple[float, float, float]]

SIDE = 192  # MS pixels of each stratum
_STEP = 10  # nanometres between the common bands


def _mosaic(cubes: list[Raster]) -> Raster:
    """The cubes at one mean level, on the wavelengths near which every one of them has a band."""
    common, parts = np.arange(400.0, 2500, _STEP), []
    for cube in cubes:
        common = common[np.abs(np.subtract.outer(common, np.asarray(cube.wavelengths))).min(1) <= _STEP]
    for cube in cubes:
        part = cube.data[np.abs(np.subtract.outer(common, np.asarray(cube.wavelengths))).argmin(1)]
        parts.append(mirrored(part / np.nanmean(part), SIDE))
    return Raster(np.concatenate(parts, 2), invented_grid(SIDE, SIDE * len(cubes)), common)


def _part(image: Raster, index: int) -> Raster:
    side = image.grid.shape[0]
    return image.cropped((slice(0, side), slice(index * side, (index + 1) * side)))


def measure(scenes: list[Scene]) -> Ratios:
    """Of the first three cubes, and by preference those with the short-wave infrared."""
    chosen = sorted((scene for scene in scenes if not scene.repeats), key=lambda scene: not scene.has_swir)[:3]
    if len(chosen) < 3:
        return {}
    truth = _mosaic([scene.truth() for scene in chosen])
    hs, ms = truth.degraded(RATIO).noisy(SNR, 1), truth.sentinel_2(TEN_METRE).noisy(SNR, 2)
    mixed = [Raster(cube, truth.grid) for cube in (fuse(hs, ms).cube, hypersharpening(hs, ms))]
    ratios = {}
    for index, scene in enumerate(chosen):
        own, pair = _part(truth, index), (_part(hs, index), _part(ms, index))
        ours, plain = (rmse(_part(cube, index).data, own) for cube in mixed)
        ours_alone, plain_alone = rmse(fuse(*pair).cube, own), rmse(hypersharpening(*pair), own)
        ratios[scene.name] = ours / ours_alone, plain / plain_alone, ours / plain
    return ratios


def print_table(ratios: Ratios) -> None:
    columns = "Mixed over alone", "Hypersharpening's", "Mixed, over hypersharpening"
    heading("Three strata in one scene", "Stratum", *columns)
    for name, values in ratios.items():
        row(name, *(f"{value:.3f}" for value in values))
    if ratios:
        row("mean", *map(mean, zip(*ratios.values())))
    else:
        row("needs three different cubes", "", "", "")
