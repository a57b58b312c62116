"""What a DataArray says of its bands, and what rioxarray left behind in the file that it came from.

rioxarray keeps the first band's tags as if they held for all, and of the scales it knows only GDAL's.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Band
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number
from hsmsfuse.io.image import open_image
from hsmsfuse.io.rasters.dialects import number_words, usual_key
from hsmsfuse.io.rasters.names import real_files
from hsmsfuse.io.tables.spectral import with_wavelengths

_LISTS = {"wavelength": "wavelength", "wl": "wavelength", "fwhm": "fwhm", "bbl": "bbl"}  # by their usual keys
_BRIGHTEST = 2  # no reflectance is much more, and hardly any packed image is all less


def bands_of(array: xr.DataArray, values: np.ndarray, name: str, warnings: list[str]) -> list[Band]:
    """`array` is (band, y, x), and `values` are its own with the gaps masked."""
    count, filed = array.shape[0], _bands_in_file(array, name, warnings)
    lists, unit = _band_lists(array, name, filed is not None, warnings)
    scales, offsets = (
        _numbers(array.attrs.get(f"{key}s", array.attrs.get(cf, default)), key, count, name)
        for key, cf, default in [("scale", "scale_factor", 1), ("offset", "add_offset", 0)]
    )
    labels = array[array.dims[0]]
    names = labels.values if labels.dtype.kind in "UO" else [band.name for band in filed or [Band()] * count]
    bands = [
        replace(band, name=str(label), scale=scale or 1.0, offset=offset or 0.0)
        for band, label, scale, offset in zip(filed or [Band()] * count, names, scales, offsets)
    ]
    if "bbl" in lists:
        bands = [replace(band, good=good != 0) for band, good in zip(bands, lists["bbl"])]
    if "wavelength" in lists:
        bands = with_wavelengths(bands, lists["wavelength"], lists.get("fwhm", [None] * count), unit)
    return _with_scale_left_out(array, values, bands, filed)


def _bands_in_file(array: xr.DataArray, name: str, warnings: list[str]) -> list[Band] | None:
    """As they would be read from the local file that rioxarray opened. Its coordinate `band` says which are left."""
    source, numbers = array.encoding.get("source"), array.coords.get("band")
    if not ("rasterio_dtype" in array.encoding and isinstance(source, str) and real_files(source)):
        return None
    try:
        with open_image(source, Config(hs_flags=False), "hs") as cube:
            bands, is_paletted = cube.bands, "its palette" in cube.applied
    except InputError as error:
        warnings.append(f"{name}: its file could not be checked. {error}")
        return None
    if is_paletted:
        raise InputError(f"{name}: its values only number the colours of a palette. Give {source} to hsmsfuse.fuse.")
    indices = [] if numbers is None or numbers.dtype.kind not in "iu" else (np.ravel(numbers) - 1).tolist()
    if len(indices) != array.shape[0] or not 0 <= min(indices) <= max(indices) < len(bands):
        return None
    return [replace(bands[index], native=None) for index in indices]


def _band_lists(
    array: xr.DataArray, name: str, is_filed: bool, warnings: list[str]
) -> tuple[dict[str, list[Any]], str]:
    """The lists `wavelength`, `fwhm` and `bbl`, from coordinates or else attributes, and the wavelengths' unit."""
    dimension, count = array.dims[0], array.shape[0]
    labels = {str(key): label for key, label in array.coords.items() if label.dims in [(dimension,), ()]}
    own = labels.get(str(dimension))
    if own is not None and str(own.attrs.get("units")).lower().startswith(("nm", "nanom", "um", "µm", "micro")):
        labels = {"wavelength": own} | labels
    found = {_LISTS[usual_key(key)]: label for key, label in labels.items() if usual_key(key) in _LISTS}
    lists = {key: _numbers(label.values, key, count, name) for key, label in found.items() if label.size == count}
    for key, value in array.attrs.items():
        what = _LISTS.get(usual_key(str(key)))
        if what is None or what in lists or (is_filed and np.size(value) == 1):  # then it is the first band's tag
            continue
        items = [to_number(word) for word in number_words(value)] if isinstance(value, str) else np.ravel(value)
        if len(items) == count or (what == "fwhm" and len(items) == 1):
            lists[what] = _numbers(np.array(items, float) if isinstance(value, str) else items, what, count, name)
        else:
            warnings.append(
                f"{name}: its attribute {key} has {len(items)} values for {count} bands, and is not applied. "
                f"Give it a coordinate {what} along its bands."
            )
    return lists, str(found["wavelength"].attrs.get("units", "")) if "wavelength" in found else ""


def _numbers(values: Any, key: str, count: int, name: str) -> list[Any]:
    values = np.ravel(values)
    if values.dtype.kind not in "iufb" or len(values) not in (1, count):
        raise InputError(f"{name}: its {key} must be a number for each of its {count} bands. Correct or remove it.")
    return [value if np.isfinite(value) else None for value in np.broadcast_to(values, count).tolist()]


def _with_scale_left_out(
    array: xr.DataArray, values: np.ndarray, bands: list[Band], filed: list[Band] | None
) -> list[Band]:
    """With ENVI's reflectance scale factor, or a scale from a header or a product's XML beside the file.

    Arithmetic keeps a DataArray's attributes, so values that are already as small as reflectance are left alone.
    """
    known = array.attrs | array.encoding
    gains = np.ravel(known.get("scales", known.get("scale_factor", 1))).tolist()
    gains += [to_number(word) or 1 for word in number_words(str(known.get("data_gain_values", "")))]
    factor = to_number(str(np.ravel(known.get("reflectance_scale_factor", ""))[0]))
    if filed and set(gains) == {1} and not np.any(known.get("offsets", known.get("add_offset", 0))):
        scaled = [replace(band, scale=own.scale, offset=own.offset) for band, own in zip(bands, filed)]
    elif factor and not any(math.isclose(gain * factor, 1, rel_tol=1e-6) for gain in gains):  # one scale, said twice
        scaled = [replace(band, scale=band.scale / factor, offset=band.offset / factor) for band in bands]
    else:
        return bands
    if scaled == bands or values.dtype.kind != "f":
        return scaled
    some = np.ma.filled(values[:, :: max(values.shape[1] // 64, 1)], np.nan)
    some = np.abs(some[np.isfinite(some)])
    return scaled if some.size and np.quantile(some, 0.99) > _BRIGHTEST else bands
