"""The residual between the two images in one cell, as a linear function of each HS pixel's move.

m is the high-pass residual between the MS that the HS predicts and the degraded MS, and J the latter's gradient. Both
are whitened across the MS's bands. The scan does this thousands of times, so it is compiled and holds no lock.
"""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.dense import joined
from hsmsfuse.base.jit import compiled, helper
from hsmsfuse.base.statistics import quantile_of, ranked
from hsmsfuse.calibration.regression import CAUCHY_SCALE
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.filters import FLOOR, gaussian_taps, high_pass, weighted_mean

FEWEST = 100  # HS pixels
_CORRELATED = 2.5  # neighbouring residuals count as one; chosen so that simulated pairs with no such shift get none
_NEARBY, _AGREEING = 1.2, 3.0  # HS pixels over which the residual's variance, and the images' correlation, are taken
_OWN_SHARE, _LEAST_VARIANCE = 0.8, 0.01  # of a pixel's variance: the rest is the cell's median, and a floor
_IMPRECISION = 3e-3  # of a band's high-pass component; no residual counts as smaller
_RIDGE = 1e-4  # of the strongest correlation between bands
_USUAL = 0.6  # the quantile of size to which pixels are cut down, so that the edges of clouds count like other edges


@dataclass(frozen=True)
class Linearisation:
    """Images of the HS window."""

    usable: np.ndarray
    fine: np.ndarray  # rows x columns x 4 x bands: the predicted MS, the degraded MS and its two slopes, high-passed

    @classmethod
    def of(cls, patch: Patch, move: np.ndarray) -> "Linearisation":
        moved = replace(patch, centres=patch.centres + move)
        usable = moved.usable if np.count_nonzero(moved.usable) >= FEWEST / 2 else patch.usable
        stack = joined(patch.components, patch.ms.with_slopes(moved.centres).reshape(*usable.shape, -1))
        return cls(usable, high_pass(stack, usable).reshape(*usable.shape, 4, -1))

    def products(self) -> np.ndarray:
        """J₀ J₀, J₀ J₁, J₁ J₁, J₀ m and J₁ m, as (5, rows, columns).

        Each is over the residual's variance nearby, so that clouds and change count for little.
        """
        return _products(self.fine, self.usable, self.usable.astype(np.float32), gaussian_taps(_NEARBY))

    def agreement(self) -> np.ndarray:
        """The local correlation of the two images, over all their bands."""
        return _agreement(self.fine, self.usable, gaussian_taps(_AGREEING))


@helper
def _usable_rows(fine: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residual as (bands, usable pixels), and each band's mean size in the two images."""
    bands, count = fine.shape[3], 0
    residual, spread = np.empty((bands, usable.sum())), np.zeros(bands)
    for row in range(usable.shape[0]):
        for column in range(usable.shape[1]):
            for band in range(bands if usable[row, column] else 0):
                predicted, degraded = fine[row, column, 0, band], fine[row, column, 1, band]
                residual[band, count] = predicted - degraded
                spread[band] += abs(predicted) + abs(degraded)
            count += usable[row, column]
    for band in range(bands):
        spread[band] = spread[band] / (2 * count) + 1e-15
    return residual, spread


@helper
def _whitening(residual: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The inverse Cholesky factor of the residual's covariance, in which pixels have the square of Cauchy's weight."""
    bands, count = residual.shape
    weights, scratch, total = np.zeros(count), np.empty(count), 0.0
    for band in range(bands):
        for at in range(count):
            scratch[at] = abs(residual[band, at])
        scale = 1 / (ranked(scratch, count // 2) + 1e-30)
        for at in range(count):
            weights[at] += (scale * residual[band, at]) ** 2
    scale = 1 / (CAUCHY_SCALE * ranked(weights.copy(), count // 2) + 1e-30)
    for at in range(count):
        weights[at] = 1 / (1 + scale * weights[at]) ** 2
        total += weights[at]
    covariance = np.empty((bands, bands))
    for a in range(bands):
        for b in range(a + 1):
            moment = 0.0
            for at in range(count):
                moment += weights[at] * residual[a, at] * residual[b, at]
            covariance[a, b] = covariance[b, a] = moment / total + (a == b) * (_IMPRECISION * spread[a]) ** 2
    squares = 0.0  # of the correlations; their mean over the bands is about the strongest eigenvalue
    for a in range(bands):
        for b in range(bands):
            squares += covariance[a, b] ** 2 / (covariance[a, a] * covariance[b, b])
    white = np.zeros((bands, bands))
    for a in range(bands):  # Gram and Schmidt's orthogonalisation under that covariance
        covariance[a, a] *= 1 + _RIDGE * squares / bands
        variance, white[a, a] = covariance[a, a], 1
        for b in range(a):
            shared = 0.0
            for c in range(b + 1):
                shared += white[b, c] * covariance[a, c]
            for c in range(b + 1):
                white[a, c] -= shared * white[b, c]
            variance -= shared**2
        for c in range(a + 1):
            white[a, c] /= np.sqrt(variance)
    return white


@compiled
def _products(fine: np.ndarray, usable: np.ndarray, weights: np.ndarray, taps: np.ndarray) -> np.ndarray:
    rows, columns, _, bands = fine.shape
    residual, spread = _usable_rows(fine, usable)
    white, pixels = _whitening(residual, spread), fine.reshape(-1, 4, bands)
    products, energy = np.empty((5, len(pixels))), np.empty(len(pixels), np.float32)
    for at in range(len(pixels)):
        dd = da = aa = dm = am = mm = 0.0
        for a in range(bands):
            m = down = across = 0.0
            for b in range(a + 1):
                m += white[a, b] * (pixels[at, 0, b] - pixels[at, 1, b])
                down, across = down + white[a, b] * pixels[at, 2, b], across + white[a, b] * pixels[at, 3, b]
            dd, da, aa = dd + down * down, da + down * across, aa + across * across
            dm, am, mm = dm + down * m, am + across * m, mm + m * m
        products[0, at], products[1, at], products[2, at], products[3, at], products[4, at] = dd, da, aa, dm, am
        energy[at] = mm / bands
    nearby = weighted_mean(energy.reshape(rows, columns, 1), weights, taps, FLOOR, np.bool_(False)).reshape(-1)
    usual = quantile_of(nearby, usable.reshape(-1), 0.5)
    for at in range(len(pixels)):
        variance = _CORRELATED * (_OWN_SHARE * nearby[at] + (1 - _OWN_SHARE) * usual) + _LEAST_VARIANCE
        for term in range(5):
            products[term, at] *= 1 / variance  # which is zero already where it is not usable
    return products.reshape(5, rows, columns)


@compiled
def _agreement(fine: np.ndarray, usable: np.ndarray, taps: np.ndarray) -> np.ndarray:
    rows, columns, _, bands = fine.shape
    spread, pixels = _usable_rows(fine, usable)[1], fine.reshape(-1, 4, bands)
    sizes, cross = np.empty((2, len(pixels)), np.float32), np.empty(len(pixels))
    for at in range(len(pixels)):
        both = first = second = 0.0
        for band in range(bands):
            a, b = pixels[at, 0, band] / spread[band], pixels[at, 1, band] / spread[band]
            both, first, second = both + a * b, first + a * a, second + b * b
        cross[at], sizes[0, at], sizes[1, at] = both, np.sqrt(first), np.sqrt(second)
    usual = quantile_of(sizes[0], usable.reshape(-1), _USUAL), quantile_of(sizes[1], usable.reshape(-1), _USUAL)
    moments = np.empty((len(pixels), 3), np.float32)
    for at in range(len(pixels)):
        a, b = usual[0] / max(sizes[0, at], usual[0] + 1e-30), usual[1] / max(sizes[1, at], usual[1] + 1e-30)
        moments[at, 0] = a * b * cross[at]
        moments[at, 1], moments[at, 2] = (a * sizes[0, at]) ** 2, (b * sizes[1, at]) ** 2
    everywhere = np.ones((rows, columns), np.float32)
    means = weighted_mean(moments.reshape(rows, columns, 3), everywhere, taps, FLOOR, np.bool_(False)).reshape(-1, 3)
    for at in range(len(pixels)):
        cross[at] = means[at, 0] / (np.sqrt(means[at, 1]) * np.sqrt(means[at, 2]) + 1e-30)
    return cross.reshape(rows, columns)
