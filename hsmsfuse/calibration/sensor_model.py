"""Everything about the two sensors that the config leaves out, estimated from a sample."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.change.residual import ResidualModel, fit_residual_model
from hsmsfuse.calibration.change.window import CorrectedWindow, correct_window
from hsmsfuse.calibration.radiometry import noise, response
from hsmsfuse.calibration.registration.state import RegisteredSample, Registration
from hsmsfuse.calibration.registration.verification import Match, complain
from hsmsfuse.calibration.regression import free_residual
from hsmsfuse.calibration.sampling.outliers import MIN_HS_PIXELS
from hsmsfuse.sensors.block import FULLY_INSIDE, Block, Observation
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import Psf


@dataclass(frozen=True)
class Declared:
    """What the config says about the bands in use."""

    curves: np.ndarray | None  # one for each MS band, or more if the data must say which is which
    curve_names: list[str]
    snr_hs: np.ndarray | None
    snr_ms: np.ndarray | None


@dataclass(frozen=True)
class SensorModel:
    registration: Registration
    match: Match
    residual: ResidualModel
    response: response.Response
    chosen_curves: np.ndarray | None
    hs_noise: np.ndarray
    ms_noise: np.ndarray
    ms_error: np.ndarray  # the noise, and what the response cannot account for
    hs_snr: np.ndarray
    ms_snr: np.ndarray

    @property
    def geometry(self) -> Geometry:
        return self.registration.geometry

    @property
    def psf(self) -> Psf:
        return self.registration.psf

    def corrected_window(self, block: Block) -> CorrectedWindow:
        """A block as it was read, made ready to fuse."""
        return correct_window(self.registration.corrected(block), self.registration, self.residual)

    def ms_matrix(self, basis: np.ndarray) -> np.ndarray:
        """RH, over the MS error."""
        return self.response.matrix @ basis / self.ms_error[:, None]


@dataclass(frozen=True)
class Sample:
    """Windows to learn from, each with a mask over its used HS pixels of those that can be trusted."""

    parts: list[CorrectedWindow]
    trusted: list[np.ndarray]

    @classmethod
    def of(cls, parts: list[CorrectedWindow]) -> "Sample":
        """Where too few pixels are trusted, those that are seen whole serve, or else all."""
        whole = [part.observation.outside <= FULLY_INSIDE for part in parts]
        enough = max(sum(map(len, whole)) / 20, MIN_HS_PIXELS)
        for masks in ([part.trusted for part in parts], whole):
            if sum(mask.sum() for mask in masks) >= enough:
                return cls(parts, masks)
        return cls(parts, [np.ones_like(mask) for mask in whole])

    @property
    def observations(self) -> list[Observation]:
        return [part.observation for part in self.parts]

    @property
    def guiding(self) -> list[np.ndarray]:
        """The MS pixels of each window that show the ground as the HS saw it."""
        masks = [
            part.observation.block.ms_valid & (part.changed < 0.1).reshape(part.observation.shape)
            for part in self.parts
        ]
        return (
            masks
            if sum(mask.sum() for mask in masks) > 100
            else [observation.block.ms_valid for observation in self.observations]
        )

    @property
    def changed_share(self) -> float:
        changed = np.concatenate([part.changed[part.observation.covered.ravel()] for part in self.parts])
        return float(np.mean(changed > 0.5)) if len(changed) else 0.0

    def gather(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([part[mask] for part, mask in zip(parts, self.trusted)]).astype(float)


def calibrate(
    registered: RegisteredSample,
    match: Match,
    declared: Declared,
    config: Config,
    progress: Progress,
    warnings: list[str],
) -> tuple[SensorModel, Sample]:
    """Model the HS-MS residual of the co-registered sample, then estimate the spectral response and the noise."""
    registered, residual = fit_residual_model(registered, config)
    registration, hs_noise, averaging = registered.registration, registered.bands.hs_noise, registered.psf.averaging
    sample = Sample.of(progress.map(lambda block: correct_window(block, registration, residual), registered.blocks))

    hs = sample.gather([observation.hs for observation in sample.observations])
    ms = sample.gather([observation.degrade(observation.block.ms_filled) for observation in sample.observations])
    unexplained = free_residual(registered.bands.components(hs), ms, np.ones(len(ms), bool)).std(0)
    fitted, chosen = _response(hs, ms, hs_noise, declared.curves)
    if declared.curves is not None and (problem := _contradiction(fitted, hs, ms, unexplained, hs_noise)):
        if config.srf:
            complain(*problem, config, warnings)
        else:  # the curves came with the product, and are no fault of the user's
            fitted, chosen = _response(hs, ms, hs_noise, None)
    left = (ms - fitted.predict(hs)).std(0)

    ms_pixels = np.concatenate(
        [observation.block.ms[mask] for observation, mask in zip(sample.observations, sample.guiding)]
    )
    ms_pixels = ms_pixels - fitted.offset
    if declared.snr_ms is None:
        ms_noise = noise.floored(
            np.minimum(registered.bands.ms_noise_bound, unexplained / np.sqrt(averaging)), ms_pixels
        )
    else:
        ms_noise = noise.from_snr(ms_pixels, declared.snr_ms)
    excess = np.maximum(left**2 - averaging * ms_noise**2 - fitted.matrix**2 @ hs_noise**2, 0)
    ms_error = np.sqrt(ms_noise**2 + excess)
    pixels = registered.bands.hs_pixels
    snrs = noise.to_snr(pixels, hs_noise), noise.to_snr(ms_pixels, ms_noise)
    return SensorModel(registration, match, residual, fitted, chosen, hs_noise, ms_noise, ms_error, *snrs), sample


def _response(
    hs: np.ndarray, ms: np.ndarray, hs_noise: np.ndarray, curves: np.ndarray | None
) -> tuple[response.Response, np.ndarray | None]:
    """The response, and which of the given curves each MS band has."""
    if curves is None:
        return response.estimate_response(hs, ms, hs_noise), None
    chosen = response.match_curves(curves, hs, ms, hs_noise)
    return response.calibrate_curves(curves[chosen], hs, ms, hs_noise), chosen


def _contradiction(
    fitted: response.Response, hs: np.ndarray, ms: np.ndarray, unexplained: np.ndarray, hs_noise: np.ndarray
) -> tuple[str, bool] | None:
    """How given curves fit far worse than free ones, which leave `unexplained`, and whether that is grave."""
    residual, spread = (ms - fitted.predict(hs)).std(0), ms.std(0)
    expected = np.sqrt(unexplained**2 + fitted.matrix**2 @ hs_noise**2)
    wrong = (residual > 2.5 * expected) & (residual > 0.05 * spread) | (fitted.gain <= 0) & (unexplained < 0.5 * spread)
    if not wrong.any():
        return None
    worst = np.argmax(np.where(wrong, residual / spread, 0))
    return (
        f"srf: the SRF contradicts the data in {wrong.sum()} of {len(wrong)} MS bands. It leaves "
        f"{residual[worst] / spread[worst]:.0%} of a band's variation unexplained, where a fitted one leaves "
        f"{unexplained[worst] / spread[worst]:.0%}. Check the order of the bands, or remove srf to estimate it.",
        bool((wrong & ((residual > 0.6 * spread) | (fitted.gain <= 0))).any()),
    )
