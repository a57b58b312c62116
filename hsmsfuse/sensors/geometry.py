"""Where each HS pixel falls on the MS grid. Positions are (row, column), with whole numbers at pixel centres."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.lazy import cached_property
from hsmsfuse.base.statistics import median
from hsmsfuse.sensors.interpolation import bilinear
from hsmsfuse.sensors.projection import affine_map, carried, is_affine, mapped, moved_by

_LATTICE = 16  # MS pixels, at most, between the points that are placed exactly
_EIGHTHS = np.linspace(0, 1, 9)


@dataclass(frozen=True, eq=False)
class Warp:
    """The part of the shift that varies over the scene, in MS pixels, on a lattice of the HS grid."""

    nodes: np.ndarray  # rows x columns x 2
    corner: tuple[int, int]  # the HS pixel of the first node
    step: int  # HS pixels between nodes

    def at(self, hs_positions: np.ndarray) -> np.ndarray:
        return bilinear(self.nodes, moved_by(hs_positions, -self.corner[0], -self.corner[1]) / self.step)


@dataclass(frozen=True)
class Geometry:
    hs: Grid
    ms: Grid
    georeferenced: bool
    cyclic: bool = False
    ratio: PerAxis = (1.0, 1.0)  # MS pixels to an HS pixel
    angle: float = 0.0  # radians from the MS axes to the nearest HS axes
    shift: PerAxis = (0.0, 0.0)  # the HS's true position less its stated one, in MS pixels
    warp: Warp | None = None
    bounds: Window | None = None  # the part of the MS that was asked for

    @property
    def mean_ratio(self) -> float:
        return float(np.sqrt(self.ratio[0] * self.ratio[1]))

    @property
    def wanted(self) -> Window:
        return self.bounds or self.ms.whole

    @cached_property
    def _affine(self) -> tuple[tuple[float, ...], tuple[float, ...]] | None:
        """The maps from the HS to the MS and back, if they are affine."""
        return (affine_map(self.hs, self.ms), affine_map(self.ms, self.hs)) if is_affine(self.hs, self.ms) else None

    def to_ms(self, hs_positions: np.ndarray) -> np.ndarray:
        at = mapped(hs_positions, self._affine[0]) if self._affine else carried(hs_positions, self.hs, self.ms)
        at = moved_by(at, *self.shift)
        return at + self.warp.at(hs_positions) if self.warp else at

    def to_hs(self, ms_positions: np.ndarray) -> np.ndarray:
        def stated(at: np.ndarray) -> np.ndarray:
            return mapped(at, self._affine[1]) if self._affine else carried(at, self.ms, self.hs)

        unshifted = moved_by(ms_positions, -self.shift[0], -self.shift[1])
        at = stated(unshifted)
        if self.warp:
            for _ in range(2):  # the warp changes by a small share of a pixel from one pixel to the next
                at = stated(unshifted - self.warp.at(at))
        return at

    def grid_to_hs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """`to_hs` of every pixel of a window, as (rows, columns, 2)."""
        if self._affine and not self.warp:
            return self.to_hs(positions(rows, columns))
        step = int(np.clip(2 * self.mean_ratio, 4, _LATTICE))
        knots = [np.arange(axis[0] // step, axis[-1] // step + 2) * step for axis in (rows, columns)]
        exact = self.to_hs(positions(*knots))
        origin = np.nan_to_num(exact[0, 0]).round()  # so that float32 holds the rest finely enough
        at = positions((rows - knots[0][0]) / step, (columns - knots[1][0]) / step)
        return moved_by(bilinear(exact - origin, at), *origin)

    def hs_window(self, window: Window, margin: float) -> Window:
        """The HS pixels over a window of the MS, and `margin` more on each side."""
        return bounds_of(self.to_hs(_outline(window, 0)), margin, self.hs.shape)

    def overlap(self) -> Window:
        """The MS pixels within half an HS pixel of the HS, and inside the bounds."""
        part = self.hs_window(self.wanted, 1)
        if is_empty(part):
            return slice(0, 0), slice(0, 0)
        return common(bounds_of(self.to_ms(_outline(part, 0.5)), 0, self.ms.shape), self.wanted)


def positions(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    grid = np.empty((len(rows), len(columns), 2))
    grid[..., 0], grid[..., 1] = rows[:, None], columns
    return grid


def common(first: Window, second: Window) -> Window:
    rows, columns = (slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second))
    return rows, columns


def grown(window: Window, margin: int, shape: tuple[int, int]) -> Window:
    rows, columns = (slice(max(at.start - margin, 0), min(at.stop + margin, size)) for at, size in zip(window, shape))
    return rows, columns


def is_empty(window: Window) -> bool:
    return any(axis.stop <= axis.start for axis in window)


def _outline(window: Window, margin: float) -> np.ndarray:
    return positions(*(at.start - 0.5 - margin + (at.stop - at.start + 2 * margin) * _EIGHTHS for at in window))


def bounds_of(points: np.ndarray, margin: float, shape: tuple[int, int]) -> Window:
    points = points[np.isfinite(points).all(-1)]
    if not len(points):
        return slice(0, 0), slice(0, 0)
    rows, columns = (
        slice(min(max(ceil(low - margin - 1e-6), 0), size), min(max(floor(high + margin + 1e-6) + 1, 0), size))
        for low, high, size in zip(points.min(0).tolist(), points.max(0).tolist(), shape)
    )
    return rows, columns


def hs_axes(centres: np.ndarray) -> np.ndarray:
    """The moves on the MS grid of one step down the HS grid, and of one step across it."""
    corner = centres[:9, :9]
    steps = (corner[1:] - corner[:-1]).reshape(-1, 2), (corner[:, 1:] - corner[:, :-1]).reshape(-1, 2)
    return np.array([median(step[np.isfinite(step[:, 0])]) for step in steps])
