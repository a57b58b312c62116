"""From an estimate to stored values, a strip of pixels at a time, and what the two sensors would see of those.

Until its limits act, the cube is linear in the estimate, and so is what a sensor sees of it. That part is computed from
the coefficients. Only the few spectra that a limit changes are degraded one by one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.lanes import product
from hsmsfuse.base.sparse import sparse_product
from hsmsfuse.fusion.model import Estimate
from hsmsfuse.sensors.block import Observation
from hsmsfuse.tiles.limits import storable_range
from hsmsfuse.tiles.plan import Plan

_STRIP = 480  # pixels, whose values stay in the processor's cache; a power of two would put all bands in one cache set


@dataclass(frozen=True)
class Expanded:
    stored: np.ndarray  # (bands, rows, columns)
    clipped: int  # values that the output's type could not hold
    as_hs: np.ndarray  # the written values, degraded to the used HS pixels, as (pixels, bands)
    as_ms: np.ndarray  # and through the MS's response, as (the window's pixels, MS bands)


def expand(
    plan: Plan,
    estimate: Estimate,
    observation: Observation,
    pixels: np.ndarray,
    hs_pixels: np.ndarray,
    headroom: np.ndarray,
) -> Expanded:
    """Store the MS `pixels` (rows, columns) of a window. `headroom` multiplies the ceiling at each MS pixel.

    `hs_pixels` is a mask over the used HS pixels. The part of the halo that those see is limited too, and not stored.
    """
    encoding, subspace, response = plan.encoding, plan.model.subspace, plan.model.sensors.response
    basis = np.r_[subspace.basis.T, subspace.mean[None]].astype(np.float32)
    to_ms = response.matrix.T.astype(np.float32)
    spline, nodes = estimate.spline, estimate.nodes
    as_hs = observation.degrade(estimate.coefficients) @ basis
    as_ms = estimate.coefficients @ (basis @ to_ms) + response.offset.astype(np.float32)
    if spline is None or nodes is None:
        spline, nodes = sparse.csr_array((len(as_ms), 0), dtype=np.float32), np.empty((0, len(to_ms)), np.float32)
    else:
        as_hs += product(sparse_product(observation.operator, spline), nodes)
        as_ms += product(spline, nodes @ to_ms)

    kept, bands = encoding.placed(plan.scene.pair.hs_bands)
    basis, nodes, limits = (np.ascontiguousarray(part[:, kept]) for part in (basis, nodes, plan.limits))
    restoring = spline.data, spline.indices, spline.indptr, nodes
    limits = np.r_[limits, storable_range(encoding, bands)]
    changed, changes = [], []

    def limited(at: np.ndarray) -> np.ndarray:
        values, by_band = estimate.coefficients[at] @ basis, np.empty((len(bands), len(at)), np.float32)
        if (count := _finish(values, at, *restoring, limits, headroom, by_band, found := np.empty_like(at))) > 0:
            changed.append(found[:count])
            changes.append(values[:count].copy())
        return by_band

    whole = len(bands) == len(encoding.bands)
    stored = np.empty((len(bands), *pixels.shape), encoding.dtype) if whole else encoding.blank(*pixels.shape)
    clipped, covered = 0, observation.covered.ravel()
    in_halo = _seen_by(observation.operator.indices, observation.operator.indptr, hs_pixels, len(covered))
    in_halo[pixels] = False
    for start in range(0, pixels.size, _STRIP):
        at = pixels.ravel()[start : start + _STRIP]
        clipped += encoding.encode(limited(at), bands, covered[at], stored, start)
    halo = np.flatnonzero(in_halo)
    for start in range(0, len(halo), _STRIP):
        limited(halo[start : start + _STRIP])
    if changed:
        at, by = np.concatenate(changed), np.concatenate(changes)
        as_hs[:, kept] += product(observation.operator[:, at], by)
        as_ms[at] += by @ to_ms[kept]
    return Expanded(stored, clipped, as_hs, as_ms)


@compiled
def _seen_by(columns: np.ndarray, starts: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Which columns of a sparse matrix have an entry in the `rows`, which is a mask."""
    seen = np.zeros(count, np.bool_)
    for row in np.flatnonzero(rows):
        for entry in range(starts[row], starts[row + 1]):
            seen[columns[entry]] = True
    return seen


@compiled
def _finish(
    values: np.ndarray,
    pixels: np.ndarray,
    spline: np.ndarray,
    spline_nodes: np.ndarray,
    spline_starts: np.ndarray,
    nodes: np.ndarray,
    limits: np.ndarray,
    headroom: np.ndarray,
    by_band: np.ndarray,
    changed: np.ndarray,
) -> int:
    """Add the spline to `values` (pixels, bands) and limit them, into `by_band` (bands, pixels).

    Returns how many spectra the limits or the output's type change. Those pixels go to the start of `changed`, and
    their changes to the start of `values`.
    """
    floor, ceiling, least, most = limits[0], limits[1], limits[2], limits[3]
    low, high, count = np.maximum(floor, least), np.minimum(ceiling, most), 0
    for index, pixel in enumerate(pixels):
        spectrum, beyond = values[index], False
        for entry in range(spline_starts[pixel], spline_starts[pixel + 1], 3):
            a, b, c = spline[entry], spline[entry + 1], spline[entry + 2]
            x, y, z = nodes[spline_nodes[entry]], nodes[spline_nodes[entry + 1]], nodes[spline_nodes[entry + 2]]
            for band in range(len(spectrum)):
                spectrum[band] += a * x[band] + b * y[band] + c * z[band]
        for band in range(len(spectrum)):
            beyond |= (spectrum[band] < low[band]) | (spectrum[band] > high[band])
        if not beyond:
            for band in range(len(spectrum)):
                by_band[band, index] = spectrum[band]
            continue
        for band in range(len(spectrum)):
            value = min(max(spectrum[band], floor[band]), max(ceiling[band], headroom[pixel] * ceiling[band]))
            by_band[band, index] = value
            values[count, band] = min(max(value, least[band]), most[band]) - spectrum[band]
        changed[count] = pixel
        count += 1
    return count
