"""Where each HS pixel falls on the MS grid. Positions are (row, column), with whole numbers at pixel centres."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.sensors.interpolation import bilinear
from hsmsfuse.sensors.projection import carried, is_affine

_LATTICE = 16  # MS pixels, at most, between the points that are placed exactly


@dataclass(frozen=True, eq=False)
class Warp:
    """The part of the shift that varies over the scene, in MS pixels, on a lattice of the HS grid."""

    nodes: np.ndarray  # rows x columns x 2
    corner: tuple[int, int]  # the HS pixel of the first node
    step: int  # HS pixels between nodes

    def at(self, hs_positions: np.ndarray) -> np.ndarray:
        return bilinear(self.nodes, (hs_positions - self.corner) / self.step)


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

    def to_ms(self, hs_positions: np.ndarray) -> np.ndarray:
        at = carried(hs_positions, self.hs, self.ms) + self.shift
        return at + self.warp.at(hs_positions) if self.warp else at

    def to_hs(self, ms_positions: np.ndarray) -> np.ndarray:
        at = carried(ms_positions - self.shift, self.ms, self.hs)
        if self.warp:
            for _ in range(2):  # the warp changes by a small share of a pixel from one pixel to the next
                at = carried(ms_positions - self.shift - self.warp.at(at), self.ms, self.hs)
        return at

    def grid_to_hs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """`to_hs` of every pixel of a window, as (rows, columns, 2)."""
        if is_affine(self.hs, self.ms) and not self.warp:
            return self.to_hs(positions(rows, columns))
        step = int(np.clip(2 * self.mean_ratio, 4, _LATTICE))
        knots = [np.arange(axis[0] // step, axis[-1] // step + 2) * step for axis in (rows, columns)]
        exact = self.to_hs(positions(*knots))
        origin = np.nan_to_num(exact[0, 0]).round()  # so that float32 holds the rest finely enough
        return bilinear(exact - origin, positions((rows - knots[0][0]) / step, (columns - knots[1][0]) / step)) + origin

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
    return np.stack(np.meshgrid(rows.astype(float), columns.astype(float), indexing="ij"), -1)


def common(first: Window, second: Window) -> Window:
    rows, columns = (slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second))
    return rows, columns


def grown(window: Window, margin: int, shape: tuple[int, int]) -> Window:
    rows, columns = (slice(max(at.start - margin, 0), min(at.stop + margin, size)) for at, size in zip(window, shape))
    return rows, columns


def is_empty(window: Window) -> bool:
    return any(axis.stop <= axis.start for axis in window)


def _outline(window: Window, margin: float) -> np.ndarray:
    return positions(*(np.linspace(axis.start - 0.5 - margin, axis.stop - 0.5 + margin, 9) for axis in window))


def bounds_of(points: np.ndarray, margin: float, shape: tuple[int, int]) -> Window:
    points = points[np.isfinite(points).all(-1)]
    if not len(points):
        return slice(0, 0), slice(0, 0)
    low = np.clip(np.ceil(points.min(0) - margin - 1e-6), 0, shape).astype(int).tolist()
    high = np.clip(np.floor(points.max(0) + margin + 1e-6) + 1, 0, shape).astype(int).tolist()
    return slice(low[0], high[0]), slice(low[1], high[1])


def hs_axes(centres: np.ndarray) -> np.ndarray:
    """The moves on the MS grid of one step down the HS grid, and of one step across it."""
    return np.array([np.nanmedian(np.diff(centres[:9, :9], axis=axis), (0, 1)) for axis in (0, 1)])
