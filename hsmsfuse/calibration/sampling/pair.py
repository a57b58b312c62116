"""The two inputs with the bands in use, read block by block."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsmsfuse.base.cube import Cube, runs
from hsmsfuse.base.jit import compiled
from hsmsfuse.calibration.sampling.resolution import CoarseBands
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.geometry import Geometry

HsPart = tuple[np.ndarray, np.ndarray, np.ndarray]  # an image, its rows and its columns


@dataclass(frozen=True)
class Pair:
    hs: Cube
    ms: Cube
    hs_bands: np.ndarray  # indices of the bands that are fused
    ms_bands: np.ndarray  # and of those that guide at the MS's full resolution
    sampled_whole: bool = False  # whether the sample is the whole scene
    coarse_bands: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # the guides with larger pixels
    coarse: list[CoarseBands] = field(default_factory=list)  # their groups, which count among them
    repair: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None  # of an `HsPart`, in place
    saturation: np.ndarray | None = None  # the value at which each of `ms_bands` is clipped

    def block(self, rows: np.ndarray, columns: np.ndarray, geometry: Geometry, margin: float = 2) -> Block:
        """These MS pixels, and the HS over them with `margin` HS pixels round it."""
        return self.with_ms(self.hs_over(rows, columns, geometry, margin), rows, columns)

    def hs_over(self, rows: np.ndarray, columns: np.ndarray, geometry: Geometry, margin: float) -> HsPart:
        over = [geometry.hs_window((down, across), margin) for down in runs(rows) for across in runs(columns)]
        hs_rows, hs_columns = (np.unique(np.r_[tuple(window[axis] for window in over)]).astype(int) for axis in (0, 1))
        return self.hs_at(hs_rows, hs_columns)

    def hs_at(self, rows: np.ndarray, columns: np.ndarray) -> HsPart:
        part = _read(self.hs, [self.hs_bands], rows, columns)[0], rows, columns
        if self.repair:
            self.repair(*part)
        return part

    def with_ms(self, hs: HsPart, rows: np.ndarray, columns: np.ndarray) -> Block:
        flags: list[list[Any]] = [[self.ms.clouds((down, across)) for across in runs(columns)] for down in runs(rows)]
        clouds = np.block(flags) if any(np.any(part) for line in flags for part in line) else None
        ms, coarse = _read(self.ms, [self.ms_bands, self.coarse_bands], rows, columns)
        return Block(*hs, ms, rows, columns, clouds, coarse if self.coarse else None, self.saturated(ms))

    def saturated(self, ms: np.ndarray) -> np.ndarray | None:
        """Which values of (rows, columns, bands) are clipped; None if none is."""
        return found if self.saturation is not None and (found := ms == self.saturation).any() else None


def _read(cube: Cube, choices: list[np.ndarray], rows: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    """An image (rows, columns, bands) for each choice of bands."""
    images = [np.empty((len(rows), len(columns), len(bands)), np.float32) for bands in choices]
    for down in runs(rows):
        for across in runs(columns):
            top, left = rows.searchsorted(down.start), columns.searchsorted(across.start)
            part = cube.read_some((down, across), np.concatenate(choices))
            for image, bands in zip(images, choices):
                _interleave(part, bands, image, top, left)
    return images


@compiled
def _interleave(part: np.ndarray, bands: np.ndarray, image: np.ndarray, top: int, left: int) -> None:
    for row in range(part.shape[1]):
        line = image[top + row, left:]
        for index in range(len(bands)):
            source = part[bands[index], row]
            for column in range(len(source)):
                line[column, index] = source[column]
