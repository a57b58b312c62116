"""A cube's STAC item, and the collection of a batch's items. Links are relative, so the folder can be moved."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hsmsfuse._version import VERSION
from hsmsfuse.base.cube import Band, Grid
from hsmsfuse.io.output.description import SOFTWARE, Description
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.io.output.target import COLLECTION, STAC_MARK, Target
from hsmsfuse.io.paths import on_disk, without_folder

Json = dict[str, Any]

_VERSION = "1.1.0"
_EXTENSION = "https://stac-extensions.github.io/{}/schema.json"
_GEOTIFF = "image/tiff; application=geotiff"
_MEDIA_TYPES = {
    "GTiff": _GEOTIFF,
    "COG": f"{_GEOTIFF}; profile=cloud-optimized",
    "ENVI": "application/octet-stream",
    "Zarr": "application/vnd+zarr",
}
_URL = re.compile(r"""([a-z][a-z\d]*://)(?:[^/?#]*@)?([^?#"'{}|\s]*)""", re.IGNORECASE)
_EARLIEST = "1970-01-01T00:00:00Z"


def make_item(
    target: Target,
    cube: Description,
    footprint: Json | None,
    sources: Mapping[str, list[str]],
    quality: Encoding | None,
    has_page: bool,
) -> Json:
    """`sources` are the names of the inputs by role."""
    assets = {"cube": _asset(target.path, _MEDIA_TYPES[target.format], "data") | _bands(cube)}
    if target.format == "ENVI":
        assets["header"] = _asset(target.header, "text/plain", "metadata")
    if quality:
        layers = [{"name": band.name} | _raster_band(band, quality) for band in quality.bands]
        assets["quality"] = _asset(target.quality, _GEOTIFF, "metadata", "quality") | {"raster:bands": layers}
    assets["report"] = _asset(target.report, "application/json", "metadata")
    if has_page:
        assets["page"] = _asset(target.page, "text/html", "metadata")
    links = [_source(role, name, target.item.parent) for role, names in sources.items() for name in names]
    if target.collection:
        links += [_link(relation, COLLECTION, "application/json") for relation in ("collection", "parent", "root")]
    place = _projection(cube.grid)
    extensions = ["eo/v1.1.0", "raster/v1.1.0", *["projection/v2.0.0"] * bool(place)]
    return {
        "type": "Feature",
        "stac_version": _VERSION,
        "stac_extensions": list(map(_EXTENSION.format, extensions)),
        "id": target.item.name.removesuffix(".stac.json"),
        **({"collection": target.collection} if target.collection else {}),
        "geometry": footprint,
        **({"bbox": _bounding(_boxes(footprint))} if footprint else {}),
        "properties": {STAC_MARK: VERSION, **_time(cube.origin.acquired), **place},
        "assets": assets,
        "links": links,
    }


def make_collection(identifier: str, paths: Iterable[Path]) -> Json:
    """Of those of these items that are there."""
    links, boxes = [_link("root", COLLECTION, "application/json")], []
    times: list[str] = []
    for path in paths:
        with suppress(OSError, ValueError, KeyError, TypeError):
            item = json.loads(path.read_bytes())
            boxes += _boxes(item["geometry"]) if item["geometry"] else []
            times += filter(None, map(item["properties"].get, ("datetime", "start_datetime", "end_datetime")))
            links.append(_link("item", path.name, "application/geo+json"))
    return {
        "type": "Collection",
        "stac_version": _VERSION,
        "id": identifier,
        STAC_MARK: VERSION,
        "description": f"Hyperspectral cubes, sharpened by {SOFTWARE}",
        "license": "other",
        "extent": {
            "spatial": {"bbox": [_bounding(boxes) if boxes else [-180, -90, 180, 90]]},
            "temporal": {"interval": [[min(times, default=None), max(times, default=None)]]},
        },
        "links": links,
    }


def as_text(document: Json) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def _href(path: str) -> str:
    """Only what would end a URL's path is escaped, since pystac opens a local href as it stands."""
    return path.replace("#", "%23").replace("?", "%3F")


def _asset(path: Path, media_type: str, *roles: str) -> Json:
    return {"href": _href(f"./{path.name}"), "type": media_type, "roles": list(roles)}


def _link(relation: str, name: str, media_type: str) -> Json:
    return {"rel": relation, "href": _href(f"./{name}"), "type": media_type}


def _source(role: str, name: str, folder: Path) -> Json:
    """A URL loses its user, password, query and fragment. STAC keeps `derived_from` for sources that are items."""
    if path := on_disk(name):
        href, title = _href(Path(os.path.relpath(path, os.path.realpath(folder))).as_posix()), without_folder(name)
    else:
        href = url[1] + url[2] if (url := _URL.search(name)) else without_folder(name)
        title = href.rstrip("/").rpartition("/")[2]
    relation = "derived_from" if href.lower().endswith("json") else "via"
    return {"rel": relation, "href": href, "title": f"{role.upper()}: {title}"}


def _bands(cube: Description) -> Json:
    bands = cube.encoding.bands
    spectral = [
        {"name": band.name or f"band {number}"}
        | ({"center_wavelength": round(band.wavelength / 1000, 12)} if band.wavelength else {})
        | ({"full_width_half_max": round(band.fwhm / 1000, 12)} if band.fwhm else {})
        for number, band in zip(cube.numbers, bands)
    ]
    return {"eo:bands": spectral, "raster:bands": [_raster_band(band, cube.encoding) for band in bands]}


def _raster_band(band: Band, encoding: Encoding) -> Json:
    nodata = encoding.nodata if math.isfinite(encoding.nodata) else str(encoding.nodata)
    fields = {"data_type": encoding.dtype.name, "nodata": nodata, "scale": band.scale, "offset": band.offset}
    return fields | ({"unit": band.unit} if band.unit else {})


def _projection(grid: Grid) -> Json:
    if grid.transform is None:
        return {}
    code = grid.crs and grid.crs.to_epsg(100)
    fields = {"proj:code": f"EPSG:{code}" if code else None}
    fields |= {"proj:wkt2": grid.crs.to_wkt(version="WKT2_2019")} if grid.crs and not code else {}
    return fields | {"proj:shape": list(grid.shape), "proj:transform": list(grid.transform[:6])}


def _time(acquired: str | None) -> Json:
    """STAC has no item without a time. Where it is not known to the second, this gives the span that holds it."""
    if acquired and "T" in acquired:
        return {"datetime": acquired}
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    start, end = (f"{acquired}T00:00:00Z", f"{acquired}T23:59:59Z") if acquired else (_EARLIEST, now)
    return {"datetime": None, "start_datetime": start, "end_datetime": end}


def _boxes(geometry: Json) -> list[list[float]]:
    """West, south, east and north of each part."""
    parts = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    return [[end(axis) for end in (min, max) for axis in zip(*part[0])] for part in parts]


def _bounding(boxes: list[list[float]]) -> list[float]:
    """The box that leaves out the widest gap in longitude. West exceeds east if it crosses the 180th meridian."""
    west, east = min(box[0] for box in boxes), max(box[2] for box in boxes)
    widest, reach = west + 360 - east, west
    for left, _, right, _ in sorted(boxes):
        if left - reach > widest:
            widest, west, east = left - reach, left, reach
        reach = max(reach, right)
    return [west, min(box[1] for box in boxes), east, max(box[3] for box in boxes)]
