"""Where the MS shows other ground than the HS saw, and the guide that takes its place there.

A pixel is suspect where its misfit is both far above the scene's usual one and a rival to the detail round it. There
the guide becomes the HS's own prediction of the MS, plus as much of the MS's detail as the HS still bears out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hsmsfuse.calibration.comparison import coherence, dots, ramp, whitening
from hsmsfuse.sensors.block import Observation, filled
from hsmsfuse.sensors.filters import detail, gaussian, local_mean
from hsmsfuse.sensors.interpolation import Spline, bilinear

# All were chosen on the simulated clouds, rebuilt ground and seasons of docs/accuracy.md, and tried on its real pairs.
_USUAL, _RIVAL = 3.5, 0.45  # the tolerance, in deviations of the usual misfit and of the detail
_TEXTURE = 0.6  # the part of the tolerance that follows the detail nearby
_JITTER = 25  # what a slope adds to it, times the variance of a pixel's own move
_FADE = 0.7, 1.5  # the suspicions between which the MS fades out
_WINDOW = 1.2  # HS pixels over which the two images' detail is compared
_COHERENT = 0.55, 0.85  # the correlations between which the MS's detail fades back in
_STEPS = 4  # of deconvolution, on a flawless pair


@dataclass(frozen=True)
class Tolerance:
    white: np.ndarray  # takes a misfit to components that are 1 where the MS starts to fade, at a texture of 1
    detail_scale: np.ndarray  # the usual size of each MS band's detail on the HS grid

    def suspicion(self, seen: Observation, predicted: np.ndarray, reduced: np.ndarray, jitter: float) -> np.ndarray:
        """The misfit over the tolerance. All three are images of the HS window; `jitter` is the variance of a move."""
        misfit = (predicted - reduced) @ self.white
        fine = [detail(image, seen.used) / self.detail_scale for image in (predicted, reduced)]
        energy = local_mean(np.dstack([dots(part, part) for part in fine]), seen.used, 1.0) / misfit.shape[-1]
        # The lesser, so that a cloud's own edge does not excuse it.
        texture = 1 - _TEXTURE + _TEXTURE * energy.min(-1)
        if jitter and min(seen.used.shape) > 1:
            slopes = [
                np.dstack(np.gradient(filled(image, seen.used) @ self.white, axis=(0, 1)))
                for image in (predicted, reduced)
            ]
            texture += _JITTER * jitter * np.minimum(*(dots(part, part) for part in slopes)) / misfit.shape[-1]
        size = np.sqrt(dots(misfit, misfit) / misfit.shape[-1] / texture) / seen.on_hs_grid(1 + 4 * seen.unseen).clip(1)
        # A misfit passes through zero inside changed ground too.
        return ndimage.grey_closing(filled(size, seen.used), 3, mode="nearest").astype(np.float32)


def fit_tolerance(misfit: np.ndarray, fine: np.ndarray) -> Tolerance:
    """From the misfit and the reduced MS's detail at trusted pixels, both (pixels, bands)."""
    usual, details = (rows.T @ rows / len(rows) for rows in (misfit, fine))
    white = whitening(_USUAL**2 * usual + _RIVAL**2 * details, 1e-6)
    return Tolerance(white.astype(np.float32), np.sqrt(np.diag(details)).astype(np.float32) + np.float32(1e-30))


def changed_ground(seen: Observation, suspicion: np.ndarray) -> np.ndarray:
    """From 0 to 1 at each MS pixel. The misfit falls steeply off a change, so its log is interpolated."""
    if suspicion.max() <= _FADE[0]:
        return np.zeros(seen.block.ms_valid.size, np.float32)
    return ramp(seen.upsample(np.log(suspicion[..., None] + 1e-3), 1)[:, 0], *np.log(_FADE).tolist())


def repaired(
    seen: Observation, predicted: np.ndarray, reduced: np.ndarray, fade: np.ndarray, scale: np.ndarray, error: float
) -> tuple[np.ndarray, np.ndarray]:
    """The guide (rows, columns, bands), and the weight that the MS has in each pixel.

    `predicted` and `reduced` are images of the HS window. The faded part reproduces the first the more exactly, the
    less the model's `error`.
    """
    guide, at = seen.block.ms.reshape(len(fade), -1).copy(), np.flatnonzero((fade > 0) & seen.block.ms_valid.ravel())
    places, ms, share = seen.hs_positions.reshape(-1, 2)[at], guide[at], fade[at, None]

    def smooth(image: np.ndarray) -> np.ndarray:
        return Spline.through(filled(image, seen.used)).values(places)

    changed = seen.on_hs_grid(seen.reduce(fade[:, None]))[..., 0] > 0.5
    slopes = bilinear(_slopes(predicted / scale, reduced / scale, changed), places)
    if seen.block.clouds is not None:
        slopes[seen.block.clouds.ravel()[at]] = 0
    guide[at] += share * (smooth(predicted) + slopes * (ms - smooth(reduced)) - ms)
    reaching = seen.operator[:, at]
    for _ in range(round(_STEPS / (1 + 20 * error))):
        missing = (predicted - reduced)[seen.used] - reaching @ (guide[at] - ms)
        guide[at] += share * smooth(seen.on_hs_grid(missing))
    weight = np.ones_like(fade)
    weight[at] -= share[:, 0] * (1 - np.minimum(slopes, 1 / np.maximum(slopes, 1)).mean(1))
    return guide.reshape(seen.block.ms.shape), weight


def _slopes(predicted: np.ndarray, reduced: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """The gain on each band's detail inside the changed ground: 0 unless the two images' detail still correlates."""
    hs, ms = (detail(image, changed) for image in (predicted, reduced))
    cross, power = (gaussian(hs * ms, _WINDOW), gaussian(ms * ms, _WINDOW))
    slopes = np.clip(cross / (power + 1e-12), 0, 4)
    sizes = np.sqrt(gaussian(hs * hs, _WINDOW) / (power + 1e-12)).clip(0.25, 4)
    return slopes * ramp(coherence(hs, ms * sizes, _WINDOW), *_COHERENT)[..., None]
