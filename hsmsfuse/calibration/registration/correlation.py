"""Whether two images show the same ground, and about how far apart: high-pass correlation at many shifts at once."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from hsmsfuse.base.statistics import winsorised
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.filters import high_pass
from hsmsfuse.sensors.geometry import Geometry

MIN_PIXELS = 24  # HS pixels with all their neighbours, below which nothing can be estimated
_COMPONENTS, _BANDS = 8, 3  # leading components of each image that are compared
_PEAK = 2.0  # HS pixels round a match that still show it

Masked = tuple[np.ndarray, np.ndarray]  # an image, and where it is valid


@dataclass(frozen=True)
class Correlogram:
    """How well the images match at each shift of a lattice."""

    shifts: np.ndarray  # shifts x 2, in HS pixels along the MS's axes, the smallest first
    scores: np.ndarray  # the summed squares of the components' correlations, times the pixels

    def best(self, reach: float) -> int:
        """Ground that repeats itself matches at several shifts. The smallest of the good ones is the likeliest."""
        scores = np.where(np.abs(self.shifts).max(1) <= reach, self.scores, 0)
        near_best = scores >= 0.93 * scores.max()
        beside = np.abs(self.shifts - self.shifts[np.argmax(near_best)]).max(1) <= 1
        return int(np.argmax(scores * beside))

    def contrast(self, index: int) -> float:
        """How far a score stands above those of unrelated shifts, in standard deviations of their logarithms."""
        others = self.scores[(np.hypot(*(self.shifts - self.shifts[index]).T) > _PEAK) & (self.scores > 0)]
        if len(others) < 30 or not self.scores[index]:
            return np.nan
        low, middle, high = np.quantile(np.log(others), [0.16, 0.5, 0.84])
        return float((np.log(self.scores[index]) - middle) / max((high - low) / 2, 0.1))


def correlate(patches: list[Patch], geometry: Geometry, reach: float, cloud: float = 0) -> Correlogram | None:
    """The scores at every half HS pixel up to `reach` each way; None if there are too few pixels.

    `cloud` is the share of the MS, its brightest, that is left out. That choice knows nothing of the HS, so it favours
    no shift. Shifts that are whole HS pixels apart share one degraded MS, so each of four phases is one
    cross-correlation.
    """
    patches = [patch for patch in patches if min(patch.valid.shape) > 2]
    if not patches:
        return None
    radius = int(np.ceil(reach))
    steps = np.arange(-radius, radius + 1)
    moves = np.stack(np.meshgrid(steps, steps, indexing="ij"), -1).reshape(-1, 2)
    axes = patches[0].axes / geometry.ratio
    hs = _components([(patch.components[..., :_COMPONENTS], patch.valid) for patch in patches], _COMPONENTS)
    shifts, scores = [], []
    for phase in np.array([[0, 0], [0, 0.5], [0.5, 0], [0.5, 0.5]]) @ axes:
        places = [_extended(patch.centres, radius) + phase * geometry.ratio for patch in patches]
        images = [(patch.ms.values(at), patch.ms.inside(at)) for patch, at in zip(patches, places)]
        ms = _components(_without_brightest(images, cloud) if cloud else images, _BANDS)
        sums = np.sum([_cross_sums(first, second, radius) for first, second in zip(hs, ms)], 0)
        counts = sums[..., -1, -1]
        energy = np.square(sums[..., :-1, :-1]).sum((2, 3)) / np.maximum(counts, 1)
        scores.append(np.where(counts >= max(MIN_PIXELS, 0.3 * counts.max()), energy, 0).ravel())
        shifts.append(moves @ axes + phase)
    order = np.argsort(np.hypot(*np.concatenate(shifts).T), kind="stable")
    found = Correlogram(np.concatenate(shifts)[order], np.concatenate(scores)[order])
    return found if found.scores.any() else None


def _without_brightest(images: list[Masked], share: float) -> list[Masked]:
    """The images with this share of their pixels, and a fringe, no longer valid."""
    levels = [image.mean(-1) for image, _ in images]
    valid = np.concatenate([level[ok] for level, (_, ok) in zip(levels, images)])
    most = np.quantile(valid, 1 - share) if len(valid) else np.inf
    return [(image, ok & ~ndimage.binary_dilation(ok & (level > most))) for level, (image, ok) in zip(levels, images)]


def _extended(centres: np.ndarray, margin: int) -> np.ndarray:
    return np.pad(centres, [(margin, margin), (margin, margin), (0, 0)], "reflect", reflect_type="odd")


def _components(images: list[Masked], count: int) -> list[np.ndarray]:
    """The leading components of each high-passed image, the weak ones counting less, and last where it is valid."""
    parts = [winsorised(high_pass(image, ok), ok) for image, ok in images]
    pixels = np.concatenate([part[ok] for part, (_, ok) in zip(parts, images)]).astype(float)
    power, vectors = np.linalg.eigh(pixels.T @ pixels / max(len(pixels), 1))
    whitening = (vectors / np.sqrt(np.abs(power) + 0.003 * power[-1] + 1e-300))[:, -count:]
    return [
        np.dstack([winsorised(part @ whitening, ok), ok]).astype(np.float32) for part, (_, ok) in zip(parts, images)
    ]


def _cross_sums(hs: np.ndarray, ms: np.ndarray, radius: int) -> np.ndarray:
    """Σ hs(x) ms(x + s) for each shift and each two components. `ms` has `radius` more pixels on every side."""
    shape = [fft.next_fast_len(size, real=True) for size in ms.shape[:2]]
    first, second = (fft.rfft2(np.moveaxis(image, -1, 0), shape) for image in (hs, ms))
    sums = fft.irfft2(first.conj()[:, None] * second, shape)[..., : 2 * radius + 1, : 2 * radius + 1]
    return sums.transpose(2, 3, 0, 1)
