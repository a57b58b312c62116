"""EMIT: a swath as (rows, columns, bands), with each pixel's latitude and longitude. Its flags are a second file.

The file's `geotransform` and its look-up table describe a resampled grid, and are not used.
"""

import re
from contextlib import closing

import numpy as np

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_time
from hsmsfuse.io.products.description import Flag, Product, Request, layers_of, time_in_name
from hsmsfuse.io.products.geolocation import swath_grid, unlocated
from hsmsfuse.io.rasters.containers import Container, as_numbers, as_text, open_container
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.metadata import claims
from hsmsfuse.io.rasters.variable import VariableCube

COMPANION = re.compile(r"EMIT_L\w\w_(MASK|RFLUNCERT|OBS)_.*", re.IGNORECASE)
_AXES = 2, 0, 1
_BANDS = "sensor_band_parameters"
_LEVELS = {"reflectance": "L2A", "radiance": "L1B"}


def describe(container: Container, request: Request) -> Product | None:
    entry = container.entry
    if "location/lat" not in container.variables or _BANDS not in container.groups:
        return None
    name = next((name for name in _LEVELS if name in container.variables), None)
    if name is None:
        raise InputError(f"{entry}: this file of EMIT's holds no reflectance. Name the one with L2A_RFL in its name.")
    cube = container[name]
    grid = swath_grid(container, container["location/lon"], container["location/lat"])
    raster = VariableCube(container, cube, _AXES, grid)
    centres, widths = (as_numbers(container[f"{_BANDS}/{key}"].values()) for key in ("wavelengths", "fwhm"))
    good = container.variables.get(f"{_BANDS}/good_wavelengths")
    stated = claims(str(entry), len(centres), centres=centres, widths=widths, good=as_numbers(good and good.values()))
    fills = tuple(as_numbers(cube.attributes.get("_FillValue", -9999)))
    product = Product(layers_of(raster, stated, fills), f"EMIT {_LEVELS[name]}", flags=unlocated(grid))
    product.acquired = to_time(as_text(container.groups[""].get("time_coverage_start"))) or time_in_name(entry.name)
    product.applied += ["its wavelengths and bad bands", "each pixel's latitude and longitude"]

    mask = _mask_beside(entry)
    flags = mask_flags(mask, request) if mask else []
    if not flags:
        product.warnings.append(f"{entry}: no MASK file is beside it, so its clouds are not flagged.")
    product.flags += flags
    return product


def _mask_beside(entry: Entry) -> Entry | None:
    """The latest version of its masks. Versions differ in whether their names go on after the time."""
    named = re.fullmatch(r"(.*)L\w\w_(?:RFL|RAD)_\d{3}_(\d{8}T\d{6})(.*)", entry.name)
    if not named:
        return None
    form = re.compile(rf"{re.escape(named[1])}L2A_MASK_(\d{{3}})_{named[2]}((_\d+)*\.nc|{re.escape(named[3])})")
    masks = [file for file in entry.parent.files_within(1) if form.fullmatch(file.name)]
    return max(masks, key=lambda file: file.name, default=None)


def mask_flags(entry: Entry, request: Request) -> list[Flag]:
    """Empty if it is no mask file. Its layers differ from version to version, so they go by their names."""
    container = request.opened.enter_context(closing(open_container(entry)))
    layers = container.variables.get(f"{_BANDS}/mask_bands")
    names = [as_text(name).lower() for name in np.ravel(layers.values())] if layers else []
    bands = tuple(at for at, name in enumerate(names) if re.search("(cloud|cirrus|spacecraft).* flag", name))
    if not bands:
        return []
    return [Flag(VariableCube(container, container["mask"], _AXES), "cloud in MASK", True, (1,), bands=bands)]
