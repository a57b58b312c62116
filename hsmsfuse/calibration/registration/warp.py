"""The shift that varies over the scene, pieced together from overlapping cells."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.base.dense import affine
from hsmsfuse.base.jit import compiled
from hsmsfuse.calibration.registration.local_shift import local_shift
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.filters import gaussian
from hsmsfuse.sensors.geometry import Geometry, Warp, grown, positions
from hsmsfuse.sensors.interpolation import bilinear

_CELL, _OVERLAP = 64, 7  # HS pixels: the longest side of a cell, and how far it reaches into the next
_MOST_CELL = 1024  # MS pixels
_LEAST_TAPER = 0.05  # the weight at the very edge of a cell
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


def piece_of(block: Block, patch: Patch, cell: Window, geometry: Geometry, reach: float) -> Piece | None:
    """Of a cell within the block, whose patch has the MS bands that the HS predicts. `geometry` has no warp."""
    rows, columns = (
        slice(*at.searchsorted((axis.start, axis.stop)))
        for at, axis in zip((block.hs_rows, block.hs_columns), geometry.hs_window(cell, 0))
    )
    if not (patch := patch.cut((rows, columns))).valid.any():
        return None
    move, weight = local_shift(patch, geometry, reach)
    for axis, size in enumerate(geometry.ms.shape):  # the edge of the scene has no other cell to give way to
        first, stop = cell[axis].start or -np.inf, cell[axis].stop if cell[axis].stop < size else np.inf
        _taper(weight, patch.centres[..., axis].copy(), float(first), stop - 1.0, float(geometry.ratio[axis]))
    return Piece(block.hs_rows[rows], block.hs_columns[columns], move, weight)


@compiled
def _taper(weight: np.ndarray, at: np.ndarray, first: float, last: float, ratio: float) -> None:
    """Turn down the weights of the pixels whose positions along one axis lie near a cell's ends, in place."""
    for row in range(at.shape[0]):
        for column in range(at.shape[1]):
            inside = min(at[row, column] - first, last - at[row, column]) / ratio
            weight[row, column] *= _LEAST_TAPER + (min((inside - 2) / (2 * _OVERLAP - 4), 1) if inside > 2 else 0)


def with_warp(geometry: Geometry, pieces: Iterable[Piece | None], free_shift: bool) -> Geometry:
    """The pieces' weighted mean. Where none is confident, as over water and cloud, it follows the surroundings."""
    window = geometry.hs_window(geometry.wanted, 2 * _OVERLAP)
    corner, extent = (window[0].start, window[1].start), np.array([axis.stop - axis.start for axis in window])
    step = int(np.ceil(np.sqrt(extent.prod() / _MOST_NODES)))
    sums = np.zeros((*(-(-extent // step)), 3), np.float32)
    moved = False
    for piece in filter(None, pieces):
        moved |= _add(sums, piece.hs_rows - corner[0], piece.hs_columns - corner[1], step, piece.move, piece.weight)
    if not moved:
        return geometry
    totals = sums.sum(0, dtype=float).sum(0)
    mean = totals[:2] / totals[2] * free_shift
    shift = geometry.shift + mean
    warp = Warp(affine(_completed(sums), np.eye(2), -mean), corner, step)
    return replace(geometry, shift=(float(shift[0]), float(shift[1])), warp=warp)


@compiled
def _add(
    sums: np.ndarray, rows: np.ndarray, columns: np.ndarray, step: int, move: np.ndarray, weight: np.ndarray
) -> bool:
    """Add the weighted moves, and the weights, of those rows and columns that lie on nodes. False if all are 0."""
    moved = False
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            down, across = row // step, column // step
            if row % step == 0 and column % step == 0 and 0 <= down < sums.shape[0] and 0 <= across < sums.shape[1]:
                sums[down, across, 0] += weight[i, j] * move[i, j, 0]
                sums[down, across, 1] += weight[i, j] * move[i, j, 1]
                sums[down, across, 2] += weight[i, j]
                moved |= weight[i, j] != 0 and (move[i, j, 0] != 0 or move[i, j, 1] != 0)
    return moved


def _completed(sums: np.ndarray) -> np.ndarray:
    """Weighted values (rows, columns, 2) over their weights (the last component), each leaning on a coarser copy."""
    if max(sums.shape[:2]) <= 2:
        wider = sums[..., :2].sum((0, 1)) / (sums[..., 2].sum() + 1e-30)
    else:
        coarser = _completed(4 * gaussian(sums, 1.2)[::2, ::2])
        wider = bilinear(coarser, positions(*(np.arange(size) / 2 for size in sums.shape[:2])))
    completed = _HALF_CONFIDENCE * np.broadcast_to(wider, (*sums.shape[:2], 2))
    for axis in (0, 1):  # numpy is slow to broadcast along so short an axis
        completed[..., axis] = (completed[..., axis] + sums[..., axis]) / (sums[..., 2] + _HALF_CONFIDENCE)
    return completed
