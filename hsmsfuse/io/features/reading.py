"""From the name of a file of features to its layer."""

import os
import re
from dataclasses import replace

import numpy as np
import rasterio
import shapely
from rasterio.crs import CRS
from rasterio.errors import CRSError

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.filenames import absolute
from hsmsfuse.io.features.layer import Layer
from hsmsfuse.io.features.table import read_coordinates
from hsmsfuse.io.features.vector import VECTOR_SUFFIXES, read_vector
from hsmsfuse.io.paths import PathLike


def read_features(source: PathLike, crs: str | int | None = None, layer: str | None = None) -> Layer:
    """`crs` overrules the file's. `layer` names a layer of a vector file, or a sheet of a workbook."""
    path, given = absolute(source), None if crs is None else _parsed(str(crs).strip())
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file. Check the path.")
    is_vector = path.suffix.lower() in VECTOR_SUFFIXES
    found = read_vector(path, layer) if is_vector else read_coordinates(path, layer, given)
    found = replace(found, crs=given or found.crs)
    points, owners = shapely.get_coordinates(found.shapes, return_index=True)
    in_degrees = found.crs and found.crs.is_geographic
    if (wrong := ~(np.abs(points) <= ((360, 90) if in_degrees else 1e12)).all(1)).any():
        (x, y), name = points[wrong][0], found.ids[owners[wrong][0]]
        problem = "is no longitude and latitude. Check their order, or give --crs" if in_degrees else "is no place"
        raise InputError(f"{path}: feature {name!r} has the point ({x:.10g}, {y:.10g}), which {problem}.")
    return found


def _parsed(text: str) -> CRS:
    """Only codes, WKT and PROJ strings, since GDAL takes other text for a file or an address to fetch."""
    try:
        if not re.fullmatch(r"(\w+:)?\w*\d|\w+\[.*|\+proj=.*", text, re.DOTALL):
            raise CRSError("it is in no known form")
        with rasterio.Env():  # which keeps PROJ's own complaint off the terminal
            return CRS.from_user_input(f"EPSG:{text}" if text.isdecimal() else text)
    except (CRSError, ValueError) as error:
        raise InputError(f"--crs: {text[:60]!r} is no CRS ({error}). Give a code such as EPSG:32633.") from None
