"""The means over the zones, from windows of the cube that are fused and then let go."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.cube import Window, moved, windows
from hsmsfuse.base.progress import Progress, in_order
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.run.extraction.cores import plan_cores
from hsmsfuse.run.extraction.zones import Zone
from hsmsfuse.sensors.geometry import common
from hsmsfuse.tiles.plan import Plan
from hsmsfuse.tiles.tally import Tally, check_finished
from hsmsfuse.tiles.tile import Tile, TileMaker

_STAND_IN = 96  # pixels along the side of what is fused for the report's sake, if no feature has data


@dataclass(frozen=True)
class Means:
    """A row for each feature, in physical units. NaN where there is no data."""

    pixels: np.ndarray  # that have data
    is_partial: np.ndarray  # whether it has other pixels too
    spectra: np.ndarray  # by output band
    uncertainty: np.ndarray  # the RMS over its pixels
    weight: np.ndarray
    tally: Tally  # of all that was fused
    windows: int


def zonal_means(plan: Plan, zones: list[Zone | None], progress: Progress) -> Means:
    make, bands = TileMaker(plan, None, True), plan.encoding.bands
    placed = {key: zone for key, zone in enumerate(zones) if zone}
    cores = plan_cores({key: zone.window for key, zone in placed.items()}, plan.tiling)
    sums, total = np.zeros((len(zones), 4 + len(bands))), Tally()

    def fuse(order: tuple[Window, list[int]]) -> tuple[Tally, list[int], list[np.ndarray]]:
        tile, keys = make(order[0]), order[1]
        return tile.tally, keys, [_sums(tile, placed[key]) for key in keys]

    with progress.stage("tiles"), closing(in_order(fuse, cores, plan.tiling.workers)) as finished:
        for tally, keys, parts in progress.track(finished, len(cores), "tiles"):
            total += tally
            sums[keys] += parts
        if not total.hs_pixels:
            rows, columns = (slice(int(at[0]), int(at[-1]) + 1) for at in plan.scene.around_focus(_STAND_IN))
            total += make((rows, columns)).tally
    check_finished(total, plan.scene)

    wanted, pixels = sums[:, :2].T.astype(int)
    means = sums[:, 2:] / np.where(pixels, pixels, np.nan)[:, None]
    scales, offsets = np.array([(band.scale if band.good else np.nan, band.offset) for band in bands]).T
    is_partial = (pixels > 0) & ((pixels < wanted) | [bool(zone and zone.is_cut) for zone in zones])
    return Means(
        pixels, is_partial, means[:, 2:] * scales + offsets, means[:, 0] ** 0.5, means[:, 1], total, len(cores)
    )


def _sums(tile: Tile, zone: Zone) -> np.ndarray:
    """Its pixels, those with data, and over those the squared uncertainty, the weight and each band's stored value."""
    assert tile.quality is not None
    window = common(zone.window, tile.core)
    rows, columns = moved(window, -tile.core[0].start, -tile.core[1].start)
    mask, (uncertainty, weight) = zone.mask(window), tile.quality[:2, rows, columns]
    valid = mask & np.isfinite(weight)
    layers = np.array([mask, valid, np.where(valid, np.square(uncertainty), 0), np.where(valid, weight, 0)])
    return np.r_[layers.sum((1, 2), float), tile.stored[:, rows, columns].sum((1, 2), float, where=valid)]


def hs_spectrum(scene: Scene, zone: Zone) -> np.ndarray:
    """The mean of the HS pixels under a zone, after co-registration, each counted for the MS pixels that it holds."""
    hs, geometry = scene.pair.hs, scene.sensors.geometry
    sums, counts = np.zeros((2, len(hs.bands)))
    for window in windows(zone.window, 256):
        at = np.rint(geometry.to_hs(np.argwhere(zone.mask(window)) + [float(axis.start) for axis in window]))
        at = at[np.isfinite(at).all(1)].clip(0, np.subtract(hs.grid.shape, 1)).astype(int)
        if len(at):
            low, high = at.min(0).tolist(), (at.max(0) + 1).tolist()
            values = hs.read((slice(low[0], high[0]), slice(low[1], high[1])))[:, *(at - low).T]
            sums, counts = sums + np.nansum(values, 1, float), counts + np.isfinite(values).sum(1)
    return sums / np.where(counts, counts, np.nan)
