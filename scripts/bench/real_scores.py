"""What can be measured on a pair from two real instruments, which has no true cube on the fine grid."""

from typing import NamedTuple

import click
import numpy as np
from scipy import ndimage

from bench.baselines import cubic, geometry_of, hypersharpening
from bench.fusing import fuse
from bench.rasters import Raster, read
from bench.real_pairs import RealPair
from bench.scenes import rms

_VISIBLE = (500, 680)  # nanometres that any colour photo sees well
_FINEST = 0.7  # pixels; finer detail in a photo is mostly its noise and its compression


class Trio(NamedTuple):
    auto: float
    hypersharpening: float
    cubic: float


class Ghosts(NamedTuple):
    shares: Trio
    refused: bool


class Withheld(NamedTuple):
    errors: Trio  # in the HS's units
    predicted_squares: float


def _well_inside(hs: Raster, ms: Raster, *images: np.ndarray) -> np.ndarray:
    """Where both inputs and all `images` have data for three HS pixels around."""
    geometry = geometry_of(hs, ms)
    at = np.moveaxis(geometry.grid_to_hs(*map(np.arange, ms.grid.shape)), -1, 0)
    valid = ndimage.map_coordinates(np.isfinite(hs.data[hs.live]).all(0), at, order=0)
    valid &= np.isfinite([*ms.data, *images]).all(0)
    return ndimage.minimum_filter(valid, 2 * round(3 * geometry.mean_ratio) + 1, mode="constant")


def _regress(target: np.ndarray, predictors: np.ndarray) -> tuple[np.ndarray, float]:
    """The slopes of a least-squares fit with an offset, and the RMS that it leaves. Pixels are on the last axis."""
    target = target - target.mean(dtype=float)
    predictors = predictors - predictors.mean(1, float, keepdims=True)
    slopes = np.linalg.lstsq(predictors.T, target)[0]
    return slopes, rms(target - slopes @ predictors)


def _index(number: int, image: Raster, pair: RealPair) -> int:
    if not 1 <= number <= len(image.data):
        raise click.ClickException(
            f"{pair.name}: there is no band {number} among {len(image.data)}. They count from 1."
        )
    return number - 1


def _visible_bands(pair: RealPair, hs: Raster) -> np.ndarray:
    if pair.visible:
        first, last = (_index(number, hs, pair) for number in pair.visible)
        return np.intersect1d(np.arange(first, last + 1), np.flatnonzero(hs.live))
    if hs.wavelengths is None:
        raise click.ClickException(f"{pair.hs} has no wavelengths, so name its visible bands.")
    return np.flatnonzero(hs.live & (hs.wavelengths > _VISIBLE[0]) & (hs.wavelengths < _VISIBLE[1]))


def ghosts(pair: RealPair) -> Ghosts:
    """The share of the visible detail, finer than an HS pixel, that no mixture of the photo's bands has."""
    hs, photo = read(pair.hs), read(pair.ms)
    bands, fused = _visible_bands(pair, hs), fuse(hs, photo)
    grey = Raster(hs.data[bands].mean(0, keepdims=True), hs.grid)  # the baselines are linear in the HS
    images = fused.cube[bands].mean(0), hypersharpening(grey, photo)[0], cubic(grey, photo)[0]
    inside, ratio = _well_inside(hs, photo, *images), geometry_of(hs, photo).mean_ratio

    def detail(image: np.ndarray) -> np.ndarray:
        sharp, blurred = (ndimage.gaussian_filter(np.nan_to_num(image), _FINEST * size) for size in (1, ratio))
        return (sharp - blurred)[inside]

    shown = np.array([detail(band) for band in photo.data])
    return Ghosts(Trio(*(_regress(own, shown)[1] / own.std() for own in map(detail, images))), fused.refused)


def withheld_band(pair: RealPair, ms_number: int, hs_number: int) -> Withheld:
    """An MS band is left out of the guide, and the HS band of the same colour is judged against it.

    Each result gets its own best gain and offset. What then remains includes the MS band's own noise, and the
    difference of the two bands and their dates, so it is somewhat more than the result's error.
    """
    hs, ms = read(pair.hs), read(pair.ms)
    left_out, band = _index(ms_number, ms, pair), _index(hs_number, hs, pair)
    guide, alone = ms.chosen(np.arange(len(ms.data)) != left_out), hs.chosen([band])
    fused = fuse(hs, guide)
    images = fused.cube[band], hypersharpening(alone, guide)[0], cubic(alone, guide)[0]
    inside = _well_inside(hs, ms, *images)
    fits = [_regress(ms.data[left_out][inside], image[inside][None]) for image in images]
    to_hs_units = 1 / abs(fits[0][0].item())
    predicted_squares = fused.report["quality"]["by_band"]["expected_rmse"][band]
    return Withheld(Trio(*(error * to_hs_units for _, error in fits)), predicted_squares)


def against_reference(pair: RealPair) -> dict[str, Trio]:
    """The RMSE as the results lie, and once they are moved by the known offset from the MS to the reference."""
    assert pair.reference is not None
    hs, ms, truth = read(pair.hs), read(pair.ms), read(pair.reference)
    if truth.data.shape != (len(hs.data), *ms.grid.shape):
        raise click.ClickException(f"{pair.reference} must have the HS's bands on the MS's grid.")
    frames = {"as it lies": [fuse(hs, ms).cube, hypersharpening(hs, ms), cubic(hs, ms)]}
    if pair.reference_offset:
        move = (0, *pair.reference_offset)
        frames["moved onto the reference"] = [
            ndimage.shift(cube, move, mode="nearest") for cube in frames["as it lies"]
        ]
    return {frame: Trio(*(rms(cube - truth.data) for cube in cubes)) for frame, cubes in frames.items()}
