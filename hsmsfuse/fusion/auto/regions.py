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
from hsmsfuse.fusion.auto.landscapes import Landscapes, find_landscapes
from hsmsfuse.sensors.block import Observation

_FEWEST = 150  # HS pixels that a landscape must hold in the end, or its places go to the others


@dataclass(frozen=True)
class Prediction:
    """At each MS pixel."""

    planes: np.ndarray
    amplitude: np.ndarray  # of their error
    material: np.ndarray


@dataclass(frozen=True)
class Regions:
    landscapes: Landscapes | None  # None: one serves the whole scene
    gains: list[Gains]
    scales: np.ndarray  # of each landscape's error, against the common covariance
    covariance: np.ndarray
    mix: np.ndarray
    whitening: np.ndarray  # takes residuals on the HS grid to the leading errors, at unit size

    def predict(self, seen: Observation, hs: np.ndarray, image: np.ndarray) -> Prediction:
        """From U_H, which says where each landscape is, and the cleaned MS (rows, columns, bands)."""
        shares = self.landscapes.shares(seen, hs) if self.landscapes else np.ones((1, 1, 1))
        present = np.flatnonzero(shares.any((0, 1))).tolist()
        if len(present) == 1:
            return self._alone(present[0], self.gains[present[0]].features.guide(image))
        totals: list[np.ndarray] = []
        for kind, share in zip(present, seen.upsample(shares[..., present], 1).T):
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
    images: list[np.ndarray],
    planes: list[np.ndarray],
    damping: Damping,
    config: Config,
    progress: Progress,
) -> Regions:
    """`images` are the sample's cleaned MS, and `planes` its U_H. Hardie's gains are one set for the whole scene."""
    landscapes = find_landscapes(sample, planes) if config.rough == "adaptive" else None
    masks = [sample.trusted]
    while landscapes:
        masks = _members(sample, planes, landscapes)
        sizes = [sum(mask.sum() for mask in kind) for kind in masks]
        if min(sizes) >= _FEWEST:
            break
        kinds = [kind for at, kind in enumerate(landscapes.kinds) if at != np.argmin(sizes)]
        landscapes, masks = Landscapes(kinds) if len(kinds) > 1 else None, [sample.trusted]

    def fit(trusted: list[np.ndarray]) -> Gains:
        held = [at for at, mask in enumerate(trusted) if mask.sum() > (_FEWEST // 10 if landscapes else 0)]
        part = Sample([sample.parts[at] for at in held], [trusted[at] for at in held])
        guiding = part.guiding
        if landscapes:
            guiding = [mask & _under(seen, own) for mask, seen, own in zip(guiding, part.observations, part.trusted)]
        return _gains(part, [images[at] for at in held], guiding, [planes[at] for at in held], damping, config)

    return _joined(
        landscapes, progress.map(fit, masks), np.array([sum(m.sum() for m in kind) for kind in masks]), damping
    )


def _under(seen: Observation, chosen: np.ndarray) -> np.ndarray:
    """The MS pixels under chosen HS pixels."""
    return seen.upsample(seen.on_hs_grid(chosen)[..., None], 1).reshape(seen.shape) > 0.5


def _members(sample: Sample, planes: list[np.ndarray], landscapes: Landscapes) -> list[list[np.ndarray]]:
    """For each landscape, a mask of the trusted HS pixels in each window where it has a fair share of the say."""
    shares = [landscapes.shares(seen, hs)[seen.used] for seen, hs in zip(sample.observations, planes)]
    return [
        [trusted & (share[:, kind] > 0.3) for trusted, share in zip(sample.trusted, shares)]
        for kind in range(len(landscapes.kinds))
    ]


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


def _joined(landscapes: Landscapes | None, gains: list[Gains], sizes: np.ndarray, damping: Damping) -> Regions:
    """One field for all: the mean covariance, which each landscape's amplitude scales. `sizes` count their pixels."""
    weights = sizes / sizes.sum()
    whitening = leading_errors(np.tensordot(weights, [part.rough for part in gains], 1), damping)
    energies = np.array([np.trace(whitening.T @ part.rough @ whitening) for part in gains]) / whitening.shape[1]
    energies = np.maximum(energies, 1e-3) if landscapes else np.ones(1)
    covariance = np.tensordot(weights / energies, [part.covariance for part in gains], 1)
    return Regions(landscapes, gains, np.sqrt(energies), covariance, weights @ [part.mix for part in gains], whitening)


@compiled
def _add_rows(total: np.ndarray, rows: np.ndarray, shares: np.ndarray, values: np.ndarray) -> None:
    for index in range(len(rows)):
        target, source, share = total[rows[index]], values[index], shares[index]
        for column in range(len(source)):
            target[column] += share * source[column]
