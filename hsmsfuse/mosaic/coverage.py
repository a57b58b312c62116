"""How much of the HS's ground the MS covers, and with which scene."""

import numpy as np

from hsmsfuse.base.cube import Cube, Window
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.mosaic.composite import Mosaic

_ROWS, _COLUMNS = 64, 32  # HS pixels that are looked at, down and across
_SIDE = 512  # MS pixels that are read at a time
_GOLDEN = 0.6180339887  # staggers the rows, so that an edge along the columns is found finely


def shares(scene: Scene) -> np.ndarray:
    """The share of the HS's valid ground, within the bounds, that each MS scene guides. A plain MS is one scene."""
    ms, geometry = scene.pair.ms, scene.sensors.geometry
    at = geometry.to_ms(_valid_hs(scene))
    at = at[np.isfinite(at).all(1)]
    if (wanted := _bounds(scene)) is not None:
        at = at[_within(at, wanted, 0)]
    whole = ms.grid.whole
    on_grid = _within(at, whole, geometry.mean_ratio / 2)  # an HS pixel across the edge counts
    pixels = np.rint(at[on_grid]).astype(int).clip(0, np.subtract(ms.grid.shape, 1))
    sources = sources_at(ms, scene.pair.ms_bands, pixels)
    return np.bincount(sources, minlength=1 + (len(ms.members) if isinstance(ms, Mosaic) else 1))[1:] / max(len(at), 1)


def sources_at(ms: Cube, bands: np.ndarray, pixels: np.ndarray, side: int = _SIDE) -> np.ndarray:
    """At these pixels (n, 2), the scene that guides, counted from 1; 0 where the `bands` have no value."""
    sources, squares = np.zeros(len(pixels), int), pixels // side @ [ms.grid.shape[1], 1]
    for square in np.unique(squares):
        own = pixels[squares == square]
        (top, left), (bottom, right) = own.min(0).tolist(), (own.max(0) + 1).tolist()
        window = slice(top, bottom), slice(left, right)
        image = ms.sources(window) if isinstance(ms, Mosaic) else np.isfinite(ms.read(window)[bands]).all(0)
        sources[squares == square] = image[*(own - (top, left)).T]
    return sources


def _bounds(scene: Scene) -> Window | None:
    """On the MS's grid, continued beyond its edges."""
    transform = scene.pair.ms.grid.transform
    if scene.config.bounds is None or transform is None:
        return None
    left, bottom, right, top = scene.config.bounds
    columns, rows = ~transform * (np.array([left, right] * 2), np.repeat([top, bottom], 2))
    down, across = (slice(int(np.floor(at.min() + 1e-6)), int(np.ceil(at.max() - 1e-6))) for at in (rows, columns))
    return down, across


def _within(at: np.ndarray, window: Window, slack: float) -> np.ndarray:
    low, high = np.array([(axis.start, axis.stop) for axis in window]).T - 0.5
    return ((at >= low - slack) & (at < high + slack)).all(1)


def _valid_hs(scene: Scene) -> np.ndarray:
    """An even sample of the positions (n, 2) of valid HS pixels."""
    hs, wanted = scene.pair.hs, _bounds(scene)
    rows, columns = hs.grid.whole if wanted is None else scene.sensors.geometry.hs_window(wanted, 0)
    places = [np.zeros((0, 2))]
    for number, row in enumerate(_spread(rows, _ROWS, 0.5).tolist()):
        across = _spread(columns, _COLUMNS, number * _GOLDEN % 1)
        values = hs.read((slice(row, row + 1), columns))[scene.pair.hs_bands, 0]
        across = across[np.isfinite(values[:, across - columns.start]).all(0)]
        places.append(np.c_[np.full(len(across), row), across])
    return np.concatenate(places)


def _spread(axis: slice, most: int, phase: float) -> np.ndarray:
    size = axis.stop - axis.start
    count = size if size <= 2 * most else most
    return axis.start + ((np.arange(count) + phase) * size / max(count, 1)).astype(int)
