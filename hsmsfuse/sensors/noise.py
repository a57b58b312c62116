"""The noise of each band, as a standard deviation in the band's own units."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

FEW_BANDS = 20
_FLOOR = 1e-4  # of a band's spread: no real band is cleaner, and float32 could not use it
_SIDE = 6
_MAX_PATCHES = 20_000


def from_snr(pixels: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """SNR is mean signal power over noise variance, in dB."""
    return floored(np.sqrt(np.mean(np.square(pixels, dtype=float), 0) * 10 ** (-snr / 10)), pixels)


def to_snr(pixels: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(np.mean(np.square(pixels, dtype=float), 0) / noise**2, 1e-4))


def floored(noise: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Noise that can be divided by. A constant band has none to measure, and takes that of a typical band."""
    varies = np.ptp(pixels, axis=0) > 0
    noise = np.maximum(noise, _FLOOR * pixels.std(0, dtype=float))
    return np.where(varies, noise, np.median(noise[varies]) if varies.any() else 1.0)


def first_copies(pixels: np.ndarray) -> np.ndarray:
    """For each band, the first band that it repeats, up to gain and offset; itself if none, and -1 if constant."""
    centred = pixels - pixels.mean(0, dtype=float)
    varies = np.ptp(pixels, axis=0) > 0
    centred /= np.where(varies, np.linalg.norm(centred, axis=0), np.inf)
    return np.where(varies, (np.abs(centred.T @ centred) > 1 - 1e-10).argmax(0), -1)


def hs_noise(images: list[np.ndarray]) -> np.ndarray:
    """What is left of each band after regression on the others. With few pixels, on its neighbours alone.

    A few bands cannot predict each other's signal, so for them only the finest detail of what is left counts.
    """
    pixels = np.concatenate([image[np.isfinite(image).all(-1)] for image in images])
    copies = first_copies(pixels)
    distinct = np.flatnonzero(copies == np.arange(len(copies)))
    noise, count = np.zeros(len(copies)), len(pixels)
    for group in np.array_split(distinct, int(np.ceil(len(distinct) / max(count // 2, 2)))):
        spread = pixels[:, group].std(0, dtype=float)
        inverse = np.linalg.inv(np.atleast_2d(np.corrcoef(pixels[:, group].T)) + 1e-10 * np.eye(len(group)))
        noise[group] = spread * np.sqrt(count / max(count - len(group), 1) / np.diag(inverse))
        if len(distinct) <= FEW_BANDS:
            residuals = [image[..., group] / spread @ inverse * (spread / np.diag(inverse)) for image in images]
            noise[group] = np.minimum(noise[group], spatial_noise(residuals))
    return floored(noise[copies], pixels)


def spatial_noise(images: list[np.ndarray]) -> np.ndarray:
    """From the finest DCT coefficients of the flattest patches. Fine texture makes it an upper bound.

    Flatness is judged on the other coefficients, so that choosing the patches does not bias their noise.
    Infinite where the images hold too few whole patches.
    """
    bands = images[0].shape[-1]
    stride = max(1, int(np.sqrt(sum(image[..., 0].size for image in images) / _MAX_PATCHES)))
    views = [sliding_window_view(image, (_SIDE, _SIDE), (0, 1)) for image in images if min(image.shape[:2]) >= _SIDE]
    noise = np.full(bands, np.inf)
    order = np.add.outer(np.arange(_SIDE), np.arange(_SIDE))
    for band in range(bands if views else 0):
        patches = np.concatenate([view[::stride, ::stride, band].reshape(-1, _SIDE, _SIDE) for view in views])
        patches = patches[np.ptp(patches, axis=(1, 2)) > 0]  # neither gaps nor saturation
        if len(patches) >= 30:
            energy = fft.dctn(patches.astype(float), axes=(1, 2), norm="ortho") ** 2
            texture = energy[:, (order > 0) & (order < 7)].mean(1)
            noise[band] = np.sqrt(
                energy[texture <= np.quantile(texture, max(0.05, 30 / len(patches)))][:, order >= 7].mean()
            )
    return noise
