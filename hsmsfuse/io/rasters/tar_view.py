"""A tar archive as GDAL can read it.

GDAL passes over PAX headers, where Python, macOS and newer GNU tars keep any name that is long or not ASCII, and so
finds no such member. It is given a view in its stead: a sparse file of GNU headers, which are held in memory, and of
the members' bytes, which stay where they are.
"""

import hashlib
import tarfile
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, tostring

from rasterio.io import MemoryFile

_files: dict[str, list[MemoryFile]] = {}  # by their digest; a dataset may come back to them at any time


def gnu_view(source: str, members: Iterable[tuple[str, tarfile.TarInfo]], stamp: object) -> str:
    """GDAL's name for a view of these members of the uncompressed tar `source`. `stamp` changes when that does."""
    headers, regions = bytearray(), []  # each region as (is a header, start in its file, length)
    for name, member in members:
        plain = tarfile.TarInfo(name)
        plain.size = member.size
        header = plain.tobuf(tarfile.GNU_FORMAT, "utf-8")
        regions += [(True, len(headers), len(header)), (False, member.offset_data, -(-member.size // 512) * 512)]
        headers += header
    regions.append((True, len(headers), 1024))
    headers += bytes(1024)
    folder = hashlib.sha256(repr((source, stamp, regions)).encode() + headers).hexdigest()[:32]
    if folder not in _files:
        held, root, at = MemoryFile(bytes(headers), dirname=folder, filename="headers"), Element("VSISparseFile"), 0
        for is_header, start, length in (region for region in regions if region[2]):
            region = SubElement(root, "SubfileRegion")
            SubElement(region, "Filename").text = held.name if is_header else source
            for key, value in [("DestinationOffset", at), ("SourceOffset", start), ("RegionLength", length)]:
                SubElement(region, key).text = str(value)
            at += length
        SubElement(root, "Length").text = str(at)
        _files[folder] = [held, MemoryFile(tostring(root, "unicode").encode(), dirname=folder, filename="view.xml")]
    return f"/vsisparse/{_files[folder][1].name}"
