"""Another sun and atmosphere: a radiometric gain and an offset on each MS band, which vary slowly over the scene.

    gain x MS + offset ≈ the MS that the HS predicts,    under a Gaussian mean of a few HS pixels

Both are images (rows, columns, MS bands) of the HS window. The split between them is one number for the scene.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.statistics import Linear
from hsmsfuse.calibration.sampling.patches import Patch, gathered, high_passed
from hsmsfuse.sensors.filters import local_mean
from hsmsfuse.sensors.interpolation import bilinear

_WIDTH = 2.5  # HS pixels
_WHITE_SHARE = 3 / (4 * np.pi * _WIDTH**2)  # what that width keeps of a residual's fine variance, with a margin
_LEAST = 0.1  # of the high-pass component; the regression's own imprecision leaves about half as much
_MOST_GAIN = 0.4


@dataclass(frozen=True)
class Haze:
    strength: np.ndarray  # by MS band, the share of the smooth residual that is real
    gain_share: float  # how much of it comes from a gain, and not an offset

    def light(self, predicted: np.ndarray, degraded: np.ndarray, clear: np.ndarray) -> np.ndarray:
        """The gains, then the offsets, that put the MS in the HS's light. All are images of the HS window."""
        residual, level, relative = _smooth(predicted, degraded, clear)
        gain = self.gain_share * self.strength * relative
        return np.dstack([1 + gain, self.strength * residual - gain * level])


def relit(ms: np.ndarray, light: np.ndarray, hs_positions: np.ndarray) -> np.ndarray:
    """The MS (rows, columns, bands) under `Haze.light`."""
    gain, offset = (bilinear(part, hs_positions) for part in np.split(light, 2, -1))
    return ms * gain + offset


def _smooth(predicted: np.ndarray, degraded: np.ndarray, clear: np.ndarray) -> tuple[np.ndarray, ...]:
    """The smooth residual, the MS's level, and the first relative to the second."""
    residual, level = local_mean(predicted - degraded, clear, _WIDTH, 0.02), local_mean(degraded, clear, _WIDTH)
    relative = residual * np.maximum(level, 0) / (level**2 + (residual / _MOST_GAIN / 2) ** 2 + 1e-30)
    return residual, level, relative


def fit_haze(patches: list[Patch], hs_to_ms: Linear) -> Haze | None:
    predicted = [hs_to_ms(patch.components) for patch in patches]
    smooth = [_smooth(image, patch.degraded, patch.usable) for image, patch in zip(predicted, patches)]
    residual, _, relative = (gathered(patches, list(images)) for images in zip(*smooth))
    hs, ms = high_passed(patches, predicted), high_passed(patches, [patch.degraded for patch in patches])
    variance, spread = np.square(residual).mean(0) + 1e-30, ms.std(0) + 1e-30
    strength = np.maximum(1 - _WHITE_SHARE * (hs - ms).var(0) / variance, 0)
    if (strength * np.sqrt(variance) < _LEAST * spread).all():
        return None
    # Where the light is a gain, the HS's contrast grows with the MS's level.
    design = np.c_[(ms / spread).ravel(), (ms / spread * strength * relative).ravel()]
    plain, rising = np.linalg.lstsq(design, (hs / spread).ravel(), rcond=None)[0]
    return Haze(strength.astype(np.float32), float(np.clip(rising / max(plain, 0.1), 0, 1)))
