"""The two inputs with the bands in use, read block by block."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.cube import Cube, runs
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.geometry import Geometry


@dataclass(frozen=True)
class Pair:
    hs: Cube
    ms: Cube
    hs_bands: np.ndarray  # indices of the bands that are fused
    ms_bands: np.ndarray  # and of those that guide

    def block(self, rows: np.ndarray, columns: np.ndarray, geometry: Geometry, margin: float = 2) -> Block:
        """These MS pixels, and the HS over them with `margin` HS pixels round it."""
        over = [geometry.hs_window((down, across), margin) for down in runs(rows) for across in runs(columns)]
        hs_rows, hs_columns = (np.unique(np.r_[tuple(window[axis] for window in over)]).astype(int) for axis in (0, 1))
        hs = _read(self.hs, self.hs_bands, hs_rows, hs_columns)
        return Block(hs, hs_rows, hs_columns, _read(self.ms, self.ms_bands, rows, columns), rows, columns)


def _read(cube: Cube, bands: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    image = np.empty((len(rows), len(columns), len(bands)), np.float32)
    for down in runs(rows):
        for across in runs(columns):
            top, left = np.searchsorted(rows, down.start), np.searchsorted(columns, across.start)
            part = cube.read((down, across))
            part = part if len(bands) == len(part) else part[bands]
            image[top : top + part.shape[1], left : left + part.shape[2]] = part.transpose(1, 2, 0)
    return image
