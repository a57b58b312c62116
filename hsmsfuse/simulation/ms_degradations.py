"""An MS of another day, from another camera: changed ground, cloud, haze, and a band that lies off the others."""

import numpy as np
from scipy import ndimage

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.errors import InputError
from hsmsfuse.sensors.block import filled
from hsmsfuse.simulation.degradations import Degradations

CHANGES = ("rebuilt", "season", "cloud")
MS_DEGRADATIONS = (*CHANGES, "bias", "glint", "haze", "band-off")

# Lengths are in HS pixels. A width is the sigma of the Gaussian that smooths a random field.
_WIDTHS = {"rebuilt": 1.5, "season": 2.5, "cloud": 2.0, "cloud top": 0.5, "haze": 5.0, "bias": 3.0}
_SHADOW_OFFSET = (3, 2)
_SHADOW_DEPTH = 0.7  # the share of the light that a thick cloud takes away
_CLOUD_FRINGE = 0.3  # sigmas of the cloud's field between clear and opaque
_CLOUD_BRIGHTNESS = 1.5  # over the brightest ground
_SEASON_GAINS = (1.4, 0.7)  # of the first band and the last
_GLINT_SHARE = 0.2  # of the scene: its darkest ground, as water is
_TONE_EXPONENT = 0.7


def ms_with_degradations(
    ms: np.ndarray, ratio: PerAxis, degradations: Degradations
) -> tuple[np.ndarray, np.ndarray | None]:
    """A noiseless MS with its degradations, in the order that light meets them, and where its land cover changed."""
    valid = np.isfinite(ms)
    ms = np.array([filled(band, known) for band, known in zip(ms, valid)], float)
    pixel, changed = np.array(ratio), np.zeros(ms.shape[1:], bool)
    if degradations.has("rebuilt"):
        inside = _patches("rebuilt", changed.shape, pixel, degradations) > 0
        elsewhere = np.roll(ms, np.array(changed.shape) // 2, (1, 2))
        ms, changed = np.where(inside, elsewhere, ms), changed | inside
    if degradations.has("season"):
        inside = _patches("season", changed.shape, pixel, degradations) > 0
        gains = np.linspace(*_SEASON_GAINS, len(ms))[:, None, None]
        ms, changed = np.where(inside, gains * ms, ms), changed | inside
    if degradations.has("bias"):
        fields = [
            degradations.smooth_field(f"bias {at}", changed.shape, _WIDTHS["bias"] * pixel) for at in range(len(ms))
        ]
        ms = ms * (1 + degradations.sizes["bias"] * np.array(fields))
    if degradations.has("glint"):
        brightness = ndimage.gaussian_filter(ms.mean(0), pixel)
        waves = np.maximum(degradations.smooth_field("glint", changed.shape, 1.0), 0)
        ms = ms + degradations.sizes["glint"] * ms.mean() * waves * (brightness < np.quantile(brightness, _GLINT_SHARE))
    if degradations.has("cloud"):
        ms, inside = _clouded(ms, pixel, degradations)
        changed |= inside
    if degradations.has("haze"):
        ms = _hazy(ms, pixel, degradations)
    if degradations.has("band-off"):
        if len(ms) == 1:
            raise InputError("--flaw band-off: the MS has one band, and no others for it to lie off. Change --srf.")
        ms[-1] = ndimage.shift(ms[-1], (0, degradations.sizes["band-off"]), mode="nearest")
    return np.where(valid, ms, np.nan), changed if degradations.has(*CHANGES) else None


def as_stored(ms: np.ndarray, degradations: Degradations) -> np.ndarray:
    """A noisy MS with its brightest values saturated, and with an 8-bit picture of its first three bands after it."""
    if degradations.has("saturated"):
        ms = np.minimum(ms, np.nanquantile(ms, 1 - degradations.sizes["saturated"], (1, 2), keepdims=True))
    if degradations.has("picture"):
        white = np.nanquantile(ms[:3], 1 - degradations.sizes["picture"], (1, 2), keepdims=True)
        ms = np.r_[ms, np.rint(255 * ms[:3] / white).clip(0, 255)]
    return ms.astype(np.float32)


def _patches(name: str, shape: tuple[int, ...], pixel: np.ndarray, degradations: Degradations) -> np.ndarray:
    """A smooth field that is positive over the degradation's share of the scene."""
    heights = degradations.smooth_field(name, shape, _WIDTHS[name] * pixel)
    return heights - np.quantile(heights, 1 - degradations.sizes[name])


def _clouded(ms: np.ndarray, pixel: np.ndarray, degradations: Degradations) -> tuple[np.ndarray, np.ndarray]:
    """The MS under white clouds with thin edges, and where they or their shadows lie."""
    shape = ms.shape[1:]
    opacity = np.clip(_patches("cloud", shape, pixel, degradations) / _CLOUD_FRINGE, 0, 1)
    shade = ndimage.shift(opacity, np.rint(pixel * _SHADOW_OFFSET), order=0)
    texture = degradations.smooth_field("cloud top", shape, _WIDTHS["cloud top"] * pixel)
    top = _CLOUD_BRIGHTNESS * np.quantile(ms, 0.999) * (1 + 0.1 * texture)
    ground = ms * (1 - _SHADOW_DEPTH * shade)
    return ground + opacity * (top - ground), opacity + shade > 0


def _hazy(ms: np.ndarray, pixel: np.ndarray, degradations: Degradations) -> np.ndarray:
    """Uneven light and an uneven veil, through a camera's tone curve that leaves the mean level in place."""
    size, level = degradations.sizes["haze"], np.abs(ms).mean() or 1.0
    light, veil = (degradations.smooth_field(name, ms.shape[1:], _WIDTHS["haze"] * pixel) for name in ("light", "veil"))
    radiance = ms * np.exp(size * light) + size * level * np.exp(veil / 3)
    return level * np.sign(radiance) * np.abs(radiance / level) ** _TONE_EXPONENT
