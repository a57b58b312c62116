"""The few pixels that the page shows, picked from the tiles as they pass. Their number does not grow with the scene."""

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.io.output.encoding import Encoding

_OVERVIEW, _CROP = 400, 96  # pixels along the longer side
_COLOURS = (640, 550, 470, 850)  # red, green, blue and near infrared, in nm


class View:
    """The HS, the MS and the fused cube at chosen rows and columns of the MS grid."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, hs_bands: np.ndarray, ms_bands: np.ndarray) -> None:
        self.rows, self.columns, self.hs_bands, self.ms_bands = rows, columns, hs_bands, ms_bands
        sizes = {"hs": len(hs_bands), "fused": len(hs_bands), "ms": len(ms_bands), "disagreement": 1}
        self.images = {key: np.full((len(rows), len(columns), size), np.nan, np.float32) for key, size in sizes.items()}


class Preview:
    def __init__(self, scene: Scene, encoding: Encoding) -> None:
        self.scene, self._encoding = scene, encoding
        live, wavelengths = scene.pair.hs_bands, scene.pair.hs.wavelengths
        self.true_colour = wavelengths is not None and wavelengths[live].min() < 520
        if wavelengths is None or not self.true_colour:
            colours = (np.array([0.3, 0.15, 0.02, 0.6]) * len(live)).astype(int)
        else:
            colours = np.abs(wavelengths[live] - np.c_[list(_COLOURS)]).argmin(1)
        # Each colour is shown by the MS band whose response peaks nearest to it.
        axis = np.arange(len(live)) if wavelengths is None else wavelengths[live]
        weights = scene.sensors.response.curves.clip(0) ** 2 + 1e-30
        guides = np.abs(weights @ axis / weights.sum(1) - axis[colours, None]).argmin(1)
        step = -(-max(scene.grid.shape) // _OVERVIEW)
        self.overview = View(np.r_[scene.area[0]][::step], np.r_[scene.area[1]][::step], colours, guides)
        crop = scene.around_focus(_CROP)
        self.crop = View(crop[0], crop[1], colours, guides)
        self.spectra = View(crop[0][::6], crop[1][::6], np.arange(len(live)), guides)

    def take(self, core: Window, window, stored: np.ndarray, quality: np.ndarray) -> None:
        """Tiles fill places that do not overlap, so workers may call this side by side."""
        seen, disagreement = window.seen, quality[0]
        block, live = seen.block, self.scene.pair.hs_bands
        for view in (self.overview, self.crop, self.spectra):
            down, across = ((at >= axis.start) & (at < axis.stop) for at, axis in zip((view.rows, view.columns), core))
            rows, columns = view.rows[down], view.columns[across]
            in_core = np.ix_(rows - core[0].start, columns - core[1].start)
            in_block = np.ix_(np.searchsorted(block.rows, rows), np.searchsorted(block.columns, columns))
            hs_at = [
                np.rint(at[in_block]).astype(int).clip(0, size - 1)
                for at, size in zip(np.moveaxis(seen.hs_positions, -1, 0), block.hs.shape)
            ]
            bands = live[view.hs_bands]
            scale, offset = np.array([(self._encoding.bands[b].scale, self._encoding.bands[b].offset) for b in bands]).T
            images = {
                "hs": block.hs[hs_at[0][..., None], hs_at[1][..., None], view.hs_bands],
                "ms": block.ms[in_block][..., view.ms_bands],
                "fused": stored[bands, in_core[0][..., None], in_core[1][..., None]] * scale + offset,
                "disagreement": disagreement[in_core][..., None],
            }
            images["fused"][np.isnan(disagreement[in_core])] = np.nan
            for key, image in images.items():
                view.images[key][np.ix_(down, across)] = image
