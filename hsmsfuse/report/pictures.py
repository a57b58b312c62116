"""The HS, the MS and the fused cube as colour pictures that can be compared by eye."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from matplotlib import image as mpl_image

from hsmsfuse.tiles.composites import Composite
from hsmsfuse.tiles.preview import Preview, View

_FEWEST = 50  # pixels to take a stretch from
_GAMMAS = 0.3, 0.8  # the least, and the usual
_MIDDLE = 0.35  # how bright the median pixel is made at least, as far as the gamma allows
_THUMBNAIL = 120  # pixels along the longer side


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str  # a data URI
    note: str = ""


@dataclass(frozen=True)
class Stretch:
    low: np.ndarray
    high: np.ndarray
    gamma: float = 1.0

    @classmethod
    def of(cls, pixels: np.ndarray, gamma: float | None = None) -> "Stretch":
        """From the 2nd to the 98th percentile of (pixels, 3). The gamma lifts ground that a bright cloud dwarfs."""
        low, middle, high = np.percentile(pixels, [2, 50, 98], axis=0) if len(pixels) else np.zeros((3, 3))
        if gamma is None:
            level = np.clip(cls(low, high)(middle).mean(), 1e-6, 0.5)
            gamma = float(np.clip(np.log(_MIDDLE) / np.log(level), *_GAMMAS))
        return cls(low, high, gamma)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        span = np.maximum(self.high - self.low, 1e-30)
        return np.nan_to_num((image.astype(float) - self.low) / span).clip(0, 1) ** self.gamma


def data_uri(png: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def stretched(preview: Preview, view: View, composite: Composite) -> list[np.ndarray]:
    """The HS, the MS and the cube as RGBA, clear in gaps.

    The HS and the cube share one stretch. The MS has other units, so it takes the same percentiles of the same
    pixels: those where the two images show the same ground.
    """
    hs, ms, fused = view.images(composite)
    if tone := preview.scene.sensors.registration.tone:
        ms = np.copysign(np.abs(ms) ** tone.exponent, ms)
    known = np.isfinite(fused + ms).all(-1)
    same = known & (view.changed < 0.05)
    ground = same if same.sum() >= _FEWEST else known
    shared = Stretch.of(fused[ground])
    pairs = (hs, shared), (ms, Stretch.of(ms[ground], shared.gamma)), (fused, shared)
    return [np.dstack([stretch(image), np.isfinite(image).all(-1)]) for image, stretch in pairs]


def picture_rows(preview: Preview) -> list[tuple[str, list[Picture]]]:
    """Each row's title and its three pictures: the whole scene in each set of colours, then a part at full size."""
    rows = [(one.title, _row(preview, preview.overview, one)) for one in preview.composites]
    crop, first = preview.crop, preview.composites[0]
    top, left = crop.rows[0] - preview.scene.area[0].start, crop.columns[0] - preview.scene.area[1].start
    return [*rows, (f"A part at full resolution, from row {top} and column {left}", _row(preview, crop, first))]


def thumbnail(preview: Preview) -> str:
    fused = stretched(preview, preview.overview, preview.composites[0])[2]
    step = -(-max(fused.shape) // _THUMBNAIL)
    return _png(fused[::step, ::step])


def _row(preview: Preview, view: View, composite: Composite) -> list[Picture]:
    scene = preview.scene
    if scene.wavelengths is None:
        bands = "bands " + ", ".join(str(band + 1) for band in scene.pair.hs_bands[composite.hs_bands])
    else:
        bands = ", ".join(f"{centre:.0f}" for centre in scene.wavelengths[composite.hs_bands]) + " nm"
    guides = "bands " + ", ".join(str(band + 1) for band in composite.ms_bands)
    if len(set(composite.ms_bands)) == 1:
        guides = f"band {composite.ms_bands[0] + 1} in grey, as no three bands match these"
    hs, ms, fused = map(_png, stretched(preview, view, composite))
    return [Picture("HS", hs, bands), Picture("MS", ms, guides), Picture("Fused", fused, bands)]


def _png(rgba: np.ndarray) -> str:
    content = io.BytesIO()
    mpl_image.imsave(content, np.ascontiguousarray(rgba), format="png")
    return data_uri(content)
