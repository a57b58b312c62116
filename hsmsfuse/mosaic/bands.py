"""Which band of one scene is which band of another."""

import re
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from hsmsfuse.base.cube import Band, Cube, Window
from hsmsfuse.base.errors import InputError

_SAME_CENTRE = 0.025  # relative; Sentinel-2A and 2B differ by 0.008, and B8 and B8A by 0.038
_NUMBERED = re.compile(r"(band|layer|channel)?[ _]*\d*", re.IGNORECASE)
_BAND_IN_NAME = re.compile(r"(?<![a-z\d])b(?:and)?_?0*(\d{1,2}a?)(?![a-z\d])")
_COLOUR = re.compile(r"(?<![a-z\d])(?:coastal|blue|green|red|rededge|nir|swir|pan)\d*(?![a-z\d])")


def labels(cube: Cube) -> list[str] | None:
    """A word for each band that says which it is, such as b4 or red. None if the bands are only counted.

    A file of one band may be named for its scene, so there only a band's number counts, or a colour and nothing else.
    """
    words = [_label(band, len(cube.bands) == 1, cube.name) for band in cube.bands]
    counted = len(words) > 1 and words == [f"b{number + 1}" for number in range(len(words))]
    return words if all(words) and len(set(words)) == len(words) and not counted else None


def _label(band: Band, is_alone: bool, file: str) -> str:
    name = "" if _NUMBERED.fullmatch(band.name) else band.name.casefold()
    text = name or (PurePath(file).stem.casefold() if is_alone else "")
    if numbers := _BAND_IN_NAME.findall(text):
        colours = _COLOUR.findall(text) if is_alone else []  # plot_b1_red and plot_b1_nir are two bands
        return " ".join([f"b{numbers[-1]}", *colours])
    return text if not is_alone or _COLOUR.fullmatch(text) else ""


def counterparts(first: Cube, other: Cube) -> dict[int, int] | None:
    """From bands of `first` to the same bands of `other`, by wavelength or by name. None if they are undescribed."""
    centres, others = first.wavelengths, other.wavelengths
    if centres is not None and others is not None and centres.all() and others.all():
        apart = np.abs(np.log(centres[:, None] / others))
        nearest = enumerate(apart.argmin(1).tolist())
        return {own: at for own, at in nearest if apart[own, at] < _SAME_CENTRE and apart[:, at].argmin() == own}
    names, other_names = labels(first), labels(other)
    if names is None or other_names is None:
        return None
    return {own: other_names.index(name) for own, name in enumerate(names) if name in other_names}


@dataclass(kw_only=True, eq=False)
class _Reordered(Cube):
    source: Cube
    order: list[int]

    def read(self, window: Window) -> np.ndarray:
        values = self.source.read(window)[self.order]
        self.has_zero_fill = self.source.has_zero_fill
        return values

    def clouds(self, window: Window) -> np.ndarray | None:
        return self.source.clouds(window)


def with_common_bands(scenes: list[Cube], warnings: list[str]) -> list[Cube]:
    """Each scene with the bands that all have, in the first one's order."""
    first = scenes[0]
    found = [_matched(first, scene) for scene in scenes]
    common = [band for band in range(len(first.bands)) if all(band in own for own in found)]
    if not common:
        raise InputError(f"{first.name} and the other MS scenes have no band in common. Give scenes of one sensor.")
    chosen = []
    for scene, own in zip(scenes, found):
        order = [own[band] for band in common]
        if extra := [band.name or str(at + 1) for at, band in enumerate(scene.bands) if at not in order]:
            warnings.append(f"{scene.name}: another scene lacks its bands {', '.join(extra)}, so those are left out.")
        chosen.append(scene if order == list(range(len(scene.bands))) else _reordered(scene, order))
    return chosen


def _matched(first: Cube, scene: Cube) -> dict[int, int]:
    """Undescribed bands go by their order."""
    found = None if scene is first else counterparts(first, scene)
    if found is not None and (found or (first.wavelengths is not None and scene.wavelengths is not None)):
        return found
    if len(scene.bands) != len(first.bands):
        raise InputError(
            f"{scene.name} has {len(scene.bands)} bands and {first.name} has {len(first.bands)}, and nothing says "
            "which are the same. Scenes of a mosaic need the same bands. For bands of one scene, set ms_combine: stack."
        )
    return {band: band for band in range(len(first.bands))}


def _reordered(scene: Cube, order: list[int]) -> Cube:
    described = scene_fields(scene)
    described.update(bands=[scene.bands[band] for band in order])
    return _Reordered(**described, source=scene, order=order)


def scene_fields(scene: Cube) -> dict:
    """What describes a cube, for another that stands for it."""
    return {key: getattr(scene, key) for key in Cube.__dataclass_fields__}
