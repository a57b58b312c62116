"""The HS point spread function, as a continuous function of the offset in MS pixels."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hsmsfuse.base.config.parsers import MAX_PSF_SIZE, PerAxis, PsfSpec
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.lazy import cached_property
from hsmsfuse.io.tables.sheets import read_matrix

STEPS = 32  # table entries to a pixel
FLOOR = 1.5e-3  # weights fade to nothing between twice this share of the peak and this share
MAX_REACH = 8  # HS pixels
_RINGING = 4  # pixels beyond a sharp edge at which its spline has died away


@dataclass(frozen=True)
class Psf:
    """weight(u, v) = sum over terms of down[term](u) x across[term](v), tabulated about the middle entry."""

    spec: PsfSpec
    down: np.ndarray
    across: np.ndarray

    @property
    def reach(self) -> PerAxis:
        return self.down.shape[1] // 2 / STEPS, self.across.shape[1] // 2 / STEPS

    @cached_property
    def kernel(self) -> np.ndarray:
        """The weights at whole offsets."""
        down, across = (table[:, table.shape[1] // 2 % STEPS :: STEPS] for table in (self.down, self.across))
        weights = down.T @ across
        return weights / weights.sum()

    @cached_property
    def profiles(self) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's sums along each row and down each column."""
        return self.kernel.sum(1), self.kernel.sum(0)

    @cached_property
    def spline_profiles(self) -> tuple[np.ndarray, np.ndarray]:
        """Taps that apply those and give the coefficients of the result's cubic spline, in one pass."""
        down, across = (ndimage.spline_filter1d(np.pad(taps, 1)) for taps in self.profiles)
        return down, across

    @property
    def averaging(self) -> float:
        """The share of white noise's variance that it lets through."""
        return float(np.square(self.kernel).sum())

    @property
    def sigma(self) -> PerAxis:
        """The standard deviation along each axis."""
        spreads = []
        for weights in self.profiles:
            at = np.arange(len(weights))
            spreads.append(float(np.sqrt(max(weights @ (at - weights @ at) ** 2, 0))))
        return spreads[0], spreads[1]


def make_psf(spec: PsfSpec, ratio: PerAxis) -> Psf:
    if spec.file:
        down, across = _kernel_terms(spec)
    else:
        down, across = (_profile(spec, axis, ratio[axis])[None] for axis in (0, 1))
    peak = np.sqrt(np.abs(down[:, ::4].T @ across[:, ::4]).max())
    psf = Psf(spec, _trimmed(down / peak), _trimmed(across / peak))
    if (np.array(psf.reach) > MAX_REACH * np.array(ratio) + _RINGING).any():
        raise InputError(f"psf: it reaches further than {MAX_REACH} HS pixels. Its sizes are in MS pixels, not metres.")
    return psf


def softened_box(total_sigma: PerAxis, boxiness: float) -> PsfSpec:
    """The family that is estimated: a box blurred by a Gaussian. `boxiness` is the box's share of the variance."""
    width = np.sqrt(12 * boxiness * np.square(total_sigma) + 1).tolist()
    sigma = (np.sqrt(1 - boxiness) * np.array(total_sigma)).tolist()
    return PsfSpec("box", sigma=(sigma[0], sigma[1]), width=(width[0], width[1]))


def boxiness_of(spec: PsfSpec) -> float:
    box = (spec.width[0] ** 2 - 1) / 12 if spec.width else 0.0
    return box / (box + spec.sigma[0] ** 2 + 1e-12) if spec.sigma else 1.0


def _profile(spec: PsfSpec, axis: int, ratio: float) -> np.ndarray:
    sigma = spec.sigma[axis] if spec.sigma else 0.0
    if spec.nyquist:
        sigma = ratio * np.sqrt(-2 * np.log(spec.nyquist[axis])) / np.pi
    is_box = spec.type == "box"
    size = spec.size[axis] if spec.size and not is_box else 2 * int(4 * sigma + 1) + 1
    squares = (np.arange(size) - (size - 1) / 2) ** 2
    taps = np.exp(-(squares - squares.min()) / max(2 * sigma**2, 1e-6))
    return _through_box(taps, (spec.width or spec.size or (ratio, ratio))[axis] if is_box else 1.0)


def _through_box(taps: np.ndarray, width: float) -> np.ndarray:
    """The taps' sum over a sliding box, from the cubic spline of their running total.

    A box one pixel wide gives the spline through the taps. One whose edges fall on pixel edges is an exact mean.
    """
    half = int(np.ceil((len(taps) + width) / 2 + _RINGING))
    at = np.arange(-half * STEPS, half * STEPS + 1) / STEPS
    total = np.cumsum(np.pad(taps, (_RINGING + 1, _RINGING)))
    edges = at + np.array([[-width / 2], [width / 2]]) + len(taps) / 2 + _RINGING
    low, high = ndimage.map_coordinates(total, edges.reshape(1, -1), order=3, mode="nearest").reshape(2, -1)
    return high - low


def _kernel_terms(spec: PsfSpec) -> tuple[np.ndarray, np.ndarray]:
    assert spec.file is not None
    kernel = np.array(read_matrix(spec.file))
    if max(kernel.shape) > MAX_PSF_SIZE or kernel.sum() <= 0:
        raise InputError(f"psf: {spec.file} must have a positive sum and at most {MAX_PSF_SIZE} rows and columns.")
    left, strengths, right = np.linalg.svd(kernel, full_matrices=False)
    terms = np.flatnonzero(strengths > 1e-5 * strengths[0])
    down, across = (
        np.array([_through_box(side[term] * np.sqrt(strengths[term]), 1) for term in terms]) for side in (left.T, right)
    )
    return down, across


def _trimmed(table: np.ndarray) -> np.ndarray:
    size = np.abs(table).max(0)
    kept = np.flatnonzero(size > FLOOR * size.max())
    cut = max(min(kept[0], len(size) - 1 - kept[-1]) - 1, 0)
    return np.ascontiguousarray(table[:, cut : len(size) - cut])
