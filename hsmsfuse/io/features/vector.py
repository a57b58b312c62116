"""GeoJSON, GeoPackage, shapefiles and their like, through pyogrio."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.crs import CRS

from hsmsfuse.base.errors import InputError, suggestion
from hsmsfuse.base.extras import require
from hsmsfuse.base.text import read_text
from hsmsfuse.io.features.layer import MAX_FEATURES, Layer, check_count, with_ids
from hsmsfuse.io.paths import existing

_JSON = (".geojson", ".json")
VECTOR_SUFFIXES = (*_JSON, ".gpkg", ".shp", ".zip", ".fgb", ".kml")
_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg")
_MAX_JSON_BYTES = 2**28


def read_vector(path: Path, layer: str | None) -> Layer:
    require("pyogrio", "extract", f"Reading {path}")
    import pyogrio

    suffix = path.suffix.lower()
    # GDAL reads only UTF-8, and would rewrite text that looks like a date.
    source = read_text(path, _MAX_JSON_BYTES, exact=True).encode() if suffix in _JSON else path
    try:
        with warnings.catch_warnings(action="ignore"):
            options = {"DATE_AS_STRING": "YES"} if suffix in _JSON else {"layer": _chosen(path, layer)}
            meta, numbers, shapes, fields = pyogrio.raw.read(
                source,
                force_2d=True,
                return_fids=True,
                datetime_as_string=True,
                max_features=MAX_FEATURES + 1,
                **options,
            )
            fields = [
                _exact(source, options, title, values, numbers) if kind == "int64" else _as_written(values)
                for title, kind, values in zip(meta["fields"], meta["dtypes"], fields)
            ]
        check_count(path, len(numbers))
        shapes = shapely.from_wkb(shapes, on_invalid="fix")
        crs = CRS.from_user_input(meta["crs"]) if meta["crs"] else None
    except InputError:
        raise
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:  # pyogrio's own are of the first kind
        reason = "it is not GeoJSON" if "/vsimem/" in str(error) else str(error).partition(";")[0]
        raise InputError(f"{path}: its features cannot be read ({reason}). Check the file.") from None
    columns = [
        (str(title), [_plain(value, kind) for value in values.tolist()])
        for title, kind, values in zip(meta["fields"], meta["dtypes"], fields)
    ]
    companions = existing(path.with_suffix(""), _SHAPEFILE) if suffix == ".shp" else []
    is_placed = crs and (crs.is_geographic or crs.is_projected)  # a GeoPackage has a CRS that stands for none
    return Layer(path, shapes, crs if is_placed else None, *with_ids(columns, numbers.tolist()), [path, *companions])


def _chosen(path: Path, wanted: str | None) -> str:
    import pyogrio

    names = [name for name, kind in pyogrio.list_layers(path) if kind]
    if not names:
        raise InputError(f"{path}: it holds no features.")
    if wanted is None and len(names) > 1:
        raise InputError(f"{path}: it holds several layers. Choose with --layer, from: {', '.join(names)}.")
    for name in names:
        if wanted is None or name.lower() == wanted.lower():
            return name
    raise InputError(f"--layer: {path} has no layer '{wanted}'. {suggestion(wanted or '', names)}")


def _exact(
    source: Path | bytes, options: dict[str, str], title: str, values: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    """A column of whole numbers comes as floats if it has a gap, so those too long for a float are read again."""
    import pyogrio

    if values.dtype.kind != "f" or not (long := np.abs(values) >= 2**53).any():
        return values
    exact = values.astype(object)
    exact[long] = pyogrio.raw.read(source, columns=[title], fids=ids[long], **options)[3][0].tolist()
    return exact


def _as_written(values: np.ndarray) -> np.ndarray:
    """A float32 becomes the decimal that was meant."""
    return values.astype(str).astype(float) if values.dtype == np.float32 else values


def _plain(value: Any, kind: str) -> Any:
    """A column of whole numbers or of truth values comes as floats if it has a gap, which is then NaN."""
    if isinstance(value, float):
        return None if value != value else bool(value) if kind == "bool" else int(value) if "int" in kind else value
    if isinstance(value, np.ndarray):
        return json.dumps(value.tolist(), ensure_ascii=False)
    if isinstance(value, bytes):
        return value.hex()
    return value if isinstance(value, str | int | None) else str(value)
