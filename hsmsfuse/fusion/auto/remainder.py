"""What the components leave of the HS, put back where it stands above the noise: rare materials and narrow features."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from hsmsfuse.base.jit import compiled
from hsmsfuse.fusion.conjugate import Gram
from hsmsfuse.sensors.block import FULLY_INSIDE, Observation

_DEVIATIONS = 5.0  # that noise alone all but never reaches
_DAMPING = 4  # times the unexplained variance: it holds the correction to the HS's own resolution on a non-ideal pair


@dataclass(frozen=True)
class Remainder:
    """The cube gains spread @ spectra, where `spread` is MS pixels x a few HS pixels."""

    spread: sparse.csr_array
    spectra: np.ndarray

    def add_to(self, values: np.ndarray, initial: int) -> None:
        """Add it to (bands, pixels), which hold the MS pixels from `start` on."""
        _add(values, self.spread.data, self.spread.indices, self.spread.indptr[initial:], self.spectra)


def find_remainder(observation: Observation, residual: np.ndarray, noise: np.ndarray, error: float) -> Remainder | None:
    """`residual` is the HS minus the degraded cube, over the noise. A spectrum may stand out whole or in part."""
    bands = residual.shape[1]
    energy = np.einsum("ij,ij->i", residual, residual) / bands
    whole = _share(energy, 1 + _DEVIATIONS * np.sqrt(2 / bands) + 2 * _DEVIATIONS / bands)
    peak = np.maximum(residual.max(1), -residual.min(1))
    found = ((whole > 0) | (peak > _DEVIATIONS)) & (observation.outside <= FULLY_INSIDE)
    if not found.any():
        return None
    kept = np.zeros_like(residual)
    narrow = _share(np.square(residual[found]), _DEVIATIONS**2)
    kept[found] = residual[found] * np.maximum(whole[found, None], narrow)
    # The neighbours, where nothing was found, hold the correction in.
    near = ndimage.binary_dilation(observation.on_hs_grid(found), np.ones((3, 3))) & observation.used
    rows = near[observation.used]
    gram = Gram(observation.operator[rows], near, explicit=True)
    spectra = gram.solver((0.1 + _DAMPING * error) * gram.diagonal.mean())(kept[rows], 0.03)
    return Remainder(gram.transposed, spectra * noise.astype(np.float32))


def _share(energy: np.ndarray, threshold: float) -> np.ndarray:
    """The Wiener gain for this energy over unit noise, faded in from the threshold so that tiles agree."""
    return (1 - 1 / np.maximum(energy, 1)) * np.clip(2 * (energy / threshold - 1), 0, 1)


@compiled
def _add(
    values: np.ndarray, weights: np.ndarray, sources: np.ndarray, initials: np.ndarray, spectra: np.ndarray
) -> None:
    total = np.empty(len(values), np.float32)
    for pixel in range(values.shape[1]):
        if initials[pixel] < initials[pixel + 1]:
            total[:] = 0
            for entry in range(initials[pixel], initials[pixel + 1]):
                weight, spectrum = weights[entry], spectra[sources[entry]]
                for band in range(len(total)):
                    total[band] += weight * spectrum[band]
            for band in range(len(total)):
                values[band, pixel] += total[band]
