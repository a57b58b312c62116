"""The fused cube's mean squared error, predicted with no reference.

    MSE = g_r E(r) + g_m s E(U_H) + noise

E is the local energy of a high-pass component on the HS grid, net of noise, and r is the HS's residual from the MS's
prediction. A growth g carries such an energy to the scales that the HS does not resolve. g_r extrapolates the power
spectrum of r as a power law, and g_m is measured on the MS. s is the share of the MS's detail that was set aside or is
spurious. The noise term holds what the injection coefficients pass of the MS's noise and of the uncertainty of its
coarser bands, and the detail that the HS's noise hides.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.dense import affine
from hsmsfuse.base.statistics import dots
from hsmsfuse.calibration.change.window import CorrectedWindow
from hsmsfuse.calibration.sensor_model import Sample, SensorModel
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.sensors.block import HIGH_PASS_NOISE, HIGH_PASS_SIGMA, Observation
from hsmsfuse.sensors.filters import gaussian, gaussian_taps

# The weights of the terms, fitted to simulated pairs at ratios 2 to 6 and 30 to 48 dB, with 1 to 10 MS bands.
_RESIDUAL, _SET_ASIDE, _HIDDEN = 0.6, 0.7, 9.0
_LEFT_OUT = 0.05  # of a band's noise variance: the signal outside the subspace that is dropped with the noise
_COUNTED = 20  # a large unexplained variance is mostly counted already, in the residual
_JITTER_LEFT = 0.05  # of the variance that jitter accounts for, the part that its estimate misses
_ON_EDGES = 0.5  # the share of the error that follows the MS's edges within an HS pixel
_NEARBY = 0.8  # HS pixels
_WIDER_SIGMA = 2.0  # HS pixels, of the second high-pass filter, whose energy over the first's gives the power law
_RESOLVED = 0.38  # cycles per HS pixel at which the fusion recovers half of the residual
_FLAT_BELOW = 0.03  # cycles per HS pixel


@dataclass(frozen=True)
class PredictedError:
    """Squared errors in one window."""

    error: np.ndarray  # at each used HS pixel, the mean over the bands
    sums: np.ndarray  # over the window's own HS pixels, for each band: of the fusion, and of bicubic interpolation


@dataclass(frozen=True)
class Uncertainty:
    subspace: Subspace
    residual_growth: float  # g_r
    ms_growth: float  # g_m
    floor: np.ndarray  # the noise term, by band
    emphasis: np.ndarray  # from the MS's bands to the few components that count most in the cube
    rest: float  # the share of the unexplained variance that jitter does not account for

    def predicted_error(
        self, window: CorrectedWindow, hs: np.ndarray, residual: np.ndarray, own: np.ndarray
    ) -> PredictedError:
        """`hs` is U_H and `residual` is r, both as (used HS pixels, components). `own` is a mask over those pixels."""
        observation, basis = window.observation, self.subspace.basis
        high_pass, missed = observation.high_pass(hs), observation.high_pass(residual)
        lost = observation.degrade(np.square(1 - window.weight)[:, None])[:, 0] if window.faded.any() else 0
        unexplained = self.rest * window.unexplained
        share = np.minimum(_SET_ASIDE * lost + unexplained / (1 + _COUNTED * unexplained), 1)
        noise = HIGH_PASS_NOISE * self.subspace.projected_noise
        metric = (basis.T @ basis / len(basis)).astype(np.float32)
        energy = np.c_[dots(missed @ metric, missed), dots(high_pass @ metric, high_pass)]
        energy = np.maximum(observation.local_mean(energy, _NEARBY)[observation.used] - noise.mean(), 0)
        error = self.residual_growth * energy[:, 0] + self.ms_growth * share * energy[:, 1] + self.floor.mean()

        def by_band(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
            moments = (rows.T * weights) @ rows
            return np.maximum(dots(basis @ moments, basis) - noise * weights.sum(), 0)

        ones = own.astype(np.float32)
        unpredicted, set_aside, whole = (
            by_band(missed, ones),
            by_band(high_pass, share * ones),
            by_band(high_pass, ones),
        )
        fused = self.residual_growth * unpredicted + self.ms_growth * set_aside + own.sum() * self.floor
        cubic = self.residual_growth * unpredicted + self.ms_growth * np.maximum(whole - unpredicted, 0)
        return PredictedError(error, np.array([fused, cubic + own.sum() * self.subspace.noise**2]))

    def at_pixels(self, observation: Observation, guide: np.ndarray, predicted_error: PredictedError) -> np.ndarray:
        """The predicted RMS error at each MS pixel. Within an HS pixel, it is greater on the MS's edges."""
        image = affine(guide, self.emphasis)
        fine = image - gaussian(image, tuple(0.4 * np.array(observation.geometry.ratio)), "edge")
        edges = gaussian(dots(fine, fine)[..., None], 0.7, "edge").reshape(-1, 1)
        floor = np.float32(self.floor.mean())
        coarse = observation.filled(
            observation.on_hs_grid(np.c_[predicted_error.error - floor, observation.degrade(edges)])
        )
        error, usual = observation.upsample(coarse, 1).T
        relative = (edges[:, 0] + floor) / (np.abs(usual) + floor)
        return np.sqrt(np.abs(error) * (1 - _ON_EDGES + _ON_EDGES * np.minimum(relative, 6)) + floor)


def fit_uncertainty(
    sample: Sample,
    guides: list[np.ndarray],
    components: list[np.ndarray],
    subspace: Subspace,
    guide_error: np.ndarray,
    sensors: SensorModel,
    spurious: float,
    whole_residual: bool,
) -> Uncertainty:
    """`guides` are the sample's denoised MS, `components` its U_H, and `guide_error` the MS's error covariance.

    A linear regression stands for the injection coefficients.
    """
    observations, basis = sample.observations, subspace.basis
    degraded = [observation.degrade(guide) for observation, guide in zip(observations, guides)]

    def high_passed(parts: list[np.ndarray], sigma: float = HIGH_PASS_SIGMA) -> np.ndarray:
        return sample.gather([observation.high_pass(part, sigma) for observation, part in zip(observations, parts)])

    ms, hs = high_passed(degraded), high_passed(components)
    normal = ms.T @ ms
    ridge = spurious * np.trace(normal) / len(normal) + 1e-3 * len(ms)
    coefficients = np.linalg.solve(normal + ridge * np.eye(len(normal)), ms.T @ hs)
    spectra = coefficients @ basis.T  # MS bands x HS bands
    power, vectors = np.linalg.eigh(spectra @ spectra.T / spectra.shape[1])
    emphasis = (vectors * np.sqrt(np.abs(power)))[:, -3:].astype(np.float32)

    finest = np.concatenate(
        [
            (guide @ emphasis)[mask] - one.upsample(one.filled(one.on_hs_grid(part @ emphasis)))[mask.ravel()]
            for one, guide, part, mask in zip(observations, guides, degraded, sample.guiding)
        ]
    )
    ms_growth = np.square(finest, dtype=float).sum(1).mean() - dots(emphasis.T @ guide_error, emphasis.T).sum()
    ms_growth /= np.square(ms @ emphasis).sum(1).mean() + 1e-300
    ms_growth = float(np.clip(ms_growth, 1, 100))

    wider = high_passed(components, _WIDER_SIGMA) - high_passed(degraded, _WIDER_SIGMA) @ coefficients
    metric = basis.T @ basis / len(basis)
    whole, *energies = (dots(rows @ metric, rows).mean() + 1e-300 for rows in (hs, hs - ms @ coefficients, wider))
    ratio = sensors.geometry.mean_ratio
    growth = power_law_growth(energies, subspace.projected_noise.mean(), ratio, np.mean(sensors.psf.sigma) / ratio)

    # Where the images disagree, that part of r is nearly white and says nothing of the ground's power law.
    unexplained = sensors.residual.rest_share + _JITTER_LEFT * sensors.residual.share
    disagreement = min(np.sqrt(unexplained * whole / energies[0]), 1)
    growth = (_RESIDUAL * growth) ** (1 - disagreement) * ms_growth**disagreement

    left_out = np.where(subspace.guided & (not whole_residual), _LEFT_OUT, 1) * subspace.noise**2
    floor = dots(spectra.T @ guide_error, spectra.T) + _HIDDEN * subspace.projected_noise + left_out
    rest = sensors.residual.rest_share / (sensors.residual.share or 1)
    return Uncertainty(subspace, float(growth), ms_growth, floor, emphasis, rest)


def power_law_growth(energies: list[float], noise: float, ratio: float, sigma: float) -> float:
    """The variance that the HS does not resolve, over that of its high-pass component, for ground with power f^-β.

    β is that which gives these `energies` of the two high-pass filters, with white noise of this variance in both.
    `sigma` is the PSF's, in HS pixels.
    """
    along = (np.arange(round(32 * ratio)) + 0.5) / 64  # cycles per HS pixel, up to the MS's Nyquist frequency
    frequency = np.hypot(*np.ix_(along, along))
    psf = np.exp(-np.square(2 * np.pi * sigma * frequency))
    filters = [_high_pass_power(width, along) for width in (HIGH_PASS_SIGMA, _WIDER_SIGMA)]
    unresolved = np.square(1 - 0.5 ** (frequency / _RESOLVED) ** 4)
    spectra = np.hypot(frequency, _FLAT_BELOW).ravel() ** -np.linspace(0, 4, 21)[:, None]
    first, second, lost = (spectra @ part.ravel() for part in (psf * filters[0], psf * filters[1], unresolved))
    net = [max(energy - noise * one[:32, :32].mean(), 0.05 * noise) for energy, one in zip(energies, filters)]
    return float(np.exp(np.interp(net[1] / net[0], second / first, np.log(lost / first))))


def _high_pass_power(sigma: float, along: np.ndarray) -> np.ndarray:
    taps = gaussian_taps(sigma)
    low_pass = np.cos(2 * np.pi * np.outer(along, np.arange(len(taps)) - len(taps) // 2)) @ taps
    return np.square(1 - np.outer(low_pass, low_pass))
