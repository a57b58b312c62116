"""The pixels of the sample that estimates may rest on: those where both images show the same ground.

Cloud and its shadow can spoil three quarters of a scene's HS pixels, which is more than a robust regression bears.
So the search starts from many small neighbourhoods, and keeps the one that leads to the tightest fit.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hsmsfuse.base.statistics import dots, median, quantile
from hsmsfuse.calibration.regression import free_residual
from hsmsfuse.calibration.sampling.patches import Patch, gathered
from hsmsfuse.sensors.filters import high_pass, local_mean

MIN_HS_PIXELS = 9
_SURE = 0.12  # the share of the scene that is taken to be unchanged, at the least
_STARTS, _NEIGHBOURHOOD, _MOST_PIXELS, _COMPONENTS = 60, 18, 1000, 6  # of the search
_FITTING, _OUTLYING, _FAR_OUT = 3.5, 7, 15  # sigmas: to be fitted, to disagree in a patch, and to do so alone
_MOST_JOINED = 4  # further strata
_FEWEST = 40  # HS pixels


def without_outliers(patches: list[Patch]) -> list[Patch]:
    """The patches, with clouds and changed ground no longer valid. If too little would be left, as they are."""
    varying = [patch.within(_varying(patch.components[..., 0])) for patch in patches]
    patches = varying if sum(patch.usable.sum() for patch in varying) >= _FEWEST else patches
    counts = [int(patch.usable.sum()) for patch in patches]
    if sum(counts) < MIN_HS_PIXELS:  # so narrow an overlap that even pixels on its edge must serve
        return [replace(patch, lenient=True) for patch in patches]
    if sum(counts) < 2 * _FEWEST:
        return patches
    components = gathered(patches, [patch.components for patch in patches])
    degraded = gathered(patches, [patch.degraded for patch in patches])
    places, texture = gathered(patches, [patch.centres for patch in patches]), _texture(patches)
    sizes = _scores_of_all_ground(components, degraded, texture, places)
    images = [np.zeros(patch.usable.shape) for patch in patches]
    for patch, image, part in zip(patches, images, np.split(sizes, np.cumsum(counts))):
        image[patch.usable] = part
    # Cloud and change come in patches, with a fringe. Lone outliers are jitter's, and its estimate needs them.
    square, wider = np.ones((2, 2)), np.ones((3, 3))
    spoilt = [ndimage.binary_dilation(ndimage.binary_opening(image > _OUTLYING, square), wider) for image in images]
    roomy = [mask | (image > _FAR_OUT) for mask, image in zip(spoilt, images)]
    for out, least in [(roomy, max(sum(counts) / 6, 2 * _FEWEST)), ([image > _FITTING for image in images], _FEWEST)]:
        if sum((patch.usable & ~mask).sum() for patch, mask in zip(patches, out)) >= least:
            return [patch.within(~mask) for patch, mask in zip(patches, out)]
    return patches


def _varying(image: np.ndarray) -> np.ndarray:
    """Fill and saturation fit any regression exactly, and would set the standard for all the rest."""
    return ndimage.maximum_filter(image, 3) - ndimage.minimum_filter(image, 3) > 1e-3  # in units of the noise


def _texture(patches: list[Patch]) -> np.ndarray:
    """The high-pass energy that both images have round each usable pixel, as about 1 where it is usual."""
    energies = []
    for images in ([patch.components[..., :3] for patch in patches], [patch.degraded for patch in patches]):
        fine = [high_pass(image, patch.usable) for patch, image in zip(patches, images)]
        energy = gathered(patches, [local_mean(dots(f, f)[..., None], p.usable, 1.0) for p, f in zip(patches, fine)])
        energies.append(energy[:, 0] / (quantile(energy[:, 0], 0.6) + 1e-30))
    return np.minimum(*energies)


def _scores_of_all_ground(
    components: np.ndarray, ms: np.ndarray, texture: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Each pixel's residual in sigmas, under the regression that fits the most ground.

    A regression grown in one stratum may not reach the land cover of another. So what it leaves gets a core of its
    own, which joins if one regression can serve both. No regression serves both ground and cloud, or two seasons.
    """
    sizes = _scores(components, ms, texture, _core(components[:, :_COMPONENTS], ms, texture, places))
    for _ in range(_MOST_JOINED):
        fitted, left = sizes < _FITTING, np.flatnonzero(sizes > _OUTLYING)
        if len(left) < 2 * _FEWEST:
            break
        joined = fitted.copy()
        joined[left[_core(components[left, :_COMPONENTS], ms[left], texture[left], places[left])]] = True
        alone, together = (np.abs(free_residual(components, ms, mask)) for mask in (fitted, joined))
        usual = median(alone[fitted]) + 1e-30
        old, new = (np.mean(median(together[mask]) / usual) for mask in (fitted, joined & ~fitted))
        if old > 1.5 or new > 3:
            break
        sizes = _scores(components, ms, texture, np.flatnonzero(joined))
    return sizes


def _core(components: np.ndarray, ms: np.ndarray, texture: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The indices of the pixels that one linear regression fits best, by least trimmed squares.

    A fit is judged by its residual over the variation that it predicts, since a flat cloud is easy to fit with none.
    """
    random = np.random.default_rng(0)
    pool = np.sort(random.permutation(len(ms))[:_MOST_PIXELS])
    design, target = np.c_[np.ones(len(pool)), components[pool] / (components.std(0) + 1e-30)], ms[pool]
    spread, kept = (
        np.ptp(np.quantile(target, [0.05, 0.4], axis=0), axis=0) + 1e-3 * target.std(0) + 1e-30,
        max(int(_SURE * len(pool)), _FEWEST),
    )
    seeds = places[pool[np.linspace(0, len(pool) - 1, _STARTS).astype(int)]]
    distances = sum(np.square(at - seed[:, None]) for at, seed in zip(places[pool].T, seeds.T))
    chosen = np.argsort(distances, kind="stable")[:, :_NEIGHBOURHOOD]
    chosen = np.r_[chosen, np.linspace(0, len(pool) - 1, _NEIGHBOURHOOD).astype(int)[None]]
    rows = np.c_[target / spread, design].T / np.sqrt(0.3 + 0.7 * texture[pool].clip(0, 5))
    for width in (4, None, None, None, None):  # so few pixels bear only the leading components
        x = design[:, :width].take(chosen, 0)
        weights = np.linalg.solve(x.mT @ x + 1e-6 * np.eye(x.shape[-1]), x.mT @ target.take(chosen, 0))
        scaled = (weights / spread).mT @ rows[len(spread) :][:width]
        scaled -= rows[: len(spread)]
        chosen = np.argpartition(np.einsum("sbp,sbp->sp", scaled, scaled), kept - 1)[:, :kept]
    varied = design.take(chosen, 0) @ weights
    left = target.take(chosen, 0) - varied
    looseness = np.log((np.square(left).mean(1) + 1e-6 * spread**2) / (varied.var(1) + 1e-6 * spread**2)).mean(1)
    return pool[chosen[looseness.argmin()]]


def _scores(components: np.ndarray, ms: np.ndarray, texture: np.ndarray, core: np.ndarray) -> np.ndarray:
    """Each pixel's residual in sigmas, under a regression that grows from the core to all that bear it out."""
    floor, fitted = 1e-3 * ms[core].std(0) + 1e-30, np.isin(np.arange(len(ms)), core)
    for _ in range(8):
        residual = free_residual(components, ms, fitted)
        energy = np.square(residual) @ (1.48 * median(np.abs(residual.compress(fitted, 0))) + floor) ** -2 / len(floor)
        size = np.sqrt(energy / _usual_energy(energy, texture, fitted))
        before, fitted = fitted, size < _FITTING
        if (fitted != before).mean() < 0.003:
            break
    return size


def _usual_energy(energy: np.ndarray, texture: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The residual to expect at each texture, about 1 at the usual one. Jitter's grows with it; noise's does not."""
    low, high = (quantile(texture[fitted], share) for share in (0.5, 0.7))
    flat, busy = (fitted & part for part in (texture <= low, texture >= high))
    rise = median(energy[busy]) / (median(energy[flat]) + 1e-30) - 1
    slope = np.clip(rise / (median(texture[busy]) - median(texture[flat]) + 1e-30), 0, 30)
    return np.maximum(1 + slope * (texture - median(texture[flat])), 1) / (1 + slope * (low - median(texture[flat])))
