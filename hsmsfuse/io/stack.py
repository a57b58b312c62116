"""The one reader: the chosen bands of one or more products, on the finest of their grids, with their flags applied."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.cube import Band, Cube, Window
from hsmsfuse.io.masks import Overlay
from hsmsfuse.io.placement import Placement
from hsmsfuse.io.rasters.stored import StoredCube, clipping_levels, physical
from hsmsfuse.io.selection import Choice


@dataclass(frozen=True)
class Part:
    """The bands that come from one raster."""

    raster: StoredCube
    placement: Placement
    indices: list[int]  # among the raster's bands
    places: list[int]  # among the stack's
    fills: list[tuple[float | None, ...]]  # by band
    joint_fills: set[float]  # gaps only where every band of the raster holds them

    def read_stored(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        if not self.joint_fills:
            return self.raster.read_stored(window, self.indices)
        stored, masked = self.raster.read_stored(window, list(range(len(self.raster.bands))))
        gaps = np.any([(stored == fill).all(0) for fill in self.joint_fills], axis=0)
        if masked is not None:
            gaps = gaps | np.broadcast_to(masked, stored.shape)[self.indices]
        return stored[self.indices], gaps


def parts_of(choices: list[Choice], nodata: float | None) -> list[Part]:
    """`nodata` is the user's, and holds for every band."""
    parts: dict[int, Part] = {}
    for place, choice in enumerate(choices):
        part = parts.setdefault(id(choice.raster), Part(choice.raster, choice.placement, [], [], [], set()))
        levels = clipping_levels(part.raster.dtype, len(part.raster.bands), part.raster.is_colour)
        part.indices.append(choice.layer.index)
        part.places.append(place)
        part.fills.append(tuple(fill for fill in (*choice.fills, nodata) if fill not in levels))
        part.joint_fills.update(level for level in levels if level in (*choice.fills, nodata))
    return list(parts.values())


@dataclass(kw_only=True, eq=False)
class Stack(Cube):
    parts: list[Part]
    overlays: list[Overlay]
    is_guide: bool

    def read(self, window: Window) -> np.ndarray:
        return self._flagged(window, self.parts)

    def read_some(self, window: Window, bands: np.ndarray) -> np.ndarray:
        wanted = set(bands.tolist())
        return self._flagged(window, [part for part in self.parts if not wanted.isdisjoint(part.places)])

    def _flagged(self, window: Window, parts: list[Part]) -> np.ndarray:
        shape = [max(axis.stop - axis.start, 0) for axis in window]
        if 0 in shape:
            return np.empty((len(self.bands), *shape), np.float32)
        values = self.unflagged(window, parts)
        for overlay in self.overlays:
            if not (self.is_guide and overlay.flag.is_cloud):
                overlay.blank(values, window)
        places = sorted(place for part in parts for place in part.places)
        self.has_zero_fill = self.has_zero_fill or _has_clump_of_zeros(values, self.bands, places[len(places) // 4])
        return values

    def unflagged(self, window: Window, parts: list[Part] | None = None) -> np.ndarray:
        """The values before any flag is applied, over a window that is not empty. NaN but in these `parts`."""
        if len(self.parts) == 1:
            return self._read_part(self.parts[0], window)
        values = np.full((len(self.bands), *(axis.stop - axis.start for axis in window)), np.nan, np.float32)
        for part in parts or self.parts:
            values[part.places] = self._read_part(part, window)
        return values

    def _read_part(self, part: Part, window: Window) -> np.ndarray:
        stored, gaps = part.read_stored(part.placement.source(window))
        values = physical(stored, gaps, [self.bands[place] for place in part.places], part.fills)
        return part.placement.repeated(values, window)

    def clouds(self, window: Window) -> np.ndarray | None:
        flags = [overlay.read(window) for overlay in self.overlays if overlay.flag.is_cloud]
        return np.any([own if own.ndim == 2 else own.any(0) for own in flags], axis=0) if flags else None


def _has_clump_of_zeros(values: np.ndarray, bands: list[Band], probe: int) -> bool:
    """Whether a square of about 5 x 5 pixels is stored as zero in every band that has data, the `probe` first."""
    coarse = values[:, ::2, ::2]
    zero = coarse[probe] == np.float32(bands[probe].offset)
    if not zero.any():  # as nearly always, so that this costs next to nothing
        return False
    offsets = np.array([band.offset for band in bands], np.float32)[:, None, None]
    zero &= ((coarse == offsets) | np.isnan(coarse)).all(0)
    rows = zero[:-2] & zero[1:-1] & zero[2:]
    return bool((rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]).any())
