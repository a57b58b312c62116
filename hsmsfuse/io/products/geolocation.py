"""The grids that HDF5 and NetCDF files give: by coordinates, by HDF-EOS's text, or by latitude and longitude."""

import re

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from hsmsfuse.base.cube import Grid, Swath
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.products.description import Flag
from hsmsfuse.io.rasters.containers import Container, Variable, as_numbers, as_text
from hsmsfuse.io.rasters.stored import ArrayCube

_UNEVEN = 0.05  # of a pixel: how far a coordinate may be off a regular grid, beyond its own rounding


def swath_grid(container: Container, longitude: Variable, latitude: Variable) -> Grid:
    east, north = degrees(longitude), degrees(latitude)
    if east.ndim != 2 or east.shape != north.shape or min(east.shape) < 2:
        raise InputError(f"{container.entry}: its latitudes and longitudes are not two images of one size.")
    unknown = ~((np.abs(north) <= 90) & (np.abs(east) <= 360)) | ((east == 0) & (north == 0))
    east[unknown] = north[unknown] = np.nan
    if min((~unknown).any(axis).sum() for axis in (0, 1)) < 2 or not np.ptp(north[~unknown]) + np.ptp(east[~unknown]):
        raise InputError(f"{container.entry}: its latitudes and longitudes are empty. Check that it is geolocated.")
    return Grid((east.shape[0], east.shape[1]), None, CRS.from_epsg(4326), Swath(east, north))


def degrees(variable: Variable) -> np.ndarray:
    """Its values, unpacked."""
    scale, offset = (as_numbers(variable.attributes.get(key)) for key in ("scale_factor", "add_offset"))
    stored = variable.values()
    values = stored.astype(float) * (scale or [1])[0] + (offset or [0])[0]
    return np.where(np.isin(stored, variable.attributes.get("_FillValue", [])), np.nan, values)


def unlocated(grid: Grid) -> list[Flag]:
    """Pixels of a swath that have no place are gaps."""
    if grid.swath is None or not (unknown := np.isnan(grid.swath.latitude)).any():
        return []
    return [Flag(ArrayCube(unknown.view(np.uint8), "its latitudes", grid), "no latitude", is_nodata=True)]


def regular_transform(container: Container, y: Variable, x: Variable) -> Affine:
    """From the coordinates of the pixels' centres."""
    steps, corners = [], []
    for variable in (x, y):
        centres = degrees(variable)
        centres = np.unwrap(centres, period=360) if variable is x and np.abs(centres).max() <= 360 else centres
        step = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
        rounding = np.abs(centres).max() * (np.finfo(variable.dtype).eps if variable.dtype.kind == "f" else 0)
        slip = np.abs(centres - centres[0] - step * np.arange(len(centres))).max()
        if not (step and slip <= _UNEVEN * abs(step) + rounding):
            raise InputError(f"{container.entry}: its {variable.name} is not evenly spaced. Resample it to a grid.")
        steps.append(float(step))
        corners.append(float(centres[0] - step / 2))
    return Affine(steps[0], 0, corners[0], 0, steps[1], corners[1])


def eos_grid(container: Container, variable: Variable, shape: tuple[int, int]) -> Grid | None:
    """The grid of a field of an HDF-EOS grid, whose outer corners the file's structural text gives."""
    place = re.match(r"HDFEOS/GRIDS/([^/]+)", variable.path)
    structure = container.variables.get("HDFEOS INFORMATION/StructMetadata.0")
    if not place or structure is None:
        return None
    text = as_text(structure.values()).partition(f'GridName="{place[1]}"')[2].partition("GridName=")[0]
    fields = dict(reversed(re.findall(r"(\w+)=\(?([^\n)]*)", text)))
    (left, top), (right, bottom) = (as_numbers(fields[key]) for key in ("UpperLeftPointMtrs", "LowerRightMtrs"))
    if (int(fields["YDim"]), int(fields["XDim"])) != shape:
        raise InputError(f"{container.entry}: its StructMetadata gives another size than {variable.name} has.")
    crs = None
    if code := as_numbers(container.groups[place[0]].get("epsg_code")):
        crs = CRS.from_epsg(int(code[0]))
    elif "UTM" in fields.get("Projection", ""):
        zone = int(fields["ZoneCode"])
        crs = CRS.from_epsg((32600 if zone > 0 else 32700) + abs(zone))
    elif "GEO" in fields.get("Projection", ""):
        crs = CRS.from_epsg(4326)
    if crs and crs.is_geographic and max(map(abs, (left, top, right, bottom))) > 360:
        left, top, right, bottom = map(_unpacked_degrees, (left, top, right, bottom))
    return Grid(shape, Affine((right - left) / shape[1], 0, left, 0, (bottom - top) / shape[0], top), crs)


def _unpacked_degrees(packed: float) -> float:
    """HDF-EOS writes an angle as DDDMMMSSS.SS."""
    whole, rest = divmod(abs(packed), 1e6)
    minutes, seconds = divmod(rest, 1e3)
    return float(np.copysign(whole + minutes / 60 + seconds / 3600, packed))
