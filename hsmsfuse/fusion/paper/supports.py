"""The paper's prior in one window: each patch keeps to the few atoms that coded it in the initial estimate."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsmsfuse.base.jit import compiled
from hsmsfuse.fusion.paper.dictionaries import Dictionaries
from hsmsfuse.fusion.paper.sparse_coding import sparse_codes

_RESIDUAL = 1e-3  # the squared error of a patch at which OMP stops, as in the authors' release
# Patches over a pixel, along each axis. Chosen on the six pairs of docs/paper.md: with patches of 6, it costs under
# 1% of error against a patch at every pixel, for a quarter of the work.
_OVERLAP = 3


@dataclass(frozen=True)
class Supports:
    """Ω: the atoms of each patch of each component."""

    dictionaries: Dictionaries
    corners: np.ndarray  # the top row and left column of each patch, as (patches, 2)
    coverage: np.ndarray  # how many patches lie on each pixel, as (rows, columns)
    chosen: list[tuple[np.ndarray, np.ndarray]]  # by component: where each patch's atoms start in a list, and that list

    def project(self, components: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The A step: fit each patch of U (pixels, components) on its own atoms by least squares.

        Returns Ū, the average of the fits (pixels, components), and their total variance about it (pixels).
        """
        image = components.reshape(*self.coverage.shape, -1)
        mean, variance = np.empty_like(image), np.zeros(self.coverage.shape)
        for component, (atoms, chosen) in enumerate(zip(self.dictionaries.atoms, self.chosen)):
            values = np.ascontiguousarray(image[..., component])
            sums = _fit_patches(values, self.corners, self.dictionaries.side, atoms, atoms @ atoms.T, *chosen)
            average, squares = sums / self.coverage
            mean[..., component] = average
            variance += squares - average**2
        return mean.reshape(components.shape), variance.ravel()


def find_supports(estimate: np.ndarray, rows: np.ndarray, columns: np.ndarray, dictionaries: Dictionaries) -> Supports:
    """Code the patches of Ũ (pixels, components) by OMP. Its window is these `rows` and `columns` of the MS."""
    side, image = dictionaries.side, estimate.reshape(len(rows), len(columns), -1)
    down, across = _patch_starts(rows, side), _patch_starts(columns, side)
    corners = np.argwhere(np.outer(down, across))
    coverage = np.outer(np.convolve(down, np.ones(side)), np.convolve(across, np.ones(side)))
    chosen = []
    for component, atoms in enumerate(dictionaries.atoms):
        patches = sliding_window_view(image[..., component], (side, side))[corners[:, 0], corners[:, 1]]
        codes = sparse_codes(patches.reshape(len(corners), -1), atoms, dictionaries.sparsity, _RESIDUAL)
        chosen.append((codes.indptr.astype(np.int32), codes.indices.astype(np.int16)))
    return Supports(dictionaries, corners, coverage, chosen)


def _patch_starts(indices: np.ndarray, side: int) -> np.ndarray:
    """A mask along one axis: a lattice fixed to the scene, so that tiles agree, and both ends of the window."""
    starts = indices[: len(indices) - side + 1] % max(side // _OVERLAP, 1) == 0
    starts[[0, -1]] = True
    return starts


@compiled
def _fit_patches(
    component: np.ndarray,
    corners: np.ndarray,
    side: int,
    atoms: np.ndarray,
    gram: np.ndarray,
    starts: np.ndarray,
    chosen: np.ndarray,
) -> np.ndarray:
    """The sums of the patches' fits and of their squares, as (2, rows, columns). `gram` is atoms atomsᵀ."""
    total, width = np.zeros((2, *component.shape)), np.uint64(side)  # unsigned, so that no index is tested for its sign
    size = width * width
    patch, code, factor = np.empty(size), np.empty(size), np.empty((size, size))
    for index in range(len(corners)):
        top, left = np.uint64(corners[index, 0]), np.uint64(corners[index, 1])
        first, count = np.uint64(starts[index]), np.uint64(starts[index + 1] - starts[index])
        for i in range(width):
            for j in range(width):
                patch[i * width + j] = component[top + i, left + j]
        for a in range(count):  # the Cholesky factor of the normal equations, and their forward solve
            atom, value = np.uint64(chosen[first + a]), 0.0
            for i in range(size):
                value += atoms[atom, i] * patch[i]
            for b in range(a):
                entry = gram[atom, np.uint64(chosen[first + b])]
                for c in range(b):
                    entry -= factor[a, c] * factor[b, c]
                factor[a, b] = entry * factor[b, b]
            pivot = gram[atom, atom]
            for b in range(a):
                pivot -= factor[a, b] ** 2
                value -= factor[a, b] * code[b]
            factor[a, a] = 1 / np.sqrt(max(pivot, 1e-12))  # the diagonal holds its inverse
            code[a] = value * factor[a, a]
        patch[:] = 0
        for done in range(count):  # the backward solve, and the fit
            last = count - done - np.uint64(1)
            atom, value = np.uint64(chosen[first + last]), code[last] * factor[last, last]
            for b in range(last):
                code[b] -= factor[last, b] * value
            for i in range(size):
                patch[i] += value * atoms[atom, i]
        for i in range(width):
            for j in range(width):
                total[0, top + i, left + j] += patch[i * width + j]
                total[1, top + i, left + j] += patch[i * width + j] ** 2
    return total
