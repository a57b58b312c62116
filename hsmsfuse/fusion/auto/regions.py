"""Gains that follow the landscape: each kind has its own, and they are blended where kinds meet."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.jit import compiled
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.sensors import Sample
from hsmsfuse.fusion.auto.damping import Damping
from hsmsfuse.fusion.auto.features import CENTRES, Guide, fit_features
from hsmsfuse.fusion.auto.gains import Gains, fit_gains, leading_errors, plain_gains
from hsmsfuse.fusion.auto.landscapes import Members


@dataclass(frozen=True)
class Prediction:
    """At each MS pixel."""

    planes: np.ndarray
    amplitude: np.ndarray  # of their error
    material: np.ndarray


@dataclass(frozen=True)
class Regions:
    gains: list[Gains]
    scales: np.ndarray  # of each landscape's error, against the common covariance
    covariance: np.ndarray
    mix: np.ndarray
    whitening: np.ndarray  # takes residuals on the HS grid to the leading errors, at unit size

    def predict(self, shares: np.ndarray | None, image: np.ndarray) -> Prediction:
        """From the landscapes' shares, if there are several, and the cleaned MS (rows, columns, bands)."""
        present = [0] if shares is None else np.flatnonzero(shares.any(1)).tolist()
        if shares is None or len(present) == 1:
            return self._alone(present[0], self.gains[present[0]].features.guide(image))
        totals: list[np.ndarray] = []
        for kind, share in zip(present, shares[present]):
            at = np.flatnonzero(share)
            part = self._alone(kind, self.gains[kind].features.guide(image).at(at))
            parts = part.planes, part.amplitude[:, None], part.material
            totals = totals or [np.zeros((len(share), values.shape[1]), np.float32) for values in parts]
            for total, values in zip(totals, parts):
                _add_rows(total, at, share[at], values)
        return Prediction(totals[0], totals[1][:, 0], totals[2])

    def _alone(self, kind: int, guide: Guide) -> Prediction:
        planes, amplitude = self.gains[kind].predict(guide)
        scale = np.float32(self.scales[kind])
        return Prediction(planes, amplitude * scale, guide.material * scale)


def fit_regions(
    sample: Sample,
    guides: list[np.ndarray],
    planes: list[np.ndarray],
    members: list[Members],
    damping: Damping,
    config: Config,
    progress: Progress,
) -> Regions:
    """`guides` are the sample's cleaned MS, `planes` its U_H, and `members` each landscape's part of it."""

    def fit(own: Members) -> Gains:
        held = own.windows
        part = Sample([sample.parts[at] for at in held], [own.hs[at] for at in held])
        images, masks, hs = ([items[at] for at in held] for items in (guides, own.ms, planes))
        return _gains(part, images, masks, hs, damping, config)

    return _joined(progress.map(fit, members), np.array([own.size for own in members]), damping)


def _gains(
    sample: Sample,
    images: list[np.ndarray],
    guiding: list[np.ndarray],
    planes: list[np.ndarray],
    damping: Damping,
    config: Config,
) -> Gains:
    adaptive = config.rough == "adaptive"
    features = fit_features(images, guiding, sample.observations[0].geometry.ratio, CENTRES * adaptive, damping.junk)
    guides = [features.guide(image) for image in images]
    if adaptive:
        return fit_gains(sample, guides, planes, features, damping)
    plain = plain_gains(sample, guides, planes, features)
    if config.prior == "patches":
        return plain
    with_field = fit_gains(sample, guides, planes, features, damping)
    return replace(with_field, weights=np.c_[plain.weights[:, :-1], with_field.weights[:, -1]])


def _joined(gains: list[Gains], sizes: np.ndarray, damping: Damping) -> Regions:
    """One field for all: the mean covariance, which each landscape's amplitude scales. `sizes` count their pixels."""
    weights = np.sqrt(sizes) / np.sqrt(sizes).sum()  # so that a rare landscape's errors still have room
    whitening = leading_errors(np.tensordot(weights, [part.rough for part in gains], 1), damping)
    energies = np.array([np.trace(whitening.T @ part.rough @ whitening) for part in gains]) / whitening.shape[1]
    energies = np.maximum(energies, 1e-3) if len(gains) > 1 else np.ones(1)
    covariance = np.tensordot(weights / energies, [part.covariance for part in gains], 1)
    return Regions(gains, np.sqrt(energies), covariance, weights @ [part.mix for part in gains], whitening)


@compiled
def _add_rows(total: np.ndarray, rows: np.ndarray, shares: np.ndarray, values: np.ndarray) -> None:
    for index in range(len(rows)):
        target, source, share = total[rows[index]], values[index], shares[index]
        for column in range(len(source)):
            target[column] += share * source[column]
