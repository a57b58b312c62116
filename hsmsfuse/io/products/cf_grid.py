"""Where an array of any NetCDF or HDF5 file lies: by HDF-EOS's text, its coordinates, or latitudes and longitudes."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from hsmsfuse.base.cube import Grid, Swath
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.products.axes import LATITUDE, LONGITUDE, Axes, coordinate, named
from hsmsfuse.io.products.geolocation import eos_grid, regular_transform, swath_grid
from hsmsfuse.io.rasters.containers import Container, Variable, as_numbers, as_text
from hsmsfuse.io.rasters.crs import horizontal
from hsmsfuse.io.rasters.stored import open_dataset


def cf_grid(container: Container, variable: Variable, axes: Axes, warnings: list[str]) -> tuple[Grid, bool]:
    """The grid with north at the top, and whether the array is stored the other way up."""
    shape = variable.shape[axes[1]], variable.shape[axes[2]]
    if grid := eos_grid(container, variable, shape):
        return grid, False
    mapping_name = as_text(variable.attributes.get("grid_mapping")).partition(":")[0]
    mapping = next(named(container, re.escape(mapping_name) or "spatial_ref|crs"), None)
    if mapping is None and _runs_along_track(container, variable, axes):
        grid = _swath(container, shape, transposed=axes[1] > axes[2])
        if grid is None and "geotransform" in container.groups[""]:
            raise InputError(
                f"{container.entry}: {variable.name} is a swath, and its latitudes and longitudes are missing. The "
                "file's geotransform describes another grid. Use the original, or save it with its group 'location'."
            )
        return grid or Grid(shape), False
    attributes = {**container.groups[""], **variable.attributes, **(mapping.attributes if mapping else {})}
    crs = horizontal(_crs(container, variable, attributes))
    stated = next((as_numbers(attributes[key]) for key in attributes if key.lower() == "geotransform"), [])
    transform = Affine.from_gdal(*stated) if len(stated) == 6 else None
    if transform and (transform.is_degenerate or not np.isfinite(transform[:6]).all()):
        raise InputError(f"{container.entry}: its georeferencing gives the pixels no size. Correct it.")
    if grid := _by_coordinates(container, variable, axes, crs, transform):
        return _north_up(grid)
    is_gdal_s = "GDAL" in container.groups[""]  # which writes from the bottom up
    if transform:
        return Grid(shape, transform, crs), is_gdal_s
    if grid := _swath(container, shape, transposed=axes[1] > axes[2]):
        return grid, False
    if crs:
        warnings.append(f"{container.entry}: it has a CRS but no coordinates, so it counts as not georeferenced.")
    return Grid(shape), is_gdal_s


def _runs_along_track(container: Container, variable: Variable, axes: Axes) -> bool:
    """Whether its rows are a sensor's scan lines. EMIT's `geotransform` is that of the orthorectified image."""
    rows = variable.dimensions[axes[1]].rpartition("/")[2] if variable.dimensions else ""
    if rows:
        return bool(re.fullmatch(r"(down|along)_?track", rows, re.IGNORECASE))
    return "sensor_band_parameters" in container.groups


def _by_coordinates(
    container: Container, variable: Variable, axes: Axes, crs: CRS | None, stated: Affine | None
) -> Grid | None:
    """A `stated` transform is the more exact of the two where they agree, but it goes stale when a file is cut."""
    shape = variable.shape[axes[1]], variable.shape[axes[2]]
    y = coordinate(container, variable, axes[1]) or _vector(container, f"y|{LATITUDE}", shape[0])
    x = coordinate(container, variable, axes[2]) or _vector(container, f"x|{LONGITUDE}", shape[1])
    if not (x and y) or min(shape) < 2 or _counts_pixels(x):
        return None
    transform, unit = regular_transform(container, y, x), as_text(x.attributes.get("units"))
    if stated and (~transform * stated).almost_equals(Affine.identity(), 1e-3):
        transform = stated
    if crs is None and (re.fullmatch(LONGITUDE, x.name, re.IGNORECASE) or unit.startswith("degree")):
        crs = CRS.from_epsg(4326)
    if crs and crs.is_projected and unit == "km" and crs.linear_units == "metre":
        transform = Affine.scale(1000) * transform
    return Grid(shape, transform, crs)


def _north_up(grid: Grid) -> tuple[Grid, bool]:
    if grid.transform and grid.transform.e > 0:
        return replace(grid, transform=grid.transform * Affine(1, 0, 0, 0, -1, grid.shape[0])), True
    return grid, False


def _swath(container: Container, shape: tuple[int, int], transposed: bool) -> Grid | None:
    stored = shape[::-1] if transposed else shape
    longitude, latitude = (
        next((own for own in named(container, name) if own.shape == stored), None) for name in (LONGITUDE, LATITUDE)
    )
    if not (longitude and latitude):
        return None
    grid = swath_grid(container, longitude, latitude)
    if transposed and grid.swath:
        return replace(grid, shape=shape, swath=Swath(grid.swath.longitude.T, grid.swath.latitude.T))
    return grid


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
