"""The cube's bias: how far its local mean spectrum lies from the HS's, once it is degraded to the HS's resolution.

    bias = ‖G (BS X - Y_H)‖ / ‖G Y_H‖

G is a Gaussian mean over a few HS pixels, and the norm runs over groups of bands. The divisor has a floor, so that
noise alone gives dark ground no more than 2%. The report's figures are of the most uniform third of the scene, where
neither the PSF nor the co-registration matters.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.dense import affine, joined
from hsmsfuse.base.statistics import dots
from hsmsfuse.sensors.block import FULLY_INSIDE, Observation
from hsmsfuse.sensors.filters import local_mean

_SIGMA = 1.5  # of G, in HS pixels
_GROUPS = 16
_FLOOR = 1 / (4 * np.pi * _SIGMA**2) / 0.02**2  # of the squared divisor, in noise variances
_UNIFORM = 1 / 3
_BIASES = np.geomspace(1e-4, 10, 251)  # the edges of the histogram's bins
_VARIANCES = np.geomspace(1e-3, 1e12, 151)  # over the noise's


@dataclass(frozen=True)
class LocalBias:
    """Images of the HS window."""

    bias: np.ndarray
    variance: np.ndarray  # of the HS under G, over that of its noise

    @classmethod
    def of(cls, observation: Observation, as_hs: np.ndarray, noise: np.ndarray) -> "LocalBias":
        """`as_hs` is BS X as (used HS pixels, bands), perhaps with further columns of zeros."""
        groups = np.zeros((as_hs.shape[1], min(_GROUPS, len(noise))), np.float32)
        for index, bands in enumerate(np.array_split(np.arange(len(noise)), groups.shape[1])):
            groups[bands, index] = 1 / np.sqrt(len(bands))
        hs = affine(observation.hs, groups[: len(noise)])
        noise_energy = float(np.square(noise) @ np.square(groups[: len(noise)]).sum(1))
        centre = hs.mean(0) if len(hs) else np.zeros(hs.shape[1], np.float32)
        hs -= centre
        stack = joined(affine(as_hs, groups, -centre) - hs, hs, dots(hs, hs)[:, None])
        inside = observation.on_hs_grid(observation.outside <= FULLY_INSIDE)
        difference, level, square = np.split(
            local_mean(observation.on_hs_grid(stack), inside, _SIGMA), [hs.shape[1], 2 * hs.shape[1]], -1
        )
        brightness = np.maximum(dots(level + centre, level + centre), _FLOOR * noise_energy)
        bias = np.sqrt(dots(difference, difference) / brightness)
        return cls(bias, (square[..., 0] - dots(level, level)) / noise_energy)

    def histogram(self, chosen: np.ndarray) -> np.ndarray:
        """The number of `chosen` pixels in each bin, as (variances, biases)."""
        shape = len(_VARIANCES) + 1, len(_BIASES) + 1
        bins = np.searchsorted(_VARIANCES, self.variance[chosen]), np.searchsorted(_BIASES, self.bias[chosen])
        return np.bincount(np.ravel_multi_index(bins, shape), minlength=shape[0] * shape[1]).reshape(shape)


def bias_on_uniform_ground(histogram: np.ndarray | int) -> dict[str, float | None]:
    """The median and the 99th percentile, from the tiles' histograms added up."""
    if not isinstance(histogram, np.ndarray) or not histogram.any():
        return {"median": None, "p99": None}
    last = np.searchsorted(histogram.sum(1).cumsum(), _UNIFORM * histogram.sum())
    counts = histogram[: last + 1].sum(0).cumsum()
    median, p99 = np.r_[0, _BIASES][np.searchsorted(counts, np.array([0.5, 0.99]) * counts[-1])]
    return {"median": float(median), "p99": float(p99)}
