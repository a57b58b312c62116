"""A Zarr store on disk, as named arrays with attributes. They are then read as a NetCDF file's are."""

import os
import re
import warnings
from base64 import b64decode
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsmsfuse.base.config.reading import AXES
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.extras import is_installed, require
from hsmsfuse.io.output.store import is_ours, missing_chunks
from hsmsfuse.io.products import arrays
from hsmsfuse.io.products.description import Product, Request
from hsmsfuse.io.rasters.containers import MAX_VARIABLES, Container, Variable
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.stored import damaged

_GROUP_FILES = (".zgroup", ".zmetadata", "zarr.json")
_GDAL_NAME = re.compile(r'ZARR:(?:"([^"]+)"|([^":]+))(?::(/[^:]*))?', re.IGNORECASE)


def describe(name: str, request: Request) -> Product | None:
    """`name` is a store, an array's folder in one, or ZARR:"store":/array. None for all else.

    Without the zarr library another program's store is left to GDAL, which reads format 2 but not its wavelengths.
    """
    store, array = _store_and_array(name)
    if not _is_group(store) or not (is_installed("zarr") or is_ours(store)):
        return None
    require("zarr", "zarr", f"Reading {name}")
    if missing := missing_chunks(store):
        raise InputError(f"{store}: truncated. {missing} of its chunks are missing. Copy it again.")
    request = replace(request, variables=(array,) if array else request.variables, usual_axes=AXES)
    container = _container(store)
    product = arrays.describe(container, request)
    metadata = (store / path / file for path in ("", *container.variables) for file in (".zattrs", "zarr.json"))
    product.files += [store, *filter(os.path.isfile, metadata)]
    return product


def _store_and_array(name: str) -> tuple[Path, str]:
    found = None if os.path.exists(name) else _GDAL_NAME.fullmatch(name)
    path = Path(found[1] or found[2] if found else name).absolute()
    if os.path.isfile(path / ".zarray") or (_is_group(path) and _is_group(path.parent) and not _has_folders(path)):
        return path.parent, path.name
    return path, (found[3] or "").strip("/") if found else ""


def _is_group(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in _GROUP_FILES)


def _has_folders(path: Path) -> bool:
    """In format 3 a group and an array have the same file, and an array's only folder is that of its chunks."""
    return any(child.is_dir() and child.name != "c" for child in path.iterdir())


def _container(store: Path) -> Container:
    import zarr

    container = Container(Entry(store), "Zarr")
    try:
        with warnings.catch_warnings(action="ignore"):  # of files in it that are not Zarr's
            # Not by the consolidated metadata, which goes stale when a store is edited.
            root = zarr.open_group(store, mode="r", use_consolidated=False)
            members = sorted(root.members(max_depth=8), key=lambda member: member[0])
        container.groups[""] = root.attrs.asdict()
        for path, member in members[:MAX_VARIABLES]:
            if isinstance(member, zarr.Array):
                container.variables[path] = _variable(path, member)
            else:
                container.groups[path] = member.attrs.asdict()
    except Exception as error:  # as for the other containers
        raise damaged(str(store), error) from None
    return container


def _variable(path: str, array: Any) -> Variable:
    attributes, metadata = array.attrs.asdict(), array.metadata
    if metadata.zarr_format == 2:  # where xarray and GDAL both take the fill value for nodata
        attributes |= {} if metadata.fill_value is None else {"_FillValue": metadata.fill_value}
    elif isinstance(fill := attributes.get("_FillValue"), str):  # xarray packs a float's eight bytes
        attributes["_FillValue"] = np.frombuffer(b64decode(fill), "<f8")[0]
    if isinstance(crs := attributes.get("_CRS"), dict) and "wkt" in crs:  # GDAL's own
        attributes.setdefault("crs_wkt", crs["wkt"])
    names = attributes.get("_ARRAY_DIMENSIONS") or getattr(metadata, "dimension_names", None) or ()
    group = "".join(path.rpartition("/")[:2])
    dimensions = tuple(f"{group}{name}" for name in names)
    return Variable(path, array.shape, array.dtype, array.__getitem__, attributes, dimensions, array.chunks)
