"""Which reader a name on the network gets."""

from contextlib import closing
from pathlib import Path

from hsmsfuse.base.errors import InputError
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.stored import StoredCube
from hsmsfuse.io.remote.bridge import FORMATS
from hsmsfuse.io.remote.cube import GdalRemoteCube, RemoteCube
from hsmsfuse.io.remote.document import Document
from hsmsfuse.io.remote.file import RemoteFile
from hsmsfuse.io.remote.url import Url
from hsmsfuse.io.remote.vrt import plain_vrt

_XML_OR_INDEX = (b"<", b"SQLite")  # how the formats start in which GDAL finds the names of other files


def open_named(url: Url) -> StoredCube | Document:
    """What the user named: a raster, or the JSON of an item."""
    if not url.address:
        return GdalRemoteCube(url, [])
    file = RemoteFile(url)
    if file.format in FORMATS:
        return RemoteCube(file)
    with closing(file):
        if file.format == "JSON":
            return file.document
        if file.read(0, 1024).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(_XML_OR_INDEX):
            raise InputError(f"{url}: the server sent no raster or STAC item. It may be a page that asks for a login.")
        files: list[Path] = [file.path]
    return GdalRemoteCube(url, files)


def open_linked(url: Url) -> StoredCube:
    """An item's asset. GDAL is never given its address."""
    return RemoteCube(RemoteFile(url))


def open_local_vrt(entry: Entry) -> StoredCube | None:
    """None unless it is a plain mosaic whose sources are all GeoTIFFs, JPEG 2000 or VRTs on HTTP or S3 servers."""
    try:
        _, sources = plain_vrt(entry)
    except InputError:
        return None
    is_ours = sources and all(url.file_name.lower().endswith((".tif", ".tiff", ".jp2", ".vrt")) for _, url in sources)
    return RemoteCube(entry) if is_ours else None
