"""Images read between their pixels. Images are (rows, columns, channels); beyond an edge they repeat that edge."""

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled, helper
from hsmsfuse.base.lanes import LANES, Lanes, load, load_some, store, store_some, zeros

_PAD = 4  # pixels over which a spline's prefilter forgets the edge
_POLE = 3**0.5 - 2  # of that prefilter, which is recursive
_ITSELF = np.zeros((1, 2)), np.ones((1, 1), np.float32)


def bilinear(image: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The values at positions (..., 2), as (..., channels)."""
    values = _bilinear(np.ascontiguousarray(image, np.float32), _points(at))
    return values.reshape(*at.shape[:-1], image.shape[-1])


class Spline:
    """A cubic B-spline. Its `coefficients` start `pad` pixels before the image."""

    def __init__(self, coefficients: np.ndarray, pad: int = 0) -> None:
        self._coefficients, self._pad = np.ascontiguousarray(coefficients, np.float32), pad

    @classmethod
    def through(cls, image: np.ndarray) -> "Spline":
        return cls(_prefiltered(np.ascontiguousarray(image, np.float32)), _PAD)

    def channel(self, index: int) -> "Spline":
        return Spline(self._coefficients[..., index : index + 1], self._pad)

    def values(self, at: np.ndarray) -> np.ndarray:
        """At positions (..., 2), as (..., channels)."""
        return self.combined(at, *_ITSELF)[..., 0, :]

    def combined(self, at: np.ndarray, moves: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sums (..., sums, channels) of the values at `moves` (n, 2) from each position, with `weights` (sums, n)."""
        values = _cubic(
            self._coefficients, _points(at), self._pad, _points(moves), np.ascontiguousarray(weights, np.float32)
        )
        return values.reshape(*at.shape[:-1], len(weights), self._coefficients.shape[-1])

    def with_slopes(self, at: np.ndarray, down: float = 1.0, across: float = 1.0) -> np.ndarray:
        """The value, and its slopes per so many pixels `down` and `across`, as (..., 3, channels)."""
        values = _cubic_with_slopes(self._coefficients, _points(at), self._pad, float(down), float(across))
        return values.reshape(*at.shape[:-1], 3, self._coefficients.shape[-1])


def _points(at: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(at, float).reshape(-1, 2)


@helper
def _split(at: float, size: int) -> tuple[int, np.float32]:
    """The pixel before a position, and how far beyond it that lies. NaN counts as the first pixel."""
    inside = min(at, size - 1.0) if at > 0 else 0.0
    return int(inside), np.float32(inside - int(inside))


@compiled
def _bilinear(image: np.ndarray, at: np.ndarray) -> np.ndarray:
    rows, columns, channels = image.shape
    result = np.empty((len(at), channels), np.float32)
    for point in range(len(at)):
        top, down = _split(at[point, 0], rows)
        left, across = _split(at[point, 1], columns)
        bottom, right = min(top + 1, rows - 1), min(left + 1, columns - 1)
        for lane in range(0, channels, LANES):
            a, b = _pixel(image, top, left, lane), _pixel(image, top, right, lane)
            c, d = _pixel(image, bottom, left, lane), _pixel(image, bottom, right, lane)
            upper, lower = a + across * (b - a), c + across * (d - c)
            store_some(result, point * channels + lane, upper + down * (lower - upper))
    return result


@helper
def _pixel(image: np.ndarray, row: int, column: int, lane: int) -> Lanes:
    return load_some(image, (row * image.shape[1] + column) * image.shape[2] + lane)


@compiled
def _prefiltered(image: np.ndarray) -> np.ndarray:
    """The coefficients of the spline through an image whose edges repeat for ever (Unser, 1999), with `_PAD` more."""
    rows, columns, channels = image.shape
    turned = np.empty((columns + 2 * _PAD, rows, channels), np.float32)
    _turn(image, turned)
    _recurse(turned.reshape(len(turned), -1))
    result = np.empty((rows + 2 * _PAD, len(turned), channels), np.float32)
    _turn(turned, result)
    _recurse(result.reshape(len(result), -1))
    return result


@compiled
def _turn(image: np.ndarray, turned: np.ndarray) -> None:
    """Columns become rows, and the first and the last are repeated `_PAD` times."""
    rows, columns, channels = image.shape
    for line in range(len(turned)):
        column = min(max(line - _PAD, 0), columns - 1)
        for row in range(rows):
            for lane in range(0, channels, LANES):
                store_some(turned, (line * rows + row) * channels + lane, _pixel(image, row, column, lane))


@compiled
def _recurse(lines: np.ndarray) -> None:
    """The causal filter down the lines and the anticausal one back up, in place. Each starts as if it had settled."""
    pole, gain, last = np.float32(_POLE), np.float32(1 - _POLE), len(lines) - 1
    for line in range(1, len(lines)):
        for at in range(lines.shape[1]):
            lines[line, at] = gain * lines[line, at] + pole * lines[line - 1, at]
    for step in range(last):
        here, after = lines[last - step - 1], lines[last - step]
        for at in range(len(here)):
            here[at] = gain * here[at] + pole * after[at]


@helper
def _basis(t: float) -> tuple[float, float, float, float]:
    u = 1 - t
    return u * u * u * (1 / 6), 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t * t * t * (1 / 6)


@helper
def _basis_slope(t: float) -> tuple[float, float, float, float]:
    return -(1 - t) * (1 - t) / 2, t * (1.5 * t - 2), (1 - t) * (0.5 + 1.5 * t), t * t / 2


@helper
def _along(image: np.ndarray, row: int, left: int, lane: int, weights: tuple[float, float, float, float]) -> Lanes:
    """The weighted sum of a row's four pixels from `left` - 1 on."""
    row, last = min(max(row, 0), len(image) - 1), image.shape[1] - 1
    return (
        weights[0] * _pixel(image, row, max(left - 1, 0), lane)
        + weights[1] * _pixel(image, row, left, lane)
        + weights[2] * _pixel(image, row, min(left + 1, last), lane)
        + weights[3] * _pixel(image, row, min(left + 2, last), lane)
    )


@compiled
def _cubic(coefficients: np.ndarray, at: np.ndarray, pad: int, moves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    rows, columns, channels = coefficients.shape
    result = np.empty((len(at), len(weights), channels), np.float32)
    around = np.empty((len(moves), -(-channels // LANES) * LANES), np.float32)
    for point in range(len(at)):
        for move in range(len(moves)):
            top, down = _split(at[point, 0] + moves[move, 0] + pad, rows)
            left, across = _split(at[point, 1] + moves[move, 1] + pad, columns)
            by_row, by_column = _basis(down), _basis(across)
            for lane in range(0, channels, LANES):
                value = zeros()
                for i in range(4):
                    value = value + by_row[i] * _along(coefficients, top - 1 + i, left, lane, by_column)
                store(around, move * around.shape[1] + lane, value)
        for term in range(len(weights)):
            for lane in range(0, channels, LANES):
                value = zeros()
                for move in range(len(moves)):
                    value = value + weights[term, move] * load(around, move * around.shape[1] + lane)
                store_some(result, (point * len(weights) + term) * channels + lane, value)
    return result


@compiled
def _cubic_with_slopes(coefficients: np.ndarray, at: np.ndarray, pad: int, tall: float, wide: float) -> np.ndarray:
    rows, columns, channels = coefficients.shape
    result = np.empty((len(at), 3, channels), np.float32)
    for point in range(len(at)):
        top, down = _split(at[point, 0] + pad, rows)
        left, across = _split(at[point, 1] + pad, columns)
        by_row, row_slope = _basis(down), _basis_slope(down)
        by_column, column_slope = _basis(across), _basis_slope(across)
        for lane in range((channels - 1) // LANES * LANES, -1, -LANES):  # the last ones spill, so they go first
            value = slope_down = slope_across = zeros()
            for i in range(4):
                line = _along(coefficients, top - 1 + i, left, lane, by_column)
                value, slope_down = value + by_row[i] * line, slope_down + row_slope[i] * line
                slope_across = slope_across + by_row[i] * _along(coefficients, top - 1 + i, left, lane, column_slope)
            store_some(result, 3 * point * channels + lane, value)
            store_some(result, (3 * point + 1) * channels + lane, tall * slope_down)
            store_some(result, (3 * point + 2) * channels + lane, wide * slope_across)
    return result


def spline_matrix(at: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """From the coefficients of a quadratic B-spline on a grid of this shape to its values at positions (..., 2)."""
    weights, nodes = _quadratic(_points(at), *shape)
    starts = np.arange(0, len(weights) + 1, 9, dtype=np.int32)
    return sparse.csr_array((weights, nodes, starts), shape=(len(starts) - 1, shape[0] * shape[1]))


@compiled
def _quadratic(at: np.ndarray, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    weights, nodes = np.empty(9 * len(at), np.float32), np.empty(9 * len(at), np.int32)
    for point in range(len(at)):
        row, y = _split(at[point, 0] + 0.5, rows + 1)
        column, x = _split(at[point, 1] + 0.5, columns + 1)
        down, across = (
            ((1 - y) ** 2 / 2, 0.5 + y * (1 - y), y * y / 2),
            ((1 - x) ** 2 / 2, 0.5 + x * (1 - x), x * x / 2),
        )
        for i in range(3):
            line = min(max(row - 1 + i, 0), rows - 1) * columns
            for j in range(3):
                weights[9 * point + 3 * i + j] = down[i] * across[j]
                nodes[9 * point + 3 * i + j] = line + min(max(column - 1 + j, 0), columns - 1)
    return weights, nodes
