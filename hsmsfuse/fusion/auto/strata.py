"""Strata: parts of a scene with unlike land cover, such as city, forest and fields, each with its own regression.

Each is a Gaussian distribution of the HS's leading components. A place belongs to the one that makes the pixels round
it likeliest. That depends on nothing but those pixels, so tiles agree.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.dense import affine
from hsmsfuse.base.statistics import dots, ramp
from hsmsfuse.calibration.sensor_model import Sample
from hsmsfuse.sensors.block import Observation

# Chosen on three unlike scenes side by side, and so that no one of them alone is split.
_COMPONENTS = 12
MOST_STRATA = 6
_SQUARE = 14  # HS pixels along a side of the parts of the sample that are sorted
_FEWEST = 250  # HS pixels that a stratum needs to learn from; a smaller one joins the nearest
_LEAST_RISE, _LEAST_TOTAL = 3.3, 2000  # the log-likelihood that a split must add, for a pixel and in all
_NEARBY = 1.8  # HS pixels that vote
_STRONGEST_VOTE, _BLEND = 6.0, 1.5  # log-likelihoods: what one pixel can weigh, and within which two are blended


@dataclass(frozen=True)
class _Gaussian:
    mean: np.ndarray
    white: np.ndarray
    log_size: float

    @classmethod
    def of(cls, pixels: np.ndarray) -> "_Gaussian":
        """The components have unit power over the scene, and the ridge keeps a share of that."""
        power, vectors = np.linalg.eigh(np.atleast_2d(np.cov(pixels.T)) + 2e-3 * np.eye(pixels.shape[1]))
        return cls(pixels.mean(0), vectors / np.sqrt(power), float(np.log(power).sum() / 2))

    def log_likelihood(self, pixels: np.ndarray) -> np.ndarray:
        standard = affine(pixels, self.white, -self.mean @ self.white)
        return -dots(standard, standard) / 2 - self.log_size


@dataclass(frozen=True)
class Strata:
    kinds: list[_Gaussian]

    def shares(self, observation: Observation, components: np.ndarray) -> np.ndarray | None:
        """Each stratum's share of each MS pixel, as (strata, pixels); None if there is one. `components` is U_H."""
        return (
            np.ascontiguousarray(observation.upsample(self._on_hs_grid(observation, components), 1).T)
            if len(self.kinds) > 1
            else None
        )

    def _on_hs_grid(self, observation: Observation, components: np.ndarray) -> np.ndarray:
        scores = np.stack([kind.log_likelihood(components[:, :_COMPONENTS]) for kind in self.kinds], 1)
        votes = observation.local_mean(np.maximum(scores - scores.max(1, keepdims=True), -_STRONGEST_VOTE), _NEARBY)
        shares = ramp(votes - votes.max(-1, keepdims=True), -_BLEND, 0)
        return observation.filled(shares / shares.sum(-1, keepdims=True))

    def members(self, sample: Sample, components: list[np.ndarray]) -> list["Members"]:
        """Each stratum learns from the places where it has a fair share."""
        if len(self.kinds) < 2:
            return [Members(sample.trusted, sample.guiding)]
        found = [Members([], []) for _ in self.kinds]
        for observation, hs, trusted, guiding in zip(sample.observations, components, sample.trusted, sample.guiding):
            shares = self._on_hs_grid(observation, hs)
            for own, coarse, fine in zip(found, shares[observation.used].T, observation.upsample(shares, 1).T):
                own.hs.append(trusted & (coarse > 0.3))
                own.ms.append(guiding & (fine > 0.3).reshape(observation.shape))
        return found


@dataclass(frozen=True)
class Members:
    """One stratum's part of the sample, as a mask for each window."""

    hs: list[np.ndarray]  # over the used HS pixels
    ms: list[np.ndarray]

    @property
    def size(self) -> int:
        return sum(int(mask.sum()) for mask in self.hs)

    @property
    def windows(self) -> list[int]:
        """Those that hold more than a scrap of it."""
        return [at for at, mask in enumerate(self.hs) if mask.sum() > 0.01 * self.size]


def find_strata(sample: Sample, components: list[np.ndarray], most: int) -> tuple[Strata, list[Members]]:
    """Split the sample in two, and the parts again, while that pays. One that is left too small goes to the others."""
    squares = [
        hs[members, :_COMPONENTS].astype(float)
        for observation, trusted, hs in zip(sample.observations, sample.trusted, components)
        for members in observation.squares(trusted, _SQUARE)
        if len(members) > 2 * _COMPONENTS
    ]
    done: list[list[np.ndarray]] = []
    undecided = [squares] if squares else []
    while undecided:
        group = undecided.pop(0)
        halves = _halved(group) if len(done) + len(undecided) + 2 <= most else None
        undecided += halves or []
        done += [] if halves else [group]
    kinds = [_Gaussian.of(np.concatenate(group)) for group in done]
    while True:
        members = Strata(kinds).members(sample, components)
        sizes = [min(own.size, sum(own.ms[at].sum() for at in own.windows)) for own in members]
        if len(kinds) < 2 or min(sizes) >= 0.6 * _FEWEST:
            return Strata(kinds), members
        del kinds[np.argmin(sizes)]


def _halved(squares: list[np.ndarray]) -> list[list[np.ndarray]] | None:
    """Two-means on Gaussians, started from the square that the whole fits worst."""
    sizes = np.array([len(square) for square in squares])
    if sizes.sum() < 2 * _FEWEST:
        return None
    pixels = np.concatenate(squares)

    def scores(kind: _Gaussian) -> np.ndarray:
        return np.add.reduceat(kind.log_likelihood(pixels), np.cumsum(sizes) - sizes) / sizes

    def part(members: np.ndarray) -> list[np.ndarray]:
        return [squares[at] for at in np.flatnonzero(members)]

    whole = scores(_Gaussian.of(pixels))
    alone = np.array([_Gaussian.of(square).log_likelihood(square).mean() for square in squares])
    best = None
    for seed in np.argsort(whole - alone)[[0, len(squares) // 4]]:
        apart = scores(_Gaussian.of(squares[seed])) > whole
        for _ in range(5):
            if apart.all() or not apart.any():
                break
            first, second = (
                scores(_Gaussian.of(pixels.compress(np.repeat(side, sizes), 0))) for side in (apart, ~apart)
            )
            apart = first > second
        else:
            smaller = apart if sizes @ apart <= sizes @ ~apart else ~apart
            rises = np.maximum(first, second) - whole
            rise, total, size = np.median(rises[smaller]), sizes @ rises, sizes @ smaller
            pays = size >= _FEWEST and rise > _LEAST_RISE and size * rise > _LEAST_TOTAL
            if pays and (best is None or total > best[0]):
                best = total, [part(apart), part(~apart)]
    return best[1] if best else None
