"""Denoises the MS, whose noise the injection coefficients would amplify, with a Gaussian mixture of its patches.

A patch y holds all bands of a few pixels, in units of their noise. It is given to the likeliest group k, and becomes

    μ_k + Σ_k (Σ_k + I)⁻¹ (y - μ_k)

which is the Wiener filter of that group. The groups start from k-means, and are refitted and reassigned in turn. The
eigenvectors of Σ_k that stand above the noise are the group's atoms. Overlapping patches are averaged.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import vq

from hsmsfuse.base.jit import compiled
from hsmsfuse.fusion.patches import sample_patches

# The first three were chosen on the simulated scenes of docs/accuracy.md.
_ROUNDS = 8  # of regrouping
_TRAINING_VALUES = 3_000_000
_FEATURES = 20  # principal components on which a patch's group is chosen
_CLUSTERED = 5000  # patches from which k-means finds the first groups
_MOST_CHANGE = 3.5  # noise sigmas; a larger change would be signal that the sample lacked
_CHUNK = 3072  # patches that fit in the processor's cache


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
        side, trust = self.side, (1 / (1 + np.trace(self.filters, axis1=1, axis2=2))).astype(np.float32)
        for start in range(0, len(corners), _CHUNK):
            places = corners[start : start + _CHUNK]
            patches = _cut(flat, places, side, flat.shape[1] // weight.shape[1])
            groups = np.concatenate([self._groups(patches[at : at + 512]) for at in range(0, len(patches), 512)])
            order = np.argsort(groups, kind="stable")
            patches, groups = patches[order], groups[order]
            ends = np.searchsorted(groups, np.arange(len(self.filters) + 1))
            for group in np.flatnonzero(np.diff(ends)):
                members = slice(ends[group], ends[group + 1])
                patches[members] = patches[members] @ self.filters[group] + self.offsets[group]
            _paste(total, weight, patches, trust[groups], places[order], side)

    def _groups(self, patches: np.ndarray) -> np.ndarray:
        return (_products(self.projection.T @ patches.T).T @ self.scoring).argmin(1).astype(np.int16)


def denoised(
    image: np.ndarray, denoisers: list[PatchDenoiser], labels: np.ndarray | None = None, parity: int = 0
) -> np.ndarray:
    """An image (rows, columns, bands), each of whose patches goes to the denoiser that its middle's label names.

    `parity` is that of the first pixel's row plus column: patches lie on a chequerboard fixed to the scene.
    """
    pad = denoisers[0].side - 1
    padded = np.pad(image, [(pad, pad), (pad, pad), (0, 0)], "symmetric")
    rows, columns = np.indices((image.shape[0] + pad, image.shape[1] + pad))
    on_board = (rows + columns + parity) % 2 == 0
    owners = np.zeros_like(rows) if labels is None else np.pad(labels, (pad - pad // 2, pad // 2), "edge")
    flat = padded.reshape(len(padded), -1)
    total, weight = np.zeros_like(flat), np.zeros(padded.shape[:2], np.float32)
    for label, denoiser in enumerate(denoisers):
        denoiser.paste(flat, np.argwhere(on_board & (owners == label)), total, weight)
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
    features = projection.T @ patches.T
    products = _products(features)

    groups = _k_means(features.T, atoms)
    for _ in range(_ROUNDS):
        groups = (products.T @ _scoring(products, groups, 2 * size)).argmin(1)
    scoring = _scoring(products, groups, 2 * size)
    groups = (products.T @ scoring).argmin(1)
    kept = np.unique(groups)
    filters, offsets, supported = zip(*(_wiener(patches[groups == group], sparsity) for group in kept))
    arrays, most = (np.array(filters, np.float32), np.array(offsets, np.float32)), max(supported)
    return PatchDenoiser(side, projection, scoring[:, kept], *arrays, most, min(most, sparsity or most))


def _k_means(points: np.ndarray, count: int) -> np.ndarray:
    """Each point's cluster. The points come shuffled, so the first few serve as seeds. Empty clusters are dropped."""
    return vq.vq(points, vq.kmeans(points[:_CLUSTERED], points[:count], thresh=0.01)[0])[0]


def _scoring(products: np.ndarray, groups: np.ndarray, fewest: int) -> np.ndarray:
    """Each group's negative log-likelihood as a linear function of the products. Small groups are dissolved."""
    features = int(np.sqrt(2 * len(products))) - 1
    upper = np.triu_indices(features + 1)
    sizes = np.bincount(groups)
    ordered = products[upper[1] == features][:-1].T.astype(float, "C")[np.argsort(groups, kind="stable")]
    columns = []
    for members in np.split(ordered, np.cumsum(sizes)[:-1]):
        if len(members) < min(fewest, sizes.max()):
            continue
        mean = members.mean(0)
        power, vectors = np.linalg.eigh((members - mean).T @ (members - mean) / len(members))
        power = np.maximum(power, 1 + 1e-6 * (power.sum() + mean @ mean))  # the noise, and float32's rounding
        root = np.r_[vectors, -mean[None] @ vectors] / np.sqrt(power)
        form = root @ root.T
        form[-1, -1] += np.log(power).sum() - 2 * np.log(len(members))
        columns.append((2 * form - np.diag(np.diag(form)))[upper])
    return np.array(columns, np.float32).T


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


@compiled
def _products(features: np.ndarray) -> np.ndarray:
    """The products of all pairs of rows and a last row of ones, in the order of `triu_indices`."""
    size, count = features.shape
    products = np.empty(((size + 1) * (size + 2) // 2, count), np.float32)
    row = 0
    for a in range(size):
        for b in range(a, size):
            for i in range(count):
                products[row, i] = features[a, i] * features[b, i]
            row += 1
        for i in range(count):
            products[row, i] = features[a, i]
        row += 1
    products[row] = 1
    return products


@compiled
def _cut(flat: np.ndarray, corners: np.ndarray, side: int, bands: int) -> np.ndarray:
    run = side * bands
    patches = np.empty((len(corners), side * run), np.float32)
    for index in range(len(corners)):
        for i in range(side):
            source, target = flat[corners[index, 0] + i, corners[index, 1] * bands :], patches[index, i * run :]
            for j in range(run):
                target[j] = source[j]
    return patches


@compiled
def _paste(
    total: np.ndarray, weight: np.ndarray, patches: np.ndarray, trust: np.ndarray, corners: np.ndarray, side: int
) -> None:
    run = patches.shape[1] // side
    for index in range(len(corners)):
        top, left, share = corners[index, 0], corners[index, 1], trust[index]
        for i in range(side):
            source, target = patches[index, i * run :], total[top + i, left * (run // side) :]
            for j in range(run):
                target[j] += share * source[j]
            counts = weight[top + i, left:]
            for j in range(side):
                counts[j] += share
