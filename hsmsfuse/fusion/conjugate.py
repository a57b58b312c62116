"""(M Mᵀ + shift I) x = b on the HS grid, by preconditioned conjugate gradients for many channels at once.

The preconditioner is a sparse inverse Cholesky factor (FSAI): each pixel is regressed on the eight before it in a
3 x 3 square. That follows gaps and a varying amplitude.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.lanes import LANES, load, maximum, padded, sqrt, store, zeros
from hsmsfuse.base.sparse import product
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

    def __matmul__(self, channels: np.ndarray) -> np.ndarray:
        if self._product is not None:
            return product(self._product, channels)
        return product(self.matrix, product(self.transposed, channels))

    def solver(self, shifts: np.ndarray) -> Solve:
        """A function of the right-hand sides, a tolerance and perhaps a start. There is a shift for each channel."""
        wide = padded(shifts)
        wide[len(shifts) :] = 1
        factor = _inverse_factor(self._near, self._square, _BETWEEN, wide)

        def solve(right: np.ndarray, tolerance: float, start: np.ndarray | None = None) -> np.ndarray:
            scale = np.abs(right).max(0, initial=0) + np.float32(1e-30)
            first = None if start is None else padded(start / scale)
            return (
                self._conjugate_gradients(wide, factor, padded(right / scale), tolerance, first)[:, : len(scale)]
                * scale
            )

        return solve

    def _conjugate_gradients(
        self, shifts: np.ndarray, factor: np.ndarray, residual: np.ndarray, tolerance: float, start: np.ndarray | None
    ) -> np.ndarray:
        """`residual` comes as the right-hand sides. It and `start` are used up."""
        direction = _precondition(factor, self._square, residual)
        size = _dots(residual, direction)
        goal, solution = tolerance**2 * size, np.zeros_like(residual) if start is None else start
        if start is not None:
            residual -= _add_scaled(self @ solution, shifts, solution)
            direction = _precondition(factor, self._square, residual)
            size = _dots(residual, direction)
        for _ in range(_MOST_STEPS):
            active = size > goal
            if not active.any():
                break
            image = _add_scaled(self @ direction, shifts, direction)
            step = np.divide(size, _dots(direction, image), out=np.zeros_like(size), where=active)
            _add_scaled(solution, step, direction)
            scaled = _precondition(factor, self._square, _add_scaled(residual, -step, image))
            size, before = _dots(residual, scaled), size
            direction = _add_scaled(scaled, np.divide(size, before, out=np.zeros_like(size), where=active), direction)
        else:
            note_stall()
        return solution


@compiled
def _add_scaled(target: np.ndarray, factors: np.ndarray, source: np.ndarray) -> np.ndarray:
    """target += factors x source, with a factor for each channel. Returns the target."""
    for start in range(0, target.size, len(factors)):
        for lane in range(0, len(factors), LANES):
            store(target, start + lane, load(target, start + lane) + load(factors, lane) * load(source, start + lane))
    return target


@compiled
def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of each channel."""
    sums = np.empty(first.shape[1], np.float32)
    for lane in range(0, len(sums), LANES):
        lanes = zeros()
        for at in range(lane, first.size, len(sums)):
            lanes = lanes + load(first, at) * load(second, at)
        store(sums, lane, lanes)
    return sums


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
    size, width = square.shape[1], len(shifts)
    factor = np.empty((len(square), size, width), np.float32)
    lower = np.empty((size, size, LANES), np.float32)  # with the inverse of each pivot on the diagonal
    for pixel in range(len(square)):
        for lane in range(0, width, LANES):
            for a in range(size):
                for b in range(a + 1):
                    present = square[pixel, a] >= 0 and square[pixel, b] >= 0
                    entry = near[square[pixel, a], between[a, b]] if present else np.float32(a == b)
                    value = zeros() + entry
                    for c in range(b):
                        value = value - load(lower, (a * size + c) * LANES) * load(lower, (b * size + c) * LANES)
                    if a == b:
                        value = 1.0 / sqrt(maximum(value, 1e-4 * entry) + 1e-4 * entry + load(shifts, lane))
                    else:
                        value = value * load(lower, (b * size + b) * LANES)
                    store(lower, (a * size + b) * LANES, value)
            first = pixel * size * width + lane
            for a in range(size - 1, -1, -1):
                value = zeros() + np.float32(a == size - 1)
                for b in range(a + 1, size):
                    value = value - load(lower, (b * size + a) * LANES) * load(factor, first + b * width)
                store(factor, first + a * width, value * load(lower, (a * size + a) * LANES))
    return factor


@compiled
def _precondition(factor: np.ndarray, square: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Fᵀ F channels. An absent pixel has no weight, so any other may stand for it."""
    result, (_, size, width) = np.zeros_like(channels), factor.shape
    for pixel in range(len(square)):
        for lane in range(0, width, LANES):
            white, first = zeros(), pixel * size * width + lane
            for a in range(size):
                white = white + load(factor, first + a * width) * load(
                    channels, max(square[pixel, a], 0) * width + lane
                )
            for a in range(size):
                at = max(square[pixel, a], 0) * width + lane
                store(result, at, load(result, at) + load(factor, first + a * width) * white)
    return result
