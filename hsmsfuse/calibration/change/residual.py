"""The HS-MS residual that is left after co-registration: its noise, its haze, its jitter and the rest."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.statistics import Linear
from hsmsfuse.calibration.change.detection import Tolerance, fit_tolerance
from hsmsfuse.calibration.radiometry.haze import Haze, fit_haze, relit
from hsmsfuse.calibration.registration.global_shift import TYPICAL_BOXINESS
from hsmsfuse.calibration.registration.jitter import Jitter, fit_jitter
from hsmsfuse.calibration.registration.state import RegisteredSample, Registration
from hsmsfuse.calibration.sampling.patches import Patch, fit_hs_to_ms, gathered, high_passed
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.degraded_ms import DegradedMs
from hsmsfuse.sensors.psf import boxiness_of, make_psf, softened_box

_HIGH_PASS_NOISE = 0.76  # the share of white noise that `high_pass` keeps
_LEAST_WIDENING = 0.004  # squared HS pixels
_MOSTLY_JITTER = 0.2  # of the unexplained variance; where more is not jitter, the jitter says nothing of the PSF


@dataclass(frozen=True)
class ResidualModel:
    """Shares are variances over that of the degraded MS's high-pass component."""

    hs_to_ms: Linear  # from HS spectra to the MS's bands
    tolerance: Tolerance
    haze: Haze | None
    jitter: Jitter
    fallback: bool
    noise_share: float  # what noise gives the high-pass residual
    share: float  # what that has beyond the noise: the unexplained variance
    rest_share: float  # the part of that which jitter does not account for


def fit_residual_model(registered: RegisteredSample, config: Config) -> tuple[RegisteredSample, ResidualModel]:
    """Jitter passes for a wider PSF while it is unknown, so this may also correct the sample's PSF."""
    residual, widening = _fitted(registered, config)
    if np.abs(widening).max() < _LEAST_WIDENING or residual.rest_share >= _MOSTLY_JITTER * residual.share:
        return registered, residual
    registration = registered.registration
    ratio = np.array(registration.geometry.ratio)
    down, across = ratio * np.sqrt(np.maximum(np.square(registration.psf.sigma / ratio) + widening, 0.25**2))
    boxiness = boxiness_of(registration.psf.spec) if residual.jitter.move < 0.1**2 else TYPICAL_BOXINESS
    psf = make_psf(softened_box((down, across), boxiness), registration.geometry.ratio)
    registered = registered.moved(registration.geometry, psf)
    return registered, _fitted(registered, config)[0]


def _fitted(registered: RegisteredSample, config: Config) -> tuple[ResidualModel, np.ndarray]:
    """The residual, and the variance that the PSF lacks down and across."""
    patches, hs_to_ms = registered.trusted, fit_hs_to_ms(registered.trusted)
    fine = high_passed(patches, [patch.degraded for patch in patches])
    predicted = [hs_to_ms(patch.components) for patch in patches]
    residual = gathered(patches, [image - patch.degraded for patch, image in zip(patches, predicted)])
    tolerance = fit_tolerance(residual, fine, gathered(patches, predicted) if config.model_error else None)
    if haze := fit_haze(patches, hs_to_ms) if config.model_error else None:
        patches = [_cleared(*both, haze, hs_to_ms, registered.registration) for both in zip(patches, registered.blocks)]

    def share_of(variances: np.ndarray) -> float:
        return float(np.mean(variances / tolerance.high_pass_scale**2))

    # The components' noise is 1. The floor stands for the imprecision of the estimates.
    ms_noise = np.nan_to_num(registered.bands.ms_noise_bound, posinf=0) ** 2 * registered.psf.averaging
    noise = hs_to_ms.weights.T @ hs_to_ms.weights + np.diag(ms_noise + (0.01 * tolerance.high_pass_scale) ** 2)
    left = high_passed(patches, [hs_to_ms(patch.components) - patch.degraded for patch in patches])
    noise_share = share_of(_HIGH_PASS_NOISE * np.diag(noise))
    share = max(share_of(np.square(left).mean(0)) - 1.5 * noise_share, 0)
    jitter, hs_to_ms, widening = fit_jitter(patches, hs_to_ms, noise, bool(config.local_shift), config.psf is None)
    if not share:  # what the fit found then is the noise's doing
        jitter = replace(jitter, move=0.0, spread=0.0)
    rest_share = min(share_of(_HIGH_PASS_NOISE * jitter.rest_by_band), share)
    shares = noise_share, share, rest_share
    return ResidualModel(
        registered.bands.components.then(hs_to_ms), tolerance, haze, jitter, config.fallback, *shares
    ), widening


def _cleared(patch: Patch, block: Block, haze: Haze, hs_to_ms: Linear, registration: Registration) -> Patch:
    light = haze.light(hs_to_ms(patch.components), patch.degraded, patch.usable)
    ms = relit(block.ms, light, block.hs_positions(registration.geometry))
    return replace(patch, ms=DegradedMs(replace(block, ms=ms), registration.geometry, registration.psf))
