"""Names on the network. Their text holds no secret, so that any message, report or record may show them."""

import hashlib
import os
import re
from pathlib import PosixPath, WindowsPath
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urljoin, urlsplit

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.redaction import redacted

if TYPE_CHECKING:
    from pathlib import Path as _DiskPath
else:
    _DiskPath = WindowsPath if os.name == "nt" else PosixPath

_FETCHED = re.compile(r"(?:/vsicurl(?:_streaming)?/)?(https?://.+)|(?:s3://|/vsis3(?:_streaming)?/)(.+)", re.IGNORECASE)
_OTHER_SCHEME = re.compile(r"(?!file:)[a-z][a-z\d]+://|/vsi(curl|gs|az|adls|oss|swift)", re.IGNORECASE)
_LOCAL = re.compile(r"[/\\~]|[A-Za-z][\w+]*:")  # from the root or a drive, or after a scheme or a driver's name
_EXTENSION = re.compile(r"\.(tiff?|jp2|vrt|(geo)?json|nc4?|h5|he5|img|zip)\b", re.IGNORECASE)


class Url(str):
    """As text, a name less its user, password and query. `given` is the whole of it.

    Where only the query can tell one file from another, as in `download?id=7`, the text ends in a short hash of it.
    `user_host` is the host that the user named, and so the only one that may be sent the user's own headers.
    """

    given: str
    user_host: str | None

    def __new__(cls, given: str, is_named: bool = True, holder: "Url | None" = None) -> "Url":
        path, _, query = given.replace(" ", "\0").partition("?")
        text = redacted(f"{path}?{query}" if query else path).replace("\0", " ")
        if query and not _EXTENSION.search(text):
            text += "#" + hashlib.sha256(os.fsencode(query)).hexdigest()[:8]
        url = super().__new__(cls, text)
        url.given = given
        url.user_host = url.host if is_named else holder and holder.user_host
        return url

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.given,)

    @property
    def address(self) -> str | None:
        """With `http://`, `https://` or `s3://` in front. None for any other name, which is left to GDAL."""
        found = _FETCHED.fullmatch(self.given)
        return found and (found[1] or f"s3://{found[2]}")

    @property
    def host(self) -> str:
        try:
            return urlsplit(self.address or "").netloc.rpartition("@")[2].lower()
        except ValueError:
            raise InputError(f"{self}: not a valid URL. Correct it.") from None

    @property
    def file_name(self) -> str:
        return unquote(self.partition("#")[0].rstrip("/").rpartition("/")[2])

    def resolve(self, href: str) -> "Url":
        """What a link in the file at this address leads to, which is never a local file."""
        with_user = re.match(r"(https?://)[^/?]*@([^/?]+)", self.address or "")
        if with_user and href.startswith(server := f"{with_user[1]}{with_user[2]}/"):
            return Url(f"{with_user[0]}/{href.removeprefix(server)}", False, self)
        if _FETCHED.fullmatch(href) or _OTHER_SCHEME.match(href):
            return Url(href, False, self)
        if _LOCAL.match(href) or not self.address:
            raise InputError(f"{self}: it names {href}, but a remote file may not name a local one.")
        if self.address.startswith("s3://"):  # a scheme that urljoin does not know, and whose keys are not escaped
            return Url("s3" + urljoin("http" + self.address[2:], unquote(href))[4:], False, self)
        return Url(urljoin(self.address, href), False, self)


def fetchable(href: str) -> Url | None:
    """A link in a local file, if it leads to an HTTP or S3 server."""
    return Url(href, False) if _FETCHED.fullmatch(href) else None


class RemotePath(_DiskPath):
    """Stands for a remote file among the files that a cube was read from. `version` changes when the file does."""

    url: str = ""
    version: str = ""

    @classmethod
    def of(cls, url: Url, version: str) -> "RemotePath":
        path = cls(str(url))
        path.url, path.version = str(url), version
        return path

    def __str__(self) -> str:
        return self.url or super().__str__()  # a path would drop one of the scheme's two slashes
