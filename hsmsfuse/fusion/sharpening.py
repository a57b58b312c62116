"""The MS's coarser bands, hypersharpened to its finest grid before they guide.

    fine = F W + C Bᵀ (B C Bᵀ + σ² I)⁻¹ (coarse - B F W)

F are features of the fine bands (fine pixels, features), and B is the coarse bands' own PSF and sampling. The second
term krigs the residual, under an exponential covariance C. It is separable, because the two grids share their axes.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from hsmsfuse.base.dense import affine, joined
from hsmsfuse.base.jit import compiled
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.change.window import CorrectedWindow
from hsmsfuse.calibration.radiometry import noise
from hsmsfuse.calibration.regression import cauchy, left_over, regression
from hsmsfuse.calibration.sampling.resolution import CoarseBands, Lattice
from hsmsfuse.fusion.auto.features import Features, Guide, fit_features
from hsmsfuse.sensors.block import whole_pixels
from hsmsfuse.sensors.filters import high_pass

# All five were chosen on Sentinel-2's bands, simulated from the three scenes of docs/accuracy.md that have SWIR.
_CENTRES, _RIDGE = 80, 0.01  # of the radial basis functions
_NEARBY = 1.7  # times as wide a neighbourhood, in coarse pixels, as the fusion's own features have in HS pixels
_LENGTH = 0.6  # coarse pixels over which what the regression misses is correlated
_BELOW_THE_GRID = 1.5  # its measured error over its posterior variance, since its finest part is stronger than that
_LEAST_NOISE = 0.003  # its share of noise, at the least
_TRAINING_PIXELS = 110_000  # fine ones
_FEWEST = 200  # coarse pixels


@dataclass(frozen=True)
class _Axis:
    """The matrices of one axis of a window."""

    edges: np.ndarray  # the first fine pixel of each coarse one, and the end of the last
    psf: np.ndarray  # coarse x fine
    inside: np.ndarray  # the coarse pixels whose PSF lies in the window
    power: np.ndarray  # the eigenvalues of B C Bᵀ
    vectors: np.ndarray
    spread: np.ndarray  # C Bᵀ vectors: fine x coarse


@lru_cache(32)
def _axis(lattice: Lattice, axis: int, sigma: float, indices: tuple[int, ...]) -> _Axis:
    """`sigma` is the PSF's, in coarse pixels."""
    at, factor = np.array(indices), lattice.factor[axis]
    cells, starts = np.unique(lattice.cells(at, axis), return_index=True)
    psf = np.exp(-0.5 * np.square((at - lattice.centres(cells, axis)[:, None]) / (sigma * factor))) + 1e-30
    total = psf.sum(1)
    psf /= total[:, None]
    distance = np.abs(at[:, None] - at) / (_LENGTH * factor)
    reach = np.exp(-distance) @ psf.T
    power, vectors = np.linalg.eigh(psf @ reach)
    psf, power, vectors, spread = (
        np.where(np.abs(part) > 1e-9, part, 0).astype(np.float32) for part in (psf, power, vectors, reach @ vectors)
    )
    return _Axis(np.r_[starts, len(at)], psf, total > 0.97 * np.median(total), power, vectors, spread)


def _both_ways(down: np.ndarray, image: np.ndarray, across: np.ndarray) -> np.ndarray:
    """down @ component @ acrossᵀ for each component of a (rows, columns, components) image."""
    half = (down @ image.reshape(len(image), -1)).reshape(len(down), *image.shape[1:])
    return np.tensordot(half, across, (1, 1)).swapaxes(1, 2)


@compiled
def _cell_means(image: np.ndarray, bands: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Of these bands, in the cells between these edges."""
    means = np.empty((len(down) - 1, len(across) - 1, len(bands)), np.float32)
    for i in range(len(down) - 1):
        for j in range(len(across) - 1):
            for at, band in enumerate(bands):
                total = 0.0
                for row in range(down[i], down[i + 1]):
                    for column in range(across[j], across[j + 1]):
                        total += image[row, column, band]
                means[i, j, at] = total / ((down[i + 1] - down[i]) * (across[j + 1] - across[j]))
    return means


class _View:
    """One group's bands over a window, on their own grid."""

    def __init__(self, window: CorrectedWindow, group: CoarseBands, sigma: float) -> None:
        block = window.observation.block
        assert block.coarse is not None
        self.axes = []
        for axis, indices in enumerate((block.rows, block.columns)):
            period = group.lattice.factor[axis]
            start = indices[0] // period * period if period % 1 == 0 else 0  # so that most tiles share their matrices
            self.axes.append(_axis(group.lattice, axis, sigma, tuple((indices - int(start)).tolist())))
        means = _cell_means(np.ascontiguousarray(block.coarse), group.bands, *(axis.edges for axis in self.axes))
        self.valid = whole_pixels(means)
        hidden = np.maximum(window.faded.reshape(block.ms_valid.shape), ~block.ms_valid)
        if hidden.any():
            self.valid &= self.degraded(hidden[..., None])[..., 0] < 0.05
        self.values = np.where(np.isnan(means), 0, means)

    def degraded(self, image: np.ndarray) -> np.ndarray:
        """Of the fine pixels' values, as an image or as rows."""
        down, across = (axis.psf for axis in self.axes)
        return _both_ways(down, image.reshape(down.shape[1], across.shape[1], -1), across)

    def deconvolved(self, residual: np.ndarray, noise_shares: np.ndarray) -> np.ndarray:
        """The likeliest fine image, for components whose noise has these shares of their variance."""
        down, across = self.axes
        spectrum = _both_ways(down.vectors.T, residual * self.valid[..., None], across.vectors.T)
        spectrum /= np.outer(down.power, across.power)[..., None] + noise_shares
        return _both_ways(down.spread, spectrum, across.spread)

    def error(self, noise_shares: np.ndarray) -> np.ndarray:
        """The posterior variance of `deconvolved`, over the noise's."""
        down, across = self.axes
        resolved = np.outer(np.square(down.spread).mean(0), np.square(across.spread).mean(0))[..., None]
        return (
            1 - (resolved / (np.outer(down.power, across.power)[..., None] + noise_shares)).sum((0, 1))
        ) / noise_shares

    def high_passed(self, image: np.ndarray) -> np.ndarray:
        """Of an image on the coarse grid, at the pixels to learn from."""
        usable = self.valid & np.outer(self.axes[0].inside, self.axes[1].inside)
        return high_pass(image, usable, 2.0)[usable].astype(float)


@dataclass(frozen=True)
class _Group:
    """Its components are the principal components of what the fine bands miss, in units of the noise."""

    bands: CoarseBands
    sigma: float
    to_components: np.ndarray  # bands x components
    mean: np.ndarray  # by component, of the bands
    offset: np.ndarray  # and of what the features miss
    weights: np.ndarray  # features x components
    noise_shares: np.ndarray
    error: np.ndarray


@dataclass(frozen=True)
class Sharpener:
    features: Features
    groups: list[_Group]

    @property
    def error(self) -> np.ndarray:
        """The posterior variance of each coarse component on the fine grid, in units of its noise's."""
        return np.concatenate([group.error for group in self.groups])

    def __call__(self, window: CorrectedWindow, fine: np.ndarray) -> np.ndarray:
        """The denoised fine bands (rows, columns, bands), then the coarse ones, centred and over their noise."""
        predicted = self.features.combine(self.features.guide(fine), np.hstack([g.weights for g in self.groups]))
        edges = np.cumsum([len(group.mean) for group in self.groups])[:-1]
        images = [fine]
        for group, part in zip(self.groups, np.split(predicted.reshape(*fine.shape[:2], -1), edges, -1)):
            view = _View(window, group.bands, group.sigma)
            residual = view.values @ group.to_components - group.offset - view.degraded(part)
            images.append(part + view.deconvolved(residual, group.noise_shares) + (group.offset - group.mean))
        return joined(*images)


def fit_sharpener(
    windows: list[CorrectedWindow],
    images: list[np.ndarray],
    guiding: list[np.ndarray],
    groups: list[CoarseBands],
    progress: Progress,
) -> Sharpener | None:
    """`images` are the denoised fine bands. None if the coarse bands hold too few pixels to learn from."""
    order = np.argsort([-mask.sum() for mask in guiding], kind="stable")
    chosen = order[: np.searchsorted(np.cumsum([guiding[at].sum() for at in order]), _TRAINING_PIXELS) + 1]
    windows, images, guiding = ([items[at] for at in chosen] for items in (windows, images, guiding))
    down, across = groups[0].lattice.factor
    features = fit_features(images, guiding, (_NEARBY * down, _NEARBY * across), _CENTRES, 0.0)
    guides = [features.guide(image) for image in images]
    fitted = [_fit_group(group, windows, features, guides, progress) for group in groups]
    return Sharpener(features, [group for group in fitted if group]) if any(fitted) else None


def _fit_group(
    bands: CoarseBands, windows: list[CorrectedWindow], features: Features, guides: list[Guide], progress: Progress
) -> _Group | None:
    def high_passed(views: list[_View], images: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([view.high_passed(image) for view, image in zip(views, images)])

    def design(at: int) -> np.ndarray:
        linear, radial = (views[at].degraded(part) for part in (guides[at].linear, features.radial(guides[at])))
        return joined(linear, affine(radial, mixture))

    def cost(sigma: float) -> float:
        """The log share of the coarse bands' high-pass variance that the degraded fine bands leave."""
        view = _View(windows[0], bands, sigma)
        x, y = view.high_passed(view.degraded(guides[0].linear[:, 1:])), view.high_passed(view.values)
        return left_over(x, y)

    if len(high_passed(views := [_View(windows[0], bands, 0.45)], [views[0].values])) < _FEWEST:
        return None
    sigma = round(optimize.minimize_scalar(cost, bounds=(0.28, 0.9), method="bounded", options={"xatol": 0.01}).x, 2)
    views = [_View(window, bands, sigma) for window in windows]
    pixels = np.concatenate([view.values[view.valid] for view in views])
    bound = noise.spatial_noise([np.where(view.valid[..., None], view.values, np.nan) for view in views])
    noise_sigma = noise.floored(np.minimum(bound if bands.noise is None else bands.noise, 0.1 * pixels.std(0)), pixels)
    mixture = features.whitening().astype(np.float32)
    designs = progress.map(design, range(len(views)))
    x, y = high_passed(views, designs)[:, 1:], high_passed(views, [view.values for view in views]) / noise_sigma
    weights = np.r_[np.zeros((1, y.shape[1])), _regressed(x, y, guides[0].linear.shape[1] - 1)]
    left = y - x @ weights[1:]
    power, vectors = np.linalg.eigh(left.T @ left / len(left))
    to_components, weights = vectors / noise_sigma[:, None], weights @ vectors
    missed = np.concatenate(
        [(view.values @ to_components - own @ weights)[view.valid] for view, own in zip(views, designs)]
    )
    linear = guides[0].linear.shape[1]
    weights = np.r_[weights[:linear], mixture @ weights[linear:]]
    shares = 0.18 / np.maximum(power - 0.9, 0.1) + _LEAST_NOISE
    arrays = (
        to_components,
        pixels.mean(0) @ to_components,
        missed.mean(0),
        weights,
        shares,
        _BELOW_THE_GRID * views[0].error(shares),
    )
    return _Group(bands, sigma, *(array.astype(np.float32) for array in arrays))


def _regressed(x: np.ndarray, y: np.ndarray, linear: int) -> np.ndarray:
    """A robust regression in which all but the first, linear features have a ridge."""
    plain = np.zeros((x.shape[1], y.shape[1]))
    plain[:linear] = regression(x[:, :linear], y)
    weighted = x * np.sqrt(cauchy(y - x @ plain))[:, None]
    penalty = np.where(np.arange(x.shape[1]) < linear, 1e-9, _RIDGE)
    return plain + np.linalg.solve(weighted.T @ x + np.diag(penalty), weighted.T @ (y - x @ plain))
