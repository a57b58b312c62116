"""Injection coefficients for each stratum, blended where strata meet."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.jit import compiled
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.sensor_model import Sample
from hsmsfuse.fusion.auto.damping import Damping
from hsmsfuse.fusion.auto.features import CENTRES, Guide, fit_features
from hsmsfuse.fusion.auto.injection import Injection, fit_injection, leading_errors, linear_injection
from hsmsfuse.fusion.auto.strata import Members


@dataclass(frozen=True)
class Prediction:
    """At each MS pixel."""

    components: np.ndarray
    amplitude: np.ndarray  # of their error
    covariates: np.ndarray


@dataclass(frozen=True)
class StratifiedInjection:
    injections: list[Injection]
    scales: np.ndarray  # of each stratum's error, against the common covariance
    covariance: np.ndarray
    mix: np.ndarray
    whitening: np.ndarray  # takes residuals on the HS grid to the leading errors, at unit size

    def predict(self, shares: np.ndarray | None, image: np.ndarray) -> Prediction:
        """From the shares of the strata, if there are several, and the denoised MS (rows, columns, bands)."""
        present = [0] if shares is None else np.flatnonzero(shares.any(1)).tolist()
        if shares is None or len(present) == 1:
            return self._alone(present[0], self.injections[present[0]].features.guide(image))
        totals: list[np.ndarray] = []
        for kind, share in zip(present, shares[present]):
            at = np.flatnonzero(share)
            part = self._alone(kind, self.injections[kind].features.guide(image).at(at))
            parts = part.components, part.amplitude[:, None], part.covariates
            totals = totals or [np.zeros((len(share), values.shape[1]), np.float32) for values in parts]
            for total, values in zip(totals, parts):
                _add_rows(total, at, share[at], values)
        return Prediction(totals[0], totals[1][:, 0], totals[2])

    def _alone(self, kind: int, guide: Guide) -> Prediction:
        components, amplitude = self.injections[kind].predict(guide)
        scale = np.float32(self.scales[kind])
        return Prediction(components, amplitude * scale, guide.covariates * scale)


def fit_stratified(
    sample: Sample,
    guides: list[np.ndarray],
    components: list[np.ndarray],
    members: list[Members],
    damping: Damping,
    config: Config,
    progress: Progress,
) -> StratifiedInjection:
    """`guides` are the sample's denoised MS, `components` its U_H, and `members` each stratum's part of it."""

    def fit(own: Members) -> Injection:
        held = own.windows
        part = Sample([sample.parts[at] for at in held], [own.hs[at] for at in held])
        images, masks, hs = ([items[at] for at in held] for items in (guides, own.ms, components))
        return _injection(part, images, masks, hs, damping, config, Progress(-(-progress.workers // len(members))))

    return _joined(progress.map(fit, members), np.array([own.size for own in members]), damping)


def _injection(
    sample: Sample,
    images: list[np.ndarray],
    guiding: list[np.ndarray],
    components: list[np.ndarray],
    damping: Damping,
    config: Config,
    progress: Progress,
) -> Injection:
    adaptive = config.rough == "adaptive"
    features = fit_features(
        images, guiding, sample.observations[0].geometry.ratio, CENTRES * adaptive, damping.spurious
    )
    guides = [features.guide(image) for image in images]
    if adaptive:
        return fit_injection(sample, guides, components, features, damping, progress)
    plain = linear_injection(sample, guides, components, features)
    if config.prior == "patches":
        return plain
    with_field = fit_injection(sample, guides, components, features, damping, progress)
    return replace(with_field, weights=np.c_[plain.weights[:, :-1], with_field.weights[:, -1]])


def _joined(injections: list[Injection], sizes: np.ndarray, damping: Damping) -> StratifiedInjection:
    """One field for all: the mean covariance, which each stratum's amplitude scales. `sizes` count their pixels."""
    weights = np.sqrt(sizes) / np.sqrt(sizes).sum()  # so that a rare stratum's errors still have room
    whitening = leading_errors(np.tensordot(weights, [part.residual_covariance for part in injections], 1), damping)
    energies = (
        np.array([np.trace(whitening.T @ part.residual_covariance @ whitening) for part in injections])
        / whitening.shape[1]
    )
    energies = np.maximum(energies, 1e-3) if len(injections) > 1 else np.ones(1)
    covariance = np.tensordot(weights / energies, [part.covariance for part in injections], 1)
    return StratifiedInjection(
        injections, np.sqrt(energies), covariance, weights @ [part.mix for part in injections], whitening
    )


@compiled
def _add_rows(total: np.ndarray, rows: np.ndarray, shares: np.ndarray, values: np.ndarray) -> None:
    for index in range(len(rows)):
        target, source, share = total[rows[index]], values[index], shares[index]
        for column in range(len(source)):
            target[column] += share * source[column]
