"""The names and the list syntaxes under which headers and tags describe bands."""

import re

from hsmsfuse.io.tables.spectral import listed

_CENTRE, _UNIT = "cent(?:er|re|ral)s?", "(?:_(?:in_)?(?:nm|nanomet(?:er|re)s?|microns?|micromet(?:er|re)s?))?"
_SPELLINGS = {
    "wavelength": rf"(?:(?:band_)?(?:{_CENTRE}_)?wave_?lengths?(?:_{_CENTRE}|_list)?|band_{_CENTRE}|wvl){_UNIT}"
    r"|wavelengths?_um|netcdf_dim_wavelengths?",
    "wavelength_units": r"wave_?lengths?_units?",
    "fwhm": rf"(?:fwhms?|full_width_(?:at_)?half_max(?:imum)?|(?:spectral_)?band_?widths?){_UNIT}",
    "bbl": r"bbl|bad_bands?_(?:list|multipliers?)|good_(?:wavelengths?|bands?)",
    "header_offset": r"headeroffset",
    "data_ignore_value": r"data_ignore_values|no_?data(?:_value)?",
    "acquisition_time": r"acquisition_?date_?time",
}


def usual_key(key: str) -> str:
    """ENVI's word for a key, in lower case with underscores: `Wavelengths (nm)` gives `wavelength`."""
    plain = "_".join(re.findall(r"[^\W_]+", key.lower()))
    return next((usual for usual, forms in _SPELLINGS.items() if re.fullmatch(forms, plain)), plain)


def by_usual_keys(items: dict[str, str]) -> dict[str, str]:
    """Where a key comes in two spellings, ENVI's own is believed."""
    ranked = sorted(items, key=lambda key: usual_key(key) == "_".join(key.lower().split()))
    return {usual_key(key): items[key] for key in ranked}


def number_words(text: str) -> list[str]:
    """The items of a list of numbers, in any brackets or none, parted by commas, semicolons or white space."""
    inner = re.sub(r"(?i)(?<=[\d.]) *(nm|[uµμ]m|nanomet\w+|micro\w+)\b", "", text.strip().strip("{}[]()"))
    inner = re.sub(r"(?i)\bfalse\b", "0", re.sub(r"(?i)\btrue\b", "1", re.sub("['\"]", "", inner)))
    if ";" in inner:
        return inner.replace(";", " ").split()
    return [word for item in listed(inner) for word in item.split() or [""]]
