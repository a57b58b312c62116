"""Separable filters on (rows, columns, channels) images, several times quicker than scipy's on interleaved channels."""

import numpy as np

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.jit import compiled
from hsmsfuse.base.statistics import dots


def separable(image: np.ndarray, down: np.ndarray, across: np.ndarray, edge: str = "constant") -> np.ndarray:
    """Correlation with odd rows of taps. `edge` is how numpy pads the image."""
    margins = [(len(taps) // 2,) * 2 for taps in (down, across)]
    padded = np.pad(np.asarray(image, np.float32), [*margins, (0, 0)], edge)  # type: ignore[call-overload]
    rows = np.ascontiguousarray(padded).reshape(len(padded), -1)
    return _separable(rows, down.astype(np.float32), across.astype(np.float32), image.shape[2]).reshape(image.shape)


def gaussian(image: np.ndarray, sigma: float | PerAxis, edge: str = "constant") -> np.ndarray:
    down, across = (gaussian_taps(width) for width in np.broadcast_to(sigma, 2))
    return separable(image, down, across, edge)


def gaussian_taps(sigma: float) -> np.ndarray:
    reach = int(2.5 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return taps / taps.sum()


def local_mean(image: np.ndarray, weight: np.ndarray, sigma: float, floor: float = 1e-6) -> np.ndarray:
    """The Gaussian mean of the pixels nearby, each with its `weight`. It fades to 0 where that sum nears `floor`."""
    weight = np.asarray(weight, np.float32)[..., None]
    return gaussian(image * weight, sigma) / (gaussian(weight, sigma) + np.float32(floor))


def high_pass(image: np.ndarray, valid: np.ndarray, sigma: float = 1.0) -> np.ndarray:
    """The image less its local mean, and zero where it is not valid. Its values must be finite."""
    return (image - local_mean(image, valid, sigma)) * valid[..., None]


def laplacian(image: np.ndarray) -> np.ndarray:
    padded = np.pad(image, [(1, 1), (1, 1), (0, 0)], "edge")
    return padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:] - 4 * image


@compiled
def _separable(rows: np.ndarray, down: np.ndarray, across: np.ndarray, channels: int) -> np.ndarray:
    width = rows.shape[1] - (len(across) - 1) * channels
    result = np.zeros((len(rows) - len(down) + 1, width), np.float32)
    line = np.empty(rows.shape[1], np.float32)
    for row in range(len(result)):
        line[:] = 0
        for tap in range(len(down)):
            source, weight = rows[row + tap], down[tap]
            for at in range(len(line)):
                line[at] += weight * source[at]
        target = result[row]
        for tap in range(len(across)):
            source, weight = line[tap * channels :], across[tap]
            for at in range(width):
                target[at] += weight * source[at]
    return result


def coherence(first: np.ndarray, second: np.ndarray, sigma: float) -> np.ndarray:
    """The local correlation of two images of detail, over all their bands."""
    sums = gaussian(np.dstack([dots(first, second), dots(first, first), dots(second, second)]), sigma)
    return sums[..., 0] / (np.sqrt(sums[..., 1]) * np.sqrt(sums[..., 2]) + 1e-30)
