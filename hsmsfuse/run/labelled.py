"""xarray's DataArrays in and out, by the CF conventions, which rioxarray follows too."""

import json
from typing import Any

import numpy as np
import xarray as xr
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.transform import Affine

from hsmsfuse.base.cube import Grid
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.output.bands import output_bands
from hsmsfuse.io.output.description import SOFTWARE
from hsmsfuse.io.output.target import QUALITY_BANDS
from hsmsfuse.io.rasters.crs import horizontal, settle_proj
from hsmsfuse.io.rasters.stored import ArrayCube, clipping_levels
from hsmsfuse.mosaic.quality import SOURCE_BAND
from hsmsfuse.report.document import Report
from hsmsfuse.run.inputs import Run
from hsmsfuse.run.labelled_bands import bands_of

_AXES = {
    "Y": ("y", "lat", "latitude", "northing", "row", "rows", "line", "lines"),
    "X": ("x", "lon", "longitude", "easting", "column", "columns", "col", "sample", "samples"),
}
_FILLS = ("_FillValue", "missing_value", "nodata", "nodatavals", "data_ignore_value")
_KEPT = ("units", "standard_name")


def to_cube(array: xr.DataArray, role: str) -> ArrayCube:
    name = f"the {role} DataArray"
    if not isinstance(array, xr.DataArray):
        raise InputError(f"{role}: a {type(array).__name__} is no DataArray. Pick one variable, or use fuse_arrays.")
    settle_proj()
    array = _in_order(array, name)
    if str(array.attrs.get("_Unsigned")).lower() == "true":
        raise InputError(f"{name}: its values are still packed as _Unsigned. Open it with mask_and_scale=True.")
    values, warnings = _masked(array), list[str]()
    cube = ArrayCube(values, name, _grid(array, name), bands_of(array, values, name, warnings))
    cube.warnings += warnings
    return cube


def _masked(array: xr.DataArray) -> np.ndarray:
    """Its values, less its fill values. An RGB image's black or white is a gap only where every channel has it."""
    values, encoding = np.asarray(array.values), array.encoding
    fills = [fill for key in _FILLS for fill in np.ravel(array.attrs.get(key, [])) if fill is not None]
    stored = str(encoding.get("rasterio_dtype", encoding.get("dtype", values.dtype)))
    levels = clipping_levels(stored, len(values), is_colour=stored == "uint8" and len(values) == 3)
    is_unscaled = (encoding.get("scale_factor", 1), encoding.get("add_offset", 0)) == (1, 0)
    if values.dtype.kind == "f" and is_unscaled and encoding.get("_FillValue") in levels:  # masked as it was opened
        values = np.where(np.isnan(values) & ~np.isnan(values).all(0), np.float32(encoding["_FillValue"]), values)
    if not fills or values.dtype.kind not in "iuf":
        return values
    known = np.array(fills, values.dtype if values.dtype.kind == "f" else float)
    gaps = np.isin(values, known)
    return np.ma.masked_array(values, gaps & gaps.all(0) if np.isin(known, levels).all() else gaps)


def _in_order(array: xr.DataArray, name: str) -> xr.DataArray:
    """With exactly the dimensions (band, y, x), whatever their names."""

    def is_axis(dimension: Any, axis: str) -> bool:
        return str(dimension).lower() in _AXES[axis] or str(array[dimension].attrs.get("axis")).upper() == axis

    down, across = ([dimension for dimension in array.dims if is_axis(dimension, axis)] for axis in "YX")
    array = array.squeeze([other for other, size in array.sizes.items() if size == 1 and other not in down + across])
    if len(down) != 1 or len(across) != 1 or array.ndim > 3:
        raise InputError(f"{name}: its dimensions are {array.dims}. It needs y and x, and at most one more, for bands.")
    return (array if array.ndim == 3 else array.expand_dims("_band")).transpose(..., down[0], across[0])


def _grid(array: xr.DataArray, name: str) -> Grid:
    named = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    mapping = next((array[key].attrs for key in (named, "spatial_ref", "crs") if key in array.coords), {})
    _, down, across = array.dims
    shape, text = (array.sizes[down], array.sizes[across]), mapping.get("crs_wkt") or mapping.get("spatial_ref")
    text = text or array.attrs.get("crs") or ("EPSG:4326" if str(down).lower().startswith("lat") else None)
    try:
        crs = horizontal(CRS.from_user_input(text)) if text else None
    except CRSError as error:
        raise InputError(f"{name}: its CRS cannot be read ({error}). Correct it.") from None
    if down in array.coords and across in array.coords:
        (top, height), (left, width) = (_steps(array[axis], name) for axis in (down, across))
        if crs is None and (top, height, left, width) == (-0.5, 1, -0.5, 1):  # these only count the pixels
            return Grid(shape)
        return Grid(shape, Affine(width, 0, left, 0, height, top), crs)
    if "GeoTransform" in mapping:
        return Grid(shape, _turned(array, mapping["GeoTransform"], name), crs)
    if crs or any(place.ndim == 2 and str(key).lower() in _AXES["X"] for key, place in array.coords.items()):
        raise InputError(f"{name}: it has no coordinates along {down} and {across} to make a grid of. Assign them.")
    return Grid(shape)


def _steps(coordinate: xr.DataArray, name: str) -> tuple[float, float]:
    """The outer edge of the first pixel, and the step, from the pixels' centres."""
    if coordinate.dtype.kind in "iuf" and len(coordinate) > 1:
        centres = coordinate.values.astype(float)
        step = (centres[-1] - centres[0]) / (len(centres) - 1)
        rounding = float(np.spacing(np.abs(coordinate.values).max())) if coordinate.dtype.kind == "f" else 0
        if step and np.abs(centres - centres[0] - step * np.arange(len(centres))).max() <= abs(step) / 100 + rounding:
            return float(centres[0] - step / 2), float(step)
    raise InputError(
        f"{name}: its coordinate {coordinate.name} is not evenly spaced numbers. Put it on a regular grid."
    )


def _turned(array: xr.DataArray, text: str, name: str) -> Affine:
    """Slicing leaves a GeoTransform as it was, so where each pixel has its own xc and yc, those decide."""
    if "xc" in array.coords and "yc" in array.coords and min(array.shape[1:]) > 1:
        x, y = (array[key].transpose(*array.dims[1:]).values[:2, :2] for key in ("xc", "yc"))
        centres = Affine(*(term for at in (x, y) for term in (at[0, 1] - at[0, 0], at[1, 0] - at[0, 0], at[0, 0])))
        return centres * Affine.translation(-0.5, -0.5)
    try:
        return Affine.from_gdal(*map(float, str(text).split()))
    except (TypeError, ValueError):
        raise InputError(f"{name}: its GeoTransform is not six numbers. Correct it.") from None


def to_data_array(
    values: np.ndarray, report: Report, layers: np.ndarray | None, run: Run, hs: xr.DataArray, ms: xr.DataArray
) -> xr.DataArray:
    """With the HS's labels along its bands, and the names that the MS gives its two axes."""
    cube, kept = run.hs, output_bands(run.hs, run.config)
    hs, (_, down, across) = _in_order(hs, "hs"), _in_order(ms, "ms").dims
    band = "band" if hs.dims[0] == "_band" else hs.dims[0]
    hs = hs[[number - 1 for number in report["output"]["band_numbers"]]]
    coords: dict[Any, Any] = {key: label.variable for key, label in hs.coords.items() if label.dims == (band,)}
    coords |= {key: label.variable for key, label in hs.coords.items() if not label.dims and label.dtype.kind == "M"}
    if cube.wavelengths is not None:
        coords["wavelength"] = (band, cube.wavelengths[kept], {"units": "nm"})
    if all(widths := [cube.bands[at].fwhm for at in kept]):
        coords["fwhm"] = (band, widths, {"units": "nm"})
    coords |= _place(report["output"], down, across)
    for label, layer in zip([*QUALITY_BANDS, SOURCE_BAND], [] if layers is None else layers):
        coords[label.replace(" ", "_")] = ((down, across), layer)
    attrs = {key: hs.attrs[key] for key in _KEPT if key in hs.attrs} | {
        "source": SOFTWARE,
        "report": json.dumps(report),
    }
    result = xr.DataArray(values, coords, (band, down, across), hs.name, attrs)
    result.encoding = {"grid_mapping": "spatial_ref"} if "spatial_ref" in coords else {}
    return result


def _place(output: Report, down: Any, across: Any) -> dict[Any, Any]:
    if output["transform"] is None:
        return {}
    transform, rows, columns = Affine(*output["transform"]), np.arange(output["rows"]), np.arange(output["columns"])
    mapping = {"GeoTransform": " ".join(map(repr, transform.to_gdal()))}
    if output["crs"]:
        mapping |= dict.fromkeys(("crs_wkt", "spatial_ref"), CRS.from_user_input(output["crs"]).to_wkt())
    coords: dict[Any, Any] = {"spatial_ref": ((), 0, mapping)}
    if transform.b or transform.d:
        x, y = transform * tuple(np.meshgrid(columns + 0.5, rows + 0.5))
        return coords | {"xc": ((down, across), x), "yc": ((down, across), y)}
    return coords | {
        down: transform.f + transform.e * (rows + 0.5),
        across: transform.c + transform.a * (columns + 0.5),
    }
