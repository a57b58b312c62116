"""The pixels of the sample that estimates may rest on: those where both images show the same ground."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hsmsfuse.calibration.comparison import Patch, coherence, gathered, regression, tamed
from hsmsfuse.calibration.response import free_residual
from hsmsfuse.sensors.filters import detail

MIN_HS_PIXELS = 9
_SURE = 0.35  # the share of the scene that is taken to be unchanged, at the least
_OUTLYING = 6  # deviations


def screened(patches: list[Patch]) -> list[Patch]:
    """The patches, with clouds and changed ground no longer valid. If too little would be left, as they are."""
    counts = [int(patch.usable.sum()) for patch in patches]
    if sum(counts) < MIN_HS_PIXELS:  # so narrow an overlap that even pixels on its edge must serve
        return [replace(patch, lenient=True) for patch in patches]
    if sum(counts) < 4 * MIN_HS_PIXELS:
        return patches
    planes = gathered(patches, [patch.planes for patch in patches])
    reduced = gathered(patches, [patch.reduced for patch in patches])
    odd = _disagreeing(planes, reduced, _coherent(patches))
    kept = []
    for patch, part in zip(patches, np.split(odd, np.cumsum(counts))):
        image = np.zeros_like(patch.usable)
        image[patch.usable] = part
        fringe = ndimage.binary_dilation(ndimage.binary_opening(image, np.ones((2, 2))), np.ones((3, 3)))
        kept.append(patch.within(~(image | fringe)))
    return kept if sum(patch.usable.sum() for patch in kept) >= max(sum(counts) / 8, MIN_HS_PIXELS) else patches


def _coherent(patches: list[Patch]) -> np.ndarray:
    """The usable pixels round which the two images' detail agrees best. A cloud's never does, however large it is."""
    hs = [tamed(detail(patch.planes, patch.usable), patch.usable) for patch in patches]
    ms = [tamed(detail(patch.reduced, patch.usable), patch.usable) for patch in patches]
    x, y = gathered(patches, hs), gathered(patches, ms)
    spread, chosen = y.std(0) + 1e-30, np.ones(len(x), bool)
    for share in (0.6, _SURE):
        gains = regression(x[chosen], y[chosen] / spread)
        agreement = gathered(patches, [coherence(a @ gains, b / spread, 1.0) for a, b in zip(hs, ms)])
        chosen = agreement >= np.quantile(agreement, 1 - share)
    return chosen


def _disagreeing(planes: np.ndarray, ms: np.ndarray, coherent: np.ndarray) -> np.ndarray:
    """The pixels (of planes and ms) that a regression cannot fit. It starts from the best half of the coherent ones."""
    floor, fitted = 1e-3 * ms[coherent].std(0) + 1e-30, coherent

    def sizes(fitted: np.ndarray, usual: np.ndarray) -> np.ndarray:
        residual = free_residual(planes, ms, fitted)
        return np.sqrt(np.mean((residual / (1.48 * np.median(np.abs(residual[usual]), 0) + floor)) ** 2, 1))

    for _ in range(4):
        size = sizes(fitted, coherent)
        fitted = coherent & (size <= np.quantile(size[coherent], 0.6))
    usual = coherent
    for _ in range(4):  # materials that were left out only for being rare or flat come back
        fitted = usual = sizes(fitted, usual) < _OUTLYING
    return ~fitted
