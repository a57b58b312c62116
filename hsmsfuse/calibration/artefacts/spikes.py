"""Wild values and dead detector elements in the HS, replaced by what the pixel's other bands predict.

With P the precision matrix of the HS's spectra, g = P (y - mean) gives each value's distance from that prediction:
g_b / P_bb in the band's units, and z_b = g_b / √P_bb in standard deviations. A pixel is repaired only if all of these
hold, which no ground does:
- a few values explain all that is odd about its spectrum;
- each is off by more than half of its predicted size;
- each is zero, or is thinner than the PSF: its two neighbours along a row or a column have next to none of it.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.dense import affine
from hsmsfuse.base.jit import compiled, helper
from hsmsfuse.base.statistics import median, quantile
from hsmsfuse.calibration.artefacts.precision import Precision

_SIGMAS = 8.0  # from which a value is odd
_EXPLAINED = 0.1  # what may be left of the largest z, once the few values are replaced
_MOST_BANDS = 8  # in one pixel, and at most a quarter of all
_GROSS = 0.5
_THIN = 0.08  # the two neighbours of a point get 0.17 of it through a usual PSF, of sigma 0.45 pixels
_FEWEST = 100  # pixels that P can be estimated from
_MOST_RANKED = 3000  # pixels that give the usual size of a value and of a bend


@dataclass(frozen=True)
class SpikeFilter:
    """P = diag(weights) - factors factorsᵀ."""

    mean: np.ndarray
    weights: np.ndarray
    factors: np.ndarray  # bands x components
    precision: np.ndarray
    zeros: np.ndarray  # what a stored 0 is in each band

    def repair(self, image: np.ndarray) -> np.ndarray:
        """Repair (rows, columns, bands) in place. Returns the number of values that were replaced in each band."""
        explained = affine(affine(image, self.factors, -self.mean @ self.factors), self.factors.T)
        return _repair(image, explained, self.mean, self.weights, self.precision, self.zeros)


def fit_spike_filter(pixels: np.ndarray, zeros: np.ndarray) -> SpikeFilter | None:
    """From a sample (pixels, bands) of the HS, spikes and all. None if it is too small to tell them from ground."""
    if len(pixels) < _FEWEST or pixels.shape[1] < 4:
        return None
    pixels = pixels[_smooth_spectra(pixels)]
    mean = pixels.mean(0, dtype=float)
    found = Precision.of(pixels - mean)
    return SpikeFilter(*(part.astype(np.float32) for part in (mean, found.weights, found.factors, found.matrix, zeros)))


def _smooth_spectra(pixels: np.ndarray) -> np.ndarray:
    """A mask of at least half of the pixels: those where no band stands out from both of its neighbours."""
    some = np.random.default_rng(0).permutation(len(pixels))[:_MOST_RANKED]  # a stride could follow a dead column
    pixels = pixels / (quantile(np.abs(pixels[some]), 0.75) + 1e-30)
    bend = np.diff(pixels, 2) / (1 + median(np.abs(pixels).T)[:, None])
    bend = np.abs(bend - median(bend[some]))
    worst = (bend / (quantile(bend[some], 0.7) + 1e-3)).max(1)
    return worst <= max(_SIGMAS, np.median(worst))


@compiled
def _repair(
    image: np.ndarray, g: np.ndarray, mean: np.ndarray, weights: np.ndarray, precision: np.ndarray, zeros: np.ndarray
) -> np.ndarray:
    """`g` comes as the low-rank part of P (y - mean), and is completed here."""
    rows, columns, bands = image.shape
    diagonal = np.maximum(np.diag(precision), np.float32(1e-6) * weights)
    limits, odd = np.float32(_SIGMAS) * np.sqrt(diagonal), np.zeros((rows, columns), np.bool_)
    for row, column in np.ndindex(rows, columns):
        spectrum, own, beyond = image[row, column], g[row, column], 0
        for band in range(bands):
            own[band] = (spectrum[band] - mean[band]) * weights[band] - own[band]
            beyond += abs(own[band]) > limits[band]
        odd[row, column] = beyond > 0
    counts, excess = np.zeros(bands, np.int64), np.empty(bands, np.float32)
    for row, column in np.argwhere(odd):
        spectrum = image[row, column]
        if _explained_by_few(g[row, column].copy(), precision, diagonal, excess):
            for at in np.flatnonzero(excess):
                gross = abs(excess[at]) > _GROSS * abs(spectrum[at] - excess[at])
                if gross and (spectrum[at] == zeros[at] or _is_thin(g[..., at], row, column, limits[at] / 2)):
                    spectrum[at] -= excess[at]
                    counts[at] += 1
    return counts


@helper
def _explained_by_few(g: np.ndarray, precision: np.ndarray, diagonal: np.ndarray, excess: np.ndarray) -> bool:
    """Matching pursuit for the few values of a spectrum that are off, and by how much: their `excess`."""
    excess[:] = 0
    most, count, first = min(_MOST_BANDS, len(g) // 4), 0, 0.0
    for _ in range(4 * _MOST_BANDS):
        squares = g * g / diagonal
        band = squares.argmax()
        largest = squares[band]
        first = max(first, largest)
        if excess[band] == 0 and (largest < _SIGMAS**2 or count == most):
            return largest < max(_SIGMAS**2, _EXPLAINED**2 * first)
        count += 1 if excess[band] == 0 else 0
        step = g[band] / diagonal[band]
        excess[band] += step
        for other in range(len(g)):
            g[other] -= step * precision[band, other]
    return True


@helper
def _is_thin(image: np.ndarray, row: int, column: int, noise: float) -> bool:
    """Whether a value's two neighbours along either axis have next to none of it. Beyond the edge they are mirrored."""
    rows, columns = image.shape
    down = image[abs(row - 1) % rows, column] + image[row + 1 if row + 1 < rows else row - 1, column]
    across = image[row, abs(column - 1) % columns] + image[row, column + 1 if column + 1 < columns else column - 1]
    most = _THIN * abs(image[row, column]) + noise
    return abs(down) < most or abs(across) < most
