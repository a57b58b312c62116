"""Nonlinear hypersharpening: P = F(Y_M) W, where W is fitted at the HS's resolution, to U_H ≈ BS F(Y_M) W.

F is (MS pixels, features), from `features`, and the injection coefficients W are (features, components). The same
features predict the log variance of the error of P, which sets the amplitude of the random field.
"""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.sensor_model import Sample
from hsmsfuse.fusion.auto import field
from hsmsfuse.fusion.auto.damping import Damping
from hsmsfuse.fusion.auto.evidence import Fit, TrainingWindow, maximise
from hsmsfuse.fusion.auto.features import Features, Guide
from hsmsfuse.fusion.auto.regression import LEADING, Ridge
from hsmsfuse.fusion.paper.hardie import hardie_coefficients
from hsmsfuse.sensors.block import Observation

# Of the residual's energy over its prediction, which holds the amplitude to 1.5 times. Any more would put the whole
# residual of a small target into the few pixels that the MS shows it in, and drive their spectra to zero.
_MOST_RAISED = 2.9
# Radial basis functions that fit averages of pixels overshoot on single ones. A share of the linear fit keeps most
# of their improvement and little of that. These shares gave the least error on the scenes of docs/accuracy.md.
_RADIAL_SHARE, _RADIAL_SHARE_PAN = 0.7, 0.5
# How fast the MS's spurious detail turns down the radial basis (times the squared ratio) and the local term. Chosen
# on real pairs: at ratio 10 the radial basis functions printed JPEG blocks into the near infrared.
_RADIAL_SPURIOUS, _LOCAL_SPURIOUS = 1.5, 3


@dataclass(frozen=True)
class Injection:
    """The predicted components are features @ weights. Their error is a `field.Field` times a root of `covariance`."""

    features: Features
    weights: np.ndarray  # features x (components + 1); the last column gives the log variance of the field
    covariance: np.ndarray
    mix: np.ndarray
    residual_covariance: np.ndarray  # between components, of the high-pass residual on the HS grid

    def predict(self, guide: Guide) -> tuple[np.ndarray, np.ndarray]:
        """The components (MS pixels, components), and the amplitude of their error at each pixel."""
        values = self.features.combine(guide, self.weights)
        return np.ascontiguousarray(values[:, :-1]), _amplitude(values[:, -1])


def _amplitude(log_variance: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(log_variance / 2, -1.5, 1.5)).astype(np.float32)


def reweighted(
    observation: Observation, residual: np.ndarray, amplitude: np.ndarray, whitening: np.ndarray
) -> np.ndarray:
    """The amplitude, raised where the residual nearby is larger than it predicted, and lowered where it is smaller."""
    energy = np.square(observation.high_pass(residual @ whitening)).mean(1, keepdims=True)
    ratio = observation.local_mean(energy / observation.degrade(amplitude[:, None]) ** 2, 1.0)
    factor = np.sqrt((np.minimum(ratio, _MOST_RAISED) + 0.5) / 1.5)
    return amplitude * observation.upsample(factor, order=1)[:, 0]


def linear_injection(
    sample: Sample, guides: list[Guide], components: list[np.ndarray], features: Features
) -> Injection:
    """Hardie's least squares on the linear features, with no model of the error. `components` is U_H in each window."""
    designs = [observation.degrade(guide.linear) for observation, guide in zip(sample.observations, guides)]
    weights = hardie_coefficients(sample.gather(designs), sample.gather(components))
    identity = np.eye(weights.shape[1])
    weights = np.c_[weights, np.zeros(len(weights))].astype(np.float32)
    return Injection(features, weights, identity, np.zeros(len(field.TERMS)), identity)


def fit_injection(
    sample: Sample,
    guides: list[Guide],
    components: list[np.ndarray],
    features: Features,
    damping: Damping,
    progress: Progress,
) -> Injection:
    """W and the field, by their evidence: first with an even amplitude, then with the one that this shows."""
    root = np.linalg.cholesky(damping.precision)  # components @ root have white noise of unit variance
    mixture, ridge = features.whitening(), Ridge(features.power, damping.spurious)

    def training(at: int) -> TrainingWindow:
        part, guide = sample.parts[at], guides[at]
        radial = _degraded_radial(part.observation, features, guide) @ mixture
        design, even = np.c_[part.observation.degrade(guide.linear), radial], np.ones(len(guide.linear), np.float32)
        weight, target = damping.weight(part.unexplained), components[at] @ root
        return TrainingWindow(part.observation, sample.trusted[at], weight, design, target, guide.covariates, even)

    def unmixed(weights: np.ndarray) -> np.ndarray:
        return np.r_[weights[: ridge.features], mixture @ weights[ridge.features :]].astype(np.float32)

    trainings = progress.map(training, range(len(guides)))
    residual_covariance, log_variance = _error_size(sample, trainings, maximise(trainings, ridge, 1, progress))
    amplitudes = progress.map(lambda guide: _amplitude(features.combine(guide, unmixed(log_variance))[:, 0]), guides)
    fit = maximise([replace(one, amplitude=size) for one, size in zip(trainings, amplitudes)], ridge, 2, progress)
    back = np.linalg.inv(root)
    weights = unmixed(np.c_[_blended(fit, damping, trainings[0].observation.geometry.mean_ratio) @ back, log_variance])
    return Injection(
        features,
        weights,
        back.T @ fit.covariance @ back,
        fit.mix * [1, 1, 1 / (1 + _LOCAL_SPURIOUS * damping.spurious)],
        back.T @ residual_covariance @ back,
    )


def _degraded_radial(observation: Observation, features: Features, guide: Guide) -> np.ndarray:
    """The radial features as the HS would see them, a few at a time so that they fit in memory."""
    step = max(4_000_000 // len(guide.context), 1)
    parts = [features.centres[at : at + step] for at in range(0, len(features.centres), step)]
    degraded = [observation.degrade(replace(features, centres=part).radial(guide)) for part in parts]
    return np.concatenate([np.empty((len(observation.outside), 0)), *degraded], axis=1)


def _error_size(sample: Sample, trainings: list[TrainingWindow], fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of a fit's high-pass residual, and the weights (features, 1) that predict its log energy."""
    residuals = [
        training.observation.high_pass(training.target - training.design @ fit.weights) for training in trainings
    ]
    residual, design = sample.gather(residuals), sample.gather([training.design for training in trainings])
    covariance = residual.T @ residual / len(residual)
    energy = np.square(residual @ _leading(covariance)).mean(1)
    target = np.log(energy + 0.01 * energy.mean() + 1e-12)
    penalty = np.r_[0, np.full(design.shape[1] - 1, 20.0)]
    weights = np.linalg.solve(design.T @ design + np.diag(penalty), design.T @ target)
    weights[0] += np.log(np.mean(np.exp(target - design @ weights)))  # so that energy over prediction averages one
    return covariance, weights[:, None]


def _leading(covariance: np.ndarray) -> np.ndarray:
    power, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(np.maximum(power, 1e-12)))[:, -LEADING:]


def leading_errors(residual_covariance: np.ndarray, damping: Damping) -> np.ndarray:
    """What takes residuals with this covariance to those that stand furthest above the noise, at unit size."""
    root = np.linalg.cholesky(damping.precision)
    return (root @ _leading(root.T @ residual_covariance @ root)).astype(np.float32)


def _blended(fit: Fit, damping: Damping, ratio: float) -> np.ndarray:
    linear = len(fit.linear_weights)
    share = (_RADIAL_SHARE if linear > 2 else _RADIAL_SHARE_PAN) / (1 + _RADIAL_SPURIOUS * ratio**2 * damping.spurious)
    blended = share * fit.weights
    blended[:linear] += (1 - share) * fit.linear_weights
    return blended
