"""The regressors F: a one, the MS's principal components, and radial basis functions of each pixel's context z.

    φ_k(z) = (1 + d) exp(-d),    d = ‖z - centre_k‖ / width

z holds the pixel's leading components and their mean nearby. The centres are the contexts of random pixels.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from hsmsfuse.base.dense import BLOCK, affine, joined, multiply, packed
from hsmsfuse.base.jit import compiled
from hsmsfuse.base.statistics import median
from hsmsfuse.sensors.filters import gaussian

# All were chosen on the simulated scenes of docs/accuracy.md.
CENTRES = 128  # of the radial basis functions
_COMPONENTS = 6  # of the MS, in the radial basis functions
_EMPHASIS = 0.125  # a component counts as this power of its share of the variance
_NEARBY = 0.375  # HS pixels over which the neighbourhood is averaged
_TEXTURE = 1.5  # what a PAN guide's texture counts against its brightness
_WIDTH = 2.2  # of a radial function, in median distances between pixels


@dataclass(frozen=True)
class Guide:
    """One window's MS, as (pixels, values)."""

    linear: np.ndarray  # a one, then the principal components, each of about unit variance
    covariates: np.ndarray  # the leading components, weaker ones counting a little less
    context: np.ndarray  # z: the covariates, and their mean nearby

    def at(self, pixels: np.ndarray) -> "Guide":
        return Guide(*(np.take(values, pixels, 0) for values in (self.linear, self.covariates, self.context)))


@dataclass(frozen=True)
class Features:
    mean: np.ndarray
    rotation: np.ndarray  # from centred MS bands to principal components
    power: np.ndarray  # the variance of each, over the noise's
    emphasis: np.ndarray
    smoothing: tuple[float, float]
    centres: np.ndarray  # of the radial basis functions, in units of their width
    width: float = 1.0

    def guide(self, image: np.ndarray) -> Guide:
        pixels, count = image.reshape(-1, image.shape[-1]), len(self.emphasis)
        weights, offset = np.c_[np.zeros(len(self.mean)), self.rotation], np.r_[1, -self.mean @ self.rotation]
        linear = affine(pixels, weights, offset)
        covariates = affine(pixels, weights[:, 1 : count + 1] * self.emphasis, offset[1 : count + 1] * self.emphasis)
        context = joined(covariates, self._nearby(covariates, image.shape))
        if count == 1:  # brightness alone says little: add its texture, and let the local term bend with it
            texture = np.sqrt(self._nearby(np.square(covariates - context[:, 1:]), image.shape))
            context, covariates = joined(context, _TEXTURE * texture), joined(np.cos(covariates), np.sin(covariates))
        return Guide(linear, covariates, context)

    def _nearby(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        image = values.reshape(*shape[:2], -1)
        return gaussian(image, self.smoothing, "symmetric").reshape(values.shape)

    @property
    def _distances(self) -> np.ndarray:
        """From a context, with its squared length as a further value, to its squared distance from each centre."""
        weights = np.r_[-2 * self.centres.T / self.width, np.full((1, len(self.centres)), self.width**-2)]
        return packed(weights, np.square(self.centres).sum(1))

    def radial(self, guide: Guide) -> np.ndarray:
        values = np.empty((len(guide.context), len(self.centres)), np.float32)
        _radial(guide.context, self._distances, values)
        return values

    def combine(self, guide: Guide, weights: np.ndarray) -> np.ndarray:
        """All the features times `weights`, without ever holding them all."""
        linear = guide.linear.shape[1]
        result = affine(guide.linear, weights[:linear])
        if len(self.centres):
            _add_radial(guide.context, self._distances, packed(weights[linear:]), result)
        return result

    def whitening(self) -> np.ndarray:
        """The mixture of radial basis functions under which independent weights make a Gaussian process."""
        centres = self.centres.astype(float)
        power, vectors = np.linalg.eigh(_matern(cdist(centres, centres, "sqeuclidean")))
        return vectors / np.sqrt(power + 1e-4)


@compiled
def _radial(context: np.ndarray, distances: np.ndarray, values: np.ndarray) -> None:
    """Fill `values` (pixels, centres)."""
    size = context.shape[1]
    points = np.empty((len(context), size + 1), np.float32)
    for pixel in range(len(context)):
        square = np.float32(0)
        for at in range(size):
            value = points[pixel, at] = context[pixel, at]
            square += value * value
        points[pixel, size] = square
    multiply(points, distances, values)
    _matern(values)


@compiled
def _add_radial(context: np.ndarray, distances: np.ndarray, weights: np.ndarray, result: np.ndarray) -> None:
    values, sums = np.empty((BLOCK, len(weights) - 1), np.float32), np.empty((BLOCK, result.shape[1]), np.float32)
    flat, added = result.reshape(-1), sums.reshape(-1)
    for start in range(0, len(context), BLOCK):
        count = min(BLOCK, len(context) - start)
        _radial(context[start : start + count], distances, values[:count])
        multiply(values, weights, sums[:count])
        target = flat[start * result.shape[1] :]
        for at in range(count * result.shape[1]):
            target[at] += added[at]


@compiled
def _matern(squared: np.ndarray) -> np.ndarray:
    """(1 + d) exp(-d), in the place of d².

    The exponential is a series at d / 16, squared four times. That vectorises, and is right to 2e-6.
    """
    flat, kind = squared.reshape(-1), squared.dtype.type
    one = kind(1)
    a, b, c, d, e = one / kind(2), one / kind(6), one / kind(24), one / kind(120), one / kind(16)
    for at in range(len(flat)):
        distance = np.sqrt(abs(flat[at]))
        x = distance * e
        decay = one / (one + x * (one + x * (a + x * (b + x * (c + x * d)))))
        decay *= decay
        decay *= decay
        decay *= decay
        flat[at] = (one + distance) * decay * decay
    return squared


def fit_features(
    images: list[np.ndarray], valid: list[np.ndarray], ratio: tuple[float, float], radial: int, spurious: float
) -> Features:
    """`images` have noise of unit variance. There are `radial` radial basis functions.

    `spurious` is the share of the mean component that is not ground. Components weaker than that count for little.
    """
    pixels = np.concatenate([image[mask] for image, mask in zip(images, valid)]).astype(float)
    mean = pixels.mean(0)
    pixels -= mean
    power, vectors = np.linalg.eigh(pixels.T @ pixels / len(pixels))
    power, vectors = np.maximum(power[::-1], 1e-12), vectors[:, ::-1]
    emphasis = (power[:_COMPONENTS] / power[0]) ** _EMPHASIS
    emphasis *= np.sqrt(power / (power + spurious * power.mean()))[:_COMPONENTS]
    emphasis /= np.sqrt((emphasis**2 * (power / (power + 1))[:_COMPONENTS]).sum())
    rotation = (vectors / np.sqrt(power + 1)).astype(np.float32)
    smoothing = _NEARBY * ratio[0], _NEARBY * ratio[1]
    features = Features(
        mean.astype(np.float32), rotation, power, emphasis.astype(np.float32), smoothing, np.empty((0, 1), np.float32)
    )
    if not radial:
        return features
    context = np.concatenate([features.guide(image).context[mask.ravel()] for image, mask in zip(images, valid)])
    context = context[np.random.default_rng(0).permutation(len(context))[:2000]]
    centres = context[:radial]
    width = _WIDTH * float(np.sqrt(median(cdist(context, centres, "sqeuclidean").ravel()))) or 1.0
    return replace(features, centres=centres / np.float32(width), width=width)
