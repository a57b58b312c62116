"""Separable filters on (rows, columns, channels) images, several times quicker than scipy's on interleaved channels."""

from functools import lru_cache
from typing import Any

import numpy as np

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.jit import compiled
from hsmsfuse.base.lanes import LANES, item, load_some, store_some
from hsmsfuse.base.statistics import dots

FLOOR = 1e-6  # of a local sum of weights
_SAME, _SECOND = np.ones(1, np.float32), np.array([1, -2, 1], np.float32)


def separable(image: np.ndarray, down: np.ndarray, across: np.ndarray, edge: str = "constant") -> np.ndarray:
    """Correlation with odd rows of taps. `edge` is how numpy would pad the image."""
    height, width, channels = image.shape
    rows = _floats(image).reshape(height, width * channels)
    sources = _sources(height, len(down) // 2, edge), _sources(width, len(across) // 2, edge)
    taps = np.asarray(down, np.float32), np.asarray(across, np.float32)
    return _separable(rows, *taps, *sources, channels).reshape(image.shape)


@lru_cache(256)
def _sources(size: int, margin: int, edge: Any) -> np.ndarray:
    """The index that each place of a padded axis repeats; -1 for a zero."""
    return np.pad(np.arange(1, size + 1), margin, edge if size else "constant") - 1


def gaussian(image: np.ndarray, sigma: float | PerAxis, edge: str = "constant") -> np.ndarray:
    down, across = sigma if isinstance(sigma, tuple) else (sigma, sigma)
    return separable(image, gaussian_taps(down), gaussian_taps(across), edge)


@lru_cache(64)
def gaussian_taps(sigma: float) -> np.ndarray:
    reach = int(2.5 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def local_mean(image: np.ndarray, weight: np.ndarray, sigma: float, floor: float = FLOOR) -> np.ndarray:
    """The Gaussian mean of the pixels nearby, each with its `weight`. It fades to 0 where that sum nears `floor`."""
    return weighted_mean(_floats(image), _floats(weight), gaussian_taps(sigma), floor, False)


def high_pass(image: np.ndarray, valid: np.ndarray, sigma: float = 1.0) -> np.ndarray:
    """The image less its local mean, and zero where it is not valid. Its values must be finite."""
    return weighted_mean(_floats(image), _floats(valid), gaussian_taps(sigma), FLOOR, True)


def _floats(image: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(image, np.float32)


@compiled
def weighted_mean(image: np.ndarray, weight: np.ndarray, taps: np.ndarray, floor: float, less: bool) -> np.ndarray:
    """`local_mean` for compiled loops, on contiguous float32. If `less`, the image less that, times the weight."""
    (height, width, channels), margin = image.shape, len(taps) // 2
    if weight.shape != (height, width):
        raise ValueError("the weights must have the image's shape")
    rows, columns = np.full(height + 2 * margin, -1), np.full(width + 2 * margin, -1)
    for at in range(height):
        rows[margin + at] = at
    for at in range(width):
        columns[margin + at] = at
    result = np.empty((height, width * channels), np.float32)
    for pixel in range(weight.size):
        for at in range(pixel * channels, (pixel + 1) * channels, LANES):
            store_some(result, at, item(weight, pixel) * load_some(image, at))
    sums = _separable(result, taps, taps, rows, columns, channels)
    weights = _separable(weight, taps, taps, rows, columns, np.int64(1))
    for pixel in range(weight.size):
        scale = np.float32(1) / (item(weights, pixel) + np.float32(floor))
        for at in range(pixel * channels, (pixel + 1) * channels, LANES):
            mean = scale * load_some(sums, at)
            store_some(result, at, item(weight, pixel) * (load_some(image, at) - mean) if less else mean)
    return result.reshape(image.shape)


def laplacian(image: np.ndarray) -> np.ndarray:
    """Beyond its edges, the image repeats them."""
    return separable(image, _SECOND, _SAME, "edge") + separable(image, _SAME, _SECOND, "edge")


@compiled
def steepness(image: np.ndarray) -> np.ndarray:
    """The squares of numpy's `gradient`, summed over both axes and the channels. Each side is at least 2."""
    rows, columns, channels = image.shape
    squares = np.empty((rows, columns), np.float32)
    for row in range(rows):
        above, below = max(row - 1, 0), min(row + 1, rows - 1)
        for column in range(columns):
            left, right, down, across = max(column - 1, 0), min(column + 1, columns - 1), 0.0, 0.0
            for channel in range(channels):
                down += (image[below, column, channel] - image[above, column, channel]) ** 2
                across += (image[row, right, channel] - image[row, left, channel]) ** 2
            squares[row, column] = down / (below - above) ** 2 + across / (right - left) ** 2
    return squares


@compiled
def _separable(
    rows: np.ndarray, down: np.ndarray, across: np.ndarray, row_of: np.ndarray, column_of: np.ndarray, channels: int
) -> np.ndarray:
    """The first tap sets a sum, and the others are added in pairs."""
    width, margin, result = rows.shape[1], len(across) // 2, np.empty_like(rows)
    line, zeros = np.zeros(len(column_of) * channels, np.float32), np.zeros(width, np.float32)
    inner = line[margin * channels :]
    for row in range(len(rows)):
        first, a = rows[row_of[row]] if row_of[row] >= 0 else zeros, down[0]
        for at in range(width):
            inner[at] = a * first[at]
        for tap in range(1, len(down), 2):
            first, a = rows[row_of[row + tap]] if row_of[row + tap] >= 0 else zeros, down[tap]
            second, b = rows[row_of[row + tap + 1]] if row_of[row + tap + 1] >= 0 else zeros, down[tap + 1]
            for at in range(width):
                inner[at] += a * first[at] + b * second[at]
        for side in range(2 * margin):
            place = side if side < margin else len(column_of) - 2 * margin + side
            for channel in range(channels if column_of[place] >= 0 else 0):
                line[place * channels + channel] = inner[column_of[place] * channels + channel]
        target, a = result[row], across[0]
        for at in range(width):
            target[at] = a * line[at]
        for tap in range(1, len(across), 2):
            first, second, a, b = line[tap * channels :], line[(tap + 1) * channels :], across[tap], across[tap + 1]
            for at in range(width):
                target[at] += a * first[at] + b * second[at]
    return result


def coherence(first: np.ndarray, second: np.ndarray, sigma: float) -> np.ndarray:
    """The local correlation of two high-pass images, over all their bands."""
    sums = gaussian(np.dstack([dots(first, second), dots(first, first), dots(second, second)]), sigma)
    return sums[..., 0] / (np.sqrt(sums[..., 1]) * np.sqrt(sums[..., 2]) + 1e-30)
