"""Guide bands that are coarser than the grid that they come on: delivered so, or upsampled beforehand."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.cube import Band, Grid

_FACTORS = (6, 4, 3, 2)
_NEIGHBOURS = 3  # coarse pixels on each side that an interpolation may have drawn on
_MOST_VALUES = 60_000  # of a band, along each axis
# What its coarse pixels leave of a band's high-pass variance. The bands of real sharp images leave 0.1 to 0.8,
# and upsampled ones under 0.01 but for their rounding.
_MOST_LEFT, _MOST_RELATIVE = 0.04, 0.2
_MOST_SINGLE = 0.1  # the share of values that stand alone in a band whose pixels were repeated


@dataclass(frozen=True)
class Lattice:
    """Coarse pixel k spans the fine positions from corner + k x factor on, along each axis."""

    factor: PerAxis
    corner: PerAxis

    def cells(self, indices: np.ndarray, axis: int) -> np.ndarray:
        """The coarse pixel that holds each fine one's centre."""
        return np.floor((indices + 0.5 - self.corner[axis]) / self.factor[axis] + 1e-6).astype(int)

    def centres(self, cells: np.ndarray, axis: int) -> np.ndarray:
        return self.corner[axis] + (cells + 0.5) * self.factor[axis] - 0.5


@dataclass(frozen=True)
class CoarseBands:
    bands: np.ndarray
    lattice: Lattice
    upsampled: bool  # whether that was told from the values, and not from the files
    noise: np.ndarray | None = None  # if it was measured before they were resampled


def find_coarse(bands: list[Band], grid: Grid, images: list[np.ndarray]) -> list[CoarseBands]:
    """The groups among these bands, from their own grids and from (rows, columns, bands) images of them.

    Each image starts at a multiple of 12 pixels, so that all have the same phase on any lattice that is tried.
    """
    groups: dict[Lattice, list[int]] = {}
    for index, band in enumerate(bands):
        if band.native and band.native.transform and grid.transform:
            relative = ~grid.transform * band.native.transform
            factor, corner = (round(abs(relative.e), 6), round(abs(relative.a), 6)), (relative.f, relative.c)
            down, across = np.round(np.round(corner, 4) % factor, 4).tolist()
            groups.setdefault(Lattice(factor, (down, across)), []).append(index)
    found = [CoarseBands(np.array(members), lattice, False) for lattice, members in groups.items()]
    rest = np.setdiff1d(np.arange(len(bands)), [index for members in groups.values() for index in members])
    return found + _upsampled([image[..., rest] for image in images], rest)


def _upsampled(images: list[np.ndarray], bands: np.ndarray) -> list[CoarseBands]:
    """Bands are judged against the sharpest, which therefore always stays."""
    images = [image for image in images if min(image.shape[:2]) >= 24]
    if len(bands) < 2 or not images:
        return []
    image = max(images, key=lambda image: np.isfinite(image[..., 0]).sum())
    views = [view[:: -(-view[..., 0].size // _MOST_VALUES)] for view in (image.swapaxes(0, 1), image)]
    repeated = np.max([_repeats(view) for view in views], 0)
    repeated *= repeated > repeated.min()
    left = np.max([_left(view, 2).min(0) for view in views], 0)
    taken = np.zeros(len(bands), bool)
    taken[np.argmax(np.where(repeated, 0, left))] = True
    found = []
    for factor in _FACTORS if (left < 3 * _MOST_LEFT).any() or repeated.any() else ():
        shares = [_left(view, factor) for view in views]  # by axis: phases x bands
        least = np.max([share.min(0) for share in shares], 0)
        members = ~taken & ((least < min(_MOST_LEFT, _MOST_RELATIVE * least.max())) | (np.rint(repeated) == factor))
        if members.any():
            down, across = (_phase(view[..., members], factor) for view in views)
            found.append(CoarseBands(bands[members], Lattice((factor, factor), (down, across)), True))
            taken |= members
    return found


def _blocks(lines: np.ndarray, factor: int, phase: int) -> np.ndarray:
    """(lines, pixels, bands) as (lines, blocks, pixels in a block, bands)."""
    count = (lines.shape[1] - factor + 1) // factor
    return lines[:, phase : phase + count * factor].reshape(len(lines), count, factor, -1).astype(float)


def _left(lines: np.ndarray, factor: int) -> np.ndarray:
    """For each phase and band, the share of the variation within blocks that the blocks' means do not predict.

    It is next to none after any linear interpolation by this factor, whatever its kernel.
    """
    shares = np.ones((factor, lines.shape[-1]))
    for phase in range(factor if lines.shape[1] > (2 * _NEIGHBOURS + 4) * factor else 0):
        blocks = _blocks(lines, factor, phase)
        means = blocks.mean(2)
        around = sliding_window_view(means, 2 * _NEIGHBOURS + 1, 1)
        inner = np.s_[:, _NEIGHBOURS:-_NEIGHBOURS]
        rows = np.concatenate([around, blocks[inner].swapaxes(2, 3)], -1) - means[inner][..., None]
        rows = rows[np.isfinite(rows).all((2, 3))].swapaxes(0, 1)
        if rows.shape[1] >= 200:
            x, y = np.split(rows, [2 * _NEIGHBOURS + 1], -1)
            total = np.square(y).sum((1, 2))
            explained = (x.mT @ y * (np.linalg.pinv(x.mT @ x, 1e-12) @ x.mT @ y)).sum((1, 2))
            shares[phase] = np.abs(total - explained) / (total + 1e-300)
    return shares


def _phase(lines: np.ndarray, factor: int) -> float:
    """The phase whose blocks' means keep the most variance."""
    steps = [np.diff(_blocks(lines, factor, phase).mean(2), axis=1) for phase in range(factor)]
    energy = np.array([np.nanmean(np.square(step), (0, 1)) for step in steps])
    return float(np.argmax((energy / (energy.max(0) + 1e-300)).sum(1)))


def _repeats(lines: np.ndarray) -> np.ndarray:
    """By band, the usual length of a run of equal values if hardly any stands alone; else 0.

    That is what nearest-neighbour resampling leaves, also onto a grid that is turned or in another projection.
    """
    changes = np.abs(np.diff(lines, axis=1)) > 0
    single = (changes[:, 1:] & changes[:, :-1]).sum((0, 1)) / np.maximum(changes.sum((0, 1)), 1)
    lengths = np.zeros(lines.shape[-1])
    for band in np.flatnonzero((single < _MOST_SINGLE) & (changes.sum((0, 1)) > 200)):
        lengths[band] = np.median(np.diff(np.flatnonzero(changes[..., band])))
    return lengths
