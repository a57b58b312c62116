"""Each HS pixel's own small shift and change of PSF, which resampling from a swath leaves behind.

A pixel's residual m, between the MS that it predicts and the degraded MS, is modelled as

    m = A θ + e,    θ ~ N(0, prior),    e ~ N(0, noise + texture x rest)

where θ holds the move (2) and the `spread` of the PSF (3), and A how the degraded MS changes with them. The variances
are those with the most evidence in the sample. On an ideal pair they vanish.
"""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.statistics import Linear, dots, whitening
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.filters import local_mean

_FEWEST, _MOST_PIXELS = 100, 2500
_ROUNDS = 14
_START = 0.1**2, 0.04**2  # variances of the move, in HS pixels, and of the spread, in squared ones
_LEAST = 0.025**2, 0.015**2  # below these, nothing is gained
_MOST = 0.33**2, 0.1**2  # nearest-neighbour resampling gives 0.29, and bilinear 0.075
_LIMITS = np.array([0.8, 0.8, 0.25, 0.25, 0.15])


@dataclass(frozen=True)
class Jitter:
    white: np.ndarray  # takes MS bands to components whose noise is 1 and whose `rest` is uncorrelated
    rest: np.ndarray  # each component's variance that no jitter explains, at a texture of 1
    texture_scale: np.ndarray  # by MS band
    move: float  # variances
    spread: float

    @property
    def prior(self) -> np.ndarray:
        return np.array([self.move, self.move, self.spread, self.spread, self.spread / 2])

    @property
    def present(self) -> bool:
        return bool(self.move or self.spread)

    @property
    def rest_by_band(self) -> np.ndarray:
        return self.rest @ np.square(np.linalg.inv(self.white))

    def of(self, patch: Patch) -> np.ndarray:
        """The likeliest θ, as (rows, columns, 5), in a patch whose components are the predicted MS."""
        where, image = patch.usable, np.zeros((*patch.valid.shape, 5))
        texture, theta, predicted = _texture(patch, self.texture_scale)[where], image[where], patch.components[where]
        for _ in range(3 if self.move > _START[0] else 1):
            degraded, changes = _linearised(patch, where, theta, bool(self.spread))
            theta = self.posterior(predicted - degraded, changes, texture).mean
        image[where] = theta
        return image

    def posterior(self, residual: np.ndarray, changes: np.ndarray, texture: np.ndarray) -> "_Posterior":
        """From m (pixels, bands), A (pixels, 5, bands) and the texture (pixels)."""
        sigma = np.sqrt(1 + texture[:, None] * self.rest)
        root = np.sqrt(self.prior)
        design = (changes.reshape(-1, len(self.white)) @ self.white).reshape(changes.shape)
        return _Posterior(design * root[:, None] / sigma[:, None], residual @ self.white / sigma, root)


class _Posterior:
    """Of u in: residual = designᵀ u + unit noise, with u standard normal, for each pixel. θ = root u."""

    def __init__(self, design: np.ndarray, residual: np.ndarray, root: np.ndarray) -> None:
        self.design = design
        self.covariance, self.standard, self.left = _solved(
            *(np.ascontiguousarray(part, float) for part in (design, residual))
        )
        self.mean = np.clip(self.standard * root, -_LIMITS, _LIMITS)


@compiled
def _solved(design: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel: C = (design designᵀ + I)⁻¹, u = C design residual, and residual - designᵀ u."""
    count, terms, bands = len(design), len(_LIMITS), design.shape[2]
    covariance, standard, left = np.zeros((count, terms, terms)), np.zeros((count, terms)), residual.copy()
    gain = np.empty(terms)
    for pixel in range(count):
        for i in range(terms):
            covariance[pixel, i, i] = 1
        for band in range(bands):  # Kalman's update, one band at a time
            variance, innovation = 1.0, residual[pixel, band]
            for i in range(terms):
                total = 0.0
                for j in range(terms):
                    total += covariance[pixel, i, j] * design[pixel, j, band]
                gain[i] = total
                variance += total * design[pixel, i, band]
                innovation -= standard[pixel, i] * design[pixel, i, band]
            for i in range(terms):
                share = gain[i] / variance
                standard[pixel, i] += share * innovation
                for j in range(terms):
                    covariance[pixel, i, j] -= share * gain[j]
        for band in range(bands):
            for i in range(terms):
                left[pixel, band] -= standard[pixel, i] * design[pixel, i, band]
    return covariance, standard, left


def _linearised(patch: Patch, where: np.ndarray, theta: np.ndarray, bends: bool) -> tuple[np.ndarray, np.ndarray]:
    """The degraded MS as a linear function of θ, near a given one: its value at 0, and A."""
    at = patch.centres[where] + theta[:, :2] * patch.ms.ratio
    degraded = patch.ms.with_slopes(at)
    changes = np.concatenate([degraded[:, 1:], patch.ms.bends(at) if bends else np.zeros_like(degraded)], 1)
    return degraded[:, 0] - np.einsum("nt,ntb->nb", theta[:, :2], degraded[:, 1:]), changes


def _texture(patch: Patch, scale: np.ndarray) -> np.ndarray:
    """How steep the degraded MS is nearby, as about 1 on average."""
    slopes = (patch.ms.with_slopes(patch.centres)[:, :, 1:] / scale).reshape(*patch.valid.shape, -1)
    return 0.25 + 0.75 * local_mean(dots(slopes, slopes)[..., None] / slopes.shape[-1], patch.usable, 1.0)[..., 0]


def fit_jitter(
    patches: list[Patch], hs_to_ms: Linear, noise: np.ndarray, free: bool, free_psf: bool
) -> tuple[Jitter, Linear, np.ndarray]:
    """The model, the regression refitted under it, and the variance that the PSF lacks down and across.

    `noise` is the covariance that the sensors' noise gives m. Unless `free`, θ is held at 0.
    """
    share = _MOST_PIXELS / sum(patch.usable.sum() for patch in patches)
    chosen = [patch.usable & (np.random.default_rng(0).random(patch.valid.shape) < share) for patch in patches]
    thetas = [np.zeros((where.sum(), 5)) for where in chosen]
    components = np.concatenate([patch.components[where] for patch, where in zip(patches, chosen)]).astype(float)
    free = free and len(components) >= _FEWEST

    def linearised() -> list[np.ndarray]:
        parts = [_linearised(patch, where, theta, True) for patch, where, theta in zip(patches, chosen, thetas)]
        return [np.concatenate(part) for part in zip(*parts)]

    degraded, changes = linearised()
    scale = np.sqrt(np.square(changes[:, :2], dtype=float).mean((0, 1))) + 1e-30
    texture = np.concatenate([_texture(patch, scale)[where] for patch, where in zip(patches, chosen)])
    residual = (hs_to_ms(components) - degraded) @ (white := whitening(noise, 1e-6))
    power, vectors = np.linalg.eigh(residual.T @ residual / len(residual))
    model = Jitter(white @ vectors, np.maximum(power - 1, 0.1), scale, *np.multiply(_START, free))
    widening = np.zeros(2)
    for round_ in range(_ROUNDS):
        widened = degraded + widening @ changes[:, 2:4]
        posterior = model.posterior(hs_to_ms(components) - widened, changes, texture)
        model = _reestimated(model, posterior, texture, round_ >= 5)
        if model.present:
            hs_to_ms, more = _refitted(hs_to_ms, components, widened, changes, texture, model, free_psf)
            widening = np.clip(widening + more, -0.12, 0.12)
        if model.move and round_ < _ROUNDS - 1:
            thetas = np.split(posterior.mean, np.cumsum([len(theta) for theta in thetas])[:-1])
            degraded, changes = linearised()
    return model, hs_to_ms, widening


def _reestimated(model: Jitter, posterior: _Posterior, texture: np.ndarray, prune: bool) -> Jitter:
    """MacKay's update: each variance times the energy that it shows over the energy that it should show."""
    covariance, weights = posterior.covariance, _weights(posterior)
    shown, expected = weights @ posterior.standard**2, weights @ (1 - np.einsum("nii->ni", covariance)) + 1e-9
    variances = (
        np.array([model.move, model.spread]) * np.add.reduceat(shown, [0, 2]) / np.add.reduceat(expected, [0, 2])
    )
    variances = np.minimum(variances, _MOST) * (variances >= np.multiply(_LEAST, prune))
    parts = weights[:, None] * texture[:, None] / (1 + texture[:, None] * model.rest)
    leverage = np.einsum("ntb,ntb->nb", posterior.design, covariance @ posterior.design)
    rest = model.rest * (parts * posterior.left**2).sum(0) / (parts * (1 - leverage)).sum(0)
    return replace(model, rest=np.maximum(rest, 1e-3), move=float(variances[0]), spread=float(variances[1]))


def _refitted(
    hs_to_ms: Linear,
    components: np.ndarray,
    degraded: np.ndarray,
    changes: np.ndarray,
    texture: np.ndarray,
    model: Jitter,
    free_psf: bool,
) -> tuple[Linear, np.ndarray]:
    """The regression, and the variance that every pixel's PSF lacks down and across, by generalised least squares.

    Plain least squares would take the jitter for a weaker regression and a wider PSF.
    """
    design = np.c_[np.ones(len(components)), components[:, : max(len(components) // 16, 1)]]
    count, terms = design.shape
    posterior = model.posterior(hs_to_ms(components) - degraded, changes, texture)
    sigma = np.sqrt(1 + texture[:, None] * model.rest)
    bands = sigma.shape[1]
    precision = np.eye(bands) - posterior.design.mT @ posterior.covariance @ posterior.design
    precision *= _weights(posterior)[:, None, None] / sigma[:, None] / sigma[..., None]
    bends = -changes[:, 2:4] @ model.white * free_psf
    weighted, pull = (
        bends @ precision,
        np.einsum("nab,nb->na", precision, (degraded - hs_to_ms(components)) @ model.white),
    )
    own = np.empty((terms, bands, terms, bands))
    for a, b in zip(*np.triu_indices(bands)):
        own[:, a, :, b] = own[:, b, :, a] = (design.T * precision[:, a, b]) @ design
    own = own.reshape(terms * bands, -1)
    cross = (design.T @ weighted.mT.reshape(count, -1)).reshape(-1, 2)
    normal = np.block([[own, cross], [cross.T, np.einsum("nkb,nlb->kl", weighted, bends) + np.eye(2)]])
    right = np.r_[(design.T @ pull).ravel(), np.einsum("nkb,nb->k", bends, pull)]
    step = np.linalg.solve(normal + 1e-9 * np.diag(np.diag(normal)) + 1e-12 * np.eye(len(normal)), right)
    change = np.zeros((components.shape[1] + 1, bands))
    change[:terms] = step[:-2].reshape(terms, bands) @ np.linalg.inv(model.white)
    return Linear(hs_to_ms.weights + change[1:], hs_to_ms.offset + change[0]), step[-2:]


def _weights(posterior: _Posterior) -> np.ndarray:
    """Against the pixels that no move explains."""
    return 1 / (1 + (dots(posterior.left, posterior.left) / (6 * posterior.left.shape[1])) ** 2)
