"""GDAL's names for rasters, and the files on disk that they lead to."""

import os
import re
from pathlib import Path

_MOST_PARTS = 12  # between the colons of a name


def real_files(name: str) -> list[Path]:
    """The file on disk behind a path, a member of an archive or a subdataset; none if it is elsewhere."""
    if os.path.isfile(name):
        return [Path(name).absolute()]
    if url := re.fullmatch(r"(?:zip|tar|gzip|file|vrt)(?:\+file)?://([^!?]*).*", name):
        return real_files(url[1])
    if packed := re.fullmatch(r"/vsi(?:(?:zip|tar|gzip|7z|rar|sparse)/|subfile/[\d_]+,|crypt/.*?file=)(.*)", name):
        rest = "/" + packed[1] if re.match(r"vsi\w+/", packed[1]) else packed[1]
        if braced := re.fullmatch(r"\{(.*)\}[^}]*", rest):
            return real_files(braced[1])
        if rest.startswith("/vsi"):
            return real_files(rest)
        return [path.absolute() for path in (Path(rest), *Path(rest).parents) if os.path.isfile(path)][:1]
    inner = subdataset_file(name)
    return real_files(inner) if inner else []


def subdataset_file(name: str) -> str | None:
    """The part of a name such as `NETCDF:"a.nc":x` or `GTIFF_DIR:2:a.tif` that names an existing file."""
    prefixed = re.fullmatch(r"[A-Za-z]\w+:(?!//)(.*)", name)
    if not prefixed:
        return None
    parts = prefixed[1].split(":")[:_MOST_PARTS]
    stretches = [
        ":".join(parts[start:stop]) for start in range(len(parts)) for stop in range(start + 1, len(parts) + 1)
    ]
    for text in re.findall(r'"([^"]+)"', name) or stretches:
        if os.path.isfile(text) or (text.startswith("/vsi") and real_files(text)):
            return text
    return None
