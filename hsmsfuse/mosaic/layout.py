"""The mosaic's grid and bands: the first scene's, with the grid extended over the others."""

from dataclasses import replace

import numpy as np
from rasterio.transform import Affine

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Band, Cube, Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.calibration.sampling.resolution import Lattice
from hsmsfuse.io.rasters.stored import check_size
from hsmsfuse.mosaic.alone import Alone
from hsmsfuse.mosaic.placing import FINE, BandGroup, Placed
from hsmsfuse.sensors.geometry import common, is_empty, positions
from hsmsfuse.sensors.projection import carried, is_affine

_AROUND_HS = 24  # HS pixels of the scenes that are kept round the HS, for its shift and the tiles' halos
_MOST_SCALE = 1.25  # between the pixels of two scenes; beyond it one would be blurred or aliased


def extent(source: Grid, target: Grid, margin: float = 0) -> Window:
    """The pixels of `target`, continued without end, under `source` and `margin` of its pixels round it."""
    source, target = (replace(one, crs=one.crs or other.crs) for one, other in [(source, target), (target, source)])
    points = positions(*(np.linspace(-0.5 - margin, size - 0.5 + margin, 17) for size in source.shape))
    at = carried(points, source, target).reshape(-1, 2)
    if not len(at := at[np.isfinite(at).all(1)]):
        return slice(0, 0), slice(0, 0)
    low, high = (np.rint(edge + 0.5).astype(int).tolist() for edge in (at.min(0), at.max(0)))
    return slice(low[0], high[0]), slice(low[1], high[1])


def overlaps(hs: Cube, grid: Grid, config: Config) -> bool:
    shift = np.rint(config.shift or (0, 0)).astype(int).tolist()
    rows, columns = (slice(axis.start + by, axis.stop + by) for axis, by in zip(extent(hs.grid, grid), shift))
    return not is_empty(common((rows, columns), grid.whole))


def extended(first: Cube, others: list[Grid], hs: Cube, config: Config) -> Grid:
    """The first scene's grid, over all the scenes, as far as they lie near the HS."""
    extents = [extent(grid, first.grid) for grid in others]
    near, reach = extent(hs.grid, first.grid, _AROUND_HS), int(np.abs(config.shift or 0).max())
    rows, columns = (
        slice(
            max(min(own[axis].start for own in extents), near[axis].start - reach),
            min(max(own[axis].stop for own in extents), near[axis].stop + reach),
        )
        for axis in (0, 1)
    )
    grid = first.grid.cropped((rows, columns))
    check_size(f"The mosaic on the grid of {first.name}", len(first.bands), *grid.shape)
    return grid


def check_pixel_size(scene: Cube, first: Cube) -> None:
    middle = np.divide(scene.grid.shape, 2) + [[0, 0], [1, 0], [0, 1]]
    at = carried(middle, scene.grid, first.grid)
    scale = max(np.linalg.norm(at[1:] - at[0], axis=1), key=lambda size: abs(np.log(size)))
    if not 1 / _MOST_SCALE <= scale <= _MOST_SCALE:
        raise InputError(
            f"{scene.name} has pixels {scale:.3g} times as large as those of {first.name}. The scenes of a mosaic "
            f"may differ by {_MOST_SCALE - 1:.0%}. Resample the finer one, or leave one out."
        )


def bands_in_use(alone: dict[int, Alone], leader: int, warnings: list[str]) -> list[int]:
    """The bands that can guide in every scene that matches the HS."""
    bands = alone[leader].bands.tolist()
    for own in (own for own in alone.values() if own.match.matched):
        if lacking := [band for band in bands if band not in own.bands]:
            numbers = [band + 1 for band in lacking]
            warnings.append(f"{own.pair.ms.name}: its bands {numbers} hold no image, so no scene's are used.")
            bands = [band for band in bands if band not in lacking]
    if not set(bands) & set(alone[leader].pair.ms_bands.tolist()):
        raise InputError(f"{alone[leader].pair.ms.name} and the other MS scenes share no fine band that holds data.")
    return bands


def as_delivered(own: Alone, leader: Alone, bands: list[int], grid: Grid) -> Placed:
    """A scene where its georeferencing puts it, with its own values."""
    sources, targets, groups = _lattices(own), _lattices(leader), dict[tuple, list[int]]()
    for band in bands:
        source, upsampled = sources.get(band, (FINE, False))
        target = _carried_over(targets[band][0], leader.pair.ms.grid, grid) if band in targets else FINE
        groups.setdefault((source, target, upsampled), []).append(band)
    listed = [BandGroup(members, *key) for key, members in groups.items()]
    count = len(own.pair.ms.bands)
    return Placed(own.pair.ms, grid, listed, (0.0, 0.0), np.ones(count), np.zeros(count))


def _lattices(own: Alone) -> dict[int, tuple[Lattice, bool]]:
    """Of each coarser band, with whether it was upsampled."""
    pair = own.pair
    return {int(pair.coarse_bands[at]): (group.lattice, group.upsampled) for group in pair.coarse for at in group.bands}


def _carried_over(lattice: Lattice, source: Grid, target: Grid) -> Lattice:
    steps = carried(np.zeros((1, 2)), source, target)[0] if is_affine(source, target) else np.zeros(2)
    down, across = ((np.rint(steps) + lattice.corner) % lattice.factor).tolist()
    return Lattice(lattice.factor, (down, across))


def bands_of(leader: Placed, noise: dict[int, float]) -> list[Band]:
    """The leading scene's, on the mosaic's lattices."""
    grid, bands = leader.grid, [replace(band, good=False, native=None) for band in leader.cube.bands]
    for group in leader.groups:
        native = None
        if grid.transform and group.target != FINE:
            (down, across), (top, left) = group.target.factor, group.target.corner
            transform = grid.transform * Affine.translation(left, top) * Affine.scale(across, down)
            native = Grid(
                (int(np.ceil(grid.shape[0] / down)), int(np.ceil(grid.shape[1] / across))), transform, grid.crs
            )
        for band in group.bands:
            bands[band] = replace(bands[band], good=True, native=native, noise=noise.get(band))
    return bands
