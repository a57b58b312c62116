"""A remote item or VRT, as an entry that the readers of JSON and XML take."""

import hashlib
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO

from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.remote.url import RemotePath, Url

_QUERY_OF_A_LINK = re.compile(rb'(?<=\w)\?[\w-]+=[^"<\s]*')


@dataclass(frozen=True)
class Document(Entry):
    url: Url = field(kw_only=True)
    content: bytes = field(kw_only=True, repr=False)

    def __str__(self) -> str:
        return str(self.url)

    @property
    def on_disk(self) -> RemotePath:
        """Its version leaves out the queries of its links, which a server may sign anew for each request."""
        return RemotePath.of(self.url, hashlib.sha256(_QUERY_OF_A_LINK.sub(b"", self.content)).hexdigest())

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        yield io.BytesIO(self.content)
