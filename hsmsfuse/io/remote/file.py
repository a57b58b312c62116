"""The bytes of a remote file. Each is fetched at most once, and kept in a nameless temporary file."""

import hashlib
import io
import re
import tempfile
import threading
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import numpy as np

from hsmsfuse.base.cube import runs
from hsmsfuse.base.errors import InputError, OutputError, RemoteError
from hsmsfuse.io.rasters.markup import MAX_MARKUP_BYTES
from hsmsfuse.io.remote.document import Document
from hsmsfuse.io.remote.http import Refused, Reply, fetch
from hsmsfuse.io.remote.url import RemotePath, Url

PAGE = 2**14  # bytes; the first holds the header of a COG
MAX_WHOLE_BYTES = 2**28  # of a raster whose server ignores ranges
_MOST_PAGES = 512  # in one request
_RASTER_NAME = re.compile(r".*\.(tiff?|jp2)", re.IGNORECASE)
_SIGNATURES = {
    "GTiff": rb"II[*+]\0|MM\0[*+]",
    "JP2OpenJPEG": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "JSON": rb"[\xef\xbb\xbf\xfe\xff\0\s]*\{",
    "VRT": rb"[^\0]*<VRTDataset",
}


class RemoteFile:
    """Any thread may read it. Every part must be of the version that the first was, and a failure is final."""

    def __init__(self, url: Url) -> None:
        self.url = url
        self._kept = tempfile.SpooledTemporaryFile(2**20)  # noqa: SIM115
        self._places: dict[int, int] = {}  # of each page in that file
        self._lock = threading.Lock()
        self._failure: Exception | None = None
        first = self._first_part()
        self.size = first.span[1] if first.span else len(first.body)
        self._validator = _validator(first)
        self._head = first.body[:PAGE]
        self.format = next((name for name, start in _SIGNATURES.items() if re.match(start, self._head[:1024])), None)
        self._keep(0, first.body)

    def _first_part(self) -> Reply:
        limit = MAX_WHOLE_BYTES if _RASTER_NAME.fullmatch(self.url.file_name) else MAX_MARKUP_BYTES
        first = fetch(self.url, {"Range": f"bytes=0-{PAGE - 1}"}, limit=limit)
        is_usable = first.span is None or (
            first.span[0] == 0
            and len(first.body) == min(PAGE, first.span[1])
            and first.headers.get("Content-Encoding", "identity") == "identity"
        )
        return first if is_usable else fetch(self.url, limit=limit)

    @cached_property
    def document(self) -> Document:
        if self.size > MAX_MARKUP_BYTES:
            raise InputError(f"{self.url}: larger than the limit of {MAX_MARKUP_BYTES // 2**20} MB for its kind.")
        return Document(Path(self.url.file_name), url=self.url, content=self.read(0, self.size))

    @property
    def path(self) -> RemotePath:
        """With its version: an item's or a VRT's is its content, and any other's its ETag or date, size and header."""
        if self.format in ("JSON", "VRT"):
            return self.document.on_disk
        version = hashlib.sha256(f"{self._validator} {self.size}".encode() + self._head)
        return RemotePath.of(self.url, version.hexdigest())

    def read(self, start: int, stop: int) -> bytes:
        if start >= (stop := min(stop, self.size)):
            return b""
        self.load([(start, stop)])
        parts = []
        with self._lock:
            for page in _pages(start, stop):
                first, last = max(start, page * PAGE), min(stop, (page + 1) * PAGE)
                self._kept.seek(self._places[page] + first % PAGE)
                parts.append(self._kept.read(last - first))
        return b"".join(parts)

    def load(self, spans: Iterable[tuple[int, int]]) -> None:
        """Fetch what is not yet held of these stretches, with one request for those that adjoin."""
        wanted = {page for start, stop in spans for page in _pages(start, min(stop, self.size))}
        with self._lock:
            if self._failure:
                raise self._failure
            if not (missing := sorted(page for page in wanted if page not in self._places)):
                return
            try:
                for run in runs(np.array(missing)):
                    for page in range(run.start, run.stop, _MOST_PAGES):
                        self._fetch(page * PAGE, min(min(page + _MOST_PAGES, run.stop) * PAGE, self.size))
            except (InputError, OutputError) as error:
                self._failure = error
                raise

    def _fetch(self, start: int, stop: int) -> None:
        try:
            reply = fetch(self.url, {"Range": f"bytes={start}-{stop - 1}"})
        except Refused as error:  # of a file that was there a moment ago
            raise self._changed() if error.status == 416 else RemoteError(str(error)) from None
        at, size = reply.span or (0, len(reply.body))
        if size != self.size or _validator(reply) != self._validator:
            raise self._changed()
        if not (at <= start and at + len(reply.body) >= stop):
            raise RemoteError(f"{self.url}: the server sent other bytes than were asked for. Download the file.")
        self._keep(start, reply.body[start - at : stop - at])

    def _changed(self) -> InputError:
        return InputError(f"{self.url} changed while it was being read. Run again once it is whole.")

    def _keep(self, start: int, content: bytes) -> None:
        try:
            end = self._kept.seek(0, io.SEEK_END)
            self._kept.write(content)
            self._kept.flush()
        except OSError as error:
            where = tempfile.gettempdir()
            raise OutputError(f"{self.url}: cannot be kept in {where} ({error}). Set TMPDIR elsewhere.") from None
        self._places |= {page: end + page * PAGE - start for page in _pages(start, start + len(content))}

    def close(self) -> None:
        self._kept.close()


def _pages(start: int, stop: int) -> range:
    return range(start // PAGE, -(-stop // PAGE)) if start < stop else range(0)


def _validator(reply: Reply) -> str:
    return reply.headers.get("ETag", "").removeprefix("W/") or reply.headers.get("Last-Modified", "")
