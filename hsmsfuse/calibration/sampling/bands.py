"""Which bands of an input hold data, and whether a fill value is passing for ground."""

import numpy as np

from hsmsfuse.base.cube import Cube
from hsmsfuse.base.errors import InputError

_PATCHY = 0.25  # a band that lacks more of the pixels than this counts as empty


def live_bands(cube: Cube, bands: np.ndarray, images: list[np.ndarray], role: str, warnings: list[str]) -> np.ndarray:
    pixels = np.concatenate([image.reshape(-1, len(bands)) for image in images])
    pixels = pixels[np.isfinite(pixels).any(1)]
    if not len(pixels):
        raise InputError(f"{cube.name}: no valid pixels where the two files overlap. Check its nodata value and mask.")
    lacking = np.isnan(pixels).mean(0)
    live = np.flatnonzero(lacking <= lacking.min() + _PATCHY)
    patchy = bands[(lacking > lacking.min() + _PATCHY) & (lacking < 1)] + 1
    if len(patchy):
        warnings.append(f"{cube.name}: bands {patchy.tolist()} lack data in much of the scene, and count as empty.")
    pixels = pixels.take(live, 1)
    whole = np.isfinite(pixels).all(1)
    if whole.mean() < 0.98:
        warnings.append(
            f"{cube.name}: {1 - whole.mean():.0%} of the pixels lack some bands, and count as gaps. "
            f"Leave those bands out with {role}_bands, or correct the nodata value with {role}_nodata."
        )
    _warn_of_fill(cube, bands[live], pixels[whole], role, warnings)
    return live


def _warn_of_fill(cube: Cube, bands: np.ndarray, pixels: np.ndarray, role: str, warnings: list[str]) -> None:
    """A fill value is the same in every band. It is zero, or lies at an end of the range; and it stands out."""
    if not len(pixels):
        return
    offsets = np.array([cube.bands[band].offset for band in bands], np.float32)
    scales = np.array([cube.bands[band].scale for band in bands])
    pixels = pixels - offsets
    level = np.einsum("pb,b->p", pixels, 1 / scales) / len(scales)  # the mean stored value
    for value in dict.fromkeys((level.min(), 0.0, level.max())):
        is_fill = np.abs(level - value) <= 1e-5 * abs(value)
        is_fill[is_fill.copy()] = (np.abs(pixels[is_fill] / scales - value) <= 1e-5 * abs(value)).all(1)
        if is_fill.any() and not is_fill.all() and _stands_out(value, level[~is_fill], int(is_fill.sum())):
            problem = _fill_warning(cube, f"{100 * is_fill.mean():.2g}% of the pixels", value, role)
            if abs(value) > 1e30:
                raise InputError(problem)
            warnings.append(problem)


def _stands_out(value: float, others: np.ndarray, count: int) -> bool:
    """It is frequent, or far out. Zero also if it outnumbers the levels next to it, as clipped shadows do not."""
    distance = abs(value - np.median(others))
    if count > 0.02 * (count + len(others)) or distance > 3 * np.ptp(others):
        return True
    return bool(value == 0 and count > (np.abs(others) < 0.1 * distance).sum())


def _fill_warning(cube: Cube, which: str, value: float, role: str) -> str:
    return (
        f"{cube.name}: {which} are {value:.7g} in every band, which looks like an undeclared fill value. "
        f"If it is one, set {role}_nodata: {value:.7g}."
    )


def warn_of_unsampled_fill(cube: Cube, role: str, warnings: list[str]) -> None:
    """For when the whole scene has been read: the sample of a large one may well have missed a corner of zeros."""
    if cube.has_zero_fill and not any(f"set {role}_nodata: 0." in warning for warning in warnings):
        warnings.append(_fill_warning(cube, "some patches", 0, role))


def first_copies(covariance: np.ndarray) -> np.ndarray:
    """For each band, the first band that it repeats, up to gain and offset; itself if none, and -1 if constant."""
    spread = np.sqrt(np.diag(covariance))
    return np.where(spread > 0, (np.abs(covariance) > (1 - 1e-10) * np.outer(spread, spread)).argmax(0), -1)
