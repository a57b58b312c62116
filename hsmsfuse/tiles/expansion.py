"""From an estimate to stored values, a strip of pixels at a time, and what the two sensors would see of those."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmsfuse.base.dense import multiply, packed
from hsmsfuse.base.jit import compiled, helper
from hsmsfuse.base.lanes import LANES, item, load, load_some, maximum, minimum, padded, store, total, zeros
from hsmsfuse.fusion.model import Estimate
from hsmsfuse.io.output.encoding import encode_strip
from hsmsfuse.sensors.block import Observation
from hsmsfuse.tiles.limits import storable_range
from hsmsfuse.tiles.plan import Plan

_STRIP = 240  # pixels, whose values stay in the processor's cache; a power of two would put all bands in one cache set
_BLOCK = 12  # pixels whose spectra stay in its innermost one


@dataclass(frozen=True)
class Expanded:
    stored: np.ndarray  # (bands, rows, columns)
    clipped: int  # values that the output's type could not hold
    as_hs: np.ndarray  # the written values, degraded to the used HS pixels, as (pixels, bands and then zeros)
    as_ms: np.ndarray  # and through the MS's response, as (the stored pixels, MS bands)


def expand(
    plan: Plan, estimate: Estimate, observation: Observation, pixels: np.ndarray, headroom: np.ndarray
) -> Expanded:
    """Store the MS `pixels` (rows, columns) of a window. `headroom` multiplies the ceiling at each MS pixel.

    The rest of the window is expanded too, since the HS sees it, and is not stored.
    """
    encoding, subspace, response = plan.encoding, plan.model.subspace, plan.model.sensors.response
    kept, bands = encoding.placed(plan.scene.pair.hs_bands)
    count, covered = len(subspace.mean), observation.covered.ravel()
    storable = np.tile([[-np.inf], [np.inf]], count)
    storable[:, kept] = storable_range(encoding, bands)
    spline, nodes = estimate.spline, estimate.nodes
    if spline is None or nodes is None:
        restoring = np.empty(0, np.float32), np.empty(0, np.int32), np.empty((0, count), np.float32)
    else:
        restoring = spline.data, spline.indices, nodes
    cube = estimate.coefficients, packed(np.r_[subspace.basis.T, subspace.mean[None]]), restoring
    limits = padded(np.r_[plan.limits, storable]), headroom

    seeing, to_ms = observation.operator.T.tocsr(), padded(response.matrix)
    as_hs = np.zeros((seeing.shape[1], to_ms.shape[1]), np.float32)
    halo = np.diff(seeing.indptr) > 0
    needed, halo[pixels] = halo | covered, False
    order = np.r_[pixels.ravel(), np.flatnonzero(halo)]
    as_ms = np.zeros((len(order), len(to_ms)), np.float32)
    sensors = seeing.data, seeing.indices, seeing.indptr, as_hs, to_ms, as_ms

    whole = len(bands) == len(encoding.bands)
    stored = np.empty((len(bands), *pixels.shape), encoding.dtype) if whole else encoding.blank(*pixels.shape)
    output = np.arange(count)[kept].copy(), np.array(bands), covered[pixels.ravel()], stored.reshape(len(stored), -1)
    clipped = _expand(order, needed[order], cube, limits, sensors, *output, encoding.constants)
    return Expanded(stored, clipped, as_hs, as_ms[: pixels.size] + response.offset.astype(np.float32))


@compiled
def _expand(
    order: np.ndarray,
    needed: np.ndarray,
    cube: tuple[Any, ...],
    limits: tuple[np.ndarray, np.ndarray],
    sensors: tuple[np.ndarray, ...],
    kept: np.ndarray,
    bands: np.ndarray,
    valid: np.ndarray,
    stored: np.ndarray,
    constants: tuple[Any, ...],
) -> int:
    """Take the pixels in this `order`, and store the first of them. Returns how many values had to be clipped.

    Those that are not `needed` are neither stored as valid nor seen by the HS.
    """
    by_band, clipped = np.zeros((len(kept), _STRIP), np.float32), 0
    for start in range(0, len(order), _STRIP):
        _strip(order[start : start + _STRIP], needed[start:], start, cube, limits, sensors, kept, by_band)
        if start < len(valid):
            clipped += encode_strip(by_band, bands, valid[start : start + _STRIP], stored, start, constants)
    return clipped


@compiled
def _strip(
    pixels: np.ndarray,
    needed: np.ndarray,
    start: int,
    cube: tuple[Any, ...],
    limits: tuple[np.ndarray, np.ndarray],
    sensors: tuple[np.ndarray, ...],
    kept: np.ndarray,
    by_band: np.ndarray,
) -> None:
    """The `kept` bands of these pixels, into `by_band` (bands, pixels)."""
    coefficients, basis, restoring = cube
    rows = np.zeros((_BLOCK, coefficients.shape[1]), np.float32)
    spectra = np.empty((_BLOCK, basis.shape[1]), np.float32)
    for first in range(0, len(pixels), _BLOCK):
        block = pixels[first : first + _BLOCK]
        if not needed[first : first + len(block)].any():
            continue
        for index, pixel in enumerate(block):
            for term in range(rows.shape[1]):
                rows[index, term] = item(coefficients, pixel * rows.shape[1] + term)
        multiply(rows, basis, spectra)
        _restore_and_limit(spectra, block, *restoring, *limits)
        for row, band in enumerate(kept):
            for index in range(_BLOCK):
                by_band[row, np.uint64(first + index)] = item(spectra, index * spectra.shape[1] + band)
        _observe(spectra, block, start + first, limits[0], *sensors)


@helper
def _restore_and_limit(
    spectra: np.ndarray,
    pixels: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
    nodes: np.ndarray,
    limits: np.ndarray,
    headroom: np.ndarray,
) -> None:
    """Add the spline, which has nine `weights` on its `nodes` for each pixel or none, and apply the physical limits."""
    width, bands = spectra.shape[1], nodes.shape[1]
    for index, pixel in enumerate(pixels):
        first = index * width
        for entry in range(9 * pixel, 9 * pixel + 9 if len(weights) else 0, 3):
            a, b, c = item(weights, entry), item(weights, entry + 1), item(weights, entry + 2)
            x, y, z = item(places, entry) * bands, item(places, entry + 1) * bands, item(places, entry + 2) * bands
            for lane in range(0, width, LANES):
                value = load(spectra, first + lane) + a * load_some(nodes, x + lane)
                store(spectra, first + lane, value + b * load_some(nodes, y + lane) + c * load_some(nodes, z + lane))
        room = headroom[pixel]
        for lane in range(0, width, LANES):
            floor, ceiling = load(limits, lane), load(limits, width + lane)
            value = maximum(floor, load(spectra, first + lane))
            store(spectra, first + lane, minimum(maximum(room * ceiling, ceiling), value))


@helper
def _observe(
    spectra: np.ndarray,
    pixels: np.ndarray,
    start: int,
    limits: np.ndarray,
    weights: np.ndarray,
    hs_pixels: np.ndarray,
    starts: np.ndarray,
    as_hs: np.ndarray,
    to_ms: np.ndarray,
    as_ms: np.ndarray,
) -> None:
    """Clip the spectra as the output's type will, add each to the HS pixels that see it, and pass it to the MS."""
    width = spectra.shape[1]
    for index, pixel in enumerate(pixels):
        first = index * width
        for lane in range(0, width, LANES):
            least, most = load(limits, 2 * width + lane), load(limits, 3 * width + lane)
            store(spectra, first + lane, minimum(most, maximum(least, load(spectra, first + lane))))
        for entry in range(starts[pixel], starts[pixel + 1]):
            weight, at = item(weights, entry), item(hs_pixels, entry) * width
            for lane in range(0, width, LANES):
                store(as_hs, at + lane, load(as_hs, at + lane) + weight * load(spectra, first + lane))
        for band in range(len(to_ms)):
            sums = zeros()
            for lane in range(0, width, LANES):
                sums = sums + load(to_ms, band * width + lane) * load(spectra, first + lane)
            as_ms[start + index, band] = total(sums)
