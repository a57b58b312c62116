"""The one spatial operator, BS: each HS pixel is a PSF-weighted sum of the MS pixels round its centre."""

from typing import Any

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled, helper
from hsmsfuse.base.lanes import LANES, Lanes, item, load, maximum, minimum, store, total, zeros
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import FLOOR, STEPS, Psf

_ROUNDING = 1e-5  # of a sum of weights in float32


def spread_stencil(geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """A PSF is widened by adding its second differences: down, across and mixed.

    Returns their step in MS pixels, which is about half an HS pixel, and their factors for a `spread` of 1.
    """
    step = np.maximum(np.rint(0.45 * np.array(geometry.ratio)), 1).astype(np.int64)
    down, across = geometry.ratio / step
    return step, np.array([down**2 / 2, across**2 / 2, down * across / 4])


def spatial_operator(
    centres: np.ndarray,
    psf: Psf,
    geometry: Geometry,
    rows: np.ndarray,
    columns: np.ndarray,
    valid: np.ndarray,
    spread: np.ndarray | None = None,
    most_outside: float = 1.0,
) -> tuple[sparse.csr_array, np.ndarray]:
    """A matrix from a window's MS pixels to HS pixels at `centres` (pixels, 2), and each PSF's share that lies outside.

    The window is the MS `rows` and `columns`. Weight that falls outside it, or on a pixel that is not `valid`, is
    outside, and the rest is scaled to sum to one. `spread` (pixels, 3) adds to each PSF's variance down, its variance
    across and their covariance, in squared HS pixels. A row with more than `most_outside` is left empty.
    """
    cos, sin = np.cos(geometry.angle), np.sin(geometry.angle)
    reach = np.abs([[cos, sin], [sin, cos]]) @ psf.reach
    (step, scales), mixing = spread_stencil(geometry), np.empty((0, 3))
    if spread is not None:
        reach, mixing = reach + step, spread * scales
    places = []
    for indices, size in zip((rows, columns), geometry.ms.shape):
        places.append(np.full(size, -1, np.int32))
        places[-1][indices] = np.arange(len(indices))
    *matrix, outside = _footprints(
        np.ascontiguousarray(centres, float),
        psf.down,
        psf.across,
        cos,
        sin,
        reach,
        mixing,
        step,
        *places,
        geometry.cyclic,
        np.ascontiguousarray(valid).view(np.uint8),
        most_outside,
    )
    return sparse.csr_array(tuple(matrix), shape=(len(centres), valid.size)), outside


@helper
def _value(table: np.ndarray, term: int, offset: float) -> float:
    at = offset * STEPS + table.shape[1] // 2
    if not 0 <= at < table.shape[1] - 1:
        return 0.0
    low = int(at)
    before, after = item(table, term * table.shape[1] + low), item(table, term * table.shape[1] + low + 1)
    return before + (at - low) * (after - before)


@helper
def _place(places: np.ndarray, index: int, cyclic: bool) -> int:
    if 0 <= index < len(places):
        return places[index]
    return places[index % len(places)] if cyclic else -1


@helper
def _tabulate(
    plain: np.ndarray, first: int, shape: tuple[int, int], y: float, x: float, psf: tuple[Any, ...], profile: np.ndarray
) -> None:
    """The PSF at whole steps from the offset (y, x), into the rows of `plain` from the flat index `first` on."""
    down, across, cos, sin = psf
    stride, flat = plain.shape[1], plain.reshape(-1)
    for term in range(len(down)):
        if abs(sin) < 1e-9:
            for j in range(shape[1]):
                profile[j] = _value(across, term, x + j)
            for i in range(shape[0]):
                factor = _value(down, term, y + i)
                for j in range(0, shape[1], LANES):
                    at = first + i * stride + j
                    store(plain, at, factor * load(profile, j) + (load(plain, at) if term else zeros()))
        else:
            for i in range(shape[0]):
                for j in range(shape[1]):
                    u, v, at = cos * (y + i) + sin * (x + j), cos * (x + j) - sin * (y + i), first + i * stride + j
                    flat[at] = _value(down, term, u) * _value(across, term, v) + (flat[at] if term else 0)


@helper
def _widened(plain: np.ndarray, at: int, up: int, side: int, down: float, across: float, mixed: float) -> Lanes:
    """The weights at a flat index, with their second differences added. `up` and `side` are the steps of those."""
    corners = load(plain, at - up - side) + load(plain, at + up + side)
    corners = corners - load(plain, at - up + side) - load(plain, at + up - side)
    return (
        (1 - 2 * down - 2 * across) * load(plain, at)
        + down * (load(plain, at - up) + load(plain, at + up))
        + across * (load(plain, at - side) + load(plain, at + side))
        + mixed * corners
    )


@helper
def _faded(weights: Lanes) -> Lanes:
    """Zero below `FLOOR` in size, unchanged above twice that, and straight between."""
    doubled = 2.0 * (weights - minimum(maximum(weights, -FLOOR), FLOOR))
    return minimum(maximum(doubled, minimum(weights, 0.0)), maximum(weights, 0.0))


@compiled
def _footprints(
    centres: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    cos: float,
    sin: float,
    reach: np.ndarray,
    mixing: np.ndarray,
    step: np.ndarray,
    row_places: np.ndarray,
    column_places: np.ndarray,
    cyclic: bool,
    valid: np.ndarray,
    most_outside: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    height, width = int(2 * reach[0]) + 1, int(2 * reach[1]) + 1
    wide = -(-width // LANES) * LANES
    data = np.empty(len(centres) * height * width + 1, np.float32)
    indices = np.empty(len(data), np.int32)
    starts, outside = np.zeros(len(centres) + 1, np.int32), np.ones(len(centres))
    plain = np.zeros((height + 2 * step[0], wide + 2 * step[1]), np.float32)  # with zeros all round
    up, side = step[0] * plain.shape[1], step[1]
    weights, profile = np.empty((height, wide), np.float32), np.zeros(wide, np.float32)
    within = np.zeros(wide, np.float32)
    within[:width] = 1
    places, present, count = np.empty(width, np.int32), np.empty(width, np.uint8), 0
    for pixel in range(len(centres)):
        top, left = int(np.ceil(centres[pixel, 0] - reach[0])), int(np.ceil(centres[pixel, 1] - reach[1]))
        y, x = top - centres[pixel, 0], left - centres[pixel, 1]
        _tabulate(plain, up + side, (height, width), y, x, (down, across, cos, sin), profile)
        sums = zeros()
        for i in range(height):
            for j in range(0, width, LANES):
                at = up + side + i * plain.shape[1] + j
                if len(mixing):
                    lanes = _widened(plain, at, up, side, mixing[pixel, 0], mixing[pixel, 1], mixing[pixel, 2])
                else:
                    lanes = load(plain, at)
                lanes = _faded(lanes) * load(within, j)
                store(weights, i * wide + j, lanes)
                sums = sums + lanes
        for j in range(width):
            place = _place(column_places, left + j, cyclic)
            places[j], present[j] = max(place, 0), place >= 0
        for i in range(height):
            line = _place(row_places, top + i, cyclic) * valid.shape[1]
            for j in range(width if line >= 0 else 0):  # every weight is written, and the next replaces one not kept
                weight, index = item(weights, i * wide + j), line + item(places, j)
                data[np.uint64(count)], indices[np.uint64(count)] = weight, index
                count += (weight != 0) & (item(present, j) & item(valid, index) != 0)
        inside, whole = 0.0, total(sums)
        for entry in range(np.uint64(starts[pixel]), np.uint64(count)):
            inside += data[entry]
        seen = inside > 0.05 * whole
        if seen:
            outside[pixel] = abs(1 - inside / whole) if abs(inside - whole) > _ROUNDING * whole else 0.0
        if seen and outside[pixel] <= most_outside:
            scale = np.float32(1 / inside)
            for entry in range(np.uint64(starts[pixel]), np.uint64(count)):
                data[entry] *= scale
        else:
            count = starts[pixel]
        starts[pixel + 1] = count
    return data[:count], indices[:count], starts, outside
