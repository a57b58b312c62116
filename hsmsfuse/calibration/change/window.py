"""One window made ready to fuse: haze removed, changed ground replaced, and each HS pixel given its own footprint."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hsmsfuse.base.statistics import dots
from hsmsfuse.calibration.artefacts.ms_bands import declipped
from hsmsfuse.calibration.change.detection import change_probability, glint_probability
from hsmsfuse.calibration.change.replacement import replaced_guide
from hsmsfuse.calibration.change.residual import ResidualModel
from hsmsfuse.calibration.radiometry.haze import relit
from hsmsfuse.calibration.registration.state import Registration
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.block import FULLY_INSIDE, Block, Observation, observe
from hsmsfuse.sensors.degraded_ms import DegradedMs
from hsmsfuse.sensors.filters import high_pass, local_mean

_CLEAR, _HAZY = 0.6, 1.3  # change scores below which a pixel serves the estimates, and serves that of the haze


@dataclass(frozen=True)
class CorrectedWindow:
    """An observation whose operator and guide agree with its HS as far as they can be made to."""

    observation: Observation
    changed: np.ndarray  # at each MS pixel, from 0 to 1: how surely the MS shows land-cover change
    faded: np.ndarray  # how far it was set aside for that
    weight: np.ndarray  # and the weight that its detail kept
    glint: np.ndarray  # at each MS pixel, from 0 to 1: how surely its texture is glint
    trusted: np.ndarray  # the used HS pixels that estimates may rest on
    unexplained: np.ndarray  # at each used HS pixel: the unexplained variance nearby, over the usual high-pass variance


def correct_window(block: Block, registration: Registration, model: ResidualModel) -> CorrectedWindow:
    """Clear the haze, replace changed ground, and give each HS pixel its own footprint. `block` is corrected."""
    geometry, psf, predicted = registration.geometry, registration.psf, model.hs_to_ms(block.hs)
    observation = observe(block, geometry, psf)
    if block.saturated is not None:
        observation = observation.showing(ms=declipped(observation, predicted, block.saturated, model.share))
    flagged = np.zeros(block.ms_valid.size, np.float32)
    if block.clouds is not None:
        flagged[ndimage.binary_dilation(block.clouds).ravel()] = 1
    flagged_share = _degraded_share(observation, flagged)
    unflagged = observation.used & (flagged_share < 0.05)
    degraded, change_score = _compared(model, observation, predicted)
    if model.haze:
        light = model.haze.light(predicted, degraded, unflagged & (change_score < _HAZY))
        observation = observation.showing(ms=relit(observation.block.ms, light, observation.hs_positions))
        degraded, change_score = _compared(model, observation, predicted)
    changed = np.maximum(change_probability(observation, change_score), flagged)
    changed_share = _degraded_share(observation, changed)
    clear = unflagged & (change_score < _CLEAR) & (changed_share < 0.05)
    unexplained = _local_unexplained(model, predicted - degraded, clear)

    faded, weight = changed if model.fallback else flagged, np.ones_like(changed)
    glint, scale = np.zeros_like(faded), model.tolerance.high_pass_scale
    if faded.any():
        if model.fallback:
            glint = glint_probability(observation, predicted, degraded, scale, model.noise_share + model.share)
        inside = (changed_share if model.fallback else flagged_share) > 0.5
        guide, weight = replaced_guide(observation, predicted, degraded, faded, inside, glint, scale, model.share)
        observation = observation.showing(ms=guide)
    if model.jitter.present:
        degraded_ms = DegradedMs(observation.block, geometry, psf)
        patch = Patch(
            predicted, observation.used & (changed_share < 0.8), block.centres(geometry), degraded_ms, lenient=True
        )
        observation = observation.jittered(psf, model.jitter.of(patch))
    trusted = clear[observation.used] & (observation.outside <= FULLY_INSIDE)
    return CorrectedWindow(observation, changed, faded, weight, glint * faded, trusted, unexplained[observation.used])


def _compared(model: ResidualModel, observation: Observation, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    degraded = observation.on_hs_grid(observation.degrade(observation.block.ms_filled))
    return degraded, model.tolerance.change_score(observation, predicted, degraded, model.jitter.move)


def _local_unexplained(model: ResidualModel, residual: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The unexplained variance near each pixel. Where nothing is clear, it is the scene's."""
    fine = high_pass(residual, clear) / model.tolerance.high_pass_scale
    excess = dots(fine, fine) / fine.shape[-1] - model.noise_share - model.share
    return np.maximum(model.share + local_mean(excess[..., None], clear, 1.5, 0.2)[..., 0], 0)


def _degraded_share(observation: Observation, share: np.ndarray) -> np.ndarray:
    """A share at each MS pixel, as an image of what the HS pixels see of it."""
    return (
        observation.on_hs_grid(observation.degrade(share[:, None]))[..., 0]
        if share.any()
        else np.zeros(observation.used.shape)
    )
