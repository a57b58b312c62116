"""The paper's prior: each plane's patches keep to the few atoms that coded them in the rough estimate."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsmsfuse.base.jit import compiled
from hsmsfuse.fusion.spams_calls import sparse_codes, train_dictionary

_L1_WEIGHT = 0.11
_BATCHES = 50
_RESIDUAL = 1e-3

Support = tuple[np.ndarray, np.ndarray]  # of one plane: where each patch's atoms start in a list, and that list


@dataclass(frozen=True)
class Dictionaries:
    atoms: np.ndarray  # D: planes x atoms x patch pixels
    side: int
    sparsity: int

    def supports(self, image: np.ndarray) -> list[Support]:
        found = []
        for plane, dictionary in enumerate(self.atoms):
            patches = sliding_window_view(image[..., plane], (self.side, self.side)).reshape(-1, self.side**2)
            codes = sparse_codes(patches, dictionary, self.sparsity, _RESIDUAL)
            found.append((codes.indptr.astype(np.int32), codes.indices.astype(np.int16)))
        return found

    def project(self, image: np.ndarray, supports: list[Support]) -> tuple[np.ndarray, np.ndarray]:
        """Ū, the average of the patches' least-squares fits on their own atoms, and their variance at each pixel."""
        down, across = (np.convolve(np.ones(size - self.side + 1), np.ones(self.side)) for size in image.shape[:2])
        mean, variance = np.empty_like(image), np.zeros(image.shape[:2])
        for plane, (dictionary, support) in enumerate(zip(self.atoms, supports)):
            sums = _fit_patches(image[..., plane].copy(), dictionary, dictionary @ dictionary.T, *support, self.side)
            mean[..., plane], squares = moments = sums / np.outer(down, across)
            variance += squares - moments[0] ** 2
        return mean, variance


def fit_dictionaries(patches: np.ndarray, atoms: int, sparsity: int) -> Dictionaries:
    count, side, _, planes = patches.shape
    learned = [
        train_dictionary(patches[..., plane].reshape(count, -1), atoms, _L1_WEIGHT, _BATCHES) for plane in range(planes)
    ]
    return Dictionaries(np.array(learned), side, sparsity)


@compiled
def _fit_patches(
    plane: np.ndarray, atoms: np.ndarray, gram: np.ndarray, starts: np.ndarray, chosen: np.ndarray, side: int
) -> np.ndarray:
    """The sums of the patches' fits and of their squares. Each fit is from a Cholesky solve of its normal equations."""
    total = np.zeros((2, *plane.shape))
    size, across = side * side, plane.shape[1] - side + 1
    patch, code, factor = np.empty(size), np.empty(size), np.empty((size, size))
    for index in range(len(starts) - 1):
        top, left = divmod(index, across)
        first, count = starts[index], starts[index + 1] - starts[index]
        for i in range(side):
            for j in range(side):
                patch[i * side + j] = plane[top + i, left + j]
        for a in range(count):
            atom, value = chosen[first + a], 0.0
            for i in range(size):
                value += atoms[atom, i] * patch[i]
            for b in range(a + 1):
                entry = gram[atom, chosen[first + b]]
                for c in range(b):
                    entry -= factor[a, c] * factor[b, c]
                if b < a:
                    factor[a, b] = entry / factor[b, b]
                    value -= factor[a, b] * code[b]
                else:
                    factor[a, a] = np.sqrt(max(entry, 1e-12))
            code[a] = value / factor[a, a]
        patch[:] = 0
        for a in range(count - 1, -1, -1):
            for b in range(a + 1, count):
                code[a] -= factor[b, a] * code[b]
            code[a] /= factor[a, a]
            atom, value = chosen[first + a], code[a]
            for i in range(size):
                patch[i] += value * atoms[atom, i]
        for i in range(side):
            for j in range(side):
                total[0, top + i, left + j] += patch[i * side + j]
                total[1, top + i, left + j] += patch[i * side + j] ** 2
    return total
