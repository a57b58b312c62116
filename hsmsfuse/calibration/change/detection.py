"""Change detection: where the MS shows cloud, or land cover that the HS did not see.

The change score is the HS-MS residual over a tolerance. It exceeds 1 where the residual is both far above the scene's
usual one and comparable with the local high-pass component.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hsmsfuse.base.statistics import dots, ramp, whitening
from hsmsfuse.sensors.block import Observation, filled
from hsmsfuse.sensors.filters import high_pass, local_mean

# All were chosen on the simulated clouds, rebuilt ground and seasons of docs/accuracy.md, and tried on its real pairs.
_USUAL, _RIVAL = 3.5, 0.45  # the tolerance, in deviations of the usual residual and of the detail
_TEXTURE = 0.6  # the part of the tolerance that follows the detail nearby
_JITTER = 25  # what a slope adds to it, times the variance of a pixel's own move
_FADE = 0.7, 1.5  # the change score between which the MS fades out


@dataclass(frozen=True)
class Tolerance:
    white: np.ndarray  # takes a residual to components that are 1 where the MS starts to fade, at a texture of 1
    high_pass_scale: np.ndarray  # the usual size of each MS band's detail on the HS grid

    def change_score(
        self, observation: Observation, predicted: np.ndarray, degraded: np.ndarray, jitter: float
    ) -> np.ndarray:
        """The residual over the tolerance, on the HS window. `jitter` is the variance of a move."""
        residual = (predicted - degraded) @ self.white
        fine = [high_pass(image, observation.used) / self.high_pass_scale for image in (predicted, degraded)]
        energy = local_mean(np.dstack([dots(part, part) for part in fine]), observation.used, 1.0) / residual.shape[-1]
        # The lesser, so that a cloud's own edge does not excuse it.
        texture = 1 - _TEXTURE + _TEXTURE * energy.min(-1)
        if jitter and min(observation.used.shape) > 1:
            slopes = [
                np.dstack(np.gradient(filled(image, observation.used) @ self.white, axis=(0, 1)))
                for image in (predicted, degraded)
            ]
            texture += _JITTER * jitter * np.minimum(*(dots(part, part) for part in slopes)) / residual.shape[-1]
        size = np.sqrt(dots(residual, residual) / residual.shape[-1] / texture) / observation.on_hs_grid(
            1 + 4 * observation.outside
        ).clip(1)
        # A residual passes through zero inside changed ground too.
        return ndimage.grey_closing(filled(size, observation.used), 3, mode="nearest").astype(np.float32)


def fit_tolerance(residual: np.ndarray, fine: np.ndarray) -> Tolerance:
    """From the residual and the degraded MS's detail at trusted pixels, both (pixels, bands)."""
    usual, high_passed = (rows.T @ rows / len(rows) for rows in (residual, fine))
    white = whitening(_USUAL**2 * usual + _RIVAL**2 * high_passed, 1e-6)
    return Tolerance(white.astype(np.float32), np.sqrt(np.diag(high_passed)).astype(np.float32) + np.float32(1e-30))


def change_probability(observation: Observation, change_score: np.ndarray) -> np.ndarray:
    """From 0 to 1 at each MS pixel. The residual falls steeply off a change, so its log is interpolated."""
    if change_score.max() <= _FADE[0]:
        return np.zeros(observation.block.ms_valid.size, np.float32)
    return ramp(observation.upsample(np.log(change_score[..., None] + 1e-3), 1)[:, 0], *np.log(_FADE).tolist())
