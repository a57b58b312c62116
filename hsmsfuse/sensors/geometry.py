"""Where each HS pixel falls on the MS grid. Positions are (row, column), with whole numbers at pixel centres."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.sensors.projection import carried, is_affine

_LATTICE = 16  # MS pixels between the points that are reprojected exactly


@dataclass(frozen=True)
class Geometry:
    hs: Grid
    ms: Grid
    georeferenced: bool
    cyclic: bool = False
    ratio: PerAxis = (1.0, 1.0)  # MS pixels to an HS pixel
    angle: float = 0.0  # radians from the MS axes to the nearest HS axes
    shift: PerAxis = (0.0, 0.0)  # how far the HS truly looks from where its grid says, in MS pixels

    @property
    def mean_ratio(self) -> float:
        return float(np.sqrt(self.ratio[0] * self.ratio[1]))

    def to_ms(self, hs_positions: np.ndarray) -> np.ndarray:
        return carried(hs_positions, self.hs, self.ms) + self.shift

    def to_hs(self, ms_positions: np.ndarray) -> np.ndarray:
        return carried(ms_positions - self.shift, self.ms, self.hs)

    def grid_to_hs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """`to_hs` of every pixel of a window, as (rows, columns, 2)."""
        if is_affine(self.hs, self.ms):
            return self.to_hs(positions(rows, columns))
        knots = [np.arange(axis[0] // _LATTICE, axis[-1] // _LATTICE + 2) * _LATTICE for axis in (rows, columns)]
        exact = self.to_hs(positions(*knots))
        at = np.moveaxis(positions(rows - knots[0][0], columns - knots[1][0]), -1, 0) / _LATTICE
        return np.stack([ndimage.map_coordinates(exact[..., axis], at, order=1) for axis in (0, 1)], -1)

    def hs_window(self, window: Window, margin: float) -> Window:
        """The HS pixels over a window of the MS, and `margin` more on each side."""
        return _bounds(self.to_hs(_outline(window, 0)), margin, self.hs.shape)

    def overlap(self) -> Window:
        """The MS pixels within half an HS pixel of the HS."""
        part = self.hs_window(self.ms.whole, 1)
        if is_empty(part):
            return slice(0, 0), slice(0, 0)
        return _bounds(self.to_ms(_outline(part, 0.5)), 0, self.ms.shape)


def positions(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(rows.astype(float), columns.astype(float), indexing="ij"), -1)


def is_empty(window: Window) -> bool:
    return any(axis.stop <= axis.start for axis in window)


def _outline(window: Window, margin: float) -> np.ndarray:
    return positions(*(np.linspace(axis.start - 0.5 - margin, axis.stop - 0.5 + margin, 9) for axis in window))


def _bounds(points: np.ndarray, margin: float, shape: tuple[int, int]) -> Window:
    points = points[np.isfinite(points).all(-1)]
    if not len(points):
        return slice(0, 0), slice(0, 0)
    low = np.clip(np.ceil(points.min(0) - margin - 1e-6), 0, shape).astype(int).tolist()
    high = np.clip(np.floor(points.max(0) + margin + 1e-6) + 1, 0, shape).astype(int).tolist()
    return slice(low[0], high[0]), slice(low[1], high[1])
