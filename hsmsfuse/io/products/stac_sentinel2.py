"""What Earth Search, Planetary Computer and Copernicus Data Space leave unsaid, or say amiss, of Sentinel-2's bands."""

import re
from typing import Any

from hsmsfuse.base.text import to_number

# ESA's name, Earth Search's key, and Sentinel-2A's centre and width in micrometres.
_BANDS = [
    ("B01", "coastal", 0.443, 0.021),
    ("B02", "blue", 0.492, 0.066),
    ("B03", "green", 0.560, 0.036),
    ("B04", "red", 0.665, 0.031),
    ("B05", "rededge1", 0.704, 0.015),
    ("B06", "rededge2", 0.741, 0.015),
    ("B07", "rededge3", 0.783, 0.020),
    ("B08", "nir", 0.833, 0.106),
    ("B8A", "nir08", 0.865, 0.021),
    ("B09", "nir09", 0.945, 0.020),
    ("B10", "cirrus", 1.374, 0.031),
    ("B11", "swir16", 1.614, 0.091),
    ("B12", "swir22", 2.202, 0.175),
]
_BY_KEY = {key.lower(): band for band in _BANDS for key in band[:2]}
_KEY = re.compile(r"([a-z\d]+)(?:_\d+m)?(?:-jp2)?")
_SCALE, _OFFSET, _FIRST_WITH_OFFSET = 1e-4, -0.1, 4.0  # the last is a processing baseline

Fields = dict[str, Any]


def is_sentinel2(item: Fields) -> bool:
    properties = item.get("properties") or {}
    words = f"{properties.get('constellation')} {properties.get('platform')} {item.get('collection')}"
    return bool(re.search(r"sentinel[- _]?2", words, re.IGNORECASE))


def baseline(item: Fields) -> float | None:
    """The version of ESA's processor."""
    properties = item.get("properties") or {}
    stated = properties.get("s2:processing_baseline") or properties.get("processing:version")
    named = re.search(r"_N(\d\d)(\d\d)_", f"{properties.get('s2:product_uri')} {item.get('id')}")
    return to_number(str(stated)) or (float(f"{named[1]}.{named[2]}") if named else None)


def completed(item: Fields, key: str, bands: list[Fields]) -> list[Fields]:
    """An asset's bands. One of the instrument's gets ESA's name, and whatever follows from that and the baseline."""
    found = _KEY.fullmatch(key.lower())
    if not (found and found[1] in _BY_KEY and len(bands) <= 1 and is_sentinel2(item)):
        return bands
    name, _, centre, width = _BY_KEY[found[1]]
    band = (bands[0] if bands else {}) | {"name": name}
    # No stated width is used: Copernicus Data Space has given 267 nm for B02, which is 66 nm wide.
    band |= {"center_wavelength": band.get("center_wavelength") or centre, "full_width_half_max": width}
    if (version := baseline(item)) is None:
        return [band]
    if "scale" not in band:
        band = {"scale": _SCALE, "offset": _OFFSET if version >= _FIRST_WITH_OFFSET else 0} | band
    return [{"nodata": 0} | band]


def offset_is_in_pixels(item: Fields) -> bool:
    """Earth Search states the offset even where it has taken it off the pixels, which it never has in Collection 1."""
    is_applied = (item.get("properties") or {}).get("earthsearch:boa_offset_applied")
    return bool(is_applied) and "-c1-" not in str(item.get("collection"))
