"""(M Mᵀ + shift I) x = b on the HS grid, by preconditioned conjugate gradients for many channels at once.

The preconditioner is a sparse inverse Cholesky factor (FSAI): each pixel is regressed on the eight before it in a
3 x 3 square. That follows gaps and a varying amplitude.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.lanes import padded, product
from hsmsfuse.fusion.stalls import note_stall

_MOST_STEPS = 500
_SQUARE = [(i, j) for i in (2, 1, 0) for j in (2, 1, 0)]  # rows up and columns left; the pixel itself is last
_OFFSETS = [(0, 0), (0, 1), (0, 2)] + [(i, j) for i in (1, 2) for j in range(-2, 3)]
_BETWEEN = np.array(  # the offset from one pixel of the square back to an earlier one
    [[_OFFSETS.index((b[0] - a[0], b[1] - a[1])) if b >= a else 0 for b in _SQUARE] for a in _SQUARE]
)

Solve = Callable[..., np.ndarray]


class Gram:
    """M Mᵀ, for a matrix with one row for each `used` pixel of an HS window."""

    def __init__(self, matrix: sparse.csr_array, used: np.ndarray, explicit: bool = False) -> None:
        """It pays to form the product, `explicit`, where few rows of the matrix overlap."""
        self.matrix, self.transposed = matrix, matrix.T.tocsr()
        self._product = matrix @ self.transposed if explicit else None
        index = np.pad(np.where(used, np.cumsum(used).reshape(used.shape) - 1, -1), 2, constant_values=-1)
        row, column = np.nonzero(used)
        self._square, near = (
            np.stack([index[row + 2 - i, column + 2 - j] for i, j in offsets], 1) for offsets in (_SQUARE, _OFFSETS)
        )
        self._near = _row_products(matrix.data, matrix.indices, matrix.indptr, near, matrix.shape[1])

    @property
    def diagonal(self) -> np.ndarray:
        return self._near[:, 0]

    def __matmul__(self, channels: np.ndarray) -> np.ndarray:
        if self._product is not None:
            return product(self._product, channels)
        return product(self.matrix, product(self.transposed, padded(channels)))[:, : channels.shape[1]]

    def solver(self, shifts: np.ndarray | float) -> Solve:
        """A function of the right-hand sides, a tolerance and perhaps a start. One shift, or one for each channel."""
        shifts = np.atleast_1d(shifts).astype(np.float32)
        factor = _inverse_factor(self._near, self._square, _BETWEEN, shifts)
        precondition = partial(_precondition, factor, self._square) if len(shifts) > 1 else self._shared(factor)

        def solve(right: np.ndarray, tolerance: float, start: np.ndarray | None = None) -> np.ndarray:
            return self._conjugate_gradients(shifts, precondition, right, tolerance, start)

        return solve

    def _shared(self, factor: np.ndarray) -> Solve:
        """A factor that serves every channel is an ordinary sparse matrix."""
        count, size = self._square.shape
        entries = factor.ravel(), self._square.clip(0).ravel(), size * np.arange(count + 1)
        matrix = sparse.csr_array(entries, shape=(count, count))
        transposed = matrix.T.tocsr()
        return lambda channels: product(transposed, product(matrix, channels))

    def _conjugate_gradients(
        self, shifts: np.ndarray, precondition: Solve, right: np.ndarray, tolerance: float, start: np.ndarray | None
    ) -> np.ndarray:
        scale = np.abs(right).max(0, initial=0) + np.float32(1e-30)
        residual = np.ascontiguousarray(right / scale, np.float32)
        direction = precondition(residual)
        size = _dots(residual, direction)
        goal, solution = tolerance**2 * size, np.zeros_like(residual)
        if start is not None:
            solution += start / scale
            residual -= self @ solution + shifts * solution
            direction = precondition(residual)
            size = _dots(residual, direction)
        for _ in range(_MOST_STEPS):
            active = size > goal
            if not active.any():
                break
            image = self @ direction + shifts * direction
            step = np.divide(size, _dots(direction, image), out=np.zeros_like(size), where=active)
            solution += step * direction
            residual -= step * image
            scaled = precondition(residual)
            size, before = _dots(residual, scaled), size
            direction = scaled + np.divide(size, before, out=np.zeros_like(size), where=active) * direction
        else:
            note_stall()
        return solution * scale


def rows_scaled(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    if (factors == 1).all():
        return matrix
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", first, second)


@compiled
def _row_products(
    data: np.ndarray, columns: np.ndarray, starts: np.ndarray, near: np.ndarray, width: int
) -> np.ndarray:
    products, dense = np.zeros(near.shape, np.float32), np.zeros(width, np.float32)
    for row in range(len(near)):
        own = range(np.uint64(starts[row]), np.uint64(starts[row + 1]))
        for entry in own:
            dense[np.uint64(columns[entry])] += data[entry]
        for offset in range(near.shape[1]):
            other, total = near[row, offset], np.float32(0)
            if other >= 0:
                for entry in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
                    total += data[entry] * dense[np.uint64(columns[entry])]
            products[row, offset] = total
        for entry in own:
            dense[np.uint64(columns[entry])] = 0
    return products


@compiled
def _inverse_factor(near: np.ndarray, square: np.ndarray, between: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """For each pixel, the last row of the inverse Cholesky factor of its square, as (pixels, 9, shifts)."""
    size, lanes = square.shape[1], len(shifts)
    factor = np.zeros((len(square), size, lanes), np.float32)
    lower = np.empty((size, size, lanes), np.float32)  # with the inverse of each pivot on the diagonal
    for pixel in range(len(square)):
        for a in range(size):
            for b in range(a + 1):
                present = square[pixel, a] >= 0 and square[pixel, b] >= 0
                entry = near[square[pixel, a], between[a, b]] if present else np.float32(a == b)
                for lane in range(lanes):
                    lower[a, b, lane] = entry
                for c in range(b):
                    for lane in range(lanes):
                        lower[a, b, lane] -= lower[a, c, lane] * lower[b, c, lane]
                if a == b:
                    floor = np.float32(1e-4) * entry
                    for lane in range(lanes):
                        lower[a, a, lane] = np.float32(1) / np.sqrt(
                            max(lower[a, a, lane], floor) + floor + shifts[lane]
                        )
                else:
                    for lane in range(lanes):
                        lower[a, b, lane] *= lower[b, b, lane]
        factor[pixel, size - 1] = 1
        for a in range(size - 1, -1, -1):
            for lane in range(lanes):
                factor[pixel, a, lane] *= lower[a, a, lane]
            for b in range(a):
                for lane in range(lanes):
                    factor[pixel, b, lane] -= lower[a, b, lane] * factor[pixel, a, lane]
    return factor


@compiled
def _precondition(factor: np.ndarray, square: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Fᵀ F channels."""
    result, white = np.zeros_like(channels), np.empty(channels.shape[1], np.float32)
    for pixel in range(len(square)):
        white[:] = 0
        for a in range(square.shape[1]):
            other = np.uint64(max(square[pixel, a], 0))  # an absent pixel has no weight
            for channel in range(len(white)):
                white[channel] += factor[pixel, a, channel] * channels[other, channel]
        for a in range(square.shape[1]):
            other = np.uint64(max(square[pixel, a], 0))
            for channel in range(len(white)):
                result[other, channel] += factor[pixel, a, channel] * white[channel]
    return result
