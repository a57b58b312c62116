"""What a path on the command line or in a manifest stands for."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.filenames import absolute, identity
from hsmsfuse.io.patterns import Listings
from hsmsfuse.io.remote.url import RemotePath, Url

PathLike = str | os.PathLike[str]
Source = PathLike | Sequence[PathLike]

_DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")
_GDAL_NAME = re.compile(r"/vsi|[A-Za-z][\w+]+:")
_NOT_ON_DISK = re.compile(r"/vsi(?!zip|gzip|tar|7z|rar|subfile|sparse)|(?:https?|ftp|s3|gs|az|oss)://")
_NETWORK = re.compile(r"/vsi(?:curl|s3|gs|az|adls|oss|swift)|\b(?:https?|ftp|s3|gs|az|oss)://", re.IGNORECASE)
_AWAITS_FILE = re.compile(r"/vsisubfile/\w+$")
# What may stand before a file in a GDAL name: DRIVER:, an index, zip://, /vsizip/, a quote or a brace.
_BEFORE_FILE = re.compile(r'/vsisubfile/\w+,|/vsi\w+/|[\w+]+://|\w+:|["{]')


def expand(source: Source, folder: Path = Path(), listings: Listings | None = None) -> list[str]:
    """The files of one image: a name, a pattern (in natural order), or several of them, as seen from `folder`.

    A name on the network comes back as a `Url`, whose text holds no secret.
    """
    if not isinstance(source, str | os.PathLike):
        return [name for part in source for name in expand(part, folder, listings)]
    if isinstance(source, Url):
        return [source]
    text = os.fspath(source)
    if os.path.exists(path := absolute(text, folder)):
        return [str(path)]
    if len(parts := _listed(text, folder)) > 1:
        return expand(parts, folder, listings)
    if _GDAL_NAME.match(text):
        name = _anchored(text, folder)
        return [Url(name) if _NETWORK.search(name) and not on_disk(name) else name]
    found = [str(absolute(path)) for path in (listings or Listings()).glob(os.path.expanduser(text), folder)]
    if not found:
        raise InputError(f"{folder / text}: no such file. Check the path.")
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def _listed(text: str, folder: Path) -> list[str]:
    """The names in a list. A URL or a GDAL name may hold separators, so it ends only where another name starts."""
    for separators in (";|", ";|,"):  # so that the names in a list with semicolons may hold commas
        parts: list[str] = []
        for mark, piece in re.findall(rf"(^|[{separators}])([^{separators}]*)", text):
            is_name = _GDAL_NAME.match(piece.strip()) or os.path.isfile(absolute(piece.strip(), folder))
            if parts and _GDAL_NAME.match(parts[-1].strip()) and (not is_name or _AWAITS_FILE.search(parts[-1])):
                parts[-1] += mark + piece
            elif piece.strip():
                parts.append(piece)
        if len(parts) > 1:
            break
    return [part.strip() for part in parts]


def _anchored(name: str, folder: Path) -> str:
    """A GDAL name such as NETCDF:hs.nc:var or /vsizip/hs.zip/hs.tif, with the whole path of its file."""
    if (place := _file_in(name, folder)) is None:
        if _file_in(name, Path()):  # which GDAL would open in its stead
            raise InputError(f"{name}: no such file in {folder}. Check the path.")
        return name
    before, path, after = name[: place.start], absolute(name[place], folder), name[place.stop :]
    if ":" in str(path) and before.upper() in ("NETCDF:", "HDF5:", "ZARR:"):
        return f'{before}"{path}"{after}'
    return f"{before}{path}{after}"


def _file_in(name: str, folder: Path) -> slice | None:
    """The part of a GDAL name that is a file on disk, or a Zarr's folder."""
    start = 0
    while not _NOT_ON_DISK.match(name, start) and (prefix := _BEFORE_FILE.match(name, start)):
        start = prefix.end()
        for end in re.finditer(r'[:"}!?/]|$', name[start:]):
            path = absolute(name[start : start + end.start()], folder)
            if end.start() and (os.path.isfile(path) or (end[0] != "/" and os.path.isdir(path))):
                return slice(start, start + end.start())
    return None


def on_disk(name: str) -> Path | None:
    """The file or folder that an expanded name points into, as far as that shows without opening it."""
    if os.path.exists(name):
        return Path(name)
    place = _file_in(name, Path())
    return place and absolute(name[place])


def without_folder(name: str) -> str:
    """An expanded name less the place where it is kept, and less a URL's query, which may hold a secret."""
    if path := on_disk(name):
        return name.replace(str(path), path.name, 1)
    return name.partition("?")[0].rpartition("/")[2]


def existing(base: Path, suffixes: Sequence[str]) -> list[Path]:
    """The files named `base` and a suffix in either case. Each comes once, though a disk that ignores case has both."""
    names = (f"{base}{form}" for suffix in suffixes for form in (suffix, suffix.upper()))
    files: dict[object, Path] = {}
    for path in map(Path, filter(os.path.isfile, names)):
        files.setdefault(identity(path), path)
    return list(files.values())


def envi_data_files(header: Path) -> list[Path]:
    return existing(header.with_suffix(""), [suffix + more for suffix in _DATA_SUFFIXES for more in ("", ".gz")])


def envi_headers(data: Path) -> list[Path]:
    plain = data.with_suffix("") if data.suffix.lower() == ".gz" else data
    return [found for base in (data, plain, plain.with_suffix("")) for found in existing(base, [".hdr"])]


def sidecars(path: Path) -> list[Path]:
    """Files beside a raster that would change how GDAL reads it, whether or not they exist."""
    if isinstance(path, RemotePath):
        return []
    return [path.with_name(path.name + suffix) for suffix in (".aux.xml", ".msk", ".ovr", ".hdr")]


def shared_sidecars(path: Path) -> list[Path]:
    """The sidecars whose names leave out the raster's extension, so that they may be a namesake's."""
    if isinstance(path, RemotePath):
        return []
    world = f".{path.suffix[1:2]}{path.suffix[-1:]}w".lower()
    return [path.with_suffix(suffix) for suffix in (".hdr", ".HDR", ".prj", ".wld", world)]
