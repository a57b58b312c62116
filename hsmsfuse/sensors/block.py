"""The two images over one window, and the operator between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from hsmsfuse.base.lanes import product
from hsmsfuse.sensors.geometry import Geometry, positions
from hsmsfuse.sensors.operator import spatial_operator
from hsmsfuse.sensors.psf import Psf

MAX_UNSEEN = 0.3  # an HS pixel with more of its PSF off the MS constrains nothing
WELL_SEEN = 0.03  # and one with more than this is left out of estimates, where others remain


@dataclass(frozen=True)
class Block:
    """Images are (rows, columns, bands), with NaN in gaps. The index arrays jump only where a cyclic window wraps."""

    hs: np.ndarray
    hs_rows: np.ndarray
    hs_columns: np.ndarray
    ms: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @cached_property
    def hs_valid(self) -> np.ndarray:
        return np.isfinite(self.hs.sum(-1))

    @cached_property
    def ms_valid(self) -> np.ndarray:
        return np.isfinite(self.ms @ np.ones(self.ms.shape[-1], np.float32))

    @cached_property
    def ms_filled(self) -> np.ndarray:
        return filled(self.ms, self.ms_valid)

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
    unseen: np.ndarray
    centres: np.ndarray

    @cached_property
    def hs(self) -> np.ndarray:
        return self.block.hs[self.used]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.block.rows), len(self.block.columns)

    def reduce(self, image: np.ndarray) -> np.ndarray:
        """An image of the MS grid, as the used HS pixels would see it."""
        return product(self.operator, image.reshape(-1, image.shape[-1]))

    def on_hs_grid(self, values: np.ndarray) -> np.ndarray:
        """One row of values for each used pixel, as an image that is zero elsewhere."""
        image = np.zeros((*self.used.shape, *values.shape[1:]), values.dtype)
        image[self.used] = values
        return image

    def local_mean(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """The Gaussian-weighted mean over the used pixels nearby, as an image of the HS grid."""
        total, weight = (
            ndimage.gaussian_filter(self.on_hs_grid(part), (sigma, sigma, 0), mode="constant", truncate=2.5)
            for part in (values, np.ones((len(values), 1), values.dtype))
        )
        return total / np.maximum(weight, 1e-6)

    @cached_property
    def hs_positions(self) -> np.ndarray:
        """Where each MS pixel lies in the HS window, as (2, rows, columns)."""
        at = self.geometry.grid_to_hs(self.block.rows, self.block.columns)
        local = []
        for axis, indices in enumerate((self.block.hs_rows, self.block.hs_columns)):
            knots = np.r_[indices[0] - 2, indices, indices[-1] + 2]
            local.append(np.interp(at[..., axis], knots, np.r_[-2, : len(indices), len(indices) + 1]))
        return np.array(local)

    def upsample(self, image: np.ndarray, order: int = 3) -> np.ndarray:
        """Spline interpolation of a gapless image of the HS grid, as (MS pixels, planes)."""
        result = np.empty((self.block.ms_valid.size, image.shape[-1]), np.float32)
        for plane in range(image.shape[-1]):
            values = ndimage.map_coordinates(image[..., plane], self.hs_positions, order=order, mode="nearest")
            result[:, plane] = values.ravel()
        return result

    @cached_property
    def covered(self) -> np.ndarray:
        """The valid MS pixels that lie on a valid HS pixel or within half an HS pixel of one."""
        valid = np.pad(self.block.hs_valid, 3)
        beside = valid[:-1, :-1] | valid[1:, :-1] | valid[:-1, 1:] | valid[1:, 1:]
        down, across = self.hs_positions + 3
        low, high = (beside[(down + nudge).astype(int), (across + nudge).astype(int)] for nudge in (-1e-6, 1e-6))
        return (low | high) & self.block.ms_valid


def observe(block: Block, geometry: Geometry, psf: Psf) -> Observation:
    centres = block.centres(geometry)
    used = block.hs_valid.copy()
    if not geometry.cyclic:
        for axis, indices in enumerate((block.rows, block.columns)):
            used &= (centres[..., axis] > indices[0] - 1) & (centres[..., axis] < indices[-1] + 1)
    centres = centres[used]
    operator, unseen = spatial_operator(centres, psf, geometry, block.rows, block.columns, block.ms_valid)
    kept = unseen <= MAX_UNSEEN
    used[used.copy()] = kept
    return Observation(block, geometry, operator if kept.all() else operator[kept], used, unseen[kept], centres[kept])


def filled(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The image with each gap taking the value of the nearest valid pixel."""
    if valid.all():
        return image
    if not valid.any():
        return np.zeros_like(image)
    rows, columns = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return image[rows, columns]
