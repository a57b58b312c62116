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
    pixels = pixels[:, live]
    whole = np.isfinite(pixels).all(1)
    if whole.mean() < 0.98:
        warnings.append(
            f"{cube.name}: {1 - whole.mean():.0%} of the pixels lack some bands, and count as gaps. "
            f"Leave those bands out with {role}_bands, or correct the nodata value with {role}_nodata."
        )
    _warn_of_fill(cube, bands[live], pixels[whole], role, warnings)
    return live


def _warn_of_fill(cube: Cube, bands: np.ndarray, pixels: np.ndarray, role: str, warnings: list[str]) -> None:
    """A fill value is the same in every band, lies at an end of the range, and is either frequent or far out."""
    if not len(pixels):
        return
    stored = (pixels - [cube.bands[band].offset for band in bands]) / [cube.bands[band].scale for band in bands]
    level = stored.mean(1)
    for value in (level.min(), level.max()):
        is_fill = (np.abs(stored - value) <= 1e-5 * abs(value)).all(1)
        if is_fill.any() and not is_fill.all():
            rest = level[~is_fill]
            far = abs(value - np.median(rest)) > 3 * np.ptp(rest)
            if far or is_fill.mean() > 0.02:
                problem = (
                    f"{cube.name}: {is_fill.mean():.1%} of the pixels are {value:.7g} in every band, which looks like "
                    f"an undeclared fill value. If it is one, set {role}_nodata: {value:.7g}."
                )
                if abs(value) > 1e30:
                    raise InputError(problem)
                warnings.append(problem)
