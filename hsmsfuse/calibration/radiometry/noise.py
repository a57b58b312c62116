"""The noise of each band, as a standard deviation in the band's own units."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hsmsfuse.base.dense import affine
from hsmsfuse.base.statistics import median
from hsmsfuse.calibration.sampling.bands import first_copies

FEW_BANDS = 20
_FLOOR = 1e-4  # of a band's spread: no real band has less, and float32 could not use it
_SIDE = 6
_MAX_PATCHES = 80_000  # over all bands


def from_snr(pixels: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """SNR is mean signal power over noise variance, in dB."""
    return floored(np.sqrt(np.mean(np.square(pixels, dtype=float), 0) * 10 ** (-snr / 10)), pixels)


def to_snr(pixels: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(np.mean(np.square(pixels, dtype=float), 0) / noise**2, 1e-4))


def floored(noise: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Noise that can be divided by. A constant band has none to measure, and takes that of a typical band."""
    return _floored(noise, np.where(np.ptp(pixels, axis=0) > 0, pixels.std(0, dtype=float), 0))


def _floored(noise: np.ndarray, spread: np.ndarray) -> np.ndarray:
    noise, varies = np.maximum(noise, _FLOOR * spread), spread > 0
    return np.where(varies, noise, np.median(noise[varies]) if varies.any() else 1.0)


def hs_noise(images: list[np.ndarray], covariance: np.ndarray, count: int) -> np.ndarray:
    """What is left of each band after regression on the others. With few pixels, on its neighbours alone.

    `covariance` is the `band_covariance` of the images' `count` whole pixels. A few bands cannot predict each other's
    signal, so for them only the finest scale of what is left counts.
    """
    copies, spread = first_copies(covariance), np.sqrt(np.diag(covariance))
    distinct = np.flatnonzero(copies == np.arange(len(copies)))
    noise = np.zeros(len(copies))
    for group in np.array_split(distinct, int(np.ceil(len(distinct) / max(count // 2, 2)))):
        correlation = covariance[np.ix_(group, group)] / np.outer(spread[group], spread[group])
        inverse = np.linalg.inv(correlation + 1e-10 * np.eye(len(group)))
        noise[group] = spread[group] * np.sqrt(count / max(count - len(group), 1) / np.diag(inverse))
        if len(distinct) <= FEW_BANDS:
            noise[group] = np.minimum(noise[group], spatial_noise([image[..., group] for image in images]))
    return _floored(noise[copies], spread)


def spatial_noise(images: list[np.ndarray]) -> np.ndarray:
    """What the other bands do not explain of the finest DCT coefficients of the flattest patches.

    Fine texture makes it an upper bound. Flatness is judged on the other coefficients, so that choosing the patches
    does not bias their noise. Infinite if the images hold too few whole patches.
    """
    bands = images[0].shape[-1]
    stride = max(1, int(np.sqrt(sum(image.size for image in images) / _MAX_PATCHES)))
    views = [sliding_window_view(image, (_SIDE, _SIDE), (0, 1)) for image in images if min(image.shape[:2]) >= _SIDE]
    parts = [view[::stride, ::stride].reshape(-1, bands, _SIDE**2) for view in views]
    patches = np.concatenate([np.empty((0, bands, _SIDE**2), np.float32), *parts])
    patches = patches - patches[..., :1]
    sizes = np.abs(patches) @ np.full(_SIDE**2, _SIDE**-2, np.float32)
    patches = patches[((sizes > 0) & np.isfinite(sizes)).all(1)]  # neither saturation nor gaps
    fewest = 30 + 10 * bands
    if len(patches) < fewest:
        return np.full(bands, np.inf)
    order = np.add.outer(np.arange(_SIDE), np.arange(_SIDE)).ravel()
    cosines = np.kron(*[fft.dct(np.eye(_SIDE), norm="ortho")] * 2)
    coarse = affine(patches, cosines[:, (order > 0) & (order < 7)])
    texture = np.einsum("pbc,pbc->pb", coarse, coarse, dtype=float)
    flattest = np.argsort((texture / median(texture)).sum(1))[: max(len(patches) // 20, fewest)]
    fine = (patches[flattest] @ cosines[:, order >= 7]).transpose(0, 2, 1).reshape(-1, bands)
    spread = np.sqrt(np.square(fine).mean(0)) + 1e-30
    correlation = (fine / spread).T @ (fine / spread) / (len(fine) - bands + 1)
    # The ridge keeps a band that is a mixture of others, noise and all, from passing for noiseless.
    return spread / np.sqrt(np.diag(np.linalg.inv(correlation + 0.003 * np.eye(bands))))
