"""Guesses at the edges between detectors: sudden moves from one HS band to the next, which shows nearly the same."""

import numpy as np

from hsmsfuse.sensors.filters import gaussian, laplacian

_FEWEST, _MOST_PIXELS = 100, 2000
_CLEAR = 1.4  # a band's high-pass component over its noise, below which it follows its neighbours
_POOLED = 4  # bands on each side of an edge that are summed, where single ones are too noisy
_LEAST_JUMP = 0.05  # HS pixels, or squared ones of the PSF's variance
_LEAST_IMPROVEMENT = 0.04  # the share of the residual between two bands that a jump removes

Split = tuple[np.ndarray, np.ndarray]  # the bands on the far side; their move down, move across and widening


def likely_splits(images: list[np.ndarray], noise: np.ndarray) -> list[Split]:
    """A few guesses, the likeliest first. `images` are (rows, columns, bands), with NaN in gaps."""
    parts = [_terms((image - np.nanmean(image, (0, 1))) / noise).reshape(-1, len(noise), 4) for image in images]
    rows = np.concatenate(parts)
    rows = rows[np.isfinite(rows.sum((1, 2)))]
    if len(rows) < _FEWEST:
        return []
    rows = np.ascontiguousarray(rows[:: -(-len(rows) // _MOST_PIXELS)].transpose(1, 0, 2), float)
    impulse = _terms(np.pad([[[1.0]]], [(10, 10), (10, 10), (0, 0)])).reshape(-1, 4)
    of_noise = rows.shape[1] * impulse.T @ impulse
    clear = np.flatnonzero(np.square(rows[..., 0]).sum(1) > _CLEAR**2 * of_noise[0, 0])
    if len(clear) < 2:
        return []
    jumps, improvements = _jumps(rows[clear[:-1]], rows[clear[1:], :, 0], of_noise)
    found = _splits(jumps * [1, 1, 0], improvements[:, :2].sum(1))[:2]

    sums, edges = np.cumsum(np.pad(rows[clear], [(1, 0), (0, 0), (0, 0)]), 0), np.arange(1, len(clear))
    first, last = np.maximum(edges - _POOLED, 0), np.minimum(edges + _POOLED, len(clear))
    before, after = (sums[edges] - sums[first]) / np.sqrt(edges - first)[:, None, None], sums[last] - sums[edges]
    jumps, improvements = _jumps(before, after[..., 0], of_noise)
    for axes in ([1, 1, 0], [0, 0, 1]):
        improvement = improvements @ axes
        found += _splits(jumps * axes, improvement * (improvement == improvement.max()))

    nearest = np.abs(np.arange(len(noise))[:, None] - clear).argmin(1)
    distinct = {far.tobytes(): (far[nearest], jump) for far, jump in reversed(found)}
    return [distinct[key] for key in dict.fromkeys(far.tobytes() for far, _ in found)]


def _terms(image: np.ndarray) -> np.ndarray:
    """The high-pass component, and its change with a move down, a move across and a widening, along a new last axis."""
    smooth = gaussian(image, 0.6)
    fine = smooth - gaussian(smooth, 1.0)
    down, across = np.gradient(fine, axis=(0, 1))
    # A central difference shows about 1.3 times less than the slope of such a fine pattern.
    return np.stack([fine, 1.3 * down, 1.3 * across, laplacian(fine) / 2], -1)[3:-3, 3:-3]


def _jumps(before: np.ndarray, after: np.ndarray, of_noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress the high-pass band `after` each edge (edges, pixels) on the terms `before` it (edges, pixels, 4).

    Returns the jumps and the share of the residual that each removes, both as (edges, 3). Noise would pass for a
    widening, so it is taken out of the normal equations as far as they stay well posed.
    """
    normal, right = before.mT @ before, before.mT @ after[..., None]
    normal += 1e-9 * of_noise
    room = 1 / np.linalg.eigvals(np.linalg.solve(normal, of_noise)).real.max(1)
    inverse = np.linalg.inv(normal - np.minimum(0.5 * room, 1)[:, None, None] * of_noise)
    fitted = (inverse @ right)[..., 0]
    left = np.square(after).sum(1) - right[:, 0, 0] ** 2 / normal[:, 0, 0] + 1e-30
    improvements = fitted[:, 1:] ** 2 / np.einsum("eii->ei", inverse)[:, 1:] / left[:, None]
    return fitted[:, 1:] / np.where(fitted[:, :1] > 0, fitted[:, :1], np.inf), improvements


def _splits(jumps: np.ndarray, improvements: np.ndarray) -> list[Split]:
    """The strongest jumps first. Like jumps, there and back, belong to one split: interleaved detectors make many."""
    found, sizes = [], np.linalg.norm(jumps, axis=1)
    untried = (improvements > _LEAST_IMPROVEMENT) & (sizes > _LEAST_JUMP)
    while untried.any():
        best = np.argmax(improvements * untried)
        there, back = (
            (np.linalg.norm(jumps - sign * jumps[best], axis=1) < 0.45 * sizes[best])
            & (improvements > improvements[best] / 4)
            for sign in (1, -1)
        )
        edges = np.flatnonzero(there | back)
        last = np.searchsorted(edges, np.arange(len(jumps) + 1)) - 1
        found.append((np.where(last < 0, back[edges[0]], there[edges[last]]), jumps[best]))
        untried &= ~(there | back)
    return found
