"""Where each HS pixel falls on the MS grid. Positions are (row, column), with whole numbers at pixel centres."""

from dataclasses import dataclass, replace

import numpy as np
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.transform import Affine
from scipy import ndimage

from hsmsfuse.config import Config, Pair
from hsmsfuse.cube import Cube, Grid, Window
from hsmsfuse.errors import InputError

MAX_RATIO = 32
_LATTICE = 16  # MS pixels between the points that are reprojected exactly


@dataclass(frozen=True)
class Geometry:
    hs: Grid
    ms: Grid
    georeferenced: bool
    cyclic: bool = False
    ratio: Pair = (1.0, 1.0)  # MS pixels to an HS pixel
    angle: float = 0.0  # radians from the MS axes to the nearest HS axes
    shift: Pair = (0.0, 0.0)  # how far the HS truly looks from where its grid says, in MS pixels

    @property
    def mean_ratio(self) -> float:
        return float(np.sqrt(self.ratio[0] * self.ratio[1]))

    def to_ms(self, hs_positions: np.ndarray) -> np.ndarray:
        return _moved(hs_positions, self.hs, self.ms) + self.shift

    def to_hs(self, ms_positions: np.ndarray) -> np.ndarray:
        return _moved(ms_positions - self.shift, self.ms, self.hs)

    def grid_to_hs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """`to_hs` of every pixel of a window, as (rows, columns, 2)."""
        if self.hs.crs == self.ms.crs:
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


def _moved(points: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    assert source.transform is not None and target.transform is not None
    at = points[..., 1] + 0.5, points[..., 0] + 0.5
    if source.crs == target.crs or not points.size:
        column, row = (~target.transform * source.transform) * at
    else:
        x, y = source.transform * at
        try:
            east, north = np.reshape(warp.transform(source.crs, target.crs, x.ravel(), y.ravel()), (2, *x.shape))
        except CPLE_BaseError:  # ground that the other projection cannot hold
            east = north = np.full(x.shape, np.nan)
        with np.errstate(invalid="ignore"):
            column, row = ~target.transform * (east, north)
    return np.stack([row - 0.5, column - 0.5], -1)


def relate(hs: Cube, ms: Cube, config: Config, warnings: list[str]) -> Geometry:
    """Settle the two grids, and refuse a pair that cannot be what the config says."""
    georeferenced = hs.grid.transform is not None and ms.grid.transform is not None
    if georeferenced:
        if config.sampling_offset:
            raise InputError("sampling_offset: both files are georeferenced, and that fixes it. Use the key shift.")
        crs: CRS | None = hs.grid.crs or ms.grid.crs
        if bool(hs.grid.crs) != bool(ms.grid.crs):
            warnings.append(f"{ms.name if hs.grid.crs else hs.name} has no CRS, so that of the other file is assumed.")
        grids = [Grid(cube.grid.shape, cube.grid.transform, cube.grid.crs or crs) for cube in (hs, ms)]
    else:
        if hs.grid.transform or ms.grid.transform:
            bare = ms.name if hs.grid.transform else hs.name
            warnings.append(f"{bare} is not georeferenced, so both files are taken to cover the same ground.")
        grids = _same_ground(hs, ms, config)
    geometry = Geometry(grids[0], grids[1], georeferenced, shift=config.shift or (0.0, 0.0))
    overlap = geometry.overlap()
    if is_empty(overlap):
        suspect = "the key shift" if any(geometry.shift) else "their CRS"
        raise InputError(f"{hs.name} and {ms.name} do not overlap. Check that both show one place, and {suspect}.")
    ratio, angle = _local_axes(geometry, overlap)
    if min(ratio) < 0.999 or (max(ratio) < 1.001 and len(hs.bands) < len(ms.bands)):
        raise InputError(
            f"{hs.name} has pixels no larger than those of {ms.name}. The coarse cube comes first: swap the inputs."
        )
    if max(ratio) > MAX_RATIO:
        raise InputError(
            f"A pixel of {hs.name} spans {max(ratio):.0f} of {ms.name}; the limit is {MAX_RATIO}. Coarsen the MS first."
        )
    if config.decimation and not np.allclose(config.decimation, ratio, rtol=0.01):
        raise InputError(
            f"decimation: the config says {config.decimation[0]:g} x {config.decimation[1]:g}, but {hs.name} and "
            f"{ms.name} give {ratio[0]:.4g} x {ratio[1]:.4g}. Correct the key or remove it."
        )
    cyclic = config.boundary == "cyclic"
    if cyclic and (abs(angle) > 1e-6 or not np.allclose(np.multiply(hs.grid.shape, ratio), ms.grid.shape, atol=ratio)):
        raise InputError("boundary: cyclic is for simulated pairs with the same axes and extent. Remove the key.")
    return replace(geometry, cyclic=cyclic, ratio=ratio, angle=angle)


def _same_ground(hs: Cube, ms: Cube, config: Config) -> list[Grid]:
    ratio = np.divide(ms.grid.shape, hs.grid.shape)
    if config.decimation and (np.abs(ratio - config.decimation) * hs.grid.shape < config.decimation).all():
        ratio = np.array(config.decimation)  # the last HS pixel may be cut short
    corner = np.subtract(config.sampling_offset, (ratio - 1) / 2) if config.sampling_offset else np.zeros(2)
    transform = Affine(ratio[1], 0, corner[1], 0, ratio[0], corner[0])
    return [Grid(hs.grid.shape, transform), Grid(ms.grid.shape, Affine.identity())]


def _local_axes(geometry: Geometry, overlap: Window) -> tuple[Pair, float]:
    centre = geometry.to_hs(np.array([(axis.start + axis.stop - 1) / 2 for axis in overlap])[None])
    points = geometry.to_ms(centre + [[0, 0], [1, 0], [0, 1]])
    down, across = sorted(points[1:] - points[0], key=lambda step: abs(step[1]) / np.hypot(*step))
    return (round(float(np.hypot(*down)), 6), round(float(np.hypot(*across)), 6)), float(np.arctan(down[1] / down[0]))
