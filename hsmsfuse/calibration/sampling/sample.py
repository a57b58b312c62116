"""A first look at the two inputs: their grids, the bands that hold data, and a bounded sample of blocks."""

from dataclasses import replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, Window, windows
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.statistics import band_covariance
from hsmsfuse.calibration.sampling.bands import first_copies, live_bands
from hsmsfuse.calibration.sampling.cover import check_cover, clear_ms_pixels
from hsmsfuse.calibration.sampling.pair import Pair
from hsmsfuse.calibration.sampling.resolution import find_coarse
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.bounds import bounded, surrounded
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.relation import relate

MAX_MS_BANDS = 32
_BLOCK_SIDE = 28  # HS pixels
_SAMPLE_HS_PIXELS = 12_000
_SAMPLE_MS_VALUES = 4_000_000
_SAMPLE_MS_PIXELS = 600_000
_MOST_VISITS = 10_000


def draw_sample(hs: Cube, ms: Cube, config: Config, warnings: list[str]) -> tuple[Pair, Geometry, list[Block]]:
    """Settle the grids, draw the sample, and find the bands that hold data."""
    geometry = surrounded(bounded(relate(hs, ms, config, warnings), config))
    if len(ms.bands) > MAX_MS_BANDS:
        raise InputError(f"{ms.name}: {len(ms.bands)} bands; a guide may have {MAX_MS_BANDS}. Choose with ms_bands.")
    good = [np.flatnonzero([band.good for band in cube.bands]) for cube in (hs, ms)]
    for cube, bands in zip((hs, ms), good):
        if not len(bands):
            raise InputError(f"{cube.name}: its bad band list (bbl) leaves no band. Correct the list.")
    blocks = _sample(Pair(hs, ms, good[0], good[1]), geometry, config.max_shift + 1)
    check_cover(hs, ms, blocks, geometry)
    hs_live = live_bands(hs, good[0], [block.hs for block in blocks], "hs", warnings)
    ms_live = live_bands(ms, good[1], [block.ms for block in blocks], "ms", warnings)
    blocks = [replace(block, hs=block.hs.take(hs_live, -1), ms=block.ms.take(ms_live, -1)) for block in blocks]
    blocks = [block for block in blocks if block.hs_valid.any() and block.ms_valid.any()]
    if not blocks:
        raise InputError(f"{hs.name} and {ms.name}: their valid pixels do not overlap. Check their nodata and masks.")
    if not np.ptp(np.concatenate([block.hs[block.hs_valid] for block in blocks]), axis=0).any():
        raise InputError(f"{hs.name}: every pixel is the same, so it holds no image. Check the file.")
    copies = first_copies(band_covariance(np.concatenate([block.ms[block.ms_valid] for block in blocks])))
    distinct = np.flatnonzero(copies == np.arange(len(copies)))
    if not len(distinct):
        raise InputError(f"{ms.name}: every pixel is the same, so it cannot guide the fusion. Check the file.")
    pair = Pair(hs, ms, good[0][hs_live], good[1][ms_live][distinct], blocks[0].window == geometry.overlap())
    pair, blocks = _by_resolution(
        pair, [replace(block, ms=block.ms.take(distinct, -1)) for block in blocks], geometry, warnings
    )
    return pair, geometry, blocks


def _by_resolution(
    pair: Pair, blocks: list[Block], geometry: Geometry, warnings: list[str]
) -> tuple[Pair, list[Block]]:
    """Set the coarser guide bands apart. Those that are no finer than the HS can add nothing, and are left out."""
    images = [block.ms[-block.rows[0] % 12 :, -block.columns[0] % 12 :] for block in blocks]
    found = find_coarse([pair.ms.bands[band] for band in pair.ms_bands], pair.ms.grid, images)
    fine = np.setdiff1d(np.arange(len(pair.ms_bands)), [band for group in found for band in group.bands])
    if not len(fine):
        raise InputError(f"{pair.ms.name}: its finest bands hold no image. Leave them out with ms_bands.")
    groups, coarse = [], np.zeros(0, int)
    for group in found:
        numbers, factor = (pair.ms_bands[group.bands] + 1).tolist(), max(group.lattice.factor)
        if factor > 0.8 * geometry.mean_ratio:
            warnings.append(f"{pair.ms.name}: bands {numbers} are no finer than the HS, and are not used.")
            continue
        if group.upsampled:
            warnings.append(
                f"{pair.ms.name}: bands {numbers} were upsampled {factor:g} times beforehand, and guide at their true "
                "resolution. Their original files would serve a little better."
            )
        noise = pair.ms.noise(pair.ms_bands[group.bands])
        groups.append(replace(group, bands=len(coarse) + np.arange(len(numbers)), noise=noise))
        coarse = np.r_[coarse, group.bands]
    blocks = [
        replace(block, ms=np.take(block.ms, fine, -1), coarse=np.take(block.ms, coarse, -1) if groups else None)
        for block in blocks
    ]
    return replace(pair, ms_bands=pair.ms_bands[fine], coarse_bands=pair.ms_bands[coarse], coarse=groups), blocks


def _sample(pair: Pair, geometry: Geometry, margin: float) -> list[Block]:
    """The whole overlap if it is small; else the fullest of blocks that are visited in a well-spread order."""
    area = geometry.overlap()
    limit = min(_SAMPLE_HS_PIXELS * geometry.mean_ratio**2, _SAMPLE_MS_PIXELS, _SAMPLE_MS_VALUES / len(pair.ms_bands))
    if _size(area) <= limit:
        return [pair.block(np.r_[area[0]], np.r_[area[1]], geometry, margin)]
    side = int(min(_BLOCK_SIDE * geometry.mean_ratio, np.sqrt(limit / 2)))
    cells = list(windows(area, side))
    wanted = int(limit / side**2)
    # The R2 sequence's lattice: any first few cells of this order are spread evenly over the area.
    places = np.array([[rows.start, columns.start] for rows, columns in cells]) // side
    best: list[tuple[float, Block]] = []
    for index in np.argsort((places @ [0.7548776662, 0.5698402910] + 0.5) % 1, kind="stable")[:_MOST_VISITS]:
        block = pair.block(np.r_[cells[index][0]], np.r_[cells[index][1]], geometry, 1)
        hs_share, ms_share = np.isfinite(block.hs).any(-1).sum(), clear_ms_pixels(block)
        fullness = min(hs_share * geometry.mean_ratio**2, ms_share) / side**2
        # Empty blocks rank by which image they do hold, so that an error can name the one that is empty.
        best = sorted([*best, (fullness or -1 / (2 + hs_share + ms_share), block)], key=lambda item: -item[0])[:wanted]
        if len(best) == wanted and best[-1][0] > 0.6:
            break
    return [block for _, block in best]


def _size(window: Window) -> int:
    return (window[0].stop - window[0].start) * (window[1].stop - window[1].start)
