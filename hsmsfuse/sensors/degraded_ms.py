"""The MS as an HS pixel would see it from any place: a quick stand-in for the operator while that place is sought."""

from copy import copy

import numpy as np
from scipy import ndimage

from hsmsfuse.sensors.block import FULLY_INSIDE, Block, window_positions
from hsmsfuse.sensors.filters import separable
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.interpolation import Spline, bilinear
from hsmsfuse.sensors.operator import spread_step
from hsmsfuse.sensors.psf import Psf


class DegradedMs:
    """Positions are on the MS grid, as (..., 2). The PSF is taken as separable along the MS's axes."""

    def __init__(self, block: Block, geometry: Geometry, psf: Psf) -> None:
        kernel = psf.kernel
        down, across = kernel.sum(1), kernel.sum(0)
        self._spline = Spline(separable(block.ms_filled, _prefiltered(down), _prefiltered(across), "edge"))
        inside = separable(block.ms_clear[..., None], down, across)
        self._inside = np.pad(inside, [(1, 1), (1, 1), (0, 0)])
        self._block, self._geometry, self.ratio = block, geometry, geometry.ratio

    def band(self, index: int) -> "DegradedMs":
        one = copy(self)
        one._spline = self._spline.channel(index)
        return one

    def values(self, at: np.ndarray) -> np.ndarray:
        return self._spline.values(self._local(at))

    def with_slopes(self, at: np.ndarray) -> np.ndarray:
        """The value, then its change for a move of one HS pixel down and across, as (..., 3, bands)."""
        return self._spline.with_slopes(self._local(at)) * np.c_[[1, *self._geometry.ratio]].astype(np.float32)

    def bends(self, at: np.ndarray) -> np.ndarray:
        """The value's change with each term of the operator's `spread`, as (..., 3, bands)."""
        local, step = self._local(at), spread_step(self._geometry)
        around = {move: self._spline.values(local + step * np.subtract(move, 1)) for move in np.ndindex(3, 3)}
        down, across = (self._geometry.ratio / step).tolist()
        return np.stack(
            [
                (around[0, 1] + around[2, 1] - 2 * around[1, 1]) * (down**2 / 2),
                (around[1, 0] + around[1, 2] - 2 * around[1, 1]) * (across**2 / 2),
                (around[0, 0] + around[2, 2] - around[0, 2] - around[2, 0]) * (down * across / 4),
            ],
            -2,
        )

    def inside(self, at: np.ndarray, outside: float = FULLY_INSIDE) -> np.ndarray:
        """Where all but this share of the PSF falls on valid, clear pixels."""
        return bilinear(self._inside, self._local(at) + 1)[..., 0] >= 1 - outside

    def _local(self, at: np.ndarray) -> np.ndarray:
        return window_positions(at, self._block.rows, self._block.columns)


def _prefiltered(taps: np.ndarray) -> np.ndarray:
    """Taps that apply a PSF and give the coefficients of its spline, in one pass."""
    return ndimage.spline_filter1d(np.pad(taps, 1))
