"""The two images over one window, and the operator between them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from hsmsfuse.base.cube import Window
from hsmsfuse.base.jit import compiled
from hsmsfuse.base.lazy import cached_property, sharing
from hsmsfuse.base.sparse import product
from hsmsfuse.sensors.filters import local_mean
from hsmsfuse.sensors.geometry import Geometry, positions
from hsmsfuse.sensors.interpolation import Spline, bilinear
from hsmsfuse.sensors.operator import spatial_operator
from hsmsfuse.sensors.projection import moved_by
from hsmsfuse.sensors.psf import Psf

MAX_OUTSIDE = 0.3  # an HS pixel with more of its PSF off the MS constrains nothing
FULLY_INSIDE = 0.03  # and one with more than this is left out of estimates, where others remain
HIGH_PASS_SIGMA = 0.8  # HS pixels
HIGH_PASS_NOISE = 0.62  # the share of white noise's variance that `Observation.high_pass` keeps


@dataclass(frozen=True)
class Block:
    """Images are (rows, columns, bands), with NaN in gaps. The index arrays jump only where a cyclic window wraps."""

    hs: np.ndarray
    hs_rows: np.ndarray
    hs_columns: np.ndarray
    ms: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    clouds: np.ndarray | None = None  # the MS pixels that its product flags
    coarse: np.ndarray | None = None  # its bands that have larger pixels, repeated on the same grid
    saturated: np.ndarray | None = None  # the values of `ms` that are clipped

    @cached_property
    def hs_valid(self) -> np.ndarray:
        return whole_pixels(self.hs)

    @cached_property
    def ms_valid(self) -> np.ndarray:
        return whole_pixels(self.ms)

    @cached_property
    def ms_clear(self) -> np.ndarray:
        return self.ms_valid if self.clouds is None else self.ms_valid & ~self.clouds

    @cached_property
    def ms_filled(self) -> np.ndarray:
        return filled(self.ms, self.ms_valid)

    def showing(self, **images: np.ndarray) -> "Block":
        """With an `hs` or `ms` that has other values and the same gaps."""
        unchanged = [] if "ms" in images else ["ms_filled"]
        return sharing(self, replace(self, **images), "hs_valid", "ms_valid", "ms_clear", *unchanged)

    @property
    def window(self) -> Window:
        return slice(int(self.rows[0]), int(self.rows[-1]) + 1), slice(int(self.columns[0]), int(self.columns[-1]) + 1)

    def hs_positions(self, geometry: Geometry) -> np.ndarray:
        """Where each MS pixel lies in the HS window, as (rows, columns, 2)."""
        return window_positions(geometry.grid_to_hs(self.rows, self.columns), self.hs_rows, self.hs_columns)

    def centres(self, geometry: Geometry) -> np.ndarray:
        """Where each HS pixel lies on the MS grid."""
        return geometry.to_ms(positions(self.hs_rows, self.hs_columns))


@dataclass(frozen=True)
class Observation:
    """A block as the sensors saw it. The operator has a row for each `used` HS pixel, in reading order."""

    block: Block
    geometry: Geometry
    operator: sparse.csr_array
    used: np.ndarray
    outside: np.ndarray
    centres: np.ndarray

    @cached_property
    def hs(self) -> np.ndarray:
        return self.at_used(self.block.hs)

    @cached_property
    def _used_at(self) -> np.ndarray:
        return np.flatnonzero(self.used)

    @cached_property
    def _nearest_used(self) -> np.ndarray:
        return _nearest(self.used)

    def at_used(self, image: np.ndarray) -> np.ndarray:
        """The rows of values that an image of the HS grid has at the used pixels."""
        return image.reshape(self.used.size, *image.shape[2:]).take(self._used_at, 0)

    def filled(self, image: np.ndarray) -> np.ndarray:
        """An image of the HS grid in which each pixel that is not used takes the value of the nearest that is."""
        if not len(self._used_at):
            return np.zeros_like(image)
        return image.reshape(self.used.size, *image.shape[2:]).take(self._nearest_used, 0)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.block.rows), len(self.block.columns)

    def degrade(self, image: np.ndarray) -> np.ndarray:
        """An image of the MS grid, as the used HS pixels would see it."""
        return product(self.operator, image.reshape(-1, image.shape[-1]))

    def on_hs_grid(self, values: np.ndarray) -> np.ndarray:
        """One row of values for each used pixel, as an image that is zero elsewhere."""
        image = np.zeros((self.used.size, *values.shape[1:]), values.dtype)
        image[self._used_at] = values
        return image.reshape(*self.used.shape, *values.shape[1:])

    def local_mean(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """The Gaussian-weighted mean over the used pixels nearby, as an image of the HS grid."""
        return local_mean(self.on_hs_grid(values), self.used, sigma)

    def high_pass(self, values: np.ndarray, sigma: float = HIGH_PASS_SIGMA) -> np.ndarray:
        """The used HS pixels' values, less their Gaussian mean."""
        return values - self.at_used(self.local_mean(values, sigma))

    @cached_property
    def hs_positions(self) -> np.ndarray:
        return self.block.hs_positions(self.geometry)

    def upsample(self, image: np.ndarray, order: int = 3) -> np.ndarray:
        """Cubic or linear interpolation of a gapless image of the HS grid, as (MS pixels, channels)."""
        at = self.hs_positions.reshape(-1, 2)
        return Spline.through(image).values(at) if order == 3 else bilinear(image, at)

    def squares(self, chosen: np.ndarray, side: int) -> list[np.ndarray]:
        """The indices of chosen pixels among the used ones, in squares of equal size and at most this side."""
        members = np.flatnonzero(chosen)
        if not len(members):
            return []
        at = np.argwhere(self.used)[members]
        at -= at.min(0)
        extent = at.max(0) + 1
        parts = np.ceil(extent / side).astype(int)
        labels = (at * parts // extent) @ [parts[1], 1]
        return [members[labels == label] for label in np.unique(labels)]

    def showing(self, **images: np.ndarray) -> "Observation":
        """The same operator, on `Block.showing`."""
        other = replace(self, block=self.block.showing(**images))
        return sharing(self, other, "hs_positions", "covered", "_used_at", "_nearest_used")

    def jittered(self, psf: Psf, jitter: np.ndarray) -> "Observation":
        """The same block, with each HS pixel's own footprint, as `observe` takes it."""
        return sharing(self, observe(self.block, self.geometry, psf, jitter), "hs_positions", "covered")

    @cached_property
    def covered(self) -> np.ndarray:
        """The valid MS pixels that lie on a valid HS pixel or within half an HS pixel of one."""
        valid = np.pad(self.block.hs_valid, 3)
        beside = valid[:-1, :-1] | valid[1:, :-1] | valid[:-1, 1:] | valid[1:, 1:]
        return _looked_up(beside, self.hs_positions, 3) & self.block.ms_valid


@compiled
def _looked_up(mask: np.ndarray, at: np.ndarray, pad: int) -> np.ndarray:
    """The mask at positions (rows, columns, 2) plus `pad`, rounded down. One on an edge between pixels takes either."""
    found = np.empty(at.shape[:2], np.bool_)
    for row in range(at.shape[0]):
        for column in range(at.shape[1]):
            down, across = at[row, column, 0] + pad, at[row, column, 1] + pad
            y = min(down, mask.shape[0] - 1.0) if down > 1 else 1.0
            x = min(across, mask.shape[1] - 1.0) if across > 1 else 1.0
            found[row, column] = mask[int(y - 1e-6), int(x - 1e-6)] | mask[int(y + 1e-6), int(x + 1e-6)]
    return found


def observe(block: Block, geometry: Geometry, psf: Psf, jitter: np.ndarray | None = None) -> Observation:
    """`jitter` is an image of the HS window: each pixel's own move (2, in HS pixels) and its PSF's `spread` (3)."""
    centres = block.centres(geometry)
    used = block.hs_valid.copy()
    if not geometry.cyclic:
        for axis, indices in enumerate((block.rows, block.columns)):
            used &= (centres[..., axis] > indices[0] - 1) & (centres[..., axis] < indices[-1] + 1)
    centres = displaced = centres[used]
    spread = None
    if jitter is not None:
        displaced = centres + jitter[used, :2] * geometry.ratio
        spread = jitter[used, 2:] if jitter[..., 2:].any() else None
    window = block.rows, block.columns, block.ms_valid
    operator, outside = spatial_operator(displaced, psf, geometry, *window, spread, MAX_OUTSIDE)
    kept = outside <= MAX_OUTSIDE
    used[used.copy()] = kept
    parts = operator.data, operator.indices, operator.indptr[np.r_[True, kept]]  # the other rows are empty
    operator = sparse.csr_array(parts, shape=(int(kept.sum()), operator.shape[1]))
    return Observation(block, geometry, operator, used, outside[kept], centres[kept])


def window_positions(at: np.ndarray, rows: np.ndarray, columns: np.ndarray, pad: int = 0) -> np.ndarray:
    """Positions (..., 2) on a grid, as positions in its window of these rows and columns with `pad` more round it."""
    local = moved_by(at, pad - int(rows[0]), pad - int(columns[0]))
    for axis, indices in enumerate((rows, columns)):
        for jump in np.flatnonzero(np.diff(indices) > 1) if indices[-1] - indices[0] >= len(indices) else ():
            before, after = indices[jump : jump + 2]
            local[..., axis] -= np.clip(at[..., axis] - before - 0.5, 0, after - before - 1)
    return local


def filled(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The image with each gap taking the value of the nearest valid pixel."""
    if valid.all():
        return image
    if not valid.any():
        return np.zeros_like(image)
    return image.reshape(valid.size, *image.shape[2:]).take(_nearest(valid), 0)


def _nearest(valid: np.ndarray) -> np.ndarray:
    """The flat index of the valid pixel that is nearest to each."""
    rows, columns = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return rows.astype(np.intp) * valid.shape[1] + columns


def whole_pixels(image: np.ndarray) -> np.ndarray:
    """Where an image (rows, columns, bands) has all of its bands."""
    return np.isfinite(image.reshape(-1, image.shape[-1]) @ np.ones(image.shape[-1], np.float32)).reshape(
        image.shape[:2]
    )
