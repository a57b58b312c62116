"""The description of a remote raster or item. The network's libraries load only when one is named."""

from pathlib import Path

from hsmsfuse.io.products.description import Product, Request, layers_of
from hsmsfuse.io.rasters.entries import Entry, is_remote
from hsmsfuse.io.rasters.stored import StoredCube
from hsmsfuse.io.remote.url import Url

_GLANCE = 2**16  # bytes of a VRT in which its first source is looked for


def describe_remote(name: str, request: Request) -> Product | None:
    """None for a local file, unless it is a VRT whose sources are all remote."""
    if not (isinstance(name, Url) or _may_be_remote_vrt(name)):
        return None
    from hsmsfuse.io.products.catalogue import describe_item
    from hsmsfuse.io.remote.opening import open_local_vrt, open_named

    found = open_named(name) if isinstance(name, Url) else open_local_vrt(Entry(Path(name)))
    if isinstance(found, StoredCube):
        return Product(layers_of(request.open(found)))
    return describe_item(found, request) if found else None


def _may_be_remote_vrt(name: str) -> bool:
    entry = Entry(Path(name))
    return name.lower().endswith(".vrt") and entry.is_file() and is_remote(entry.head(_GLANCE).decode("latin-1"))
