"""Inter-band co-registration of the MS: each band's shift against the HS, less the shift that most bands share."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hsmsfuse.calibration.regression import partialled_out, regression, robust_regression
from hsmsfuse.calibration.sampling.patches import Patch, high_passed
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.filters import high_pass, separable
from hsmsfuse.sensors.geometry import Geometry

_FEWEST = 100  # HS pixels
_LEAST_OFFSET, _MOST_OFFSET = 0.15, 1.5  # the first in MS pixels, and the second in HS pixels
_LEAST_GAIN = 0.1  # the share of a residual that a correction must remove
_SLACK = 0.02  # of `_discord`; false offsets in real aerial images raised it by 0.3 or more
_SIGNIFICANT = 12  # standard errors, which are too small by half, since neighbouring residuals are alike
_LOBES = 5  # of the Lanczos kernel; so many keep the noise white


def with_bands_moved(block: Block, offsets: np.ndarray, shape: tuple[int, int]) -> Block:
    """Each band's value at x becomes its value at x + its offset. The MS is sampled finely enough to bear that.

    Where that lies in a gap, or off an MS of this `shape`, the band shows no ground, and is flagged like a cloud.
    """
    if not offsets.any():
        return block
    ms, hidden = block.ms.copy(), block.ms_valid & ~block.ms_clear
    for band in np.flatnonzero(offsets.any(1)):
        taps = [_lanczos(offset) for offset in offsets[band]]
        moved = separable(block.ms_filled[..., band : band + 1], taps[0], taps[1], "edge")
        ms[..., band] = np.where(block.ms_valid, moved[..., 0], np.nan)
        steps = np.rint(offsets[band])
        down, across = (
            (at < 0) | (at >= size) for at, size in zip((block.rows + steps[0], block.columns + steps[1]), shape)
        )
        hidden |= down[:, None] | across | ~ndimage.shift(block.ms_valid, -steps, order=0, mode="nearest")
    return replace(block, ms=ms, clouds=hidden & block.ms_valid if hidden.any() else None)


def _lanczos(offset: float) -> np.ndarray:
    reach = int(abs(offset)) + _LOBES
    at = np.arange(-reach, reach + 1) - offset
    taps = np.sinc(at) * np.sinc(at / _LOBES) * (np.abs(at) < _LOBES)
    return taps / taps.sum()


def find_band_offsets(blocks: list[Block], patches: list[Patch], geometry: Geometry) -> np.ndarray:
    """How far each band (bands, 2) shows the ground from where most do, in MS pixels.

    Each band is registered to the HS. An offset counts if the MS's own bands then agree better, or if it is beyond
    doubt and they agree no worse.
    """
    bands = blocks[0].ms.shape[-1]
    offsets = np.zeros((bands, 2))
    if bands == 1 or sum(patch.usable.sum() for patch in patches) < _FEWEST:
        return offsets
    hs = high_passed(patches, [patch.components for patch in patches])
    found, errors = map(np.array, zip(*(_registered(patches, hs, band, geometry) for band in range(bands))))
    found -= found[np.linalg.norm(found[:, None] - found, axis=2).sum(1).argmin()]
    sizes, fullest = np.hypot(*found.T), max(blocks, key=lambda block: block.ms_clear.sum())
    for band in np.argsort(-sizes):
        if sizes[band] > _LEAST_OFFSET:
            trial = offsets.copy()
            trial[band] = found[band]
            most = _SLACK if sizes[band] > _SIGNIFICANT * errors[band] else np.log(1 - _LEAST_GAIN)
            if _discord(fullest, trial) < _discord(fullest, offsets) + most:
                offsets = trial
    return offsets


def _registered(patches: list[Patch], hs: np.ndarray, band: int, geometry: Geometry) -> tuple[np.ndarray, float]:
    """One band's offset and its standard error, by Gauss-Newton on what `hs` (pixels, components) leaves."""
    offset, views = np.zeros(2), [(patch.ms.band(band), patch.centres) for patch in patches]
    for _ in range(12):
        degraded = [ms.with_slopes(centres + offset * geometry.ratio)[..., 0] for ms, centres in views]
        terms = high_passed(patches, degraded)
        weights = robust_regression(hs, terms[:, :1], 1)[1]
        left = partialled_out(hs, terms, weights)
        step = -regression(left[:, 1:], left[:, :1], weights)[:, 0]
        offset = np.clip(offset + step.clip(-0.4, 0.4), -_MOST_OFFSET, _MOST_OFFSET)
        if np.hypot(*step) < 0.004:
            break
    error = np.sqrt(left[:, 0].var() / (np.square(left[:, 1:]).sum(0).min() + 1e-300))
    return offset * geometry.ratio, float(error * geometry.mean_ratio)


def _discord(block: Block, offsets: np.ndarray) -> float:
    """The log determinant of the correlations between the high-passed bands. It falls as they come into line."""
    inside = ndimage.binary_erosion(block.ms_clear, iterations=3)
    fine = high_pass(with_bands_moved(block, offsets, block.ms_valid.shape).ms_filled, block.ms_clear, 1.5)[
        inside
    ].astype(float)
    spread = np.sqrt(np.square(fine).sum(0)) + 1e-30
    return float(np.linalg.slogdet((fine / spread).T @ (fine / spread) + 1e-6 * np.eye(len(spread)))[1])
