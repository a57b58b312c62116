"""Coordinate reference systems as a map needs them: in two dimensions, and from a PROJ database that works."""

import json
import os
from functools import cache
from typing import Any

import rasterio
from rasterio._env import PROJDataFinder, set_proj_data_search_path
from rasterio.crs import CRS
from rasterio.errors import CRSError

from hsmsfuse.base.errors import InputError


def horizontal(crs: CRS | None) -> CRS | None:
    """Without its heights, which do not move a pixel on the map, and which not every format can store."""
    if not crs or crs.to_wkt().startswith(("PROJCS", "GEOGCS", "LOCAL_CS")):  # these cannot have a third axis
        return crs or None
    whole = crs.to_dict(projjson=True)
    flat = _flattened(whole)
    if flat == whole:
        return crs
    plain = CRS.from_user_input(json.dumps(flat))
    code = plain.to_epsg(confidence_threshold=70)  # the same definition, whatever its name
    return CRS.from_epsg(code) if code else plain


def _flattened(crs: dict[str, Any]) -> dict[str, Any]:
    """A CRS in PROJJSON, less its vertical component or its third axis."""
    if "components" in crs:
        return _flattened(crs["components"][0])
    crs = crs | {key: _flattened(crs[key]) for key in ("source_crs", "target_crs", "base_crs") if key in crs}
    system = crs.get("coordinate_system", {})
    if len(system.get("axis", [])) < 3:
        return crs
    unnumbered = {key: value for key, value in crs.items() if key not in ("id", "ids")}
    return unnumbered | {"coordinate_system": system | {"axis": system["axis"][:2]}}


@cache
def settle_proj() -> None:
    """QGIS and conda set variables that lead to their own PROJ's database. If ours cannot read it, use rasterio's."""
    variable = next((name for name in ("PROJ_DATA", "PROJ_LIB") if name in os.environ), None)
    if variable is None or _knows_epsg():
        return
    if own := PROJDataFinder().search_wheel() or PROJDataFinder().search_prefix():
        set_proj_data_search_path(own)
    if not _knows_epsg():
        raise InputError(
            f"The environment variable {variable} leads to {os.environ[variable]}, which has no database for "
            f"PROJ {rasterio.__proj_version__}. It may be another installation's. Unset {variable}."
        )


def _knows_epsg() -> bool:
    try:
        with rasterio.Env():  # which keeps GDAL's complaint off the terminal
            return bool(CRS.from_epsg(4326))
    except CRSError:
        return False
