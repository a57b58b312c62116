"""The gains from the MS's features to the planes, and the size of the error that they leave, learned on the HS grid."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.calibration.sensors import Sample
from hsmsfuse.fusion.auto import field
from hsmsfuse.fusion.auto.damping import Damping, roughness
from hsmsfuse.fusion.auto.evidence import Fit, Lesson, maximise
from hsmsfuse.fusion.auto.features import Features, Guide
from hsmsfuse.fusion.auto.regression import LEADING, Ridge
from hsmsfuse.fusion.paper.hardie import hardie_gains
from hsmsfuse.sensors.block import Observation

# Radial functions that are right for averages of pixels overshoot on single ones. A share of the linear fit keeps most
# of what they gain and little of that. These shares gave the least error on the simulated scenes of docs/accuracy.md.
_RADIAL_SHARE, _RADIAL_SHARE_PAN = 0.7, 0.5
# How fast the MS's junk turns down the radial functions (times the squared ratio) and the field's local gains. Chosen
# on real pairs: at ratio 10 the radial functions printed a photo's JPEG blocks into the near infrared.
_RADIAL_JUNK, _LOCAL_JUNK = 1.5, 3


@dataclass(frozen=True)
class Gains:
    """The predicted planes are features @ weights. Their error is a `field.Field` times a root of `covariance`."""

    features: Features
    weights: np.ndarray  # features x (planes + 1); the last column gives the log variance of the field
    covariance: np.ndarray
    mix: np.ndarray
    rough: np.ndarray  # the covariance between planes of the `roughness` of the residual on the HS grid

    def predict(self, guide: Guide) -> tuple[np.ndarray, np.ndarray]:
        """The planes (MS pixels, planes), and the amplitude of their error at each pixel."""
        values = self.features.combine(guide, self.weights)
        return np.ascontiguousarray(values[:, :-1]), _amplitude(values[:, -1])


def _amplitude(log_variance: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(log_variance / 2, -1.5, 1.5)).astype(np.float32)


def reweighted(
    observation: Observation, residual: np.ndarray, amplitude: np.ndarray, whitening: np.ndarray
) -> np.ndarray:
    """The amplitude, raised where the residual nearby is larger than it foretold, and lowered where it is smaller."""
    energy = np.square(roughness(observation, residual @ whitening)).mean(1, keepdims=True)
    ratio = observation.local_mean(energy / observation.reduce(amplitude[:, None]) ** 2, 1.0)
    factor = np.sqrt((np.minimum(ratio, 100) + 0.5) / 1.5)
    return amplitude * observation.upsample(factor, order=1)[:, 0]


def plain_gains(sample: Sample, guides: list[Guide], planes: list[np.ndarray], features: Features) -> Gains:
    """Hardie's least squares on the linear features, with no model of the error. `planes` is U_H in each window."""
    designs = [seen.reduce(guide.linear) for seen, guide in zip(sample.observations, guides)]
    weights = hardie_gains(sample.gather(designs), sample.gather(planes))
    identity = np.eye(weights.shape[1])
    weights = np.c_[weights, np.zeros(len(weights))].astype(np.float32)
    return Gains(features, weights, identity, np.zeros(len(field.TERMS)), identity)


def fit_gains(
    sample: Sample, guides: list[Guide], planes: list[np.ndarray], features: Features, damping: Damping
) -> Gains:
    """The gains and the field, by their evidence: first with an even amplitude, then with the one that this shows."""
    root = np.linalg.cholesky(damping.precision)  # planes @ root have white noise of unit variance
    mixture, ridge = features.whitening(), Ridge(features.power, damping.junk)
    lessons = [
        Lesson(
            part.seen,
            trusted,
            damping.weight(part.doubt),
            np.c_[part.seen.reduce(guide.linear), _reduced_radial(part.seen, features, guide) @ mixture],
            hs @ root,
            guide.material,
            np.ones(len(guide.linear), np.float32),
        )
        for part, trusted, guide, hs in zip(sample.parts, sample.trusted, guides, planes)
    ]

    def unmixed(weights: np.ndarray) -> np.ndarray:
        return np.r_[weights[: ridge.features], mixture @ weights[ridge.features :]].astype(np.float32)

    rough, log_variance = _error_size(sample, lessons, maximise(lessons, ridge, 1))
    amplitudes = [_amplitude(features.combine(guide, unmixed(log_variance))[:, 0]) for guide in guides]
    fit = maximise([replace(lesson, amplitude=size) for lesson, size in zip(lessons, amplitudes)], ridge, 2)
    back = np.linalg.inv(root)
    weights = unmixed(np.c_[_blended(fit, damping, lessons[0].seen.geometry.mean_ratio) @ back, log_variance])
    return Gains(
        features,
        weights,
        back.T @ fit.covariance @ back,
        fit.mix * [1, 1, 1 / (1 + _LOCAL_JUNK * damping.junk)],
        back.T @ rough @ back,
    )


def _reduced_radial(observation: Observation, features: Features, guide: Guide) -> np.ndarray:
    """The radial features as the HS would see them, a few at a time so that they fit in memory."""
    step = max(4_000_000 // len(guide.context), 1)
    parts = [features.centres[at : at + step] for at in range(0, len(features.centres), step)]
    reduced = [observation.reduce(replace(features, centres=part).radial(guide)) for part in parts]
    return np.concatenate([np.empty((len(observation.unseen), 0)), *reduced], axis=1)


def _error_size(sample: Sample, lessons: list[Lesson], fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of a fit's rough errors, and the weights (features, 1) that predict the log of their energy."""
    residuals = [roughness(lesson.seen, lesson.target - lesson.design @ fit.weights) for lesson in lessons]
    rough, design = sample.gather(residuals), sample.gather([lesson.design for lesson in lessons])
    covariance = rough.T @ rough / len(rough)
    energy = np.square(rough @ _leading(covariance)).mean(1)
    target = np.log(energy + 0.01 * energy.mean() + 1e-12)
    penalty = np.r_[0, np.full(design.shape[1] - 1, 20.0)]
    weights = np.linalg.solve(design.T @ design + np.diag(penalty), design.T @ target)
    weights[0] += np.log(np.mean(np.exp(target - design @ weights)))  # so that energy over prediction averages one
    return covariance, weights[:, None]


def _leading(covariance: np.ndarray) -> np.ndarray:
    power, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(np.maximum(power, 1e-12)))[:, -LEADING:]


def leading_errors(rough: np.ndarray, damping: Damping) -> np.ndarray:
    """What takes residuals with this covariance to those that stand furthest above the noise, at unit size."""
    root = np.linalg.cholesky(damping.precision)
    return (root @ _leading(root.T @ rough @ root)).astype(np.float32)


def _blended(fit: Fit, damping: Damping, ratio: float) -> np.ndarray:
    linear = len(fit.linear_weights)
    share = (_RADIAL_SHARE if linear > 2 else _RADIAL_SHARE_PAN) / (1 + _RADIAL_JUNK * ratio**2 * damping.junk)
    blended = share * fit.weights
    blended[:linear] += (1 - share) * fit.linear_weights
    return blended
