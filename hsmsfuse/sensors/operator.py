"""The one spatial operator, BS: each HS pixel is a PSF-weighted sum of the MS pixels round its centre."""

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import FLOOR, STEPS, Psf


def spread_step(geometry: Geometry) -> np.ndarray:
    """MS pixels between the copies of the PSF whose mixture widens or narrows it: about half an HS pixel."""
    return np.maximum(np.rint(0.45 * np.array(geometry.ratio)), 1).astype(np.int64)


def spatial_operator(
    centres: np.ndarray,
    psf: Psf,
    geometry: Geometry,
    rows: np.ndarray,
    columns: np.ndarray,
    valid: np.ndarray,
    spread: np.ndarray | None = None,
) -> tuple[sparse.csr_array, np.ndarray]:
    """A matrix from a window's MS pixels to HS pixels at `centres` (pixels, 2), and each PSF's share that lies outside.

    The window is the MS `rows` and `columns`. Weight that falls outside it, or on a pixel that is not `valid`, is
    outside, and the rest is scaled to sum to one. `spread` (pixels, 3) adds to each PSF's variance down, its variance
    across and their covariance, in squared HS pixels.
    """
    cos, sin = np.cos(geometry.angle), np.sin(geometry.angle)
    reach = np.abs([[cos, sin], [sin, cos]]) @ psf.reach
    step, mixing = spread_step(geometry), np.empty((0, 3))
    if spread is not None:
        down, across = geometry.ratio / step
        reach, mixing = reach + step, spread * [down**2 / 2, across**2 / 2, down * across / 4]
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
        np.ascontiguousarray(valid),
    )
    return sparse.csr_array(tuple(matrix), shape=(len(centres), valid.size)), outside


@compiled
def _value(table: np.ndarray, term: int, offset: float) -> float:
    at = offset * STEPS + table.shape[1] // 2
    if at < 0 or at >= table.shape[1] - 1:
        return 0.0
    low = int(at)
    return table[term, low] + (at - low) * (table[term, low + 1] - table[term, low])


@compiled
def _place(places: np.ndarray, index: int, cyclic: bool) -> int:
    if 0 <= index < len(places):
        return places[index]
    return places[index % len(places)] if cyclic else -1


@compiled
def _mix(weights: np.ndarray, padded: np.ndarray, mixing: np.ndarray, step: np.ndarray) -> None:
    """Add second differences of the weights to them: down, across and mixed. `padded` is room to work in."""
    height, width = weights.shape
    down, across, mixed, side = mixing[0], mixing[1], mixing[2], step[1]
    for i in range(height):
        for j in range(width):
            padded[i + step[0], j + side] = weights[i, j]
    for i in range(height):
        above, level, below = padded[i], padded[i + step[0]], padded[i + 2 * step[0]]
        for j in range(width):
            middle, right = j + side, j + 2 * side
            weights[i, j] += down * (above[middle] + below[middle] - 2 * level[middle])
            weights[i, j] += across * (level[j] + level[right] - 2 * level[middle])
            weights[i, j] += mixed * (above[j] + below[right] - above[right] - below[j])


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
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    height, width = int(2 * reach[0]) + 1, int(2 * reach[1]) + 1
    data = np.empty(len(centres) * height * width, np.float32)
    indices = np.empty(len(data), np.int32)
    starts = np.zeros(len(centres) + 1, np.int32)
    outside = np.ones(len(centres))
    weights, profile, places = np.empty((height, width)), np.empty(width), np.empty(width, np.int32)
    padded = np.zeros((height + 2 * step[0], width + 2 * step[1]))
    count = 0
    for pixel in range(len(centres)):
        top, left = int(np.ceil(centres[pixel, 0] - reach[0])), int(np.ceil(centres[pixel, 1] - reach[1]))
        y, x = top - centres[pixel, 0], left - centres[pixel, 1]
        weights[:] = 0
        for term in range(len(down)):
            for j in range(width):
                profile[j] = _value(across, term, x + j)
            for i in range(height):
                if abs(sin) < 1e-9:
                    factor = _value(down, term, y + i)
                    for j in range(width):
                        weights[i, j] += factor * profile[j]
                else:
                    for j in range(width):
                        u, v = cos * (y + i) + sin * (x + j), cos * (x + j) - sin * (y + i)
                        weights[i, j] += _value(down, term, u) * _value(across, term, v)
        if len(mixing):
            _mix(weights, padded, mixing[pixel], step)
        for j in range(width):
            places[j] = _place(column_places, left + j, cyclic)
        inside = total = 0.0
        for i in range(height):
            row = _place(row_places, top + i, cyclic)
            for j in range(width):
                weight = weights[i, j]
                if abs(weight) > FLOOR:
                    if abs(weight) < 2 * FLOOR:
                        weight = 2 * (weight - np.sign(weight) * FLOOR)
                    total += weight
                    if row >= 0 and places[j] >= 0 and valid[row, places[j]]:
                        inside += weight
                        data[count], indices[count] = weight, row * valid.shape[1] + places[j]
                        count += 1
        if inside > 0.05 * total:
            outside[pixel] = abs(1 - inside / total)
            scale = np.float32(1 / inside)
            for entry in range(starts[pixel], count):
                data[entry] *= scale
        else:
            count = starts[pixel]
        starts[pixel + 1] = count
    return data[:count], indices[:count], starts, outside
