"""The inverse covariance of spectra, from too few of them to estimate it whole: a factor model."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.lazy import cached_property
from hsmsfuse.base.statistics import band_covariance
from hsmsfuse.calibration.radiometry.noise import hs_noise

_RANK = 24  # principal components; what they leave is taken as independent noise


@dataclass(frozen=True)
class Precision:
    """P = diag(weights) - factors factorsᵀ."""

    weights: np.ndarray
    factors: np.ndarray  # bands x components

    @classmethod
    def of(cls, centred: np.ndarray) -> "Precision":
        """From (pixels, bands) of zero mean."""
        covariance = band_covariance(centred)
        noise = hs_noise([centred[None]], covariance, len(centred))
        power, vectors = (part[..., -_RANK:] for part in np.linalg.eigh(covariance / np.outer(noise, noise)))
        return cls(1 / noise**2, vectors * np.sqrt(1 - 1 / np.maximum(power, 1)) / noise[:, None])

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.diag(self.weights) - self.factors @ self.factors.T
