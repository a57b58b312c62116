"""Files and folders, on disk or inside ZIP and tar archives, and the real file that each lies in."""

import gzip
import io
import os
import posixpath
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import MAX_TABLE_BYTES, decoded

MAX_MEMBERS = 100_000
MAX_NESTING = 3  # archives inside archives
_ARCHIVE = re.compile(r".*\.(zip|tar|tgz|tar\.gz)", re.IGNORECASE)
_REMOTE = re.compile(
    r"/vsi(curl|s3|gs|az|adls|oss|swift|hdfs|webhdfs)\w*[/?]|\b(?!(?:file|zip|tar|gzip|vrt)://)[a-z][a-z\d]+://",
    re.IGNORECASE,
)
_views: dict[str, str] = {}  # by our name for the top of a tar archive, the name under which GDAL can read it


@dataclass(frozen=True)
class Entry:
    """A file or a folder, which need not exist."""

    path: Path  # on disk, or from the top of its archive
    archive: "Archive | None" = None

    def __str__(self) -> str:
        """Its name in GDAL's notation."""
        if self.archive is None:
            return str(self.path)
        return f"/vsi{self.archive.kind}/{{{self.archive.file}}}/{self.path.as_posix()}"

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def parent(self) -> "Entry":
        return replace(self, path=self.path.parent)

    @property
    def on_disk(self) -> Path:
        return self.archive.file.on_disk if self.archive else self.path

    @property
    def size(self) -> int:
        return self.archive.size(self.path) if self.archive else self.path.stat().st_size

    def __truediv__(self, relative: str) -> "Entry":
        if self.archive is None or os.path.isabs(relative):
            return Entry(self.path / relative)
        return replace(self, path=Path(posixpath.normpath((self.path / relative).as_posix())))

    def is_file(self) -> bool:
        return self.path in self.archive.members if self.archive else os.path.isfile(self.path)

    def beside(self, *names: str) -> "Entry | None":
        """The first of these files that is in the same folder. Its ending may be in either letter case."""
        for name in names:
            stem, suffix = os.path.splitext(name)
            for form in dict.fromkeys((name, stem + suffix.lower(), stem + suffix.upper())):
                if (found := self.parent / form).is_file():
                    return found
        return None

    def inside(self) -> "Entry | None":
        """Itself if it is a folder, its top if it is an archive, and otherwise None."""
        if self.is_file():
            kind = _ARCHIVE.fullmatch(self.name)
            return Entry(Path(), Archive(self, "zip" if kind[1].lower() == "zip" else "tar")) if kind else None
        is_folder = bool(self.files_within(99)) if self.archive else os.path.isdir(self.path)
        return self if is_folder else None

    def files_within(self, depth: int) -> list["Entry"]:
        """The files of a folder, down to `depth` levels, without hidden ones and macOS's resource forks."""
        if self.archive:
            paths = [path for path in self.archive.members if path.is_relative_to(self.path)]
        else:
            paths = [path for level in range(depth) for path in self.path.glob("*/" * level + "*") if path.is_file()]
        steps = {path: path.relative_to(self.path).parts for path in paths}
        return [
            replace(self, path=path)
            for path in sorted(paths)
            if len(steps[path]) <= depth and not any(step.startswith((".", "__MACOSX")) for step in steps[path])
        ]

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _naming_faults(self), self.archive.open(self.path) if self.archive else open(self.path, "rb") as stream:
            yield stream

    def head(self, count: int) -> bytes:
        with self.open() as stream:
            return stream.read(count)

    def read_bytes(self, limit: int = MAX_TABLE_BYTES) -> bytes:
        raw = self.head(limit + 1)
        if len(raw) > limit:
            raise InputError(f"{self}: larger than the limit of {limit // 2**20} MB for this kind of file.")
        return raw

    def read_text(self) -> str:
        return decoded(self.read_bytes(), str(self))

    def seekable(self) -> tuple[IO[bytes], int]:
        """An open file on disk that holds its bytes, and where they start. Only what is compressed gets unpacked."""
        with _naming_faults(self):
            start = self.archive.start(self.path) if self.archive else 0
            if start is not None:
                return open(self.on_disk, "rb"), start
        with self.open() as stream:
            return unpacked(stream, self.size, str(self)), 0


class Archive:
    """It keeps its list of members, and no open file."""

    def __init__(self, file: Entry, kind: str) -> None:
        self.file, self.kind = file, kind
        self.depth: int = 1 + (file.archive.depth if file.archive else 0)
        if self.depth > MAX_NESTING:
            raise InputError(f"{file}: archives are nested more than {MAX_NESTING} deep. Unpack the outer ones.")

    @contextmanager
    def _reader(self) -> Iterator[Any]:
        import tarfile

        with self.file.open() as stream:
            try:
                with zipfile.ZipFile(stream) if self.kind == "zip" else tarfile.open(fileobj=stream) as reader:
                    yield reader
            except tarfile.TarError as error:
                raise OSError(str(error).partition("\n")[0]) from None

    @cached_property
    def members(self) -> dict[Path, Any]:
        members = {}
        with self._reader() as reader:
            for count, info in enumerate(reader.infolist() if self.kind == "zip" else reader):
                if count == MAX_MEMBERS:
                    raise InputError(f"{self.file}: it holds more than {MAX_MEMBERS} files. Unpack the product.")
                name, is_file = (info.filename, not info.is_dir()) if self.kind == "zip" else (info.name, info.isfile())
                if is_file:
                    members[Path(name.replace("\\", "/").lstrip("/"))] = info
            if self.kind == "tar":
                if reader.fileobj.tell() < reader.offset + 512:  # tarfile stops in silence at a header that is cut
                    raise OSError("it has no end marker")
                self._offer_view(members, isinstance(reader.fileobj, gzip.GzipFile))
        return members

    def _offer_view(self, members: dict[Path, Any], is_gzipped: bool) -> None:
        """GDAL reads no PAX header, and tells a gzipped tar only by its name."""
        top = f"/vsitar/{{{self.file}}}"
        _views.pop(top, None)
        is_misnamed = is_gzipped != self.file.name.lower().endswith("gz")
        if is_misnamed or any({"path", "size"} & set(info.pax_headers) for info in members.values()):
            from hsmsfuse.io.rasters.tar_view import gnu_view

            source = "/vsigzip/" * is_gzipped + for_gdal(str(self.file))
            named = [(path.as_posix(), info) for path, info in members.items()]
            _views[top] = f"/vsitar/{{{gnu_view(source, named, self.file.on_disk.stat().st_mtime_ns)}}}"

    def size(self, member: Path) -> int:
        return self.members[member].file_size if self.kind == "zip" else self.members[member].size

    @contextmanager
    def open(self, member: Path) -> Iterator[IO[bytes]]:
        if member not in self.members:
            raise FileNotFoundError("the archive has no such file")
        with self._reader() as reader:
            yield (reader.open if self.kind == "zip" else reader.extractfile)(self.members[member])

    def start(self, member: Path) -> int | None:
        """Where a member's bytes start in the file on disk; None if they are not stored there as they are."""
        info = self.members[member]
        if self.file.archive:
            return None
        if self.kind == "tar":
            return info.offset_data if self.file.head(262)[257:] == b"ustar" and not info.issparse() else None
        if info.compress_type != zipfile.ZIP_STORED or info.flag_bits & 1:  # the bit marks encryption
            return None
        with self.file.open() as stream:
            stream.seek(info.header_offset + 26)  # the lengths of its name and of its extra field end its header
            return info.header_offset + 30 + sum(int.from_bytes(stream.read(2), "little") for _ in range(2))


@contextmanager
def _naming_faults(entry: Entry) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{entry}: cannot be read ({error.strerror or error}). Check the path.") from None
    # zipfile raises RuntimeError for a password, and for a method of compression that it lacks.
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{entry}: cannot be read ({error}). It may be truncated; copy it again.") from None


def unpacked(stream: io.BufferedIOBase | IO[bytes], needed: int, name: str) -> IO[bytes]:
    """A nameless temporary copy of a stream that has no random access. It stops soon after the `needed` bytes."""
    with ExitStack() as on_failure:
        plain = on_failure.enter_context(tempfile.TemporaryFile(buffering=0))
        while plain.tell() <= needed and (chunk := stream.read(2**22)):
            try:
                if plain.write(chunk) < len(chunk):
                    raise OSError("the disk is full")
            except OSError as error:
                where = tempfile.gettempdir()
                raise InputError(f"{name}: cannot be unpacked into {where} ({error}). Set TMPDIR elsewhere.") from None
        on_failure.pop_all()
    return plain


def for_gdal(name: str) -> str:
    """The name with any tar archive that GDAL cannot read replaced by its view."""
    for top in sorted(_views, key=len, reverse=True) if "/vsitar/" in name else []:
        name = name.replace(top, _views[top])
    return name


def is_remote(name: str) -> bool:
    """Whether GDAL would fetch it over the network."""
    return bool(_REMOTE.search(name.replace('"://', '":')))


def locate(name: str) -> Entry | None:
    """What a path, or GDAL's or rasterio's name for a member of an archive, stands for. None for any other name."""
    if os.path.exists(name):
        return Entry(Path(name).absolute())
    if url := re.fullmatch(r"(?:(zip|tar)(?:\+file)?|file)://(.*)", name):
        return locate(f"/vsi{url[1]}/{url[2].replace('!/', '/').replace('!', '/')}" if url[1] else url[2])
    packed = re.fullmatch(r"/vsi(zip|tar)/(.*)", name)
    if not packed or is_remote(name) or name.count("/vsi") > 2 * MAX_NESTING:
        return None
    kind, rest = packed.groups()
    rest = "/" + rest if re.match(r"vsi\w+/", rest) else rest
    braced = re.fullmatch(r"\{(.*)\}/?([^}]*)", rest)
    cuts = [(rest[: slash.start()], rest[slash.end() :]) for slash in re.finditer(r"(?<=\w)(/|$)", rest)]
    for outer, member in [braced.groups()] if braced else reversed(cuts):
        if (file := locate(outer)) and file.is_file():
            return Entry(Path(), Archive(file, kind)) / member.lstrip("/")
    return None
