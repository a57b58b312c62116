"""The guide over changed ground: the HS's prediction of the MS, plus the MS's edges where the two still correlate.

    guide = up(predicted) + slope x (MS - up(degraded MS))

All are (MS pixels, MS bands). The slope is a local regression between the two high-pass components, and 0 under cloud.
"""

import numpy as np
from scipy import ndimage

from hsmsfuse.base.sparse import product
from hsmsfuse.base.statistics import ramp
from hsmsfuse.sensors.block import Observation
from hsmsfuse.sensors.filters import coherence, gaussian, high_pass
from hsmsfuse.sensors.interpolation import Spline, bilinear

_WINDOW = 1.2  # HS pixels over which the high-pass components are compared
_COHERENT = 0.55, 0.85  # the correlations between which the MS's edges fade back in
_STEPS = 4  # of deconvolution, on an ideal pair


def replaced_guide(
    observation: Observation,
    predicted: np.ndarray,
    degraded: np.ndarray,
    fade: np.ndarray,
    changed: np.ndarray,
    glint: np.ndarray,
    scale: np.ndarray,
    error: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The guide (rows, columns, bands), and the weight that the MS has in each pixel.

    `predicted`, `degraded` and `changed`, which is where most of the MS fades, are images of the HS window. The faded
    part reproduces the first the more exactly, the less the unexplained variance, `error`.
    """
    guide, at = (
        observation.block.ms.reshape(len(fade), -1).copy(),
        np.flatnonzero((fade > 0) & observation.block.ms_valid.ravel()),
    )
    places, ms, share = observation.hs_positions.reshape(-1, 2).take(at, 0), guide.take(at, 0), fade[at, None]

    def smooth(image: np.ndarray) -> np.ndarray:
        return Spline.through(observation.filled(image)).values(places)

    slopes = bilinear(_slopes(predicted / scale, degraded / scale, changed), places)
    slopes *= 1 - glint[at, None]
    if observation.block.clouds is not None:
        slopes[observation.block.clouds.ravel()[at]] = 0
    own = ms + share * (smooth(predicted) + slopes * (ms - smooth(degraded)) - ms)
    reaching = observation.operator[:, at]
    # Glint lies on dark, smooth water, where the shore's ringing would show.
    darkest = bilinear(ndimage.grey_erosion(observation.filled(predicted), (3, 3, 1)), places)
    lifting, wanted = glint[at, None] * share, observation.at_used(predicted - degraded)
    for _ in range(round(_STEPS / (1 + 20 * error))):
        own += share * smooth(observation.on_hs_grid(wanted - product(reaching, own - ms)))
        own += lifting * np.maximum(darkest - own, 0)
    guide[at], weight = own, np.ones_like(fade)
    weight[at] -= share[:, 0] * (1 - np.minimum(slopes, 1 / np.maximum(slopes, 1)).mean(1))
    return guide.reshape(observation.block.ms.shape), weight


def _slopes(predicted: np.ndarray, degraded: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """Each band's slope inside the changed ground: 0 unless the two high-pass components still correlate."""
    hs, ms = (high_pass(image, changed) for image in (predicted, degraded))
    cross, power = (gaussian(hs * ms, _WINDOW), gaussian(ms * ms, _WINDOW))
    slopes = np.clip(cross / (power + 1e-12), 0, 4)
    sizes = np.sqrt(gaussian(hs * hs, _WINDOW) / (power + 1e-12)).clip(0.25, 4)
    return slopes * ramp(coherence(hs, ms * sizes, _WINDOW), *_COHERENT)[..., None]
