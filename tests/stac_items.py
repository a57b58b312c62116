"""Sentinel-2 items in the shapes that three catalogues give them, with small files, and an HS to pair with them."""

import json

import numpy as np
import rasterio
from rasterio.transform import Affine, array_bounds
from rasterio.warp import transform_geom
from stand_ins import LOSSLESS
from support import GRID, UTM, Raster

COLLECTION = "sentinel-2-l2a"
BANDS = {"B02": ("blue", 0.49), "B03": ("green", 0.56), "B04": ("red", 0.665), "B08": ("nir", 0.842)}
NO_DATA, VEGETATION, CLOUD = 0, 4, 9  # classes of the SCL
_COG = {"driver": "COG", "blocksize": 128}


def earth_search(band, common, centre):
    """It states the offset whether or not it has taken it off the pixels."""
    return common, {
        "eo:bands": [{"name": common, "common_name": common, "center_wavelength": centre}],
        "raster:bands": [{"nodata": 0, "spatial_resolution": 10, "scale": 1e-4, "offset": -0.1}],
        "roles": ["data", "reflectance"],
    }


def planetary_computer(band, common, centre):
    """It states no scale, offset or nodata."""
    return band, {"eo:bands": [{"name": band, "center_wavelength": centre}], "gsd": 10, "roles": ["data"]}


def copernicus(band, common, centre):
    """STAC 1.1. Its widths are several times the true ones."""
    return f"{band}_10m", {
        "bands": [{"name": band, "eo:center_wavelength": centre, "eo:full_width_half_max": 0.3}],
        "nodata": 0,
        "raster:scale": 1e-4,
        "raster:offset": -0.1,
        "roles": ["data", "reflectance", "sampling:original"],
    }


def outline(raster):
    """In degrees, and cut at the 180th meridian."""
    west, south, east, north = array_bounds(*raster.data.shape[1:], raster.transform)
    ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return transform_geom(raster.crs, "EPSG:4326", {"type": "Polygon", "coordinates": [ring]})


def write_item(folder, name, ms, time, classes=VEGETATION, shape=earth_search, base=".", added=1000, **properties):
    """`classes` are at the MS's pixels, or None for no SCL. `added` is the offset that the stored numbers hold."""
    folder.mkdir(exist_ok=True)
    ending, options = ("jp2", LOSSLESS) if shape is copernicus else ("tif", _COG)
    scl = np.broadcast_to(VEGETATION if classes is None else classes, ms.data.shape[1:])
    assets = {"thumbnail": {"href": f"{base}/absent.jpg", "roles": ["thumbnail"]}}

    def add(key, fields, raster, dtype):
        raster.write(folder / f"{name}_{key}.{ending}", dtype, **options)
        assets[key] = {"href": f"{base}/{name}_{key}.{ending}"} | fields

    for (band, described), values in zip(BANDS.items(), ms.data):
        stored = np.where(scl == NO_DATA, 0, np.maximum(values * 1e4 + added, 1))
        add(*shape(band, *described), ms.having(data=stored[None]), "uint16")
    if classes is not None:
        key = {earth_search: "scl", planetary_computer: "SCL", copernicus: "SCL_20m"}[shape]
        add(
            key,
            {"roles": ["data"]},
            ms.having(data=scl[None, ::2, ::2], transform=ms.transform * Affine.scale(2)),
            "uint8",
        )
    item = {
        "type": "Feature",
        "stac_version": "1.1.0" if shape is copernicus else "1.0.0",
        "id": name,
        "collection": COLLECTION,
        "geometry": outline(ms),
        "properties": {"datetime": time, "constellation": "sentinel-2"} | properties,
        "assets": assets,
        "links": [],
    }
    return save(folder, item)


def save(folder, item):
    (folder / f"{item['id']}.json").write_text(json.dumps(item))
    return item


def write_hs(path, has_data=True, time="2022-07-24 10:45:00", grid=GRID, crs=UTM):
    """It covers 48 x 48 pixels of `grid`. Where it has no data it holds zeros, and does not say so."""
    Raster(np.full((5, 12, 12), 0.2) * has_data, grid * Affine.scale(4), crs).write(path)
    if time:
        with rasterio.open(path, "r+") as dataset:
            dataset.update_tags(ns="IMAGERY", ACQUISITIONDATETIME=time)
    return path
