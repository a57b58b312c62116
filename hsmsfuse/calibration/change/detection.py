"""Change detection: where the MS shows cloud, or land cover that the HS did not see.

The change score is the HS-MS residual over a tolerance. It exceeds 1 where the residual is both far above the scene's
usual one and comparable with the local high-pass component.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hsmsfuse.base.dense import affine
from hsmsfuse.base.statistics import Linear, dots, ramp, whitening
from hsmsfuse.sensors.block import Observation
from hsmsfuse.sensors.filters import high_pass, laplacian, local_mean, steepness

# All were chosen on the simulated clouds, rebuilt ground and seasons of docs/accuracy.md, and tried on its real pairs.
_USUAL, _OF_HIGH_PASS = 3.5, 0.45  # the tolerance, in sigmas of the usual residual and of the high-pass component
_TEXTURE = 0.6  # the part of the tolerance that follows the high-pass energy nearby
_JITTER = 25  # what a slope adds to it, times the variance of a pixel's own move
_GLINT = np.log(2), np.log(4)  # of the residual's squared Laplacian over what is allowed: from no glint to sure glint
_FADE = 0.7, 1.5  # the change score between which the MS fades out


@dataclass(frozen=True)
class Tolerance:
    white: np.ndarray  # takes a residual to components that are 1 where the MS starts to fade, at a texture of 1
    high_pass_scale: np.ndarray  # the usual size of each MS band's high-pass component on the HS grid
    usual: np.ndarray  # the share of each component's tolerance that is the regression's usual residual
    leverage: Linear | None  # from the predicted MS to components of unit variance over the trusted pixels

    def change_score(
        self, observation: Observation, predicted: np.ndarray, degraded: np.ndarray, jitter: float
    ) -> np.ndarray:
        """The residual over the tolerance, on the HS window. `jitter` is the variance of a move."""
        residual = affine(predicted - degraded, self.white)
        if self.leverage:  # a regression errs more on rare ground, such as a lake; a cloud is rare in one image only
            sizes = (dots(part, part) for part in map(self.leverage, (predicted, degraded)))
            unlike = np.minimum(*sizes)[..., None] / residual.shape[-1]
            residual /= np.sqrt(1 + self.usual * np.maximum(unlike - 1, 0))
        fine = [high_pass(image, observation.used) / self.high_pass_scale for image in (predicted, degraded)]
        energy = local_mean(np.dstack([dots(part, part) for part in fine]), observation.used, 1.0) / residual.shape[-1]
        # The lesser, so that a cloud's own edge does not excuse it.
        texture = 1 - _TEXTURE + _TEXTURE * np.minimum(energy[..., 0], energy[..., 1])
        if jitter and min(observation.used.shape) > 1:
            slopes = (steepness(affine(observation.filled(image), self.white)) for image in (predicted, degraded))
            texture += _JITTER * jitter * np.minimum(*slopes) / residual.shape[-1]
        size = np.sqrt(dots(residual, residual) / residual.shape[-1] / texture) / observation.on_hs_grid(
            1 + 4 * observation.outside
        ).clip(1)
        # A residual passes through zero inside changed ground too.
        return ndimage.grey_closing(observation.filled(size), 3, mode="nearest").astype(np.float32)


def glint_probability(
    observation: Observation, predicted: np.ndarray, degraded: np.ndarray, scale: np.ndarray, usual: float
) -> np.ndarray:
    """From 0 to 1 at each MS pixel: how surely the MS has texture where the HS is smooth, as glint gives water.

    `usual` is the residual's variance over that of the high-pass component, whose size by band is `scale`.
    """
    used = observation.used
    hs, residual = (_curvature(observation.filled(image) / scale) for image in (predicted, predicted - degraded))
    allowed = usual + hs
    excess = np.log(np.maximum(residual / allowed, 0.3))[..., None]
    excess = local_mean(excess, used * usual / allowed, 1.5, 0.02)  # the smoothest ground nearby decides, not the shore
    if excess.max() <= _GLINT[0]:
        return np.zeros(observation.block.ms_valid.size, np.float32)
    return ramp(observation.upsample(excess, 1)[:, 0], *map(float, _GLINT))


def _curvature(image: np.ndarray) -> np.ndarray:
    """The mean square of each pixel's difference from its four neighbours' mean."""
    return dots(bent := laplacian(image), bent) / (16 * image.shape[-1])


def fit_tolerance(residual: np.ndarray, fine: np.ndarray, predicted: np.ndarray | None = None) -> Tolerance:
    """From the residual, the degraded MS's high-pass component and the predicted MS, as (trusted pixels, bands).

    Without the last, the tolerance is the same on all ground.
    """
    usual, high_passed = (rows.T @ rows / len(rows) for rows in (residual, fine))
    white = whitening(_USUAL**2 * usual + _OF_HIGH_PASS**2 * high_passed, 1e-6)
    scale = np.sqrt(np.diag(high_passed)).astype(np.float32) + np.float32(1e-30)
    shares, turn = np.linalg.eigh(_USUAL**2 * white.T @ usual @ white)
    if predicted is None:
        return Tolerance(white.astype(np.float32), scale, shares, None)
    unit = whitening(np.atleast_2d(np.cov(predicted.T)), 1e-6)
    return Tolerance(
        (white @ turn).astype(np.float32), scale, shares.astype("f4"), Linear(unit, -predicted.mean(0) @ unit)
    )


def change_probability(observation: Observation, change_score: np.ndarray) -> np.ndarray:
    """From 0 to 1 at each MS pixel. The residual falls steeply off a change, so its log is interpolated."""
    if change_score.max() <= _FADE[0]:
        return np.zeros(observation.block.ms_valid.size, np.float32)
    return ramp(observation.upsample(np.log(change_score[..., None] + 1e-3), 1)[:, 0], *np.log(_FADE).tolist())
