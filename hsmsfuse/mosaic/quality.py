"""The band that a mosaic adds to the quality raster: which scene guided each pixel."""

import numpy as np

from hsmsfuse.base.cube import Band, Window, moved
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.io.output.writer import Write
from hsmsfuse.mosaic.composite import Mosaic

SOURCE_BAND = "guide scene"


def source_bands(scene: Scene) -> list[Band]:
    return [Band(SOURCE_BAND)] if isinstance(scene.pair.ms, Mosaic) else []


def with_sources(write: Write, scene: Scene) -> Write:
    """A writer of the other quality layers that appends this one, with the same gaps."""
    ms = scene.pair.ms
    if not isinstance(ms, Mosaic):
        return write

    def extended(window: Window, layers: np.ndarray) -> None:
        gaps = np.isnan(layers[1])
        sources = 0 if gaps.all() else ms.sources(moved(window, scene.area[0].start, scene.area[1].start))
        write(window, np.concatenate([layers, np.where(gaps, np.nan, sources)[None]], dtype=layers.dtype))

    return extended
