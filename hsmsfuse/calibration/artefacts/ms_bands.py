"""MS bands that only repeat another, as an 8-bit picture stored beside the bands does, and saturated MS pixels."""

import numpy as np
from scipy import ndimage

from hsmsfuse.calibration.radiometry.noise import spatial_noise
from hsmsfuse.sensors.block import Observation

_PAIRS = 10_000  # of neighbouring pixels
_MOST_LEFT = 0.05  # of a copy's standard deviation: the rounding of a dark 8-bit picture leaves 0.03
_MOST_OF_TEXTURE = 0.25  # of the step between neighbours
_MOST_CORRELATION = 0.2  # of what is left, between neighbours: ground correlates, and rounding and noise do not
_NEIGHBOURS = 9  # in rank, whose mean stands for the function
_PILE = 5  # times as many pixels at a band's greatest value as at each of the next, from which it is saturated
_FEWEST = 8  # pixels in that pile
_STEPS = 6
_DISTRUST = 20  # an unexplained variance of a twentieth halves what is put back
_LEAST_SHARE = 0.1  # of an HS pixel that its missing light is put into


def near_copies(images: list[np.ndarray]) -> dict[int, int]:
    """Each band that is a function of another but for rounding or noise, with that other. The finer graded one stays.

    `images` are (rows, columns, bands). Such a band adds nothing, hides the noise, and may be clipped.
    """
    pairs = np.concatenate([np.stack([one[:, 1:], one[:, :-1]], 2).reshape(-1, 2, one.shape[-1]) for one in images])
    pairs = pairs[:: -(-len(pairs) // _PAIRS) or 1]
    pixels = pairs[np.isfinite(pairs).all((1, 2))].reshape(-1, pairs.shape[-1]).astype(float)
    if len(pixels) < 50 * _NEIGHBOURS:
        return {}
    levels = np.array([len(np.unique(band)) for band in pixels.T])
    coarse = (levels < levels.max() / 2) & (levels <= 256)
    order, copies = np.argsort(levels < levels.max() / 2, kind="stable").tolist(), dict[int, int]()
    for at, source in enumerate(order):
        if source not in copies:
            rank = np.argsort(pixels[:, source], kind="stable")
            left = {band: _left(pixels[:, band], rank) for band in order[at + 1 :] if band not in copies}
            close = [band for band in left if _is_slight_and_white(left[band], pixels[:, band])]
            others = [source, *(band for band in order if band not in (source, *close, *copies))]
            noise = spatial_noise([image[..., others] for image in images])[0] / pixels[:, source].std() if close else 0
            # A band that was measured by itself differs from its neighbour by the noise of both.
            copies |= {
                band: source for band in close if coarse[band] or left[band].std() < noise * pixels[:, band].std()
            }
    return copies


def _left(values: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """What a smooth function of this ranking leaves of the values."""
    left = np.empty(len(values))
    left[rank] = values[rank] - ndimage.uniform_filter1d(values[rank], _NEIGHBOURS, mode="nearest")
    return left.clip(*np.quantile(left, [0.002, 0.998]))  # the sparse ends of the ranking


def _is_slight_and_white(left: np.ndarray, values: np.ndarray) -> bool:
    """Neighbouring pixels come in pairs."""
    first, second = left.reshape(-1, 2).T
    texture = np.quantile(np.abs(np.diff(values.reshape(-1, 2))), 0.75)
    small = left.std() < min(_MOST_LEFT * values.std(), _MOST_OF_TEXTURE * texture)
    return bool(small and first @ second <= _MOST_CORRELATION * (first @ first))


def saturation_levels(pixels: np.ndarray) -> np.ndarray | None:
    """For each band of (pixels, bands), the value at which it is clipped, or infinity. None if no band is."""
    levels = np.full(pixels.shape[1], np.inf, np.float32)
    for index, band in enumerate(pixels.T):
        values, counts = np.unique(band[band >= band.max() - np.ptp(band) / 4], return_counts=True)
        if len(counts) > 4 and counts[-1] >= max(_FEWEST, _PILE * counts[-9:-1].mean()):
            levels[index] = values[-1]
    return levels if np.isfinite(levels).any() else None


def declipped(observation: Observation, predicted: np.ndarray, saturated: np.ndarray, unexplained: float) -> np.ndarray:
    """The MS, with the light that the HS saw beyond it put into its `saturated` values (rows, columns, bands).

    `predicted` is the MS as the HS predicts it, on the HS window. A value only rises, since its true one was no lower.
    The larger the `unexplained` share of the variance, the less of the residual is taken for missing light.
    """
    ms = observation.block.ms_filled.reshape(-1, saturated.shape[-1])
    mask = saturated.reshape(ms.shape)
    at = np.flatnonzero(mask.any(1))
    reaching, mask = observation.operator[:, at], mask[at].astype(np.float32)
    missing = predicted[observation.used] - observation.degrade(ms)
    share, seen = np.maximum(reaching @ mask, _LEAST_SHARE), reaching.sum(0)[:, None] + 1e-6
    added = np.zeros_like(mask)
    for _ in range(_STEPS):  # of Landweber's iteration, scaled by rows and columns
        added = np.maximum(added + mask * (reaching.T @ ((missing - reaching @ added) / share)) / seen, 0)
    result = observation.block.ms.reshape(ms.shape).copy()
    result[at] += added / (1 + _DISTRUST * unexplained)
    return result.reshape(saturated.shape)
