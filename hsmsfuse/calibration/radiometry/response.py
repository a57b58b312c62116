"""The spectral response R, with a gain and an offset for each MS band, from pixels of the HS grid."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize


@dataclass(frozen=True)
class Response:
    """ms = gain x (curves @ hs) + offset."""

    curves: np.ndarray
    gain: np.ndarray
    offset: np.ndarray

    @property
    def matrix(self) -> np.ndarray:
        return self.curves * self.gain[:, None]

    def predict(self, hs: np.ndarray) -> np.ndarray:
        return hs @ self.matrix.T + self.offset


def _signal_variance(curves: np.ndarray, predicted: np.ndarray, hs_noise: np.ndarray) -> np.ndarray:
    variance = predicted.var(0)
    return np.maximum(variance - curves**2 @ hs_noise**2, variance / 2) + 1e-30


def match_curves(curves: np.ndarray, hs: np.ndarray, ms: np.ndarray, hs_noise: np.ndarray) -> np.ndarray:
    """The curve of each MS band: in order if there are as many, else the distinct ones that correlate best."""
    if len(curves) == ms.shape[1]:
        return np.arange(len(curves))
    predicted = (hs - hs.mean(0)) @ curves.T
    correlation = (ms / (ms.std(0) + 1e-30)).T @ predicted / np.sqrt(_signal_variance(curves, predicted, hs_noise))
    return optimize.linear_sum_assignment(correlation, maximize=True)[1]


def calibrate_curves(curves: np.ndarray, hs: np.ndarray, ms: np.ndarray, hs_noise: np.ndarray) -> Response:
    """The gain and offset that take known curves to the MS's units."""
    predicted = hs @ curves.T
    gain = ((predicted - predicted.mean(0)) * ms).mean(0) / _signal_variance(curves, predicted, hs_noise)
    return Response(curves, gain, ms.mean(0) - gain * predicted.mean(0))


def estimate_response(hs: np.ndarray, ms: np.ndarray, hs_noise: np.ndarray) -> Response:
    """Non-negative ridge regression, which gives curves like a real sensor's.

    A band that needs negative weights, as one outside the HS's range does, gets a plain ridge regression.
    """
    unit = np.sqrt(np.mean(hs_noise**2))
    x, y = (hs - hs.mean(0)) / unit, ms - ms.mean(0)
    spread = y.std(0) + 1e-30
    gram = x.T @ x
    factor = np.linalg.cholesky(gram + (0.3 * len(x) + 1e-9 * np.trace(gram)) * np.eye(len(gram))).T
    targets = np.linalg.solve(factor.T, x.T @ (y / spread))
    free = np.linalg.solve(factor, targets)
    positive = np.array([optimize.nnls(factor, target, maxiter=50 * len(gram))[0] for target in targets.T]).T
    residual = [(y / spread - x @ weights).std(0) for weights in (positive, free)]
    matrix = (np.where(residual[0] < 1.5 * residual[1], positive, free) * spread).T / unit
    gain = np.abs(matrix).sum(1) + 1e-30
    return Response(matrix / gain[:, None], gain, ms.mean(0) - matrix @ hs.mean(0))
