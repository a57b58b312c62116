"""What only the HS shows: a plume's weak absorption, and its detector's stripes, dead elements and wild values."""

import numpy as np

from hsmsfuse.simulation.degradations import Degradations

_PLUME_SIGMA = 1.5  # HS pixels
_PLUME_BANDS = 5
_TURN = np.radians(12)  # of a swath against the map
_WILD = 20  # times the true value


def hs_with_artefacts(hs: np.ndarray, srf: np.ndarray, degradations: Degradations) -> np.ndarray:
    """`hs` is (bands, rows, columns), and `srf` the MS's response to its bands."""
    hs, sizes, (bands, height, width) = hs.copy(), degradations.sizes, hs.shape
    rows, columns = np.indices((height, width))
    if degradations.has("plume"):
        distance = np.hypot(rows - height // 2, columns - width // 2)
        hs[_unseen_bands(hs, srf)] *= 1 - sizes["plume"] * np.exp(-0.5 * np.square(distance / _PLUME_SIGMA))
    turned = np.rint(columns * np.cos(_TURN) + rows * np.sin(_TURN)).astype(int)
    for name, lines, count in [
        ("stripes", columns, bands),
        ("shared-stripes", columns, 1),
        ("turned-stripes", turned, bands),
    ]:
        if degradations.has(name):
            hs *= 1 + sizes[name] * degradations.random(name).standard_normal((count, lines.max() + 1))[:, lines]
    if degradations.has("dead-columns"):
        random, count = degradations.random("dead-columns"), int(np.ceil(sizes["dead-columns"]))
        hs[random.integers(bands, size=count), :, random.integers(width, size=count)] *= 0
    if degradations.has("spikes"):
        random, count = degradations.random("spikes"), int(np.ceil(sizes["spikes"]))
        hs[tuple(random.integers(size, size=count) for size in hs.shape)] *= _WILD
    return hs


def _unseen_bands(hs: np.ndarray, srf: np.ndarray) -> slice:
    """The brightest few neighbouring bands among those that the MS sees least."""
    window = np.ones(min(_PLUME_BANDS, len(hs)))
    seen, level = (np.convolve(values, window, "valid") for values in (np.abs(srf).sum(0), np.nanmean(hs, (1, 2))))
    first = int(np.where(seen <= 1.001 * seen.min(), level, -np.inf).argmax())
    return slice(first, first + len(window))
