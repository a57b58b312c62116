"""Small statistical tools on arrays whose last axis holds the variables."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Linear:
    """pixels @ weights + offset, for pixels (..., bands). Gaps give zeros."""

    weights: np.ndarray
    offset: np.ndarray

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        flat = pixels.reshape(-1, pixels.shape[-1]) @ self.weights.astype(np.float32)
        flat += self.offset.astype(np.float32)
        np.copyto(flat, 0, where=np.isnan(flat))
        return flat.reshape(*pixels.shape[:-1], len(self.offset))

    def then(self, other: "Linear") -> "Linear":
        return Linear(self.weights @ other.weights, self.offset @ other.weights + other.offset)


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def ramp(values: np.ndarray | float, low: float, high: float) -> np.ndarray:
    """0 up to `low`, 1 from `high`, and straight between."""
    return np.clip((values - low) / (high - low), 0, 1)


def whitening(covariance: np.ndarray, floor: float = 1e-9) -> np.ndarray:
    """A matrix that takes rows of this covariance to unit variance. `floor` is relative to the strongest."""
    spread = np.sqrt(np.diag(covariance)) + 1e-30
    power, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    return vectors / np.sqrt(np.abs(power) + floor * power[-1] + 1e-30) / spread[:, None]


def winsorised(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Pixels cut down to a common size, so that the edges of clouds count no more than other edges."""
    size = np.sqrt(dots(values, values))
    usual = np.partition(sizes, at := int(0.6 * len(sizes)))[at] if len(sizes := size[valid]) else 1
    return values * (usual / np.maximum(size, usual + 1e-30))[..., None].astype(np.float32)
