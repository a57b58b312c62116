"""Denoises the MS, whose noise the injection coefficients would amplify, with a Gaussian mixture of its patches.

A patch y holds all bands of a few pixels, in units of their noise. It is given to the likeliest group k, and becomes

    μ_k + Σ_k (Σ_k + I)⁻¹ (y - μ_k)

which is the Wiener filter of that group. The groups start from k-means, and are refitted and reassigned in turn. The
eigenvectors of Σ_k that stand above the noise are the group's atoms. Overlapping patches are averaged.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import vq

from hsmsfuse.base.dense import BLOCK, affine, multiply, packed
from hsmsfuse.base.jit import compiled, helper
from hsmsfuse.base.lanes import LANES, item, load, load_some, store_some
from hsmsfuse.base.lazy import cached_property
from hsmsfuse.base.statistics import dots
from hsmsfuse.fusion.patches import sample_patches

# The first three were chosen on the simulated scenes of docs/accuracy.md.
_ROUNDS = 8  # of regrouping
_TRAINING_VALUES = 3_000_000
_FEATURES = 20  # principal components on which a patch's group is chosen
_CLUSTERED = 5000  # patches from which k-means finds the first groups
_MOST_CHANGE = 3.5  # noise sigmas; a larger change would be signal that the sample lacked


@dataclass(frozen=True)
class PatchDenoiser:
    """Works on images whose noise has unit variance."""

    side: int
    projection: np.ndarray  # patch values x features
    scoring: np.ndarray  # products of features x groups; the lowest score wins
    filters: np.ndarray  # groups x patch values x patch values
    offsets: np.ndarray
    supported: int  # the most atoms that stand above the noise in any group
    kept: int  # and the most that were kept

    @property
    def error(self) -> np.ndarray:
        """The covariance (bands, bands) of a denoised pixel's error. In a patch, it is the Wiener filter itself."""
        pixels = self.side**2
        bands = self.filters.shape[1] // pixels
        return np.einsum("pipj->ij", self.filters.mean(0).reshape(pixels, bands, pixels, bands)) / pixels

    def paste(self, flat: np.ndarray, corners: np.ndarray, total: np.ndarray, weight: np.ndarray) -> None:
        """Denoise the patches at `corners` of an image (rows, columns x bands), and add them to weighted sums."""
        bands, (projection, filters, trust) = flat.shape[1] // weight.shape[1], self._packed
        groups = _groups(
            _projected(flat, corners, self.side, bands, projection, self.projection.shape[1]), self.scoring
        )
        corners, ends = corners.take(np.argsort(groups, kind="stable"), 0), np.bincount(groups).cumsum()
        _paste(flat, corners, ends, self.side, filters, trust, total, weight)

    @cached_property
    def _packed(self) -> tuple[np.ndarray, ...]:
        """The matrices as `multiply` takes them, and the weight of a patch of each group."""
        trust = (1 / (1 + np.trace(self.filters, axis1=1, axis2=2))).astype(np.float32)
        return packed(self.projection), packed(self.filters, self.offsets), trust


def denoised(
    image: np.ndarray, denoisers: list[PatchDenoiser], labels: np.ndarray | None = None, parity: int = 0
) -> np.ndarray:
    """An image (rows, columns, bands), each of whose patches goes to the denoiser that its middle's label names.

    `parity` is that of the first pixel's row plus column: patches lie on a chequerboard fixed to the scene.
    """
    pad = denoisers[0].side - 1
    padded = np.pad(np.ascontiguousarray(image, np.float32), [(pad, pad), (pad, pad), (0, 0)], "symmetric")
    on_board = np.equal.outer(np.arange(image.shape[0] + pad) % 2 == parity, np.arange(image.shape[1] + pad) % 2 == 0)
    owners = 0 if labels is None else np.pad(labels, (pad - pad // 2, pad // 2), "edge")
    flat = padded.reshape(len(padded), -1)
    total, weight = np.zeros_like(flat), np.zeros(padded.shape[:2], np.float32)
    for label, denoiser in enumerate(denoisers):
        denoiser.paste(flat, np.ascontiguousarray(np.argwhere(on_board & (owners == label))), total, weight)
    inner = np.s_[pad:-pad, pad:-pad]
    change = total.reshape(padded.shape)[inner] / weight[inner][..., None] - image
    return image + np.clip(change, -_MOST_CHANGE, _MOST_CHANGE)


def fit_denoiser(
    images: list[np.ndarray],
    valid: list[np.ndarray],
    side: int | None,
    atoms: int | None,
    sparsity: int | None,
    effort: float = 1.0,
) -> PatchDenoiser | None:
    """None if the images hold too few patches to learn from. `effort` scales how many are used."""
    bands = images[0].shape[-1]
    side = side or int(np.clip(round(np.sqrt(64 / bands)), 3 if bands <= 16 else 2, 6))
    size = side * side * bands
    patches = sample_patches(images, valid, side, int(effort * min(_TRAINING_VALUES // size, 40_000))).reshape(-1, size)
    if len(patches) < 4 * size:
        return None
    atoms = atoms or int(np.clip(len(patches) // (4 * size), 1, 32))
    projection = np.linalg.eigh(np.cov(patches.T))[1][:, -_FEATURES:].astype(np.float32)
    features = affine(patches, projection)
    groups = _k_means(features, atoms)
    for _ in range(_ROUNDS):
        groups = _groups(features, _scoring(features, groups, 2 * size))
    scoring = _scoring(features, groups, 2 * size)
    groups = _groups(features, scoring)
    kept = np.unique(groups)
    filters, offsets, supported = zip(*(_wiener(patches[groups == group], sparsity) for group in kept))
    arrays, most = (np.array(filters, np.float32), np.array(offsets, np.float32)), max(supported)
    return PatchDenoiser(side, projection, scoring[:, kept], *arrays, most, min(most, sparsity or most))


def _groups(features: np.ndarray, scoring: np.ndarray) -> np.ndarray:
    return _likeliest(features, packed(scoring[:-1], scoring[-1]), scoring.shape[1])


def _k_means(points: np.ndarray, count: int) -> np.ndarray:
    """Each point's cluster. The points come shuffled, so the first few serve as seeds. Empty clusters are dropped."""
    return vq.vq(points, vq.kmeans(points[:_CLUSTERED], points[:count], thresh=0.01)[0])[0].astype(np.int16)


def _scoring(features: np.ndarray, groups: np.ndarray, fewest: int) -> np.ndarray:
    """Each group's negative log-likelihood as a linear function of the `_products`. Small groups are dissolved."""
    sizes = np.bincount(groups)
    kept, (means, covariances) = sizes >= min(fewest, sizes.max()), _moments(features, groups, sizes)
    sizes, means, (power, vectors) = sizes[kept], means[kept, None], np.linalg.eigh(covariances[kept])
    least = 1 + 1e-6 * (power.sum(1, keepdims=True) + dots(means, means))  # the noise, and float32's rounding
    power = np.maximum(power, least)
    roots = np.concatenate([vectors, -means @ vectors], 1) / np.sqrt(power)[:, None]
    forms = roots @ roots.mT
    forms[:, -1, -1] += np.log(power).sum(1) - 2 * np.log(sizes)
    rows, columns = np.triu_indices(features.shape[1] + 1)
    return (forms[:, rows, columns] * np.where(rows == columns, 1, 2)).T.astype(np.float32)


@compiled
def _moments(features: np.ndarray, groups: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mean and covariance."""
    size = features.shape[1]
    means, covariances, centred = np.zeros((len(sizes), size)), np.zeros((len(sizes), size, size)), np.empty(size)
    for index, group in enumerate(groups):
        for a in range(size):
            means[group, a] += features[index, a] / sizes[group]
    for index, group in enumerate(groups):
        for a in range(size):
            centred[a] = features[index, a] - means[group, a]
        for a in range(size):
            weight = centred[a] / sizes[group]
            for b in range(size):
                covariances[group, a, b] += weight * centred[b]
    return means, covariances


def _wiener(members: np.ndarray, sparsity: int | None) -> tuple[np.ndarray, np.ndarray, int]:
    """One group's filter and offset, and how many atoms stand above the noise.

    The gains are corrected for how a finite sample inflates eigenvalues and tilts eigenvectors.
    """
    count, size = members.shape
    if count <= size:
        return np.eye(size), np.zeros(size), size
    mean = members.mean(0, dtype=float)
    power, vectors = np.linalg.eigh(np.cov(members.T))
    aspect = size / count
    kept = power > (1 + np.sqrt(aspect)) ** 2
    supported = int(kept.sum())
    kept[: max(size - (sparsity or size), 0)] = False
    excess = power[kept] - 1 - aspect
    signal = (excess + np.sqrt(np.maximum(excess**2 - 4 * aspect, 0))) / 2
    gain = np.maximum(1 - aspect / signal**2, 0) / (1 + aspect / signal) * signal / (signal + 1)
    matrix = vectors[:, kept] * gain @ vectors[:, kept].T
    return matrix, mean - mean @ matrix, supported


@helper
def _products(features: np.ndarray) -> np.ndarray:
    """For each row with a one after it, the products of all pairs of its values, in the order of `triu_indices`."""
    count, size = features.shape
    products = np.empty((count, (size + 1) * (size + 2) // 2), np.float32)
    flat, at = products.reshape(-1), 0
    for first in range(0, features.size, size):
        for a in range(size):
            for lane in range(0, size - a, LANES):
                store_some(products, at + lane, item(features, first + a) * load_some(features, first + a + lane))
            flat[at + size - a] = item(features, first + a)
            at += size - a + 1
        flat[at] = 1
        at += 1
    return products


@helper
def _cut(flat: np.ndarray, corners: np.ndarray, side: int, bands: int) -> np.ndarray:
    run = side * bands
    patches = np.empty((len(corners), side * run), np.float32)
    for index in range(len(corners)):
        for i in range(side):
            source = (corners[index, 0] + i) * flat.shape[1] + corners[index, 1] * bands
            for lane in range(0, run, LANES):
                store_some(patches, (index * side + i) * run + lane, load_some(flat, source + lane))
    return patches


@compiled
def _projected(
    flat: np.ndarray, corners: np.ndarray, side: int, bands: int, projection: np.ndarray, size: int
) -> np.ndarray:
    """The `size` features of each patch."""
    features = np.empty((len(corners), size), np.float32)
    for start in range(0, len(corners), BLOCK):
        multiply(_cut(flat, corners[start : start + BLOCK], side, bands), projection, features[start : start + BLOCK])
    return features


@compiled
def _likeliest(features: np.ndarray, scoring: np.ndarray, count: int) -> np.ndarray:
    """Which of `count` groups each row of features belongs to."""
    groups, scores = np.empty(len(features), np.int16), np.empty((BLOCK, count), np.float32)
    for start in range(0, len(features), BLOCK):
        products = _products(features[start : start + BLOCK])
        multiply(products, scoring, scores[: len(products)])
        for index in range(len(products)):
            best, least = 0, scores[index, 0]
            for group in range(count):
                best, least = (group, scores[index, group]) if scores[index, group] < least else (best, least)
            groups[start + index] = best
    return groups


@compiled
def _paste(
    flat: np.ndarray,
    corners: np.ndarray,
    ends: np.ndarray,
    side: int,
    filters: np.ndarray,
    trust: np.ndarray,
    total: np.ndarray,
    weight: np.ndarray,
) -> None:
    """The `corners` come group by group, and `ends` says where each group's stop."""
    bands = flat.shape[1] // weight.shape[1]
    run, filtered = side * bands, np.zeros((BLOCK, side * side * bands), np.float32)
    within, counts = np.zeros(run + LANES, np.float32), weight.reshape(-1)
    for group in range(len(ends)):
        within[:run] = trust[group]
        for start in range(ends[group - 1] if group else 0, ends[group], BLOCK):
            places = corners[start : min(start + BLOCK, ends[group])]
            multiply(_cut(flat, places, side, bands), filters[group], filtered[: len(places)])
            for index in range(len(places)):
                for i in range(side):
                    pixel = (places[index, 0] + i) * weight.shape[1] + places[index, 1]
                    for lane in range(0, run, LANES):
                        values = load_some(filtered, (index * side + i) * run + lane) * load(within, lane)
                        store_some(total, pixel * bands + lane, load_some(total, pixel * bands + lane) + values)
                    for at in range(np.uint64(pixel), np.uint64(pixel + side)):
                        counts[at] += trust[group]
