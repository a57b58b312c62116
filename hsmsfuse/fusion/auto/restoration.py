"""Whatever the HS resolved comes from the HS: its residual is interpolated back into the cube, in every band.

    X ← X + Φ D L r,    r = Y_H - BS X

r is (HS pixels, bands). Φ is a quadratic B-spline with a node on each HS pixel, D inverts the MTF of BS Φ, and L is a
low-pass filter that keeps features wider than about two HS pixels. So the injection coefficients, the random field and
its damping decide only what is finer than that.

Inside the subspace, L r is restored as it is. Outside it r is mostly noise, so a Wiener gain keeps what stands above
the noise: first in single pixels, and then, in L of what is left, over neighbouring bands.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled, helper
from hsmsfuse.base.sparse import product
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.sensors.block import FULLY_INSIDE, Observation, filled
from hsmsfuse.sensors.filters import local_mean, separable
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.interpolation import spline_matrix
from hsmsfuse.sensors.psf import Psf

_FREQUENCIES = np.linspace(0.01, 0.5, 50)  # cycles per HS pixel
_CUTOFF = 0.21  # cycles per HS pixel at which L is one half: bars 2.4 pixels wide. A higher one rings on real pairs.
_SPLINE_VARIANCE = 0.25  # of a quadratic B-spline, in squared nodes
_MOST_BOOST = 2.5  # of D, along one axis
_PARTLY_SEEN = 0.05  # the weight of a pixel whose PSF lies partly off the MS, and so saw ground that the cube lacks
_POOLED_BANDS = 7  # about the width of an absorption feature at a sampling of 10 nm
_WIDE_THRESHOLD = 0.8  # of the noise's energy. It is under 1 so that a feature as weak as the noise keeps its depth.
_POINT_SIGMAS = 5.0  # which noise alone all but never reaches


@dataclass(frozen=True)
class Filters:
    """Taps along one axis of the HS grid."""

    low_pass: np.ndarray  # L
    inverse: np.ndarray  # D
    both: np.ndarray  # D L

    @classmethod
    def of(cls, psf: Psf, geometry: Geometry) -> "Filters":
        variance = np.mean(np.square(np.divide(psf.sigma, geometry.ratio))) + _SPLINE_VARIANCE
        transfer = np.exp(-2 * np.pi**2 * variance * _FREQUENCIES**2)
        inverse = (transfer**4 + ((1 - transfer) / _MOST_BOOST) ** 4) ** -0.25  # 1 / transfer, levelling off
        low_pass = 0.5 ** (_FREQUENCIES / _CUTOFF) ** 4
        return cls(_taps(low_pass, 4), _taps(inverse, 3), _taps(low_pass * inverse, 4))


def _taps(response: np.ndarray, reach: int) -> np.ndarray:
    """The symmetric filter that sums to 1 and is nearest this response, for ground whose amplitude falls as 1 / f²."""
    waves = 2 * np.cos(2 * np.pi * np.outer(_FREQUENCIES, np.arange(1, reach + 1))) - 2
    side = np.linalg.lstsq(waves / _FREQUENCIES[:, None] ** 2, (response - 1) / _FREQUENCIES**2, rcond=None)[0]
    return np.r_[side[::-1], 1 - 2 * side.sum(), side]


@dataclass(frozen=True)
class Restorer:
    """Restores the HS in one window. If `whole`, L is left out and the noise is restored too."""

    observation: Observation
    filters: Filters
    spline: sparse.csr_array  # Φ, as MS pixels x pixels of the HS window
    whole: bool

    @classmethod
    def of(cls, observation: Observation, filters: Filters, whole: bool = False) -> "Restorer":
        return cls(observation, filters, spline_matrix(observation.hs_positions, observation.used.shape), whole)

    def inside(self, residual: np.ndarray) -> np.ndarray:
        """Φ D L r, as (MS pixels, components), for r as (used HS pixels, components)."""
        observation, taps = self.observation, self.filters.inverse if self.whole else self.filters.both
        weight = observation.on_hs_grid(np.where(observation.outside <= FULLY_INSIDE, 1, _PARTLY_SEEN))
        image = observation.on_hs_grid(residual)
        image = np.where((weight == 1)[..., None], image, local_mean(image, weight, 1.0))
        return product(self.spline, separable(image, taps, taps, "edge").reshape(weight.size, -1))

    def outside(self, subspace: Subspace) -> np.ndarray:
        """The spline's coefficients (pixels of the HS window, bands) for what the subspace leaves out of the HS."""
        block, noise, filters = self.observation.block, subspace.noise.astype(np.float32), self.filters
        pixels = filled(block.hs, block.hs_valid).reshape(-1, len(noise))
        image = subspace.left_out(pixels).reshape(block.hs.shape)
        if not self.whole:
            points = _take_points(image.reshape(pixels.shape), 1 / noise**2)
            image = separable(image, filters.low_pass, filters.low_pass, "edge")
            wide_noise = np.float32(np.square(filters.low_pass).sum() ** 2)
            _add_wide(points, image.reshape(pixels.shape), 1 / (wide_noise * noise**2))
            image = points.reshape(image.shape)
        return separable(image, filters.inverse, filters.inverse, "edge").reshape(pixels.shape)


@helper
def _gain(energy: float, threshold: float) -> np.float32:
    ratio = threshold / max(energy, threshold)
    return np.float32(1) - ratio * ratio


@compiled
def _take_points(residual: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Move out of a residual (pixels, bands) the values and spectra that stand above the noise, and return them."""
    bands, points = residual.shape[1], np.zeros_like(residual)
    of_value = np.float32(_POINT_SIGMAS**2)
    of_spectrum = np.float32(bands + _POINT_SIGMAS * np.sqrt(2 * bands) + 3 * _POINT_SIGMAS)  # the χ² of that chance
    for pixel in range(len(residual)):
        values, point, total, beyond = residual[pixel], points[pixel], np.float32(0), False
        for band in range(bands):
            energy = values[band] * values[band] * precision[band]
            total += energy
            beyond |= energy > of_value
        if beyond or total > of_spectrum:
            overall = _gain(total, of_spectrum)
            for band in range(bands):
                point[band] = values[band] * max(
                    overall, _gain(values[band] * values[band] * precision[band], of_value)
                )
                values[band] -= point[band]
    return points


@compiled
def _add_wide(total: np.ndarray, wide: np.ndarray, precision: np.ndarray) -> None:
    """Add what stands above the noise of a low-passed residual (pixels, bands), judged over neighbouring bands."""
    bands = wide.shape[1]
    half = min(_POOLED_BANDS // 2, (bands - 1) // 2)
    threshold = np.float32(_WIDE_THRESHOLD * (2 * half + 1))
    squares, pooled = np.zeros(bands + 2 * half, np.float32), np.empty(bands, np.float32)
    own = squares[half:]
    for pixel in range(len(wide)):
        target, values = total[pixel], wide[pixel]
        for band in range(bands):
            own[band] = values[band] * values[band] * precision[band]
            pooled[band] = 0
        for tap in range(2 * half + 1):
            shifted = squares[tap:]
            for band in range(bands):
                pooled[band] += shifted[band]
        for band in range(bands):
            target[band] += values[band] * _gain(pooled[band], threshold)
