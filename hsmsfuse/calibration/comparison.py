"""The two images side by side on the HS grid: what the HS says that the MS should show, and what it does show."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hsmsfuse.sensors.block import WELL_SEEN, Block
from hsmsfuse.sensors.blurred import Blurred
from hsmsfuse.sensors.filters import detail, gaussian
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import Psf

_PLANES = 16
_PIXELS_PER_PLANE = 8  # in a regression; with fewer, it takes fewer planes
_HAZE = 2.5  # HS pixels; what is wider counts little in the link, since haze and light differ there
_WIDE_SHARE = 0.15


@dataclass(frozen=True)
class Linear:
    """pixels @ weights + offset, for pixels (..., bands). Gaps give zeros."""

    weights: np.ndarray
    offset: np.ndarray

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        flat = pixels.reshape(-1, pixels.shape[-1]) @ self.weights.astype(np.float32) + self.offset.astype(np.float32)
        return np.nan_to_num(flat, copy=False).reshape(*pixels.shape[:-1], len(self.offset))

    def then(self, other: "Linear") -> "Linear":
        return Linear(self.weights @ other.weights, self.offset @ other.weights + other.offset)


def leading_planes(pixels: np.ndarray, noise: np.ndarray) -> Linear:
    """From spectra to their strongest components, in units of the noise."""
    mean = pixels.mean(0, dtype=float)
    white = (pixels - mean) / noise
    weights = np.linalg.eigh(white.T @ white)[1][:, : -_PLANES - 1 : -1] / noise[:, None]
    return Linear(weights, -mean @ weights)


@dataclass(frozen=True)
class Patch:
    """A window of the HS grid, and the MS under it."""

    planes: np.ndarray  # of the HS, as rows x columns x planes
    valid: np.ndarray
    centres: np.ndarray  # rows x columns x 2: where on the MS grid each pixel is thought to look
    ms: Blurred
    lenient: bool = False  # whether a pixel that looks partly off the MS is usable

    @classmethod
    def of(cls, block: Block, planes: Linear, geometry: Geometry, psf: Psf) -> "Patch":
        return cls(planes(block.hs), block.hs_valid, block.centres(geometry), Blurred(block, geometry, psf))

    @cached_property
    def reduced(self) -> np.ndarray:
        return self.ms.values(self.centres)

    @cached_property
    def usable(self) -> np.ndarray:
        return self.valid & self.ms.well_seen(self.centres, 0.5 if self.lenient else WELL_SEEN)

    def within(self, mask: np.ndarray) -> "Patch":
        return replace(self, valid=self.valid & mask)


def gathered(patches: list[Patch], images: list[np.ndarray]) -> np.ndarray:
    """The usable pixels of an image for each patch."""
    return np.concatenate([image[patch.usable] for patch, image in zip(patches, images)]).astype(float)


def details(patches: list[Patch], images: list[np.ndarray], sigma: float = 1.0) -> np.ndarray:
    """The detail of an image for each patch, at the usable pixels."""
    return gathered(patches, [detail(image, patch.usable, sigma) for patch, image in zip(patches, images)])


def left_over(planes: np.ndarray, targets: np.ndarray) -> float:
    """The mean log of the share of each target that a regression on the planes leaves."""
    left = targets - planes @ regression(planes, targets)
    return float(np.log(left.var(0) / (targets.var(0) + 1e-30) + 1e-12).mean())


def regression(planes: np.ndarray, targets: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Least-squares gains, as (planes, targets). With few pixels, the weaker planes get none."""
    kept = planes[:, : max(len(planes) // _PIXELS_PER_PLANE, 1)]
    weighted = kept * np.reshape(weights, (-1, 1))
    gains = np.zeros((planes.shape[1], targets.shape[1]))
    gains[: kept.shape[1]] = np.linalg.lstsq(weighted.T @ kept, weighted.T @ targets, rcond=1e-12)[0]
    return gains


def cauchy(residual: np.ndarray) -> np.ndarray:
    """A weight for each row, which falls where the row is several times the usual size."""
    size = np.square(residual / (np.median(np.abs(residual), 0) + 1e-30)).sum(1)
    return 1 / (1 + size / (6 * np.median(size) + 1e-30))


def _emphasised(patches: list[Patch], images: list[np.ndarray]) -> np.ndarray:
    """The usable pixels, centred, with what is wide turned down."""
    fine = details(patches, images, _HAZE)
    whole = gathered(patches, images)
    return fine + _WIDE_SHARE * (whole - whole.mean(0) - fine)


def fit_link(patches: list[Patch]) -> Linear:
    """From the planes to the reduced MS, by robust regression."""
    planes, reduced = [patch.planes for patch in patches], [patch.reduced for patch in patches]
    x, y = _emphasised(patches, planes), _emphasised(patches, reduced)
    gains = regression(x, y)
    for _ in range(2):
        gains = regression(x, y, cauchy(y - x @ gains))
    return Linear(gains, np.median(gathered(patches, reduced) - gathered(patches, planes) @ gains, 0))


def tamed(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Pixels cut down to a common size, so that the edges of clouds count no more than other edges."""
    size = np.sqrt(dots(values, values))
    usual = np.quantile(size[valid], 0.6) if valid.any() else 1
    return values * (usual / np.maximum(size, usual + 1e-30))[..., None].astype(np.float32)


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def coherence(first: np.ndarray, second: np.ndarray, sigma: float) -> np.ndarray:
    """The local correlation of two images of detail, over all their bands."""
    sums = gaussian(np.dstack([dots(first, second), dots(first, first), dots(second, second)]), sigma)
    return sums[..., 0] / (np.sqrt(sums[..., 1]) * np.sqrt(sums[..., 2]) + 1e-30)


def ramp(values: np.ndarray | float, low: float, high: float) -> np.ndarray:
    """0 up to `low`, 1 from `high`, and straight between."""
    return np.clip((values - low) / (high - low), 0, 1)


def whitening(covariance: np.ndarray, floor: float = 1e-9) -> np.ndarray:
    """A matrix that takes rows of this covariance to unit variance. `floor` is relative to the strongest."""
    spread = np.sqrt(np.diag(covariance)) + 1e-30
    power, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    return vectors / np.sqrt(np.abs(power) + floor * power[-1] + 1e-30) / spread[:, None]


def hs_axes(centres: np.ndarray) -> np.ndarray:
    """The moves on the MS grid of one step down the HS grid, and of one step across it."""
    return np.array([np.nanmedian(np.diff(centres[:9, :9], axis=axis), (0, 1)) for axis in (0, 1)])
