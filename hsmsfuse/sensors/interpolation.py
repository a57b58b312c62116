"""Images read between their pixels. Images are (rows, columns, channels); beyond an edge they repeat that edge."""

import numpy as np
from scipy import ndimage, sparse

from hsmsfuse.base.jit import compiled

_PAD = 4  # pixels over which a spline's prefilter forgets the edge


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
        coefficients = np.pad(image, [(_PAD, _PAD), (_PAD, _PAD), (0, 0)], "edge")
        for axis in (0, 1):
            coefficients = ndimage.spline_filter1d(coefficients, axis=axis, output=np.float32)
        return cls(coefficients, _PAD)

    def channel(self, index: int) -> "Spline":
        return Spline(self._coefficients[..., index : index + 1], self._pad)

    def values(self, at: np.ndarray) -> np.ndarray:
        """At positions (..., 2), as (..., channels)."""
        values = _cubic(self._coefficients, _points(at), self._pad, 1)
        return values.reshape(*at.shape[:-1], self._coefficients.shape[-1])

    def with_slopes(self, at: np.ndarray) -> np.ndarray:
        """The value, its slope down and its slope across, as (..., 3, channels)."""
        values = _cubic(self._coefficients, _points(at), self._pad, 3)
        return values.reshape(*at.shape[:-1], 3, self._coefficients.shape[-1])


def _points(at: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(at, float).reshape(-1, 2)


@compiled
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
        for channel in range(channels):
            upper = image[top, left, channel] + across * (image[top, right, channel] - image[top, left, channel])
            lower = image[bottom, left, channel] + across * (
                image[bottom, right, channel] - image[bottom, left, channel]
            )
            result[point, channel] = upper + down * (lower - upper)
    return result


@compiled
def _basis(t: float) -> tuple[float, float, float, float]:
    return (1 - t) ** 3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - (1 - t) ** 2 * (1 + t) / 2, t**3 / 6


@compiled
def _basis_slope(t: float) -> tuple[float, float, float, float]:
    return -((1 - t) ** 2) / 2, t * (1.5 * t - 2), (1 - t) * (0.5 + 1.5 * t), t * t / 2


@compiled
def _cubic(coefficients: np.ndarray, at: np.ndarray, pad: int, terms: int) -> np.ndarray:
    rows, columns, channels = coefficients.shape
    result = np.zeros((len(at), terms, channels), np.float32)
    for point in range(len(at)):
        top, down = _split(at[point, 0] + pad, rows)
        left, across = _split(at[point, 1] + pad, columns)
        j0, j1 = np.uint64(max(left - 1, 0)), np.uint64(left)
        j2, j3 = np.uint64(min(left + 1, columns - 1)), np.uint64(min(left + 2, columns - 1))
        for term in range(terms):
            by_row = _basis_slope(down) if term == 1 else _basis(down)
            a, b, c, d = _basis_slope(across) if term == 2 else _basis(across)
            for i in range(4):
                line = coefficients[min(max(top - 1 + i, 0), rows - 1)]
                w = by_row[i]
                w0, w1, w2, w3 = np.float32(w * a), np.float32(w * b), np.float32(w * c), np.float32(w * d)
                for p in range(channels):
                    result[point, term, p] += w0 * line[j0, p] + w1 * line[j1, p] + w2 * line[j2, p] + w3 * line[j3, p]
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
