"""Which of the HS's bands an output holds."""

import numpy as np

from hsmsfuse.base.config.band_choice import nanometres
from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Band, Cube, Window
from hsmsfuse.base.errors import InputError

_ROUNDING = 1e-3  # nanometres


def band_numbers(hs: Cube, config: Config) -> list[int]:
    """Each band's number in the HS's file, which `hs_bands` does not change."""
    return list(config.hs_bands or range(1, len(hs.bands) + 1))


def output_bands(hs: Cube, config: Config) -> list[int]:
    """Indices among `hs.bands`, in the order of the key. A band that two items name comes once."""
    if not config.output_bands:
        return list(range(len(hs.bands)))
    numbers, chosen = band_numbers(hs, config), []
    for item in config.output_bands:
        if isinstance(item, str):
            chosen += _by_wavelength(hs, item)
        elif item in numbers:
            chosen.append(numbers.index(item))
        elif config.hs_bands:
            raise InputError(f"output_bands: band {item} is not among hs_bands. Both count the bands of the file.")
        else:
            raise InputError(
                f"output_bands: there is no band {item}; {hs.name} has {len(numbers)}. "
                "For wavelengths give the unit, as in 2000-2400 nm."
            )
    return list(dict.fromkeys(chosen))


def _by_wavelength(hs: Cube, item: str) -> list[int]:
    """The bands whose centres lie in a range. For one wavelength the nearest, if it is within a band's width."""
    centres = np.array([band.wavelength or np.nan for band in hs.bands])
    known = np.unique(centres[np.isfinite(centres)])
    if not len(known):
        raise InputError(f"output_bands: {hs.name} has no wavelengths. Give band numbers, or set the key wavelengths.")
    low, high = nanometres(item)
    distances = np.maximum(low - centres, centres - high)
    nearest = int(np.nanargmin(distances))
    if low < high:
        found = np.flatnonzero(distances <= _ROUNDING).tolist()
    else:
        spacing = float(np.median(np.diff(known))) if len(known) > 1 else 1.0
        found = [nearest] if distances[nearest] <= max(hs.bands[nearest].fwhm or 0, spacing) else []
    if not found:
        raise InputError(f"output_bands: {hs.name} has no band at {item}. The nearest is at {centres[nearest]:g} nm.")
    return found


class AmongAllBands(Cube):
    """A cube of the `chosen` bands, read as one of all `count`. The others have no data."""

    def __init__(self, part: Cube, chosen: list[int], count: int) -> None:
        held = dict(zip(chosen, part.bands))
        super().__init__(name=part.name, grid=part.grid, bands=[held.get(at, Band(good=False)) for at in range(count)])
        self._part, self._chosen = part, chosen

    def read(self, window: Window) -> np.ndarray:
        part = self._part.read(window)
        values = np.full((len(self.bands), *part.shape[1:]), np.nan, np.float32)
        values[self._chosen] = part
        return values
