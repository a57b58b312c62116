"""A file with an array for each band, as GDAL, SNAP, ACOLITE and odc-stac write a NetCDF file."""

import re
from collections import defaultdict

from hsmsfuse.io.rasters.containers import Variable

_NUMBERED = re.compile(r"(.*?)(\d+(?:\.\d+)?)(a?)((?:_?nm|_\d+m)?)", re.IGNORECASE)
_OF_BANDS = re.compile(  # what stands before the number in a band's name
    r"(.*[\W_])?(b|band|ch|channel|r|rrs|rho\w*|refl\w*|rad\w*|l[tw]|sr|toa|boa)[\W_]*", re.IGNORECASE
)
_OF_OTHERS = re.compile(r"mask|flag|qual|angle|zenith|azimuth|footprint|detector|unc|err", re.IGNORECASE)
_COLOURS = (  # STAC's common names, in the order of their wavelengths
    *("coastal", "blue", "green", "yellow", "red", "rededge", "rededge1", "rededge2", "rededge3"),
    *("nir", "nir08", "nir09", "swir1", "swir16", "swir2", "swir22"),
)


def band_families(images: list[Variable], wavelengths: dict[str, float]) -> list[list[Variable]]:
    """The sets of images that may each be a cube, with their bands in order. `wavelengths` are by an image's path.

    A set has names that differ only in their number, or the names of colours, or else a wavelength for each.
    """
    families: defaultdict[str, list[tuple[tuple[float, str], Variable]]] = defaultdict(list)
    for image in (image for image in images if not _OF_OTHERS.search(image.name)):
        numbered, plain = _NUMBERED.fullmatch(image.name), image.name.lower().replace("_", "")
        group = image.path.rpartition("/")[0]
        if plain in _COLOURS:
            families[f"{group}/colours"].append(((_COLOURS.index(plain), ""), image))
        elif numbered and (image.path in wavelengths or _OF_BANDS.fullmatch(numbered[1])):
            families[f"{group}/{numbered[1]}"].append(((float(numbered[2]), numbered[3]), image))
        elif image.path in wavelengths:
            families[f"{group}/others"].append(((wavelengths[image.path], ""), image))
    found = [[image for _, image in sorted(own, key=lambda item: item[0])] for own in families.values() if len(own) > 1]
    return [family for family in found if family[0].path in wavelengths] or found


def wavelength_in_name(name: str) -> float | None:
    """The nanometres in a name such as `Rrs_443`."""
    found = re.fullmatch(r"(?:rrs|rho\w*?|refl\w*?|l[tw])_?(\d{3,4}(?:\.\d+)?)(?:_?nm)?", name, re.IGNORECASE)
    return float(found[1]) if found and 300 < float(found[1]) < 2600 else None
