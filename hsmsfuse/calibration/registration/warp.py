"""The shift that varies over the scene, pieced together from overlapping cells."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.base.statistics import Linear, ramp
from hsmsfuse.calibration.registration.local_shift import local_shift
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.filters import gaussian
from hsmsfuse.sensors.geometry import Geometry, Warp, grown, positions
from hsmsfuse.sensors.interpolation import bilinear
from hsmsfuse.sensors.psf import Psf

_CELL, _OVERLAP = 64, 7  # HS pixels: the longest side of a cell, and how far it reaches into the next
_MOST_CELL = 1024  # MS pixels
_MOST_NODES = 2_000_000
_HALF_CONFIDENCE = 0.02  # the confidence at which a place trusts itself and its surroundings alike


@dataclass(frozen=True)
class Piece:
    """One cell's say on the warp, as images of its HS window."""

    hs_rows: np.ndarray
    hs_columns: np.ndarray
    move: np.ndarray
    weight: np.ndarray


def cells(area: Window, geometry: Geometry) -> list[Window]:
    """Windows of the MS, of equal size, that cover an area and overlap."""
    side = min(_CELL * geometry.mean_ratio, _MOST_CELL)
    down, across = (
        np.linspace(axis.start, axis.stop, int(np.ceil((axis.stop - axis.start) / side - 0.25).clip(1)) + 1).astype(int)
        for axis in area
    )
    cores = [(slice(a, b), slice(c, d)) for a, b in zip(down, down[1:]) for c, d in zip(across, across[1:])]
    return [grown(core, int(_OVERLAP * geometry.mean_ratio), geometry.ms.shape) for core in cores]


def piece_of(block: Block, hs_to_ms: Linear, geometry: Geometry, psf: Psf, reach: float) -> Piece:
    """`hs_to_ms` takes HS spectra to MS bands. `geometry` has no warp."""
    patch = Patch.of(block, hs_to_ms, geometry, psf)
    move, confidence = local_shift(patch, geometry, reach)
    first, last = (block.rows[0], block.columns[0]), (block.rows[-1], block.columns[-1])
    # The edge of the scene has no other cell to give way to.
    low, high = np.where(first, first, -np.inf), np.where(np.add(last, 1) < geometry.ms.shape, last, np.inf)
    inside = np.minimum(patch.centres - low, high - patch.centres) / geometry.ratio
    taper = (0.05 + ramp(np.nan_to_num(inside), 2, 2 * _OVERLAP - 2)).prod(-1)
    return Piece(block.hs_rows, block.hs_columns, move, confidence * taper)


def with_warp(geometry: Geometry, pieces: Iterable[Piece], free_shift: bool) -> Geometry:
    """The pieces' weighted mean. Where none is confident, as over water and cloud, it follows the surroundings."""
    window = geometry.hs_window(geometry.wanted, 2 * _OVERLAP)
    corner, extent = (window[0].start, window[1].start), np.array([axis.stop - axis.start for axis in window])
    step = int(np.ceil(np.sqrt(extent.prod() / _MOST_NODES)))
    sums = np.zeros((*(-(-extent // step)), 3), np.float32)
    for piece in pieces:
        nodes = [(at - start) / step for at, start in zip((piece.hs_rows, piece.hs_columns), corner)]
        on_node = [(at % 1 == 0) & (at >= 0) & (at < size) for at, size in zip(nodes, sums.shape)]
        weighted = np.dstack([piece.move, np.ones_like(piece.weight)]) * piece.weight[..., None]
        sums[np.ix_(*(at[kept].astype(int) for at, kept in zip(nodes, on_node)))] += weighted[np.ix_(*on_node)]
    if not sums[..., :2].any():
        return geometry
    mean = sums[..., :2].sum((0, 1), dtype=float) / sums[..., 2].sum(dtype=float) * free_shift
    shift = geometry.shift + mean
    warp = Warp(_completed(sums) - mean.astype(np.float32), corner, step)
    return replace(geometry, shift=(float(shift[0]), float(shift[1])), warp=warp)


def _completed(sums: np.ndarray) -> np.ndarray:
    """Weighted values (rows, columns, 2) over their weights (the last component), each leaning on a coarser copy."""
    if max(sums.shape[:2]) <= 2:
        wider = sums[..., :2].sum((0, 1)) / (sums[..., 2].sum() + 1e-30)
    else:
        coarser = _completed(4 * gaussian(sums, 1.2)[::2, ::2])
        wider = bilinear(coarser, positions(*(np.arange(size) / 2 for size in sums.shape[:2])))
    return (sums[..., :2] + np.float32(_HALF_CONFIDENCE) * wider) / (sums[..., 2:] + np.float32(_HALF_CONFIDENCE))
