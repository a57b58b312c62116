"""One tile, from the inputs to stored values. The full cube exists only a few rows at a time."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.calibration.pair import Pair
from hsmsfuse.fusion.auto.remainder import Remainder, find_remainder
from hsmsfuse.fusion.model import Model
from hsmsfuse.fusion.paper.hardie import rough_estimate
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.sensors.block import WELL_SEEN, Observation, observe
from hsmsfuse.tiles.preview import Preview
from hsmsfuse.tiles.tally import Tally
from hsmsfuse.tiles.tiling import with_halo

_STRIP = 720  # pixels; a power of two would put every band of a pixel in the same cache set


@dataclass(frozen=True)
class Tile:
    core: Window
    stored: np.ndarray
    tally: Tally


def fuse_tile(pair: Pair, model: Model, encoding: Encoding, halo: int, preview: Preview | None, core: Window) -> Tile:
    sensors, geometry = model.sensors, model.sensors.geometry
    shape = core[0].stop - core[0].start, core[1].stop - core[1].start
    rows, columns = (with_halo(axis, halo, size, geometry.cyclic) for axis, size in zip(core, geometry.ms.shape))
    block = pair.block(rows, columns, geometry)
    down, across = (np.flatnonzero(np.isin(at, np.r_[axis])) for at, axis in zip((rows, columns), core))
    inner = np.add.outer(down * len(columns), across).ravel()
    window = sensors.reconciled(block) if block.hs_valid.any() and block.ms_valid.any() else None
    seen = window and window.seen
    block = seen.block if seen else block
    if seen is None or not (covered := seen.covered.ravel()[inner]).any():
        return Tile(core, encoding.blank(*shape), Tally())
    at = np.clip(np.rint(seen.centres), 0, np.array(geometry.ms.shape) - 1)
    own = ((at >= [axis.start for axis in core]) & (at < [axis.stop for axis in core])).all(1)
    planes, objective = _planes(model, window, own, inner[covered])
    if not np.isfinite(planes.sum()):
        raise FloatingPointError("the fusion gave values that are not finite")

    noise = sensors.hs_noise.astype(np.float32)
    hs_residual = seen.hs - model.subspace.expand(seen.reduce(planes))
    remainder = find_remainder(seen, model.damping.unexplained(hs_residual, model.subspace) / noise, noise, model.damping.share) if model.config.remainder else None
    planes = planes[inner]
    ms_residual = block.ms_filled.reshape(-1, block.ms.shape[-1])[inner] - sensors.response.predict(model.subspace.mean)
    ms_residual -= planes @ (sensors.response.matrix @ model.subspace.basis).T.astype(np.float32)
    if remainder:
        hs_residual -= (seen.operator @ remainder.spread) @ remainder.spectra
        remainder = Remainder(remainder.spread[inner], remainder.spectra)
        ms_residual -= remainder.spread @ (remainder.spectra @ sensors.response.matrix.T)

    whole = len(pair.hs_bands) == len(encoding.bands)
    stored = np.empty((len(encoding.bands), *shape), encoding.dtype) if whole else encoding.blank(*shape)
    clipped = _store(planes, remainder, covered, pair, model, encoding, stored)
    tally = Tally.of(hs_residual[own & (seen.unseen <= WELL_SEEN)], ms_residual[covered], objective, clipped)
    if preview:
        disagreement = np.sqrt(np.square(ms_residual) @ (sensors.ms_error**-2 / len(sensors.ms_error)))
        preview.take(core, seen, stored, np.where(covered, disagreement, np.nan).reshape(shape))
    return Tile(core, stored, tally)


def _planes(model: Model, window, hs_own: np.ndarray, ms_own: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """U, and this tile's own share of the objective after each U step."""
    start, seen = model.start(window), window.seen
    planes, objective = None, []
    for step in model.steps(start):
        planes = step.planes
        ms_cost = 0.0 if step.ms_cost is None else step.ms_cost[ms_own].sum(dtype=float)
        objective.append(float(step.hs_cost[hs_own].sum(dtype=float) + ms_cost))
    return rough_estimate(seen, start.hs, start.predicted) if planes is None else planes, objective


def _store(
    planes: np.ndarray,
    remainder: Remainder | None,
    covered: np.ndarray,
    pair: Pair,
    model: Model,
    encoding: Encoding,
    stored: np.ndarray,
) -> int:
    basis = np.c_[model.subspace.basis, model.subspace.mean].astype(np.float32)
    planes = np.c_[planes, np.ones(len(planes), np.float32)]
    clipped = 0
    for start in range(0, len(planes), _STRIP):
        strip = slice(start, start + _STRIP)
        values = basis @ planes[strip].T
        if remainder:
            remainder.add_to(values, start)
        clipped += encoding.encode(values, pair.hs_bands, covered[strip], stored, start)
    return clipped
