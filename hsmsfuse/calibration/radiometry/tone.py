"""A camera's tone curve: the power law that makes the MS linear in radiance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from hsmsfuse.calibration.regression import left_over
from hsmsfuse.calibration.sampling.patches import Patch, high_passed
from hsmsfuse.sensors.block import Block

_FEWEST = 100  # HS pixels
_EXPONENTS = 1.05, 2.6  # sRGB's is about 2.2
_LEAST_GAIN = 0.1  # the share of the residual that a curve must remove


@dataclass(frozen=True)
class Tone:
    """Linear light = peak x (value / peak) ^ exponent, band by band."""

    exponent: float
    peaks: np.ndarray

    def __call__(self, block: Block) -> Block:
        scaled = block.ms / self.peaks
        return replace(block, ms=np.copysign(np.abs(scaled) ** np.float32(self.exponent), scaled) * self.peaks)


def find_tone(blocks: list[Block], patches: list[Patch], degrade: Callable[[Block], np.ndarray]) -> Tone | None:
    """The power of the MS that the HS explains best; None for an MS that is linear, or that is no measure of light."""
    pixels = np.concatenate([block.ms[block.ms_valid] for block in blocks])
    low, peaks = np.quantile(pixels[:: -(-len(pixels) // 50_000)], [0.001, 0.999], axis=0).astype(np.float32)
    if (low < -0.02 * peaks).any() or (peaks <= 0).any() or sum(patch.usable.sum() for patch in patches) < _FEWEST:
        return None
    hs = high_passed(patches, [patch.components for patch in patches])

    def cost(exponent: float) -> float:
        ms = high_passed(patches, [degrade(Tone(exponent, peaks)(block)) for block in blocks])
        return left_over(hs, ms)

    linear = cost(1.0)
    if cost(1.2) > linear:
        return None
    best = optimize.minimize_scalar(cost, bounds=_EXPONENTS, method="bounded", options={"xatol": 0.03})
    return Tone(float(best.x), peaks) if best.fun < linear + np.log(1 - _LEAST_GAIN) else None
