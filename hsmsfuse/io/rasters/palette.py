"""A paletted picture. Its stored values only number its colours, so they say nothing of brightness."""

from pathlib import Path

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.io.rasters.metadata import claims
from hsmsfuse.io.rasters.stored import StoredCube


class PaletteCube(StoredCube):
    """The colours of `indices`: red, green and blue, or one band if all are grey. A transparent one is a gap."""

    def __init__(self, indices: StoredCube, palette: np.ndarray) -> None:
        super().__init__(
            name=indices.name,
            grid=indices.grid,
            bands=[],
            dtype="uint8",
            acquired=indices.acquired,
            applied=[*indices.applied, "its palette"],
            files=indices.files,
            warnings=indices.warnings,
        )
        self.indices = indices
        self._colours = np.c_[palette.T, np.zeros(4, np.uint8)]  # an index beyond the palette is transparent
        if indices.nodata is not None and 0 <= indices.nodata < len(palette):
            self._colours[3, int(indices.nodata)] = 0
        is_grey = not np.ptp(self._colours[:3, self._colours[3] > 0], axis=0).any()
        names = [indices.bands[0].name or Path(self.name).stem] if is_grey else ["red", "green", "blue"]
        self.describe(claims(self.name, len(names), names=names))

    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        stored, gaps = self.indices.read_stored(window, [0])
        colours = self._colours[[*bands, 3]].take(stored[0], 1, mode="clip")
        return colours[:-1], colours[-1] == 0 if gaps is None else gaps | (colours[-1] == 0)
