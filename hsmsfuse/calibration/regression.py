"""Linear regression between the two images, on pixels of the HS grid.

Predictors are (pixels, components), the strongest component first. Targets are (pixels, bands).
"""

import numpy as np

from hsmsfuse.base.statistics import Linear, band_covariance, dots, median

CAUCHY_SCALE = 6  # times the median of squared sizes, at which a weight is one half
_COMPONENTS = 16
_PIXELS_PER_COMPONENT = 8  # with fewer pixels, a regression takes fewer components


def leading_components(pixels: np.ndarray, noise: np.ndarray, covariance: np.ndarray | None = None) -> Linear:
    """From spectra to their strongest components, in units of the noise. Their `covariance` may be known."""
    mean = pixels.mean(0, dtype=float)
    covariance = band_covariance(pixels) if covariance is None else covariance
    weights = np.linalg.eigh(covariance / np.outer(noise, noise))[1][:, : -_COMPONENTS - 1 : -1] / noise[:, None]
    return Linear(weights, -mean @ weights)


def regression(components: np.ndarray, targets: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Weighted least-squares coefficients (components, targets). With few pixels, the weaker components get none."""
    kept = components[:, : max(len(components) // _PIXELS_PER_COMPONENT, 1)]
    weighted = kept * np.reshape(weights, (-1, 1))
    coefficients = np.zeros((components.shape[1], targets.shape[1]))
    coefficients[: kept.shape[1]] = np.linalg.lstsq(weighted.T @ kept, weighted.T @ targets, rcond=1e-12)[0]
    return coefficients


def cauchy(residual: np.ndarray) -> np.ndarray:
    """A weight for each row, which falls where the row is several times the usual size."""
    scaled = residual / (median(np.abs(residual)) + 1e-30)
    size = dots(scaled, scaled)
    return 1 / (1 + size / (CAUCHY_SCALE * median(size) + 1e-30))


def robust_regression(components: np.ndarray, targets: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Iteratively reweighted least squares with Cauchy's weights. Returns the coefficients and the last weights."""
    coefficients, weights = regression(components, targets), np.ones(len(targets))
    for _ in range(rounds):
        weights = cauchy(targets - components @ coefficients)
        coefficients = regression(components, targets, weights)
    return coefficients, weights


def partialled_out(components: np.ndarray, targets: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The residual of the targets' regression on the components."""
    return targets - components @ regression(components, targets, weights)


def left_over(components: np.ndarray, targets: np.ndarray) -> float:
    """The mean log of the share of each target that a regression on the components leaves."""
    left = partialled_out(components, targets)
    return float(np.log(left.var(0) / (targets.var(0) + 1e-30) + 1e-12).mean())


def free_residual(components: np.ndarray, ms: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """What no linear function of the HS components explains, when fitted on the `fitted` pixels."""
    design = np.c_[components[:, : max(int(fitted.sum()) // 4, 1)], np.ones(len(components))]
    inflation = np.sqrt(fitted.sum() / max(fitted.sum() - design.shape[1], 1))
    rows = design.compress(fitted, 0)
    normal = rows.T @ rows
    scale = 1 / np.sqrt(np.diag(normal) + 1e-300)[:, None]
    coefficients = scale * np.linalg.lstsq(scale * normal * scale.T, scale * (rows.T @ ms[fitted]), rcond=1e-13)[0]
    return (ms - design @ coefficients) * inflation
