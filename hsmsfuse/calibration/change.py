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

K=dict(usual=3.5,rival=0.45,lo=0.7,hi=1.5,sig=1.2,c0=0.55,c1=0.85,steps=4,tex=0.6,jit=25)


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
        texture = 1 - K["tex"] + K["tex"] * energy.min(-1)
        if jitter and min(seen.used.shape) > 1:
            slopes = [np.dstack(np.gradient(filled(image, seen.used) @ self.white, axis=(0, 1))) for image in (predicted, reduced)]
            texture += K["jit"] * jitter * np.minimum(*(dots(part, part) for part in slopes)) / misfit.shape[-1]
        size = np.sqrt(dots(misfit, misfit) / misfit.shape[-1] / texture) / seen.on_hs_grid(1 + 4 * seen.unseen).clip(1)
        # A misfit passes through zero inside changed ground too.
        return ndimage.grey_closing(filled(size, seen.used), 3, mode="nearest").astype(np.float32)


def fit_tolerance(misfit: np.ndarray, fine: np.ndarray) -> Tolerance:
    """From the misfit and the reduced MS's detail at trusted pixels, both (pixels, bands)."""
    usual, details = (rows.T @ rows / len(rows) for rows in (misfit, fine))
    white = whitening(K["usual"] ** 2 * usual + K["rival"] ** 2 * details, 1e-6)
    return Tolerance(white.astype(np.float32), np.sqrt(np.diag(details)).astype(np.float32) + np.float32(1e-30))


def faded(seen: Observation, suspicion: np.ndarray) -> np.ndarray:
    """How far each MS pixel gives way, from 0 to 1. The misfit falls steeply off a change, so its log is interpolated."""
    return ramp(seen.upsample(np.log(suspicion[..., None] + 1e-3), 1)[:, 0], np.log(K["lo"]), np.log(K["hi"]))


def repaired(
    seen: Observation, predicted: np.ndarray, fade: np.ndarray, scale: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The guide (MS pixels, bands), and the weight that the MS has in each pixel.

    `predicted` is an image of the HS window. Each of the `steps` makes the faded part reproduce it more exactly.
    """
    ms, fade = seen.block.ms_filled.reshape(len(fade), -1), fade[:, None].astype(np.float32)
    reduced = seen.on_hs_grid(seen.reduce(ms))
    slopes = _slopes(predicted / scale, reduced / scale, seen.on_hs_grid(seen.reduce(fade))[..., 0] > 0.5)
    slopes = seen.upsample(slopes, 1)
    if seen.block.clouds is not None:
        slopes[seen.block.clouds.ravel()] = 0
    smooth_hs, smooth_ms = np.split(seen.upsample(filled(np.dstack([predicted, reduced]), seen.used)), 2, 1)
    guide = ms + fade * (smooth_hs + slopes * (ms - smooth_ms) - ms)
    for _ in range(steps):
        missing = predicted[seen.used] - seen.reduce(guide)
        guide += fade * seen.upsample(filled(seen.on_hs_grid(missing), seen.used))
    kept = np.minimum(slopes, 1 / np.maximum(slopes, 1)).mean(1)
    return guide, 1 - fade[:, 0] * (1 - kept)


def _slopes(predicted: np.ndarray, reduced: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """The gain on each band's detail inside the changed ground: 0 unless the two images' detail still correlates."""
    hs, ms = (detail(image, changed) for image in (predicted, reduced))
    cross, power = (gaussian(hs * ms, K["sig"]), gaussian(ms * ms, K["sig"]))
    slopes = np.clip(cross / (power + 1e-12), 0, 4)
    sizes = np.sqrt(gaussian(hs * hs, K["sig"]) / (power + 1e-12)).clip(0.25, 4)
    return slopes * ramp(coherence(hs, ms * sizes, K["sig"]), K["c0"], K["c1"])[..., None]
