"""The page's map of which scene of a mosaic guided where."""

from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from hsmsfuse.mosaic.composite import Mosaic
from hsmsfuse.mosaic.coverage import sources_at
from hsmsfuse.report.pictures import Picture
from hsmsfuse.report.sheet import drawn
from hsmsfuse.sensors.geometry import positions
from hsmsfuse.tiles.preview import Preview

_NOTE = "Which MS scene guided each place. Scenes are counted as they were given, and listed under This run."
_SIDE = 512  # MS pixels that are read at a time


def scene_maps(preview: Preview, size: tuple[float, float]) -> list[Picture]:
    """One picture for a mosaic, and none for a single scene."""
    view, pair = preview.overview, preview.scene.pair
    if not isinstance(pair.ms, Mosaic):
        return []
    valid, image = np.isfinite(view.weight), np.full(view.weight.shape, np.nan)
    image[valid] = sources_at(pair.ms, pair.ms_bands, positions(view.rows, view.columns)[valid].astype(int), _SIDE)
    return [Picture("MS scene", drawn(partial(_draw, image=image, count=len(pair.ms.members)), size), _NOTE)]


def _draw(plot: Axes, image: np.ndarray, count: int) -> None:
    colours = colormaps["tab20"](np.r_[0:20:2, 1:20:2][:count])  # its ten hues, then their lighter shades
    palette = ListedColormap(colours).with_extremes(bad="white")
    shown = plot.imshow(image, cmap=palette, vmin=0.5, vmax=count + 0.5, interpolation="nearest")
    plot.set(xticks=[], yticks=[])
    plot.figure.colorbar(shown, label="scene", location="bottom", ticks=range(1, count + 1))
