"""The values that a band of the output may take, so that detail never overshoots into what no ground could be."""

import numpy as np

from hsmsfuse.base.jit import compiled

_BEYOND = 1.5  # of a band's range in the HS: room for a bright target that is much smaller than an HS pixel
_KNEE = 0.6  # of a band's least value in the HS, at most
_SIGNED = 0.1  # a cube with this share of negative values is no measure of light, and has no floor near zero


def physical_limits(extremes: np.ndarray, pixels: np.ndarray, error: float) -> np.ndarray:
    """Each band's floor, knee and ceiling (3, bands), from the HS's own `extremes` (2, bands) and a sample of it.

    A real guide's shadows overshoot. Cut off at zero they would have no spectrum at all, so below the knee values
    bend towards zero. The knee rises with the model's `error`, and an ideal pair has none.
    """
    low, high = extremes
    floor = np.minimum(low, 0)
    if (pixels < 0).mean() > _SIGNED:
        floor = np.where(low < 0, low - _BEYOND * (high - low), 0)
    knee = np.maximum(low, 0) * min(_KNEE, 4 * error)
    return np.array([floor, knee, high + _BEYOND * (high - low)], np.float32)


@compiled
def hold_within(values: np.ndarray, limits: np.ndarray) -> None:
    """Bend and clip (bands, pixels) in place."""
    for band in range(len(values)):
        row, low, knee, high = values[band], limits[0, band], limits[1, band], limits[2, band]
        if knee > 0:
            for pixel in range(len(row)):
                row[pixel] = knee * knee / (knee + knee - row[pixel]) if row[pixel] < knee else row[pixel]
        for pixel in range(len(row)):
            value = low if row[pixel] < low else row[pixel]
            row[pixel] = high if value > high else value
