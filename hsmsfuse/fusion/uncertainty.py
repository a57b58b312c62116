"""The error to expect in the fused cube, predicted with no reference.

At the HS's scale, the detail that the MS fails to predict can be seen. The ground is taken to be alike across scales:
that failure grows towards the finest scale as the MS's own detail does. To it come the noise that the gains let
through, the detail that is lost where the MS was set aside, and the error of the model itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from hsmsfuse.base.statistics import dots
from hsmsfuse.calibration.change.residual import ResidualModel
from hsmsfuse.calibration.change.window import CorrectedWindow
from hsmsfuse.calibration.sensor_model import Sample
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.sensors.block import HIGH_PASS_NOISE, Observation, filled
from hsmsfuse.sensors.filters import gaussian

# What each part counts. They were fitted to the measured errors of the simulated pairs in docs/quality.md, and the
# last two also to five more scenes, at 28 to 45 dB.
_MISSED, _LOST, _MS_NOISE, _HS_NOISE = 1.0, 0.7, 2.0, 0.5
_COUNTED = 20  # a large error of the model is mostly counted already, in what the MS fails to predict
_ON_EDGES = 0.5  # the share of the error that follows the guide's edges within an HS pixel
_NEARBY = 0.8  # HS pixels


@dataclass(frozen=True)
class PredictedError:
    """Squared errors in one window."""

    error: np.ndarray  # at each used HS pixel, the mean over the bands
    sums: np.ndarray  # over the window's own HS pixels, for each band: of the fusion, and of cubic upsampling


@dataclass(frozen=True)
class Uncertainty:
    subspace: Subspace
    growth: float  # the variance of the detail finer than an HS pixel, over that of high-pass component
    floor: np.ndarray  # by band, the variance that the sensors' noise leaves
    emphasis: np.ndarray  # from the guide's bands to its few components that count most in the cube
    rest: float  # the share of the unexplained variance that the operator could not take in

    def predicted_error(
        self, window: CorrectedWindow, hs: np.ndarray, residual: np.ndarray, own: np.ndarray
    ) -> PredictedError:
        """`hs` is U_H and `residual` what the MS's prediction leaves of it, both as (used HS pixels, components)."""
        observation, basis = window.observation, self.subspace.basis
        high_pass, missed = observation.high_pass(hs), observation.high_pass(residual)
        lost = observation.degrade(np.square(1 - window.weight)[:, None])[:, 0] if window.faded.any() else 0
        unexplained = self.rest * window.unexplained
        share = np.minimum(_LOST * lost + unexplained / (1 + _COUNTED * unexplained), 1)
        noise = HIGH_PASS_NOISE * np.einsum("bp,bp->b", basis @ np.linalg.inv(self.subspace.precision), basis)
        metric = (basis.T @ basis / len(basis)).astype(np.float32)
        energy = np.c_[dots(missed @ metric, missed), dots(high_pass @ metric, high_pass)]
        energy = np.maximum(observation.local_mean(energy, _NEARBY)[observation.used] - noise.mean(), 0)
        error = self.growth * (_MISSED * energy[:, 0] + share * energy[:, 1]) + self.floor.mean()

        def by_band(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
            moments = (rows[own].T * weights[own]) @ rows[own]
            return self.growth * np.maximum(dots(basis @ moments, basis) - noise * weights[own].sum(), 0)

        ones = np.ones(len(hs), np.float32)
        fused = _MISSED * by_band(missed, ones) + by_band(high_pass, share * ones) + own.sum() * self.floor
        cubic = by_band(high_pass, ones) + own.sum() * self.subspace.noise**2
        return PredictedError(error, np.array([fused, cubic]))

    def at_pixels(self, observation: Observation, guide: np.ndarray, predicted_error: PredictedError) -> np.ndarray:
        """The expected RMS error at each MS pixel. Within an HS pixel, it is greater on the guide's edges."""
        image = (guide.reshape(-1, guide.shape[-1]) @ self.emphasis).reshape(*observation.shape, -1)
        fine = image - gaussian(image, tuple(0.4 * np.array(observation.geometry.ratio)), "edge")
        edges = gaussian(dots(fine, fine)[..., None], 0.7, "edge").reshape(-1, 1)
        floor = np.float32(self.floor.mean())
        coarse = filled(
            observation.on_hs_grid(np.c_[predicted_error.error - floor, observation.degrade(edges)]), observation.used
        )
        error, usual = observation.upsample(coarse, 1).T
        relative = (edges[:, 0] + floor) / (np.abs(usual) + floor)
        return np.sqrt(np.abs(error) * (1 - _ON_EDGES + _ON_EDGES * np.minimum(relative, 6)) + floor)


def fit_uncertainty(
    sample: Sample,
    images: list[np.ndarray],
    subspace: Subspace,
    noise_left: np.ndarray,
    residual_model: ResidualModel,
    spurious: float,
) -> Uncertainty:
    """`images` are the denoised MS, and `noise_left` is the covariance of the error that stayed in its fine bands.

    The gains are greatest on the MS's weakest components, which is where the least noise stays.
    """
    observations = sample.observations
    degraded = [observation.degrade(image) for observation, image in zip(observations, images)]
    rough = sample.gather([observation.high_pass(part) for observation, part in zip(observations, degraded)])
    hs = sample.gather([observation.high_pass(subspace.project(observation.hs)) for observation in observations])
    normal = rough.T @ rough
    ridge = spurious * np.trace(normal) / len(normal) + 1e-3 * len(rough)
    spectra = np.linalg.solve(normal + ridge * np.eye(len(normal)), rough.T @ hs) @ subspace.basis.T  # MS x HS bands
    power, vectors = np.linalg.eigh(spectra @ spectra.T / spectra.shape[1])
    emphasis = (vectors * np.sqrt(np.abs(power)))[:, -3:].astype(np.float32)
    fine = [
        (
            image.reshape(-1, len(emphasis))
            - observation.upsample(filled(observation.on_hs_grid(part), observation.used))
        )[mask.ravel()]
        for observation, image, part, mask in zip(observations, images, degraded, sample.guiding)
    ]
    coarse_bands = len(spectra) - len(noise_left)
    noise = block_diag(noise_left, np.diag(noise_left).mean() * np.eye(coarse_bands))
    passed = dots(emphasis.T @ noise, emphasis.T).sum()
    finest = np.square(np.concatenate(fine) @ emphasis, dtype=float).sum(1).mean() - passed
    growth = finest / (np.square(rough @ emphasis).sum(1).mean() + 1e-300)
    floor = _MS_NOISE * dots(spectra.T @ noise, spectra.T) + _HS_NOISE * subspace.noise**2
    return Uncertainty(
        subspace,
        float(np.clip(growth, 1, 100)),
        floor,
        emphasis,
        residual_model.rest_share / (residual_model.share or 1),
    )
