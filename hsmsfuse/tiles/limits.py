"""The values that a band of the output may take, so that detail never overshoots into what no ground could be."""

import numpy as np

from hsmsfuse.io.output.encoding import Encoding

_BEYOND = 1.5  # of a band's range in the HS: room for a bright target that is much smaller than an HS pixel
_SIGNED = 0.1  # a cube with this share of negative values is no measure of light, and has no floor near zero


def physical_limits(extremes: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Each band's floor and ceiling (2, bands), from the HS's own `extremes` (2, bands) and a sample of it."""
    low, high = extremes
    floor = np.minimum(low, 0)
    if (pixels < 0).mean() > _SIGNED:
        floor = np.where(low < 0, low - _BEYOND * (high - low), 0)
    return np.array([floor, high + _BEYOND * (high - low)], np.float32)


def storable_range(encoding: Encoding, bands: np.ndarray) -> np.ndarray:
    """The least and the greatest physical value (2, bands) that the output's type holds."""
    if encoding.dtype.kind == "f":
        return np.repeat(np.array([[-np.inf], [np.inf]], np.float32), len(bands), 1)
    ends = np.array([np.iinfo(encoding.dtype).min, np.iinfo(encoding.dtype).max], float)
    scales, offsets = np.array([(band.scale, band.offset) for band in encoding.bands])[bands].T
    return np.sort(np.outer(ends, scales) + offsets, 0).astype(np.float32)
