"""Another sun and atmosphere: a gain and an offset on the MS that vary slowly over the scene."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.calibration.comparison import Linear, Patch, details, gathered
from hsmsfuse.sensors.filters import local_mean
from hsmsfuse.sensors.interpolation import bilinear

_WIDTH = 2.5  # HS pixels
_WHITE_SHARE = 3 / (4 * np.pi * _WIDTH**2)  # what that width keeps of a misfit's fine variance, with a margin
_LEAST = 0.1  # of the detail's size; the link's own imprecision leaves about half as much
_MOST_GAIN = 0.4


@dataclass(frozen=True)
class Haze:
    strength: np.ndarray  # by MS band, the share of the smooth misfit that is real
    gain_share: float  # how much of it comes from a gain, and not an offset

    def light(self, predicted: np.ndarray, reduced: np.ndarray, clear: np.ndarray) -> np.ndarray:
        """The gains, then the offsets, that put the MS in the HS's light. All are images of the HS window."""
        misfit, level, relative = _smooth(predicted, reduced, clear)
        gain = self.gain_share * self.strength * relative
        return np.dstack([1 + gain, self.strength * misfit - gain * level])


def relit(ms: np.ndarray, light: np.ndarray, hs_positions: np.ndarray) -> np.ndarray:
    """The MS (rows, columns, bands) under `Haze.light`."""
    gain, offset = (bilinear(part, hs_positions) for part in np.split(light, 2, -1))
    return ms * gain + offset


def _smooth(predicted: np.ndarray, reduced: np.ndarray, clear: np.ndarray) -> tuple[np.ndarray, ...]:
    """The smooth misfit, the MS's level, and the first relative to the second."""
    misfit, level = local_mean(predicted - reduced, clear, _WIDTH, 0.02), local_mean(reduced, clear, _WIDTH)
    relative = misfit * np.maximum(level, 0) / (level**2 + (misfit / _MOST_GAIN / 2) ** 2 + 1e-30)
    return misfit, level, relative


def fit_haze(patches: list[Patch], link: Linear) -> Haze | None:
    predicted = [link(patch.planes) for patch in patches]
    smooth = [_smooth(image, patch.reduced, patch.usable) for image, patch in zip(predicted, patches)]
    misfit, _, relative = (gathered(patches, list(images)) for images in zip(*smooth))
    hs, ms = details(patches, predicted), details(patches, [patch.reduced for patch in patches])
    variance, spread = np.square(misfit).mean(0) + 1e-30, ms.std(0) + 1e-30
    strength = np.maximum(1 - _WHITE_SHARE * (hs - ms).var(0) / variance, 0)
    if (strength * np.sqrt(variance) < _LEAST * spread).all():
        return None
    # Where the light is a gain, the HS's detail grows with the MS's level.
    design = np.c_[(ms / spread).ravel(), (ms / spread * strength * relative).ravel()]
    plain, rising = np.linalg.lstsq(design, (hs / spread).ravel(), rcond=None)[0]
    return Haze(strength.astype(np.float32), float(np.clip(rising / max(plain, 0.1), 0, 1)))
