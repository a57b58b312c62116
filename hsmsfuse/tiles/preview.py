"""The few pixels that the page shows, picked from the tiles as they pass. Their number does not grow with the scene."""

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.calibration.change.window import CorrectedWindow
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.tiles.composites import Composite, choose_composites

_OVERVIEW, _CROP = 400, 96  # pixels along the longer side


class View:
    """The HS, the MS as it was read, the fused cube and its quality at chosen rows and columns of the MS grid."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, hs_bands: np.ndarray, ms_bands: np.ndarray) -> None:
        self.rows, self.columns, self.hs_bands, self.ms_bands = rows, columns, hs_bands, ms_bands
        self.hs, self.fused, self.ms = (self._blank(len(bands)) for bands in (hs_bands, hs_bands, ms_bands))
        self.error, self.weight, self.changed, self.bias = (self._blank() for _ in range(4))

    def _blank(self, *bands: int) -> np.ndarray:
        return np.full((len(self.rows), len(self.columns), *bands), np.nan, np.float32)

    def images(self, composite: Composite) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The HS, the MS and the fused cube in these colours."""
        hs_at = np.searchsorted(self.hs_bands, composite.hs_bands)
        ms_at = np.searchsorted(self.ms_bands, composite.ms_bands)
        return self.hs[..., hs_at], self.ms[..., ms_at], self.fused[..., hs_at]


class Preview:
    def __init__(self, scene: Scene, encoding: Encoding) -> None:
        self.scene, self.composites = scene, choose_composites(scene)
        live = scene.pair.hs_bands
        self._scales, self._offsets = np.array([(encoding.bands[b].scale, encoding.bands[b].offset) for b in live]).T
        hs_bands = np.unique([one.hs_bands for one in self.composites])
        ms_bands = np.unique([one.ms_bands for one in self.composites])
        step = -(-max(scene.grid.shape) // _OVERVIEW)
        self.overview = View(np.r_[scene.area[0]][::step], np.r_[scene.area[1]][::step], hs_bands, ms_bands)
        rows, columns = scene.around_focus(_CROP)
        self.crop = View(rows, columns, hs_bands, ms_bands)
        self.spectra = View(rows[::6], columns[::6], np.arange(len(live)), ms_bands)

    def take(
        self, core: Window, window: CorrectedWindow, stored: np.ndarray, quality: np.ndarray, bias: np.ndarray
    ) -> None:
        """`quality` holds the uncertainty and the MS's weight, with NaN in gaps. `bias` is on the HS grid.

        Tiles fill places that do not overlap, so workers may call this side by side.
        """
        observation, pair = window.observation, self.scene.pair
        block = observation.block
        ms = pair.ms.read(core)  # the window's own has had its clouds and haze taken out
        for view in (self.overview, self.crop, self.spectra):
            down, across = ((at >= axis.start) & (at < axis.stop) for at, axis in zip((view.rows, view.columns), core))
            rows, columns = view.rows[down], view.columns[across]
            in_view = np.ix_(down, across)
            in_core = np.ix_(rows - core[0].start, columns - core[1].start)
            in_block = np.ix_(np.searchsorted(block.rows, rows), np.searchsorted(block.columns, columns))
            hs_rows, hs_columns = (
                np.rint(at[in_block]).astype(int).clip(0, size - 1)[..., None]
                for at, size in zip(np.moveaxis(observation.hs_positions, -1, 0), block.hs.shape)
            )
            tile_rows, tile_columns = (at[..., None] for at in in_core)
            error, weight = (layer[in_core] for layer in quality)
            fused = stored[pair.hs_bands[view.hs_bands], tile_rows, tile_columns]
            fused = fused * self._scales[view.hs_bands] + self._offsets[view.hs_bands]
            view.hs[in_view] = block.hs[hs_rows, hs_columns, view.hs_bands]
            view.ms[in_view] = ms[view.ms_bands, tile_rows, tile_columns]
            view.fused[in_view] = np.where(np.isnan(weight)[..., None], np.nan, fused)
            view.error[in_view], view.weight[in_view] = error, weight
            view.bias[in_view] = np.where(np.isnan(weight), np.nan, bias[hs_rows[..., 0], hs_columns[..., 0]])
            view.changed[in_view] = window.changed.reshape(observation.shape)[in_block]
