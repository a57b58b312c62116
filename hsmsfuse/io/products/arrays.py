"""Any NetCDF, HDF5 or MATLAB file, read by the CF conventions as far as it follows them."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hsmsfuse.base.cube import Grid
from hsmsfuse.base.text import to_time
from hsmsfuse.io.products.axes import (
    CENTRES,
    Axes,
    chosen_variables,
    coordinate,
    find_axes,
    holds_numbers,
    long_axes,
    named,
)
from hsmsfuse.io.products.band_variables import wavelength_in_name
from hsmsfuse.io.products.cf_grid import cf_grid
from hsmsfuse.io.products.codes import code_named
from hsmsfuse.io.products.description import Flag, Product, Request, layers_of
from hsmsfuse.io.products.geolocation import unlocated
from hsmsfuse.io.rasters.containers import Container, Variable, as_numbers, as_text
from hsmsfuse.io.rasters.metadata import claims
from hsmsfuse.io.rasters.variable import VariableCube

_WIDTHS = r"fwhm(_\w+)?|band_?widths?"
_GOOD = r"bbl|good_(wavelengths?|bands)"
# What NetCDF leaves where nothing was written.
_UNWRITTEN = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "float32": 9.96921e36, "float64": 9.96921e36}


def describe(container: Container, request: Request) -> Product:
    product = Product([], container.kind)
    product.acquired = to_time(as_text(container.groups[""].get("time_coverage_start")))
    variables, grids = chosen_variables(container, request), dict[object, tuple[Grid, bool]]()
    for place, variable in enumerate(variables):
        axes = find_axes(container, variable, request)
        layout = _layout(variable)
        if (layout, axes) not in grids:
            grids[layout, axes] = cf_grid(container, variable, axes, product.warnings)
            product.flags += unlocated(grids[layout, axes][0])
            if len(variables) > 1:
                product.flags += _flags(container, variable, axes, *grids[layout, axes])
        raster = VariableCube(container, variable, axes, *grids[layout, axes])
        raster.valid_range = _valid_range(variable, raster.dtype)
        count, attributes = len(raster.bands), variable.attributes
        among = None if request.variables else (place, len(variables))
        (centres, unit), (widths, _), (good, _) = (
            _by_band(container, variable, axes, name, among, product.warnings) for name in (CENTRES, _WIDTHS, _GOOD)
        )
        gains, offsets = (as_numbers(attributes.get(key)) for key in ("scale_factor", "add_offset"))
        stated = claims(
            raster.name,
            count,
            names=[variable.name] if count == 1 else (),
            centres=centres or [wavelength_in_name(variable.name)] * (count == 1),
            widths=widths,
            spectral_unit=unit,
            good=good,
            gains=gains * count if len(gains) == 1 else gains,
            offsets=offsets * count if len(offsets) == 1 else offsets,
            divisor=next(iter(as_numbers(attributes.get("reflectance_scale_factor"))), None),
            units=[as_text(attributes.get("units"))] * count,
        )
        product.layers += layers_of(raster, stated, _fills(container, variable, raster.dtype))
        order = sorted((axis, name) for axis, name in zip(axes, ("bands", "rows", "columns")) if axis is not None)
        product.applied.append(f"{variable.path} as ({', '.join(name for _, name in order)})")
    if len(variables) > 8:
        product.applied = [f"{len(variables)} arrays as bands, from {variables[0].path} to {variables[-1].path}"]
    return product


def _layout(variable: Variable) -> tuple[object, ...]:
    """Equal for arrays that lie on one grid."""
    placing = [str(variable.attributes.get(key)) for key in ("grid_mapping", "crs", "GeoTransform", "geotransform")]
    return variable.path.rpartition("/")[0], variable.shape, variable.dimensions, *placing


def _flags(container: Container, band: Variable, axes: Axes, grid: Grid, upside_down: bool) -> list[Flag]:
    """From an agency's classes, such as an SCL, that were saved beside the bands."""
    flags = []
    for other in container.variables.values():
        code = code_named(other.name)
        if code and code.is_graded and axes[0] is None and _layout(other) == _layout(band):
            flags += code.flags(VariableCube(container, other, axes, grid, upside_down))
    return flags


def _stored(variable: Variable, key: str, dtype: str) -> list[float]:
    """An attribute that is in terms of the stored values, which `_Unsigned` may have turned."""
    values = as_numbers(variable.attributes.get(key))
    is_turned = variable.dtype.kind == "i" and np.dtype(dtype).kind == "u"
    return [value % 2 ** (8 * variable.dtype.itemsize) for value in values] if is_turned else values


def _fills(container: Container, variable: Variable, dtype: str) -> tuple[float, ...]:
    keys = [
        key
        for key in variable.attributes
        if re.fullmatch("_?fill_?value|missing_value|nodata|data_ignore_value", key, re.I)
    ]
    fills = [
        fill for key in sorted(keys, key=lambda key: key != "_FillValue") for fill in _stored(variable, key, dtype)
    ]
    if not fills and container.kind == "NetCDF" and dtype in _UNWRITTEN:
        fills = [_UNWRITTEN[dtype]]
    return tuple(fills)


def _valid_range(variable: Variable, dtype: str) -> tuple[float, float]:
    """Nothing where it is given in physical units, as a float for packed integers."""
    keys = [key for key in ("valid_range", "valid_min", "valid_max") if key in variable.attributes]
    if variable.dtype.kind != "f" and any(np.asarray(variable.attributes[key]).dtype.kind == "f" for key in keys):
        return -math.inf, math.inf
    both, low, high = (_stored(variable, key, dtype) for key in ("valid_range", "valid_min", "valid_max"))
    return (both or low or [-math.inf])[0], (both or high or [math.inf])[-1]


def _by_band(
    container: Container,
    variable: Variable,
    axes: Axes,
    pattern: str,
    among: tuple[int, int] | None,
    warnings: list[str],
) -> tuple[list[Any], str]:
    """A number for each band, and their unit: from the nearest attribute or array that has such a name.

    Where each band is an array, a list may describe them all. `among` is this one's place, and their number.
    """
    count = 1 if axes[0] is None else variable.shape[axes[0]]
    group = variable.path.rpartition("/")[0]
    arrays = [own for own in named(container, pattern) if len(long_axes(own)) <= 1 and holds_numbers(own)]
    arrays.sort(key=lambda own: own.path.rpartition("/")[0] != group)
    along = None if axes[0] is None else coordinate(container, variable, axes[0])
    if along and pattern == CENTRES and (along in arrays or _holds_wavelengths(along)):
        arrays.insert(0, along)
    found = _attribute_lists(variable.attributes, pattern)
    found += [(as_numbers(own.values()), as_text(own.attributes.get("units"))) for own in arrays]
    found += _attribute_lists({**container.groups[""], **container.groups.get(group, {})}, pattern)
    fitting = [(values, unit) for values, unit in found if len(values) == count]
    if among and count == 1:
        fitting += [([values[among[0]]], unit) for values, unit in found if len(values) == among[1]]
    if found and not fitting and count > 1:
        what = {CENTRES: "wavelengths", _WIDTHS: "widths", _GOOD: "bad-band flags"}[pattern]
        warnings.append(f"{container.entry}: its {len(found[0][0])} {what} do not fit {count} bands, and are left out.")
    return fitting[0] if fitting else ([], "")


def _attribute_lists(attributes: Mapping[str, Any], pattern: str) -> list[tuple[list[Any], str]]:
    lists = []
    for key in (key for key in attributes if re.fullmatch(pattern, key, re.IGNORECASE)):
        with suppress(ValueError):  # words, such as those of wavelength_units
            lists.append((as_numbers(attributes[key]), as_text(attributes.get("wavelength_units"))))
    return [(values, unit) for values, unit in lists if values]


def _holds_wavelengths(along: Variable) -> bool:
    """By its unit; or with none, by values that cannot be band numbers."""
    if unit := as_text(along.attributes.get("units")):
        return bool(re.match(r"[nuµμ]m|nanom|microm|micron", unit, re.IGNORECASE))
    values = along.values()
    in_micrometres = 0.3 < values.min() < values.max() < 15 and (values % 1).any()
    return bool(in_micrometres or 300 < values.min() < values.max() - len(values) < 15_000)
