"""Remote files as a folder that GDAL reads through rasterio. GDAL sees no address, and no sidecar to probe for."""

import io
import posixpath
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import tostring

from rasterio.abc import FileContainer

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import in_order
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.remote.file import RemoteFile
from hsmsfuse.io.remote.url import Url
from hsmsfuse.io.remote.vrt import plain_vrt

MAX_SOURCES = 1000  # behind one VRT, at any depth
MAX_VRT_DEPTH = 5
_EXTENSIONS = {"GTiff": "tif", "JP2OpenJPEG": "jp2"}
FORMATS = (*_EXTENSIONS, "VRT")
_AT_ONCE = 8  # requests


class Folder(FileContainer):
    """An exception cannot pass through GDAL. It is kept in `failure`, and whoever called GDAL must raise it."""

    def __init__(self) -> None:
        self.failure: BaseException | None = None
        self.paths: list[Path] = []  # of the remote files
        self._members: dict[str, RemoteFile | bytes] = {}
        self._names: dict[str, str] = {}  # of the members, by address

    def add(self, file: RemoteFile, depth: int = 0) -> str:
        """Returns its name in the folder, which now owns it."""
        self.paths.append(file.path)
        if file.format in _EXTENSIONS:
            return self._named(file, _EXTENSIONS[file.format])
        with closing(file):
            if file.format != "VRT":
                raise InputError(f"{file.url}: not a GeoTIFF, JPEG 2000 or VRT, as a linked file must be. Download it.")
            return self.add_vrt(file.document, depth)

    def add_vrt(self, entry: Entry, depth: int = 0) -> str:
        """A copy whose sources are members of the folder."""
        root, sources = plain_vrt(entry)
        new = {url.given: url for _, url in sources if url.given not in self._names}
        if depth == MAX_VRT_DEPTH or len(self.paths) + len(new) > MAX_SOURCES:
            raise InputError(
                f"{entry}: a VRT of remote files may have {MAX_SOURCES} sources, nested {MAX_VRT_DEPTH} deep, and may "
                "not name itself. Make a smaller one."
            )
        for file in in_order(RemoteFile, new.values(), _AT_ONCE):
            self._names[file.url.given] = self.add(file, depth + 1)
        for element, url in sources:
            element.text, element.attrib, element[:] = self._names[url.given], {"relativeToVRT": "1"}, []
        return self._named(tostring(root, "utf-8"), "vrt")

    def _named(self, member: RemoteFile | bytes, extension: str) -> str:
        name = f"remote-{len(self._members)}.{extension}"
        self._members[name] = member
        return name

    def urls(self) -> dict[str, Url]:
        return {name: member.url for name, member in self._members.items() if isinstance(member, RemoteFile)}

    def close(self) -> None:
        for member in self._members.values():
            if isinstance(member, RemoteFile):
                member.close()

    def _member(self, path: str) -> RemoteFile | bytes:
        if not self.isfile(path):
            raise FileNotFoundError(path)
        return self._members[posixpath.basename(path)]

    def open(self, path: str, mode: str = "rb", **_: Any) -> Any:
        member = self._member(path)
        return io.BytesIO(member) if isinstance(member, bytes) else _Stream(member, self)

    def size(self, path: str) -> int:
        member = self._member(path)
        return len(member) if isinstance(member, bytes) else member.size

    def isfile(self, path: str) -> bool:
        return posixpath.basename(path) in self._members

    def isdir(self, path: str) -> bool:
        return False

    def ls(self, path: str) -> list[str]:
        return list(self._members)

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)


class _Stream(io.RawIOBase):
    def __init__(self, file: RemoteFile, folder: Folder) -> None:
        self._file, self._folder, self._at = file, folder, 0

    def read(self, count: int = -1) -> bytes:
        try:
            content = self._file.read(self._at, self._file.size if count < 0 else self._at + count)
        except BaseException as error:
            self._folder.failure = self._folder.failure or error
            return b""
        self._at += len(content)
        return content

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._file.size)[whence]
        return self._at

    def tell(self) -> int:
        return self._at
