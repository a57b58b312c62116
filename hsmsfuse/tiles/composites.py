"""Which bands of the HS and of the MS the page shows as red, green and blue."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from hsmsfuse.calibration.scene import Scene

_TRUE_COLOUR = "True colour"
_COLOURS = {  # the wavelengths, in nm, that are shown as red, green and blue
    _TRUE_COLOUR: (660, 555, 480),
    "Near infrared": (850, 660, 555),
    "Short-wave infrared": (2200, 1650, 850),
}
_NEAR = 0.15  # how far a band may lie from the wavelength that it stands for, as a share of that


@dataclass(frozen=True)
class Composite:
    """Three bands to show as red, green and blue."""

    title: str
    hs_bands: np.ndarray  # among those in use
    ms_bands: np.ndarray  # among all of the MS's; one band three times where the MS lacks these colours


def choose_composites(scene: Scene) -> list[Composite]:
    """Those of the usual three that the HS has bands for, or else those most like the MS's and a wide spread."""
    wavelengths, count = scene.wavelengths, len(scene.pair.hs_bands)
    axis, (guides, centres) = scene.coverage.axis, _guide_centres(scene)

    def composite(title: str, bands: np.ndarray) -> Composite:
        _, chosen = linear_sum_assignment(np.square(centres - axis[bands, None]))
        if _stand_for(centres[chosen], axis[bands]):
            return Composite(title, bands, guides[chosen])
        if title == _TRUE_COLOUR and _may_be_photo(scene, guides):
            return Composite(title, bands, guides)
        return Composite(title, bands, guides[_nearest(centres, axis[bands[[0, 0, 0]]])])

    found = []
    for title, colours in _COLOURS.items() if wavelengths is not None else ():
        wanted = np.array(colours)
        bands = _nearest(axis, wanted)
        if _stand_for(axis[bands], wanted):
            found.append(composite(title, bands))
    if found:
        return found
    first = np.argsort(centres)[:3][::-1]
    if len(set(bands := _nearest(axis, centres[first]))) == 3:
        found.append(Composite("The HS bands most like the MS's", bands, guides[first]))
    return [*found, composite("False colour", (np.array([0.7, 0.35, 0.05]) * count).astype(int))]


def _guide_centres(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """The MS's bands, and where each lies on the HS's axis: as its file says, or else as the data do."""
    guides = np.r_[scene.pair.ms_bands, scene.pair.coarse_bands]
    stated = np.array([scene.pair.ms.bands[band].wavelength or np.nan for band in guides])
    return guides, np.where(np.isnan(stated) | (scene.wavelengths is None), scene.coverage.centres, stated)


def _may_be_photo(scene: Scene, guides: np.ndarray) -> bool:
    """Three bands that nothing describes. RGB bands are too alike to place, so they keep their order."""
    stated = any(scene.pair.ms.bands[band].wavelength for band in guides)
    return len(guides) == 3 and not stated and scene.sensors.chosen_curves is None


def _nearest(centres: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.abs(centres - wanted[:, None]).argmin(1)


def _stand_for(centres: np.ndarray, wanted: np.ndarray) -> bool:
    """Whether these are three different bands, each near its wavelength."""
    return len(set(centres)) == 3 and bool((np.abs(centres - wanted) <= _NEAR * wanted).all())
