"""Global co-registration: the shift s and the PSF, found together and with no spectral response.

    minimise over s and the PSF:  mean over MS bands of log(1 - R²)

R² is that of the regression of the degraded MS's Laplacian (HS pixels, MS bands) on the Laplacian of the HS's leading
principal components. At the right values the first is a linear function of the second.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import ndimage, optimize, sparse

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.progress import Progress
from hsmsfuse.base.sparse import product
from hsmsfuse.calibration.registration.correlation import MIN_PIXELS
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.operator import spatial_operator
from hsmsfuse.sensors.psf import Psf, boxiness_of, make_psf, softened_box

_REFINE_PIXELS, _REFINE_VALUES = (1200, 4000), 64_000  # HS pixels; between the two, as many as cover so many of the MS
_LOW, _HIGH = np.array([-1, -1, 0.1, 0.1, 0]), np.array([1, 1, 1.5, 1.5, 1])  # of `_Trial`'s values
_STEP = 1.2e-3  # of the finite differences
_TYPICAL_SIGMA, TYPICAL_BOXINESS = 0.45, 0.3  # the first in HS pixels


def typical_psf(geometry: Geometry) -> Psf:
    rows, columns = geometry.ratio
    return make_psf(softened_box((_TYPICAL_SIGMA * rows, _TYPICAL_SIGMA * columns), TYPICAL_BOXINESS), geometry.ratio)


class _Laplacian:
    """The Laplacian of chosen HS pixels over several blocks, and the HS components seen through it."""

    def __init__(self, blocks: list[Block], components: list[np.ndarray], masks: list[np.ndarray], limit: int) -> None:
        self.parts: list[tuple[Block, np.ndarray]] = []
        filters, values = [], []
        share = min(1.0, limit / max(sum(int(mask.sum()) for mask in masks), 1))
        for block, image, mask in zip(blocks, components, masks):
            # Bands of rows, so that the pixels kept are spread over the block and still have neighbours.
            mask = mask & (np.arange(len(mask)) % 28 < max(28 * share, 6))[:, None]
            index = np.cumsum(mask).reshape(mask.shape) - 1
            row, column = np.nonzero(ndimage.binary_erosion(mask))
            if len(row):
                taps = np.stack([index[row + i, column + j] for i, j in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]], 1)
                entries = np.tile([4.0, -1, -1, -1, -1], len(row)), taps.ravel(), 5 * np.arange(len(row) + 1)
                filters.append(sparse.csr_array(entries, shape=(len(row), int(mask.sum()))))
                values.append(image[mask])
                self.parts.append((block, mask))
        self.count = sum(part.shape[0] for part in filters)
        if filters:
            self.filter = sparse.block_diag(filters, format="csr")
            self.hs = self.filter @ np.concatenate(values)[:, : max(self.count // 8, 1)]


def _noise_gain(psf: Psf, ratio: PerAxis) -> float:
    """What becomes of white noise of unit variance under the PSF and then the HS grid's Laplacian."""
    shape = [size + 4 * int(np.ceil(step)) for size, step in zip(psf.kernel.shape, ratio)]
    down, across = (2 - 2 * np.cos(2 * np.pi * np.fft.fftfreq(size) * step) for size, step in zip(shape, ratio))
    return float(np.mean(np.abs(np.fft.fft2(psf.kernel, shape) * np.add.outer(down, across)) ** 2))


class _Regression:
    """The MS's Laplacian on the HS's, with robust weights that are fixed at the start.

    The MS's noise is taken out of both sums of squares. Left in, it would favour a wide PSF, which averages it away.
    """

    def __init__(self, hs: np.ndarray, ms: np.ndarray, noise_gain: float, ms_noise: np.ndarray) -> None:
        left = _left(ms, np.linalg.qr(hs)[0])
        size = np.linalg.norm(left / (np.linalg.norm(left, axis=0) + 1e-30), axis=1, keepdims=True)
        self.weights = 1 / np.sqrt(1 + (size / (3 * np.median(size) + 1e-30)) ** 2)  # Cauchy's
        self.basis = np.linalg.qr(hs * self.weights)[0]
        self.inflation = np.sqrt(len(hs) / (len(hs) - self.basis.shape[1]))
        ms = ms * self.weights
        total, left = np.square(ms).sum(0) + 1e-30, np.square(_left(ms, self.basis) * self.inflation).sum(0)
        guess = np.where(np.isfinite(ms_noise), ms_noise, 0) ** 2 * np.square(self.weights).sum()
        self.noise = np.minimum(guess, np.minimum(left, 0.7 * total) / noise_gain)
        self.scale = np.sqrt(left / (total - self.noise * noise_gain)) + 1e-9

    def _shares(self, ms: np.ndarray, noise_gain: float) -> tuple[np.ndarray, np.ndarray]:
        """The residual and the noise's energy, each relative to the signal."""
        ms = ms * self.weights
        total = np.square(ms).sum(0) + 1e-30
        signal = np.maximum(total - self.noise * noise_gain, 0.1 * total)
        return _left(ms, self.basis) * self.inflation / np.sqrt(signal), self.noise * noise_gain / signal

    def residual(self, ms: np.ndarray, noise_gain: float) -> np.ndarray:
        """Its sum of squares is, but for a constant, the sum over bands of 1 - R² relative to where it started."""
        left, noise = self._shares(ms, noise_gain)
        return np.r_[(left / self.scale).ravel(), np.sqrt(np.maximum(30 - noise / self.scale**2, 0))]

    def explained(self, ms: np.ndarray, noise_gain: float) -> np.ndarray:
        left, noise = self._shares(ms, noise_gain)
        return np.clip(1 - np.square(left).sum(0) + noise, 0, 1)


def _left(ms: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return ms - basis @ (basis.T @ ms)


def refine(
    blocks: list[Block],
    patches: list[Patch],
    geometry: Geometry,
    psf: Psf,
    free: tuple[bool, bool],
    ms_noise: np.ndarray,
    tolerance: float,
    progress: Progress,
) -> tuple[Geometry, Psf, np.ndarray | None]:
    """Polish the shift and the PSF, where each is `free`, by least squares on the patches' usable pixels.

    Also returns each MS band's R², or None if there are too few pixels.
    """
    most = int(np.clip(_REFINE_VALUES / geometry.mean_ratio**2, *_REFINE_PIXELS))
    laplacian = _Laplacian(blocks, [patch.components for patch in patches], [patch.usable for patch in patches], most)
    if laplacian.count < MIN_PIXELS:
        return geometry, psf, None
    trial = _Trial(laplacian, geometry, None if free[1] else psf)
    start = np.r_[0, 0, np.divide(psf.sigma, geometry.ratio), boxiness_of(psf.spec)]
    values, varied = np.clip(start, _LOW + 0.01, _HIGH - 0.01), np.repeat(free, [2, 3])
    ms_high_pass = lru_cache(8)(lambda *values: trial.ms_high_pass(np.array(values)))  # the solver comes back to some
    regression = _Regression(laplacian.hs, *ms_high_pass(*values), ms_noise)

    def residual(chosen: np.ndarray) -> np.ndarray:
        """`chosen` are the free values plus one, which gives the solver's first step a useful size."""
        trying = values.copy()
        trying[varied] = chosen - 1
        return regression.residual(*ms_high_pass(*trying))

    def jacobian(chosen: np.ndarray) -> np.ndarray:
        steps = np.where(chosen + _STEP > _HIGH[varied] + 1, -_STEP, _STEP)
        moved = progress.map(residual, chosen + np.diag(steps))
        return (np.array(moved) - residual(chosen)).T / steps

    if varied.any():
        first, bounds = values[varied] + 1, (_LOW[varied] + 1, _HIGH[varied] + 1)
        enough = tolerance * len(ms_noise) / np.square(residual(first)).sum()
        values[varied] = optimize.least_squares(residual, first, jacobian, bounds, ftol=enough, max_nfev=12).x - 1
    down, across = (geometry.shift + values[:2] * geometry.ratio).tolist()
    return replace(geometry, shift=(down, across)), trial.psf(values), regression.explained(*ms_high_pass(*values))


class _Trial:
    """The MS under trial values: a further shift and the PSF's sigma, both in HS pixels, then its boxiness."""

    def __init__(self, laplacian: _Laplacian, geometry: Geometry, given: Psf | None) -> None:
        self._laplacian, self._geometry, self._given = laplacian, geometry, given
        self._centres = [block.centres(geometry)[mask] for block, mask in laplacian.parts]

    def psf(self, values: np.ndarray) -> Psf:
        down, across = values[2:4] * self._geometry.ratio
        return self._given or make_psf(softened_box((down, across), values[4]), self._geometry.ratio)

    def ms_high_pass(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The Laplacian of the degraded MS (pixels, bands), and the variance that unit MS noise has in it."""
        psf, geometry, parts = self.psf(values), self._geometry, []
        for (block, _), centres in zip(self._laplacian.parts, self._centres):
            moved = centres + values[:2] * geometry.ratio
            operator, _ = spatial_operator(moved, psf, geometry, block.rows, block.columns, block.ms_valid)
            parts.append(product(operator, block.ms_filled.reshape(operator.shape[1], -1)))
        return self._laplacian.filter @ np.concatenate(parts), _noise_gain(psf, geometry.ratio)
