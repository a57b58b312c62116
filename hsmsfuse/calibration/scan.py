"""One pass over the whole scene, for what a sample cannot tell: the warp everywhere, rare spectra, and extremes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Window
from hsmsfuse.base.progress import Progress, in_order
from hsmsfuse.base.statistics import Linear, dots
from hsmsfuse.calibration.registration.coregister import LocalShiftFinder
from hsmsfuse.calibration.registration.state import RegisteredSample
from hsmsfuse.calibration.registration.warp import Piece, cells, with_warp
from hsmsfuse.calibration.sampling.pair import HsPart, Pair
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.geometry import Geometry, common

_GROUP_HS, _GROUP_MS = 128, 1024  # pixels along the side of a group of cells, at most
_MOST_ADDED = 4  # blocks
_FEWEST_NOVEL = 40  # HS pixels in a cell; fewer are left to the restoration
_BEYOND = 2.0  # times the sample's own largest scores


@dataclass(frozen=True)
class _Novelty:
    """Tells spectra that the sample lacks: far out along its leading components, or far off them."""

    components: Linear
    power: np.ndarray
    mean: np.ndarray
    noise: np.ndarray
    most: np.ndarray

    @classmethod
    def of(cls, registered: RegisteredSample) -> "_Novelty":
        pixels = np.concatenate([block.hs[block.hs_valid] for block in registered.as_read])
        power, noise = registered.bands.components(pixels).var(0) + 1e-6, registered.bands.hs_noise.astype(np.float32)
        unbounded = cls(registered.bands.components, power, pixels.mean(0), noise, np.ones(2))
        return replace(unbounded, most=_BEYOND * np.quantile(unbounded._scores(pixels), 0.995, axis=0) + 1)

    def _scores(self, pixels: np.ndarray) -> np.ndarray:
        squares, white = np.square(self.components(pixels)), pixels - self.mean
        white /= self.noise
        return np.stack([squares @ (1 / self.power), dots(white, white) - squares.sum(-1)], -1)

    def among(self, part: HsPart, windows: Iterable[Window]) -> list[tuple[int, np.ndarray]]:
        """For each window of the HS that has novel pixels: about how many, and the position of their middle."""
        image, rows, columns = part
        down, across = np.nonzero((self._scores(image[::2, ::2]) > self.most).any(-1))
        places, found = np.c_[rows[2 * down], columns[2 * across]], []
        for window in windows if len(places) else []:
            own = places[((places >= [at.start for at in window]) & (places < [at.stop for at in window])).all(1)]
            found += [(4 * len(own), own[np.abs(own - np.median(own, 0)).sum(1).argmin()])] if len(own) else []
        return found


def _in_groups(cells: list[Window], geometry: Geometry) -> list[list[Window]]:
    """Neighbouring cells that are read together, so that most of their overlap is read once."""
    side, groups = min(_GROUP_HS * geometry.mean_ratio, _GROUP_MS), defaultdict(list)
    for cell in cells:
        groups[tuple((axis.start + axis.stop) / 2 // side for axis in cell)].append(cell)
    return list(groups.values())


def _extremes(hs: np.ndarray) -> np.ndarray:
    """Each band's least and greatest value, as (2, bands), in an image with its bands last. NaN if it has none."""
    pixels = hs.reshape(-1, hs.shape[-1])
    return np.array([np.fmin.reduce(pixels, initial=np.nan), np.fmax.reduce(pixels, initial=np.nan)])


def scan(
    pair: Pair, registered: RegisteredSample, warp: bool, config: Config, progress: Progress
) -> tuple[RegisteredSample, np.ndarray, np.ndarray | None]:
    """The sample with rare ground added and, if asked, with the whole scene's `warp`.

    Also returns the least and the greatest value of each HS band, as (2, bands), and the share of its values that
    were wild. That is None if the sample is the whole scene.
    """
    extremes = [_extremes(block.hs) for block in registered.as_read]
    if pair.sampled_whole:
        return registered, _extremes(np.array(extremes)), None
    as_stored, counts = replace(pair, repair=None), np.zeros(len(pair.hs_bands) + 1, int)
    fine_only = replace(pair, coarse_bands=pair.coarse_bands[:0], coarse=[])
    finder = LocalShiftFinder.of(registered, config)
    geometry = finder.geometry
    unwarped, novelty, novel = replace(registered.registration, geometry=geometry), _Novelty.of(registered), list[Any]()

    def visit(group: list[Window]) -> tuple[np.ndarray, np.ndarray, list[tuple[int, np.ndarray]], list[Piece]]:
        rows, columns = (np.r_[group[0][axis].start : group[-1][axis].stop] for axis in (0, 1))
        hs, pieces = as_stored.hs_over(rows, columns, geometry, 0), []
        valid = np.isfinite(hs[0][..., 0]).sum()
        wild = pair.repair(*hs) if pair.repair and valid else np.zeros(len(pair.hs_bands), int)
        if warp and valid and (block := fine_only.with_ms(hs, rows, columns)).ms_valid.any():
            pieces = list(filter(None, map(finder.within(unwarped.corrected(block)), group)))
        rare = novelty.among(hs, (geometry.hs_window(cell, 0) for cell in group)) if valid else []
        return _extremes(hs[0]), np.r_[wild, valid], rare, pieces

    def pieces() -> Iterator[Piece]:
        todo = _in_groups(cells(geometry.overlap(), geometry), geometry)
        with closing(in_order(visit, todo, progress.workers)) as results:
            for found, counted, rare, own in progress.track(results, len(todo), "scan"):
                extremes.append(found)
                counts[:] += counted
                novel.extend(rare)
                yield from own

    warped = with_warp(geometry, pieces(), config.shift is None)
    geometry = warped if warp else registered.geometry
    added = _blocks_round(
        [at for count, at in sorted(novel, key=lambda rare: -rare[0]) if count >= _FEWEST_NOVEL],
        pair,
        geometry,
        registered.as_read[0],
    )
    if added:
        registered = replace(registered, as_read=registered.as_read + added)
        registered = registered.corrected_by(replace(registered.registration, geometry=geometry))
    elif geometry.warp or registered.geometry.warp:
        registered = registered.moved(geometry)
    return registered, _extremes(np.array(extremes)), counts[:-1] / max(counts[-1], 1)


def _blocks_round(places: list[np.ndarray], pair: Pair, geometry: Geometry, like: Block) -> list[Block]:
    """Blocks of the sample's size round the first few HS positions that lie apart."""
    side, centres, blocks = max(like.ms_valid.shape), list[np.ndarray](), []
    for centre in geometry.to_ms(np.array(places, float).reshape(-1, 2)).astype(int):
        if len(centres) < _MOST_ADDED and all(np.abs(centre - other).max() > 0.7 * side for other in centres):
            centres.append(centre)
            down, across = (slice(at - side // 2, at + side // 2) for at in centre.tolist())
            rows, columns = (np.r_[axis] for axis in common((down, across), geometry.overlap()))
            blocks += [pair.block(rows, columns, geometry, 1)] if len(rows) and len(columns) else []
    return [block for block in blocks if block.hs_valid.any() and block.ms_valid.any()]
