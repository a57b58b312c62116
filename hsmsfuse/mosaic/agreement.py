"""The shift, gains and offsets that make a scene agree with those already placed.

They come from the ground that both show clearly. Without any, each scene is related to the HS, and so to the other.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hsmsfuse.base.cube import Window, windows
from hsmsfuse.calibration.regression import cauchy, robust_regression
from hsmsfuse.calibration.sampling.patches import gathered
from hsmsfuse.mosaic.alone import Alone
from hsmsfuse.mosaic.placing import CLEAR, Placed
from hsmsfuse.sensors.filters import coherence, high_pass, local_mean
from hsmsfuse.sensors.geometry import common, is_empty

_SIDE, _MOST_VISITS = 96, 200  # of the squares of the overlap that are compared
_FEWEST, _ENOUGH = 300, 40_000  # pixels of clear overlap
_SMOOTH, _WIDE = 1.0, 3.0  # pixels: the sigmas of a band-pass that removes noise and aliasing, and haze
_COHERENT = 0.7  # the local correlation of two high-passed scenes, above which they show the same ground
_CONVINCING = 0.3  # the coherent share of an overlap that vouches for a scene which the HS could not
_STEPS, _SETTLED = 8, 0.01  # of Gauss-Newton; the second in pixels
_NEGLIGIBLE = 0.05  # pixels; resampling would cost more than so small a shift does


class _Square:
    """Part of an overlap in both scenes, smoothed, as (rows, columns, bands in use)."""

    def __init__(self, window: Window, fixed: np.ndarray, moving: np.ndarray, clear: np.ndarray, fine: int) -> None:
        self.window, self.inner = window, ndimage.binary_erosion(clear, iterations=2)
        self.images = [local_mean(image, clear, _SMOOTH) for image in (fixed, moving)]
        high_passed = [high_pass(image[..., :fine], self.inner, _WIDE) for image in self.images]
        # Scaled by the median, which a cloud's edge leaves alone.
        self.high_passed = [part / (np.median(np.abs(part[self.inner]), 0) + 1e-12) for part in high_passed]
        self.same = self.inner & (coherence(self.high_passed[0], self.high_passed[1], _WIDE) > _COHERENT)

    @classmethod
    def of(cls, window: Window, fixed: Placed, moving: Placed) -> "_Square | None":
        clear, views = np.ones([axis.stop - axis.start for axis in window], bool), []
        for scene in (moving, fixed):
            if (view := scene.view(window)) is None:
                return None
            clear &= view.state == CLEAR
            if ndimage.binary_erosion(clear, iterations=2).sum() < _SIDE:
                return None
            views.append(view)
        images = [np.moveaxis(view.values()[fixed.bands], 0, -1) for view in views]
        return cls(window, images[1], images[0], clear, len(fixed.fine_bands))

    def flow(self) -> np.ndarray:
        """Rows of (slope down, slope across, difference): the shift d that is left has slopes . d = difference."""
        first, second = self.high_passed
        size = [np.sqrt(local_mean(part * part, self.same, 2 * _WIDE)) + 1e-6 for part in self.high_passed]
        second = second * size[0] / size[1]
        terms = np.stack([*np.gradient((first + second) / 2, axis=(0, 1)), second - first], -1)
        return terms[ndimage.binary_erosion(self.same)].reshape(-1, 3)


def by_overlap(scene: Placed, placed: list[Placed], is_verified: bool) -> Placed | None:
    """From a start within a pixel or two. None if the clear overlap is too small, or shows different ground."""
    found = _overlap(scene, placed)
    squares = [square for _, square in found]
    for _ in range(_STEPS):
        flow = np.concatenate([np.zeros((0, 3)), *(square.flow() for square in squares)])
        if len(flow) < _FEWEST:
            return None
        step = robust_regression(flow[:, :2], flow[:, 2:], 2)[0][:, 0].clip(-1, 1)
        scene = shifted(scene, step)
        if np.abs(step).max() < _SETTLED:
            break
        squares = [again for fixed, square in found if (again := _Square.of(square.window, fixed, scene))]
    else:
        return None
    same, overlap = (sum(mask.sum() for mask in masks) for masks in zip(*((one.same, one.inner) for one in squares)))
    if same < max(_FEWEST, 0 if is_verified else _CONVINCING * overlap):
        return None
    fixed, moving = (np.concatenate([square.images[at][square.same] for square in squares]) for at in (0, 1))
    return _rescaled(scene, *line_through(moving, fixed))


def _overlap(scene: Placed, placed: list[Placed]) -> list[tuple[Placed, _Square]]:
    """Squares that are spread over the overlaps, until they hold enough of the same ground."""
    overlaps = [(fixed, common(fixed.footprint, scene.footprint)) for fixed in placed]
    candidates = [(fixed, part) for fixed, area in overlaps if not is_empty(area) for part in windows(area, _SIDE)]
    found, pixels = [], 0
    for index in np.random.default_rng(0).permutation(len(candidates))[:_MOST_VISITS]:
        fixed, window = candidates[index]
        if square := _Square.of(window, fixed, scene):
            found.append((fixed, square))
            pixels += square.same.sum()
        if pixels > _ENOUGH:
            break
    return found


def through_hs(scene: Placed, alone: Alone, fixed: Placed, other: Alone) -> Placed:
    """`scene` is as it was delivered, and `alone` and `other` relate it and `fixed` to the HS.

    The HS's own distortion would pass for a shift between the scenes, so each is measured near the other.
    """
    if alone.match.matched and other.match.matched:
        scene = shifted(scene, other.shift_near(alone, scene.grid) + fixed.shift - alone.shift_near(other, scene.grid))
    spectra, bands = alone.spectra()[:, other.pair.hs_bands], scene.bands
    whole = np.isfinite(spectra).all(1)
    if whole.sum() < 2:
        return scene
    predicted = other.hs_to_ms(bands)(spectra[whole]) * fixed.gain[bands] + fixed.offset[bands]
    return _rescaled(scene, *line_through(gathered(alone.patches, alone.degraded(bands))[whole], predicted))


def line_through(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By column, the gain and offset of y = gain x + offset, by a robust reduced major axis.

    Both sides are noisy, and least squares would flatten the scene's contrast.
    """
    weights = np.ones(len(x))
    for _ in range(12):
        means = [np.average(values, 0, weights) for values in (x, y)]
        spreads = [np.average(np.square(values - mean), 0, weights) for values, mean in zip((x, y), means)]
        gain = np.sqrt(np.divide(spreads[1], spreads[0], out=np.ones(x.shape[1]), where=np.minimum(*spreads) > 0))
        offset = means[1] - gain * means[0]
        weights = np.square(cauchy(y - gain * x - offset))
    return gain, offset


def shifted(scene: Placed, step: np.ndarray) -> Placed:
    down, across = (scene.shift + step).tolist()
    return replace(scene, shift=(down, across))


def snapped(scene: Placed) -> Placed:
    """On whole pixels of the mosaic, if it nearly is."""
    at = scene.geometry.to_hs(np.zeros((1, 2)))[0]
    rest = at - np.rint(at)
    on_whole = replace(scene, shift=(0.0, 0.0)) if np.abs(scene.shift).max() < _NEGLIGIBLE else shifted(scene, rest)
    return on_whole if np.abs(rest).max() < _NEGLIGIBLE and on_whole.whole_steps else scene


def _rescaled(scene: Placed, gain: np.ndarray, offset: np.ndarray) -> Placed:
    """With a further gain and offset on its bands in use."""
    gains, offsets = scene.gain.copy(), scene.offset.copy()
    gains[scene.bands] *= gain
    offsets[scene.bands] = offsets[scene.bands] * gain + offset
    return replace(scene, gain=gains, offset=offsets)
