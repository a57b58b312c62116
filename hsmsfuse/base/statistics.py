"""Small statistical tools on arrays whose last axis holds the variables."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.dense import affine
from hsmsfuse.base.jit import compiled, helper


@dataclass(frozen=True)
class Linear:
    """pixels @ weights + offset, for pixels (..., bands). Gaps give zeros."""

    weights: np.ndarray
    offset: np.ndarray

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        result = affine(pixels, self.weights, self.offset)
        np.copyto(result, 0, where=np.isnan(result))
        return result

    def then(self, other: "Linear") -> "Linear":
        return Linear(self.weights @ other.weights, self.offset @ other.weights + other.offset)


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def ramp(values: np.ndarray | float, low: float, high: float) -> np.ndarray:
    """0 up to `low`, 1 from `high`, and straight between."""
    return np.clip((values - low) / (high - low), 0, 1)


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """numpy's quantile of finite values along the first axis. Sorting them is several times quicker than its method."""
    ordered = np.array(np.moveaxis(values, 0, -1), order="C")
    ordered.sort()
    rank, part = divmod(share * (len(values) - 1), 1)
    low, high = ordered[..., int(rank)], ordered[..., min(int(rank) + 1, len(values) - 1)]
    return low + part * (high - low)


def median(values: np.ndarray) -> np.ndarray:
    """Along the first axis; NaN if that is empty."""
    return quantile(values, 0.5) if len(values) else np.full(values.shape[1:], np.nan)


def band_covariance(pixels: np.ndarray) -> np.ndarray:
    """Between the bands of (pixels, bands), in float64. That of a constant band is exactly zero."""
    centred = np.subtract(pixels, pixels[0], dtype=float)
    centred -= centred.mean(0)
    return centred.T @ centred / len(pixels)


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


@helper
def ranked(values: np.ndarray, rank: int) -> float:
    """The value of this rank, from 0, by Hoare's selection. It reorders the values."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, below, above = values[rank], low, high
        while below <= above:
            while values[below] < pivot:
                below += 1
            while pivot < values[above]:
                above -= 1
            if below <= above:
                values[below], values[above] = values[above], values[below]
                below, above = below + 1, above - 1
        low, high = below if above < rank else low, above if rank < below else high
    return values[rank]


@compiled
def quantile_of(values: np.ndarray, chosen: np.ndarray, share: float) -> float:
    """Of the `chosen` among flat values, of which there must be some."""
    kept, count = np.empty(len(values)), 0
    for at in range(len(values)):
        kept[count] = values[at]
        count += chosen[at]
    return ranked(kept[:count], int(share * count))
