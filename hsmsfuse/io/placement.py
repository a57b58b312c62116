"""A raster laid over a grid with pixels of another size."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from rasterio.transform import Affine

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.lazy import cached_property

_SLACK = 1e-3  # of a pixel


@dataclass(frozen=True)
class _Axis:
    """Position in the raster = scale x position in the grid + offset, with whole numbers at the pixels' edges."""

    scale: float
    offset: float
    size: int  # of the raster

    def centres(self, stretch: slice) -> np.ndarray:
        return self.scale * (np.arange(stretch.start, stretch.stop) + 0.5) + self.offset

    def nearest(self, stretch: slice) -> np.ndarray:
        return np.floor(self.centres(stretch) + _SLACK).astype(int).clip(0, self.size - 1)

    def outside(self, stretch: slice) -> np.ndarray:
        return np.abs(self.centres(stretch) - self.size / 2) > self.size / 2 + _SLACK

    def firsts(self, stretch: slice) -> np.ndarray:
        """For each pixel of the grid, the raster's nearest pixel; or if those are smaller, the first of those in it."""
        if self.scale <= 1 + _SLACK:
            return self.nearest(stretch)
        return np.ceil(self.centres(stretch) - self.scale / 2 - 0.5 - _SLACK).astype(int).clip(0, self.size - 1)

    def span(self, stretch: slice) -> slice:
        firsts = self.firsts(slice(stretch.start, stretch.stop + 1))
        end = np.ceil(self.scale * stretch.stop + self.offset - 0.5 - _SLACK) if self.scale > 1 + _SLACK else 0
        return slice(int(firsts[0]), int(np.clip(end, firsts[-2] + 1, self.size)))


@lru_cache(64)
def _lookup(axis: _Axis, start: int, stop: int) -> tuple[slice, np.ndarray, np.ndarray]:
    """A stretch's span, its nearest pixels within that, and its places beyond the raster. Rasters alike share them."""
    stretch = slice(start, stop)
    nearest = axis.nearest(stretch)
    return axis.span(stretch), nearest - nearest[0], np.flatnonzero(axis.outside(stretch))


@dataclass(frozen=True)
class Placement:
    rows: _Axis
    columns: _Axis
    shape: tuple[int, int]  # of the grid

    @classmethod
    def of(cls, raster: Grid, grid: Grid) -> "Placement | None":
        """None unless their axes run alike. With no georeferencing, they are taken to cover the same ground."""
        if raster.transform is None or grid.transform is None:
            down, across = np.divide(raster.shape, grid.shape)
            is_alike = abs(down / across - 1) < _SLACK and (raster.shape == grid.shape or not grid.swath)
            relative = Affine.scale(across, down)
        else:
            relative = ~raster.transform * grid.transform
            is_alike = not (raster.crs and grid.crs) or raster.crs == grid.crs
        if (
            not is_alike
            or min(relative.a, relative.e) <= 0
            or max(abs(relative.b), abs(relative.d)) * max(grid.shape) > 0.1
        ):
            return None
        axes = _Axis(relative.e, relative.f, raster.shape[0]), _Axis(relative.a, relative.c, raster.shape[1])
        return cls(*axes, grid.shape)

    @property
    def _axes(self) -> list[tuple[_Axis, int]]:
        return [(self.rows, self.shape[0]), (self.columns, self.shape[1])]

    @cached_property
    def is_same(self) -> bool:
        return all(
            axis.size == size and max(abs(axis.scale - 1), abs(axis.offset)) < _SLACK for axis, size in self._axes
        )

    @property
    def is_coarser(self) -> bool:
        scales = self.rows.scale, self.columns.scale
        return max(scales) < 1 + _SLACK and min(scales) < 1 - _SLACK

    @property
    def overlaps(self) -> bool:
        return not any(axis.outside(slice(0, size)).all() for axis, size in self._axes)

    @property
    def covers(self) -> bool:
        """To within a pixel of the coarser of the two."""
        return all(
            axis.offset > -max(axis.scale, 1) + _SLACK
            and axis.scale * size + axis.offset < axis.size + max(axis.scale, 1) - _SLACK
            for axis, size in self._axes
        )

    def source(self, window: Window) -> Window:
        """The raster's pixels that a window of the grid needs."""
        if self.is_same:
            return window
        rows, columns = (_lookup(axis, at.start, at.stop)[0] for axis, at in zip((self.rows, self.columns), window))
        return rows, columns

    def repeated(self, values: np.ndarray, window: Window) -> np.ndarray:
        """A coarser raster's (bands, rows, columns) over `source(window)`, on the window; NaN beyond the raster."""
        if self.is_same:
            return values
        for place, axis, stretch in [(2, self.columns, window[1]), (1, self.rows, window[0])]:
            _, nearest, outside = _lookup(axis, stretch.start, stretch.stop)
            values = values.take(nearest, place)
            if len(outside):
                values.swapaxes(0, place)[outside] = np.nan
        return values

    def flagged(self, flags: np.ndarray, window: Window) -> np.ndarray:
        """Flags over `source(window)`, on the window. A pixel is flagged if any smaller one in it is."""
        if self.is_same:
            return flags
        for place, axis, stretch in [(-1, self.columns, window[1]), (-2, self.rows, window[0])]:
            firsts = axis.firsts(stretch) - axis.firsts(stretch)[0]
            is_finer = axis.scale > 1 + _SLACK
            flags = np.logical_or.reduceat(flags, firsts, place) if is_finer else flags.take(firsts, place)
        return flags
