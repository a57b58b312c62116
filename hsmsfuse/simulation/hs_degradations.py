"""An HS that is misregistered against its own grid: a warp, a resampled swath, and two detectors."""

import numpy as np
from scipy import sparse

from hsmsfuse.base.cube import Grid
from hsmsfuse.sensors.geometry import Geometry, positions
from hsmsfuse.sensors.operator import spatial_operator
from hsmsfuse.sensors.psf import Psf
from hsmsfuse.simulation.degradations import Degradations

HS_DEGRADATIONS = ("warp", "nearest", "bilinear", "detectors")
_WARP_WIDTH = 5  # HS pixels
_DETECTOR_DIRECTION = np.array([0.8, -0.6])  # a unit step down and to the left


def hs_with_degradations(
    cube: np.ndarray, geometry: Geometry, psf: Psf, noise: np.ndarray, degradations: Degradations
) -> np.ndarray:
    """The HS (bands, rows, columns) of a cube on the MS grid. `noise` is each band's sigma at the detector."""
    shape = geometry.hs.shape
    nominal = positions(*map(np.arange, shape))
    if degradations.has("warp"):
        drift = [degradations.smooth_field(f"warp {axis}", shape, _WARP_WIDTH) for axis in ("down", "across")]
        nominal += degradations.sizes["warp"] * np.stack(drift, -1)
    samples, resampling = _swath(nominal.reshape(-1, 2), degradations)
    if degradations.has("detectors"):
        half, apart = len(cube) // 2, degradations.sizes["detectors"] * _DETECTOR_DIRECTION
        values = np.r_[
            _observe(cube[:half], samples, geometry, psf), _observe(cube[half:], samples + apart, geometry, psf)
        ]
    else:
        values = _observe(cube, samples, geometry, psf)
    values += noise[:, None] * degradations.random("HS noise").standard_normal(values.shape)
    return (resampling @ values.T).T.reshape(len(cube), *shape).astype(np.float32)


def _swath(wanted: np.ndarray, degradations: Degradations) -> tuple[np.ndarray, sparse.csr_array]:
    """Where the instrument took its samples (samples, 2), and the matrix that makes the `wanted` pixels of them.

    A swath is the HS's lattice, turned about the first pixel. Positions are in HS pixels.
    """
    if not degradations.has("nearest", "bilinear"):
        return wanted, sparse.eye_array(len(wanted), format="csr")
    angle = np.radians(degradations.sizes.get("nearest") or degradations.sizes["bilinear"])
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    in_swath = (wanted @ axes.T)[:, None]
    if degradations.has("nearest"):
        taps, weights = np.rint(in_swath), np.ones((len(wanted), 1))
    else:
        taps = np.floor(in_swath) + [[0, 0], [0, 1], [1, 0], [1, 1]]
        weights = np.prod(1 - np.abs(taps - in_swath), -1)
    samples, sample_of_tap = np.unique(taps.reshape(-1, 2).astype(int), axis=0, return_inverse=True)
    pixel_of_tap = np.repeat(np.arange(len(wanted)), weights.shape[1])
    return samples @ axes, sparse.csr_array((weights.ravel(), (pixel_of_tap, sample_of_tap.ravel())))


def _observe(cube: np.ndarray, samples: np.ndarray, geometry: Geometry, psf: Psf) -> np.ndarray:
    """The PSF's view (bands, samples) from HS positions. Beyond an open boundary the ground is mirrored."""
    centres = geometry.to_ms(samples)
    beyond = max(-centres.min(), (centres - geometry.ms.shape).max() + 1, 0)
    margin = 0 if geometry.cyclic else int(np.ceil(beyond + max(psf.reach)))
    valid = np.pad(np.isfinite(cube).all(0), margin, "symmetric")
    padded = Geometry(geometry.hs, Grid(valid.shape), False, geometry.cyclic, geometry.ratio)
    rows, columns = map(np.arange, valid.shape)
    operator, outside = spatial_operator(centres + margin, psf, padded, rows, columns, valid)
    values = np.empty((len(cube), len(samples)))
    for row, band in zip(values, cube):
        row[:] = operator @ np.pad(band, margin, "symmetric").ravel()
    values[:, outside > 0.5] = np.nan
    return values
