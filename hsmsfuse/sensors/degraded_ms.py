"""The MS as an HS pixel would see it from any place: a quick stand-in for the operator while that place is sought."""

from copy import copy

import numpy as np

from hsmsfuse.sensors.block import FULLY_INSIDE, Block, window_positions
from hsmsfuse.sensors.filters import separable
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.interpolation import Spline, bilinear
from hsmsfuse.sensors.operator import spread_stencil
from hsmsfuse.sensors.psf import Psf

_SQUARE = np.indices((3, 3)).reshape(2, -1).T - 1
_DIFFERENCES = np.array(  # over that square: the second difference down, the one across, and the mixed one
    [[0, 1, 0, 0, -2, 0, 0, 1, 0], [0, 0, 0, 1, -2, 1, 0, 0, 0], [1, 0, -1, 0, 0, 0, -1, 0, 1]]
)


class DegradedMs:
    """Positions are on the MS grid, as (..., 2). The PSF is taken as separable along the MS's axes."""

    def __init__(self, block: Block, geometry: Geometry, psf: Psf) -> None:
        down, across = psf.profiles
        self._spline = Spline(separable(block.ms_filled, *psf.spline_profiles, "edge"))
        clear = np.zeros((len(block.rows) + 2, len(block.columns) + 2, 1), np.float32)
        clear[1:-1, 1:-1, 0] = block.ms_clear
        self._inside = separable(clear, down, across)
        self._inside[0] = self._inside[-1] = self._inside[:, 0] = self._inside[:, -1] = 0
        self._block, self._geometry, self.ratio = block, geometry, geometry.ratio

    def band(self, index: int) -> "DegradedMs":
        one = copy(self)
        one._spline = self._spline.channel(index)
        return one

    def values(self, at: np.ndarray) -> np.ndarray:
        return self._spline.values(self._local(at))

    def with_slopes(self, at: np.ndarray) -> np.ndarray:
        """The value, then its change for a move of one HS pixel down and across, as (..., 3, bands)."""
        return self._spline.with_slopes(self._local(at), *self.ratio)

    def bends(self, at: np.ndarray) -> np.ndarray:
        """The value's change with each term of the operator's `spread`, as (..., 3, bands)."""
        step, scales = spread_stencil(self._geometry)
        return self._spline.combined(self._local(at), step * _SQUARE, scales[:, None] * _DIFFERENCES)

    def widened(self, at: np.ndarray, variance: float) -> np.ndarray:
        """The value under a PSF with so much more variance along both axes, in squared HS pixels."""
        if not variance:
            return self.values(at)
        step, scales = spread_stencil(self._geometry)
        weights = ~_SQUARE.any(1) + variance * scales[:2] @ _DIFFERENCES[:2]
        used = weights != 0
        return self._spline.combined(self._local(at), step * _SQUARE[used], weights[None, used])[..., 0, :]

    def inside(self, at: np.ndarray, outside: float = FULLY_INSIDE) -> np.ndarray:
        """Where all but this share of the PSF falls on valid, clear pixels."""
        return bilinear(self._inside, self._local(at, 1))[..., 0] >= 1 - outside

    def _local(self, at: np.ndarray, pad: int = 0) -> np.ndarray:
        return window_positions(at, self._block.rows, self._block.columns, pad)
