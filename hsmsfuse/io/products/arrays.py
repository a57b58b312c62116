"""Any NetCDF, HDF5 or MATLAB file, read by the CF conventions as far as it follows them."""

import math
import re
from typing import Any

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from hsmsfuse.base.cube import Grid, Swath
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_time
from hsmsfuse.io.products.axes import (
    CENTRES,
    LATITUDE,
    LONGITUDE,
    Axes,
    chosen_variables,
    coordinate,
    find_axes,
    long_axes,
    named,
)
from hsmsfuse.io.products.description import Product, Request, planes_of
from hsmsfuse.io.products.geolocation import eos_grid, regular_transform, swath_grid, unlocated
from hsmsfuse.io.rasters.containers import Container, Variable, as_numbers, as_text
from hsmsfuse.io.rasters.gdal import open_dataset
from hsmsfuse.io.rasters.metadata import claims
from hsmsfuse.io.rasters.variable import VariableCube

_WIDTHS = r"fwhm(_\w+)?|band_?widths?"
_GOOD = r"bbl|good_(wavelengths?|bands)"
# What NetCDF leaves where nothing was written.
_UNWRITTEN = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "float32": 9.96921e36, "float64": 9.96921e36}


def describe(container: Container, request: Request) -> Product:
    product = Product([], container.kind)
    product.acquired = to_time(as_text(container.groups[""].get("time_coverage_start")))
    for variable in chosen_variables(container, request):
        axes = find_axes(container, variable, request)
        grid, upside_down = _north_up(container, _grid(container, variable, axes, product.warnings))
        raster = VariableCube(container, variable, axes, grid, upside_down)
        raster.valid_range = _valid_range(variable, raster.dtype)
        count, attributes = len(raster.bands), variable.attributes
        centres, unit = _by_band(container, variable, axes, CENTRES, product.warnings)
        widths, good = (_by_band(container, variable, axes, name, product.warnings)[0] for name in (_WIDTHS, _GOOD))
        gains, offsets = (as_numbers(attributes.get(key)) for key in ("scale_factor", "add_offset"))
        stated = claims(
            raster.name,
            count,
            names=[variable.name] if count == 1 else (),
            centres=centres,
            widths=widths,
            spectral_unit=unit,
            good=good,
            gains=gains * count if len(gains) == 1 else gains,
            offsets=offsets * count if len(offsets) == 1 else offsets,
            divisor=next(iter(as_numbers(attributes.get("reflectance_scale_factor"))), None),
            units=[as_text(attributes.get("units"))] * count,
        )
        product.planes += planes_of(raster, stated, _fills(container, variable, raster.dtype))
        product.flags += unlocated(grid)
        order = sorted((axis, name) for axis, name in zip(axes, ("bands", "rows", "columns")) if axis is not None)
        product.applied.append(f"{variable.path} as ({', '.join(name for _, name in order)})")
    return product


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
    container: Container, variable: Variable, axes: Axes, pattern: str, warnings: list[str]
) -> tuple[list[Any], str]:
    """A number for each band, and their unit: from an array or an attribute of such a name, or from the coordinate."""
    count = 1 if axes[0] is None else variable.shape[axes[0]]
    group = variable.path.rpartition("/")[0]
    arrays = [own for own in named(container, pattern) if len(long_axes(own)) <= 1 and own.dtype.kind in "iufb"]
    arrays.sort(key=lambda own: own.path.rpartition("/")[0] != group)  # its own group's first
    if pattern == CENTRES and axes[0] is not None and (along := coordinate(container, variable, axes[0])):
        is_length = re.match(r"[nuµμ]m|nanom|micro", as_text(along.attributes.get("units")), re.I)
        arrays = [along] * bool(is_length or along in arrays) + arrays
    found = []
    for attributes in (variable.attributes, container.groups.get(group, {}), container.groups[""]):
        unit = as_text(attributes.get("wavelength_units"))
        keys = [key for key in attributes if re.fullmatch(pattern, key, re.I) and "unit" not in key.lower()]
        found += [
            (as_numbers(attributes[key]), unit)
            for key in keys
            if re.match(r"[\s\[{]*\d|True|False", as_text(attributes[key]))
        ]
        if attributes is variable.attributes:
            usable = [own for own in arrays if not as_text(own.attributes.get("NAME")).startswith("This is a netCDF")]
            found += [(as_numbers(own.values()), as_text(own.attributes.get("units"))) for own in usable]
    fitting = [(values, unit) for values, unit in found if len(values) == count]
    if found and not fitting and pattern == CENTRES and count > 1:
        warnings.append(
            f"{container.entry}: its {len(found[0][0])} wavelengths do not fit the {count} bands of {variable.name}."
        )
    return fitting[0] if fitting else ([], "")


def _grid(container: Container, variable: Variable, axes: Axes, warnings: list[str]) -> Grid:
    shape = variable.shape[axes[1]], variable.shape[axes[2]]
    if grid := eos_grid(container, variable, shape):
        return grid
    mapping_name = as_text(variable.attributes.get("grid_mapping")).partition(":")[0]
    mapping = next(named(container, re.escape(mapping_name) or "spatial_ref|crs"), None)
    attributes = {**container.groups[""], **variable.attributes, **(mapping.attributes if mapping else {})}
    crs = _crs(container, variable, attributes)
    y, x = (
        coordinate(container, variable, axis) or _vector(container, name, variable.shape[axis])
        for axis, name in [(axes[1], f"y|{LATITUDE}"), (axes[2], f"x|{LONGITUDE}")]
    )
    stated = next((as_numbers(attributes[key]) for key in attributes if key.lower() == "geotransform"), [])
    transform = Affine.from_gdal(*stated) if len(stated) == 6 else None
    if x and y and min(shape) > 1 and (crs or not _counts_pixels(x)):
        by_coordinates = regular_transform(container, y, x)
        # The attribute is the more exact of the two, but goes stale when a file is cut.
        if not (transform and (~by_coordinates * transform).almost_equals(Affine.identity(), 1e-3)):
            transform = by_coordinates
        is_degrees = re.fullmatch(LONGITUDE, x.name, re.I) or as_text(x.attributes.get("units")).startswith("degree")
        crs = crs or (CRS.from_epsg(4326) if is_degrees else None)
        if crs and crs.is_projected and as_text(x.attributes.get("units")) == "km" and crs.linear_units == "metre":
            transform = Affine.scale(1000) * transform
    if transform:
        if transform.is_degenerate or not np.isfinite(transform[:6]).all():
            raise InputError(f"{container.entry}: its georeferencing gives the pixels no size. Correct it.")
        return Grid(shape, transform, crs)
    stored_shape = shape if axes[1] < axes[2] else shape[::-1]
    places = [
        next((own for own in named(container, name) if own.shape == stored_shape), None)
        for name in (LONGITUDE, LATITUDE)
    ]
    if places[0] and places[1]:
        grid = swath_grid(container, places[0], places[1])
        assert grid.swath is not None
        return (
            grid
            if axes[1] < axes[2]
            else Grid(shape, None, grid.crs, Swath(grid.swath.longitude.T, grid.swath.latitude.T))
        )
    if crs:
        warnings.append(f"{container.entry}: it has a CRS but no coordinates, so it counts as not georeferenced.")
    return Grid(shape)


def _vector(container: Container, pattern: str, size: int) -> Variable | None:
    """Coordinates that are not tied to an axis, as plain HDF5 has them."""
    if container.kind != "HDF5":
        return None
    return next((own for own in named(container, pattern) if own.shape == (size,) and own.dtype.kind in "iuf"), None)


def _counts_pixels(x: Variable) -> bool:
    values = x.values()
    return values[0] in (0, 0.5, 1) and bool((np.diff(values) == 1).all()) and "units" not in x.attributes


def _crs(container: Container, variable: Variable, attributes: dict[str, Any]) -> CRS | None:
    """Only WKT and EPSG codes are parsed, since other text may name a file or an address to fetch."""
    for key in ("crs_wkt", "spatial_ref", "esri_pe_string", "crs", "epsg_code", "epsg"):
        text = as_text(attributes.get(key))
        if code := re.fullmatch(r"(?:epsg:)?([1-9]\d{3,5})", text, re.IGNORECASE):
            return CRS.from_epsg(int(code[1]))
        if re.match(r"[A-Z_]+\[", text):
            return CRS.from_wkt(text)
    if "grid_mapping_name" in attributes and not container.entry.archive:  # GDAL knows CF's parameters
        with open_dataset(f'NETCDF:"{container.entry}":/{variable.path}') as dataset:
            return dataset.crs or None
    return None


def _north_up(container: Container, grid: Grid) -> tuple[Grid, bool]:
    """The grid with north at the top, and whether the array is stored the other way up."""
    if grid.transform is None:
        return grid, grid.swath is None and "GDAL" in container.groups[""]  # GDAL writes from the bottom up
    if grid.transform.e > 0 and grid.transform.b == grid.transform.d == 0:
        return Grid(grid.shape, grid.transform * Affine(1, 0, 0, 0, -1, grid.shape[0]), grid.crs), True
    return grid, False
