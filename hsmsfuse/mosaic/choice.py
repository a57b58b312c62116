"""Which scene guides where: the earliest that is clear, unless the HS agrees far better with a later one.

A scene's cost is log(floor + its squared HS-MS residual nearby), in units of the usual residual. A later scene takes
over only where it halves that sum. Noise cannot do so, so equally good scenes never alternate, and the residual that
the fusion then sees is no smaller than a single clear scene's.
"""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hsmsfuse.base.cube import Window, moved, windows
from hsmsfuse.base.progress import Progress, in_order
from hsmsfuse.base.statistics import Linear, dots, ramp, whitening
from hsmsfuse.calibration.sampling.pair import HsPart, Pair
from hsmsfuse.calibration.sampling.patches import gathered, high_passed
from hsmsfuse.mosaic.alone import Alone
from hsmsfuse.mosaic.placing import CLEAR, Placed, View
from hsmsfuse.sensors.block import Block, window_positions
from hsmsfuse.sensors.degraded_ms import DegradedMs
from hsmsfuse.sensors.filters import gaussian, local_mean
from hsmsfuse.sensors.geometry import Geometry, common, grown, is_empty, positions
from hsmsfuse.sensors.interpolation import bilinear
from hsmsfuse.sensors.psf import Psf

_FLOOR = 2.0  # of the squared residual, whose usual value is 1
_MARGIN = float(np.log(2))
_IMPRECISION = 0.05  # of the detail's size: what errors of shift and gain may leave in a clear scene
_NEARBY = 0.7  # HS pixels: the sigma over which residuals and costs are averaged
_FEATHER = 6  # nodes over which a scene gives way before its edge
_CELL, _HALO = 512, _FEATHER + 6  # MS pixels that are decided at a time, and nodes round them


@dataclass(frozen=True)
class Judge:
    """What the HS says that the mosaic's fine bands should show."""

    pair: Pair
    geometry: Geometry  # of the HS on the mosaic's grid
    psf: Psf
    hs_to_ms: Linear
    white: np.ndarray  # takes a residual to components whose usual size is 1

    @classmethod
    def of(cls, alone: Alone, scene: Placed, geometry: Geometry) -> "Judge":
        """From one scene's regression on the HS."""
        bands, patches = scene.fine_bands, alone.patches
        gain, own, degraded = scene.gain[bands], alone.hs_to_ms(bands), alone.degraded(bands)
        residual = gathered(patches, [own(block.hs) - ms for block, ms in zip(alone.sample.blocks, degraded)]) * gain
        detail = high_passed(patches, degraded) * gain
        usual = residual.T @ residual / len(residual) + _IMPRECISION**2 * np.diag(detail.var(0))
        hs_to_ms = own.then(Linear(np.diag(gain), scene.offset[bands]))
        return cls(alone.pair, geometry, alone.sample.psf, hs_to_ms, whitening(usual * len(bands), 1e-6))


@dataclass(frozen=True)
class Weights:
    """Each scene's weight, from 0 to 255, at every `step`-th pixel. Where all are 0 there was nothing to choose."""

    nodes: np.ndarray  # scenes x rows x columns
    step: int

    def at(self, scene: int, window: Window) -> np.ndarray | float | None:
        """Interpolated over a window; one number if it is uniform, and None if that is 0."""
        rows, columns = (slice(axis.start // self.step, (axis.stop - 1) // self.step + 2) for axis in window)
        nodes = self.nodes[scene, rows, columns]
        if nodes.min() == nodes.max():
            return float(nodes[0, 0]) or None
        at = positions(np.r_[window[0]] / self.step - rows.start, np.r_[window[1]] / self.step - columns.start)
        return bilinear(nodes[..., None], at)[..., 0]


def choose(scenes: list[Placed], judge: Judge, progress: Progress) -> Weights:
    """One pass over the ground where footprints overlap."""
    step, shape = max(round(judge.geometry.mean_ratio), 1), scenes[0].grid.shape
    nodes = np.zeros((len(scenes), *(-(-size // step) for size in shape)), np.uint8)
    area = grown(judge.geometry.overlap(), _HALO * step, shape)
    cells = [
        cell
        for cell in windows((slice(0, nodes.shape[1]), slice(0, nodes.shape[2])), max(_CELL // step, 2 * _HALO))
        if not is_empty(common(_pixels(cell, step, shape), area))
    ]

    def decide(cell: Window) -> dict[int, np.ndarray]:
        wider = grown(cell, _HALO, (nodes.shape[1], nodes.shape[2]))
        weights = _weights(scenes, judge, _pixels(wider, step, shape), step)
        return {scene: own[moved(cell, -wider[0].start, -wider[1].start)] for scene, own in weights.items()}

    with closing(in_order(decide, cells, progress.workers)) as results:
        for cell, weights in zip(cells, progress.track(results, len(cells), "mosaic")):
            for scene, own in weights.items():
                nodes[scene][cell] = np.rint(255 * own)
    return Weights(nodes, step)


def _pixels(nodes: Window, step: int, shape: tuple[int, int]) -> Window:
    rows, columns = (slice(axis.start * step, min(axis.stop * step, size)) for axis, size in zip(nodes, shape))
    return rows, columns


def _weights(scenes: list[Placed], judge: Judge, window: Window, step: int) -> dict[int, np.ndarray]:
    """Each scene is laid over those before it. Later ones are read only while they could improve on them."""
    present = [at for at, scene in enumerate(scenes) if not is_empty(common(scene.footprint, window))]
    if len(present) < 2:
        return {}
    rows, columns = np.r_[window[0]], np.r_[window[1]]
    image, hs_rows, hs_columns = judge.pair.hs_over(rows, columns, judge.geometry, 1)
    valid = np.isfinite(image.sum(-1))
    if not valid.any():
        return {}
    predicted = np.where(valid[..., None], judge.hs_to_ms(image), np.nan), hs_rows, hs_columns
    at = window_positions(judge.geometry.grid_to_hs(rows[::step], columns[::step]), hs_rows, hs_columns)
    weights: dict[int, np.ndarray] = {}
    best = np.full(at.shape[:2], np.inf, np.float32)
    for index in present:
        if best.max() < np.log(_FLOOR) + _MARGIN:
            break
        if (view := scenes[index].view(window)) is None or not (clear := view.state[::step, ::step] == CLEAR).any():
            continue
        residual = _squared_residual(view, scenes[index].fine_bands, predicted, window, judge)
        cost = np.where(clear, bilinear(gaussian(np.log(_FLOOR + residual), _NEARBY, "edge"), at)[..., 0], np.inf)
        share = _share(cost, best)
        weights = {scene: own * (1 - share) for scene, own in weights.items()} | {index: share}
        best = np.where(share > 0.5, cost, best)
    return weights


def _squared_residual(view: View, bands: list[int], predicted: HsPart, window: Window, judge: Judge) -> np.ndarray:
    """Its local mean on the HS window, as (rows, columns, 1)."""
    ms = np.moveaxis(view.values(fine_only=True)[bands], 0, -1)
    block = Block(*predicted, ms, np.r_[window[0]], np.r_[window[1]], view.state != CLEAR)
    degraded, centres = DegradedMs(block, judge.geometry, judge.psf), block.centres(judge.geometry)
    usable = block.hs_valid & degraded.inside(centres)
    residual = np.where(usable[..., None], block.hs - degraded.values(centres), 0) @ judge.white
    # A residual passes through zero inside changed ground too.
    closed = ndimage.grey_closing(dots(residual, residual), 3, mode="nearest")
    return local_mean(closed[..., None], usable, _NEARBY)


def _share(cost: np.ndarray, best: np.ndarray) -> np.ndarray:
    """A scene's part in the blend with those before it, whose cost is `best`. A cost is infinite in a gap."""
    share = (cost + _MARGIN < best).astype(np.float32)
    gap, own_gap = np.isinf(best), np.isinf(cost)
    filling = gap & ~own_gap
    if filling.any() and not gap.all():
        near = 1 - ramp(ndimage.distance_transform_edt(~filling), 1, _FEATHER)
        inside = ramp(ndimage.distance_transform_edt(~own_gap), 0, _FEATHER) if own_gap.any() else 1
        share = np.maximum(share, near * inside * (cost < best + _MARGIN))
    return share
