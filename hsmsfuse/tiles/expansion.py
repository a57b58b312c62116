"""From coefficients to stored values, a strip of pixels at a time, and what the two sensors would see of those."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled
from hsmsfuse.fusion.model import Estimate
from hsmsfuse.sensors.block import Observation
from hsmsfuse.tiles.limits import storable_range
from hsmsfuse.tiles.plan import Plan

_STRIP = 240  # pixels, whose values stay in the processor's cache; a power of two would put all bands in one cache set


@dataclass(frozen=True)
class Expanded:
    stored: np.ndarray  # (bands, rows, columns)
    clipped: int  # values that the output's type could not hold
    as_hs: np.ndarray  # the written values degraded to the chosen HS pixels, as (pixels, bands)
    as_ms: np.ndarray  # and through the MS's response, as (the tile's pixels, MS bands)


def expand(
    plan: Plan,
    estimate: Estimate,
    observation: Observation,
    pixels: np.ndarray,
    hs_pixels: np.ndarray,
    headroom: np.ndarray,
) -> Expanded:
    """Store the MS `pixels` (rows, columns) of a window. `hs_pixels` is a mask over its used HS pixels.

    The pixels of the halo that those also see are computed, and not stored. `headroom` multiplies the ceiling at each
    MS pixel.
    """
    encoding, subspace, bands = plan.encoding, plan.model.subspace, plan.scene.pair.hs_bands
    whole = len(bands) == len(encoding.bands)
    stored = np.empty((len(bands), *pixels.shape), encoding.dtype) if whole else encoding.blank(*pixels.shape)
    basis = np.r_[subspace.basis.T, subspace.mean[None]].astype(np.float32)
    response = plan.model.sensors.response.matrix.T.astype(np.float32)
    limits = np.r_[plan.limits, storable_range(encoding, bands)]
    footprints = observation.operator[hs_pixels].T.tocsr()
    in_halo = np.diff(footprints.indptr) > 0
    in_halo[pixels] = False
    spline, nodes = estimate.spline, estimate.nodes
    if spline is None or nodes is None:
        spline, nodes = sparse.csr_array((len(in_halo), 0), dtype=np.float32), np.empty((0, len(bands)), np.float32)
    restoring = spline.data, spline.indices, spline.indptr, nodes, nodes.any(1)
    as_hs = np.zeros((footprints.shape[1], len(bands)), np.float32)
    degrading = footprints.data, footprints.indices, footprints.indptr, as_hs

    def finished(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, by_band = estimate.coefficients[at] @ basis, np.empty((len(bands), len(at)), np.float32)
        _finish(values, at, *restoring, limits, headroom, *degrading, by_band)
        return values, by_band

    as_ms, clipped, covered = np.empty((pixels.size, response.shape[1]), np.float32), 0, observation.covered.ravel()
    for start in range(0, pixels.size, _STRIP):
        at = pixels.ravel()[start : start + _STRIP]
        values, by_band = finished(at)
        as_ms[start : start + _STRIP] = values @ response
        clipped += encoding.encode(by_band, bands, covered[at], stored, start)
    halo = np.flatnonzero(in_halo)
    for start in range(0, len(halo), _STRIP):
        finished(halo[start : start + _STRIP])
    return Expanded(stored, clipped, as_hs, as_ms + plan.model.sensors.response.offset.astype(np.float32))


@compiled
def _finish(
    values: np.ndarray,
    pixels: np.ndarray,
    spline: np.ndarray,
    spline_nodes: np.ndarray,
    spline_starts: np.ndarray,
    nodes: np.ndarray,
    active: np.ndarray,
    limits: np.ndarray,
    headroom: np.ndarray,
    weights: np.ndarray,
    hs_pixels: np.ndarray,
    starts: np.ndarray,
    as_hs: np.ndarray,
    by_band: np.ndarray,
) -> None:
    """Add the spline to (pixels, bands) and limit them, into `by_band`. Then add them, as stored, into `as_hs`."""
    floor, ceiling, least, most = limits[0], limits[1], limits[2], limits[3]
    for index, pixel in enumerate(pixels):
        spectrum, room = values[index], headroom[pixel]
        for entry in range(spline_starts[pixel], spline_starts[pixel + 1]):
            if active[spline_nodes[entry]]:
                weight, node = spline[entry], nodes[spline_nodes[entry]]
                for band in range(len(spectrum)):
                    spectrum[band] += weight * node[band]
        for band in range(len(spectrum)):
            spectrum[band] = min(max(spectrum[band], floor[band]), max(ceiling[band], room * ceiling[band]))
    for band in range(len(by_band)):
        for index in range(len(pixels)):
            by_band[band, index] = values[index, band]
    for index, pixel in enumerate(pixels):
        spectrum = values[index]
        for band in range(len(spectrum)):
            spectrum[band] = min(max(spectrum[band], least[band]), most[band])
        for entry in range(starts[pixel], starts[pixel + 1]):
            weight, total = weights[entry], as_hs[hs_pixels[entry]]
            for band in range(len(spectrum)):
                total[band] += weight * spectrum[band]
