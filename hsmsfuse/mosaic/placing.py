"""One scene as it is read on the mosaic's grid: shifted, resampled, and in the first scene's units."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.cube import Cube, Grid, Window, moved
from hsmsfuse.base.jit import compiled
from hsmsfuse.base.lazy import cached_property
from hsmsfuse.calibration.sampling.resolution import Lattice
from hsmsfuse.mosaic.lanczos import LOBES, resampled
from hsmsfuse.sensors.block import filled
from hsmsfuse.sensors.geometry import Geometry, common, grown, is_empty, positions
from hsmsfuse.sensors.projection import is_affine

ABSENT, HIDDEN, CLEAR = range(3)  # what a scene shows at a pixel: nothing, something that is flagged, or the ground
FINE = Lattice((1, 1), (0, 0))
_EXACT = 1e-3  # of a pixel
_KNOT_RATIO = 8.0, 8.0  # so that `Geometry` projects every 16th pixel exactly, and interpolates between


@dataclass(frozen=True)
class BandGroup:
    """Bands with pixels of one size. Coarser ones are resampled on their own lattice, and stay as coarse."""

    bands: list[int]
    source: Lattice  # on the scene's grid
    target: Lattice  # on the mosaic's
    upsampled: bool = False  # whether their values were interpolated within the source's cells


@dataclass(frozen=True, eq=False)
class Placed:
    """Mosaic value at x + shift = gain x scene value at x + offset."""

    cube: Cube
    grid: Grid  # the mosaic's
    groups: list[BandGroup]  # of the bands in use
    shift: PerAxis
    gain: np.ndarray  # by band
    offset: np.ndarray

    @cached_property
    def geometry(self) -> Geometry:
        """The scene stands where the HS usually does."""
        return Geometry(self.cube.grid, self.grid, True, ratio=_KNOT_RATIO, shift=self.shift)

    @cached_property
    def footprint(self) -> Window:
        """The mosaic's pixels round the scene, both where it is said to lie and where it does."""
        return grown(self.geometry.overlap(), int(np.ceil(np.abs(self.shift).max())), self.grid.shape)

    @cached_property
    def whole_steps(self) -> tuple[int, int] | None:
        """From the mosaic's pixels to the scene's, if they coincide."""
        if not is_affine(self.cube.grid, self.grid):
            return None
        corners = positions(*(np.array([0, size]) for size in self.grid.shape))
        steps = (self.geometry.to_hs(corners) - corners).reshape(-1, 2)
        down, across = np.rint(steps[0]).astype(int).tolist()
        return (down, across) if np.abs(steps - (down, across)).max() < _EXACT else None

    @cached_property
    def bands(self) -> list[int]:
        """Those in use, the fine ones first."""
        coarse = [band for group in self.groups for band in group.bands if group.target != FINE]
        return self.fine_bands + sorted(coarse)

    @cached_property
    def fine_bands(self) -> list[int]:
        return sorted(band for group in self.groups for band in group.bands if group.target == FINE)

    @property
    def is_resampled(self) -> bool:
        return not all(map(self.is_copied, self.groups))

    def is_copied(self, group: BandGroup) -> bool:
        if self.whole_steps is None or group.upsampled or group.source.factor != group.target.factor:
            return False
        cells = (np.subtract(group.source.corner, group.target.corner) - self.whole_steps) / group.source.factor
        return bool(np.abs(cells - np.rint(cells)).max() < _EXACT)

    def view(self, window: Window) -> "View | None":
        """None if the scene has nothing there."""
        if is_empty(common(window, self.footprint)):
            return None
        reach = max(0 if self.is_copied(group) else (LOBES + 1) * max(group.source.factor) for group in self.groups)
        source = self.geometry.hs_window(window, reach + np.abs(self.shift).max() + 1)
        return None if is_empty(source) else View(self, window, source)


class View:
    """A window of the mosaic, as one scene shows it. `source` is the scene's own window under it."""

    def __init__(self, scene: Placed, window: Window, source: Window) -> None:
        self._scene, self._window, self._source = scene, window, source
        self._corner = source[0].start, source[1].start
        self._values = scene.cube.read(source)
        self._valid = np.logical_and.reduce([np.isfinite(self._values[band]) for band in scene.bands])

    @cached_property
    def _positions(self) -> np.ndarray:
        return self._scene.geometry.grid_to_hs(*(np.r_[axis] for axis in self._window)) - self._corner

    @cached_property
    def state(self) -> np.ndarray:
        """ABSENT, HIDDEN or CLEAR at each pixel.

        Ground that the scene's shift uncovers counts as hidden, so that no slit opens between tiles that abut.
        """
        scene, clouds = self._scene, self._scene.cube.clouds(self._source)
        own = self._valid * np.uint8(CLEAR) if clouds is None else self._valid * (np.uint8(CLEAR) - clouds)
        if scene.whole_steps and not any(scene.shift):
            return self._copy(own, ABSENT)
        middle = np.array([(axis.start + axis.stop) / 2 for axis in scene.footprint])
        here, unshifted = scene.geometry.to_hs(np.array([middle, middle + scene.shift]))
        return _states(own, self._positions, *(unshifted - here))

    def values(self, fine_only: bool = False) -> np.ndarray:
        """(bands, rows, columns), finite in the bands that were asked for and that are in use."""
        scene = self._scene
        result = np.empty((len(self._values), *self.state.shape), np.float32)
        groups = [group for group in scene.groups if group.target == FINE or not fine_only]
        result[np.setdiff1d(np.arange(len(result)), [band for group in groups for band in group.bands])] = np.nan
        image = self._values
        if not self._valid.all():
            image = np.moveaxis(filled(np.moveaxis(image, 0, -1), self._valid), -1, 0)
        for group in groups:
            if scene.is_copied(group) and not any(scene.shift):
                part = [self._copy(image[band], 0) for band in group.bands]
            else:
                part = list(self._resampled(image, group))
            for band, values in zip(group.bands, part):
                np.multiply(values, np.float32(scene.gain[band]), out=result[band])
                result[band] += np.float32(scene.offset[band])
        return result

    def _copy(self, image: np.ndarray, beyond: int) -> np.ndarray:
        assert self._scene.whole_steps is not None
        wanted = moved(self._window, *self._scene.whole_steps)
        held = common(wanted, self._source)
        if held == wanted:
            return image[moved(held, -self._corner[0], -self._corner[1])]
        result = np.full([axis.stop - axis.start for axis in wanted], beyond, image.dtype)
        if not is_empty(held):
            into = moved(held, -wanted[0].start, -wanted[1].start)
            result[into] = image[moved(held, -self._corner[0], -self._corner[1])]
        return result

    def _resampled(self, image: np.ndarray, group: BandGroup) -> np.ndarray:
        if group.source == group.target == FINE:
            return resampled(image[group.bands], self._positions)
        coarse, first = own_pixels(image[group.bands], self._source, group)
        cells = [group.target.cells(np.r_[stretch], axis) for axis, stretch in enumerate(self._window)]
        centres = [group.target.centres(np.arange(own[0], own[-1] + 1), axis) for axis, own in enumerate(cells)]
        at = (self._scene.geometry.grid_to_hs(*centres) + 0.5 - group.source.corner) / group.source.factor - 0.5
        return resampled(coarse, at - first).take(cells[1] - cells[1][0], 2).take(cells[0] - cells[0][0], 1)


def own_pixels(image: np.ndarray, window: Window, group: BandGroup) -> tuple[np.ndarray, list[int]]:
    """A group's bands with one value for each of their own pixels, and the row and column of the first."""
    found = [np.unique(group.source.cells(np.r_[at], axis), return_index=True) for axis, at in enumerate(window)]
    (rows, down), (columns, across) = found
    if group.upsampled:
        sums = np.add.reduceat(np.add.reduceat(image, down, 1), across, 2)
        coarse = sums / np.outer(np.diff(down, append=image.shape[1]), np.diff(across, append=image.shape[2]))
    else:
        coarse = image.take(down, 1).take(across, 2)
    return coarse, [rows[0], columns[0]]


@compiled
def _nearest(state: np.ndarray, row: float, column: float) -> int:
    if -0.5 <= row < state.shape[0] - 0.5 and -0.5 <= column < state.shape[1] - 0.5:
        return state[int(row + 0.5), int(column + 0.5)]
    return ABSENT


@compiled
def _states(state: np.ndarray, at: np.ndarray, down: float, across: float) -> np.ndarray:
    """The state at each position; or HIDDEN if that is absent, and the one `down` and `across` from it is not."""
    result = np.empty(at.shape[:2], np.uint8)
    for i in range(at.shape[0]):
        for j in range(at.shape[1]):
            row, column = at[i, j, 0], at[i, j, 1]
            result[i, j] = _nearest(state, row, column) or min(_nearest(state, row + down, column + across), HIDDEN)
    return result
