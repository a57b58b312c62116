"""The values that a band of the output may take, so that detail never overshoots into what no ground could be."""

import numpy as np

from hsmsfuse.base.jit import compiled

_BEYOND = 1.5  # of a band's range in the HS: room for a bright target that is much smaller than an HS pixel
_SIGNED = 0.1  # a cube with this share of negative values is no measure of light, and has no floor near zero


def physical_limits(extremes: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """The least and the greatest value (2, bands), from the HS's own `extremes` (2, bands) and a sample of it."""
    low, high = extremes
    floor = np.minimum(low, 0)
    if (pixels < 0).mean() > _SIGNED:
        floor = np.where(low < 0, low - _BEYOND * (high - low), 0)
    return np.array([floor, high + _BEYOND * (high - low)], np.float32)


@compiled
def hold_within(values: np.ndarray, limits: np.ndarray) -> None:
    """Clip (bands, pixels) in place."""
    for band in range(len(values)):
        row, low, high = values[band], limits[0, band], limits[1, band]
        for pixel in range(len(row)):
            value = row[pixel]
            value = low if value < low else value
            row[pixel] = high if value > high else value
