"""One request, with its credentials, its retries, and its limits on size and time.

The libraries' own messages quote the whole URL, so none of them is passed on.
"""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from http import HTTPStatus
from typing import Any

import requests
import urllib3

from hsmsfuse._version import VERSION
from hsmsfuse.base.errors import InputError, RemoteError
from hsmsfuse.io.rasters.markup import MAX_MARKUP_BYTES
from hsmsfuse.io.remote import planetary, s3
from hsmsfuse.io.remote.settings import is_set, number, setting, user_headers
from hsmsfuse.io.remote.url import Url

_PASSING = (408, 429, 500, 502, 503, 504)
_LONGEST_WAIT = 60  # seconds between two tries, whatever Retry-After says
_MOST_TIMEOUTS = 2  # each has cost the whole time limit
_LEAST_RATE = 2**12  # bytes a second, below which an answer times out though it still trickles in
_CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")
# Of the headers. After a redirection, the last two have been made anew for its host.
_FOR_ANY_HOST = re.compile(r"range|user-agent|accept.*|content-.*|connection|cookie|proxy-authorization", re.IGNORECASE)


class Refused(InputError):
    """The server answered, and another try would get the same answer."""

    def __init__(self, url: Url, status: int) -> None:
        advice = "Check the keys, token or password." if status in (401, 403) else "Check the address."
        super().__init__(f"{url}: the server answered {_in_words(status)}. {advice}")
        self.status = status


class _Passing(Exception):
    """A failure that may not recur."""

    def __init__(self, what: str, wait: float = 0, is_timeout: bool = False) -> None:
        self.what, self.wait, self.is_timeout = what, wait, is_timeout


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes

    @property
    def span(self) -> tuple[int, int] | None:
        """Where a part starts, and the size of its file. None if the body is the whole."""
        found = _CONTENT_RANGE.fullmatch(self.headers.get("Content-Range", "")) if self.status == 206 else None
        return found and (int(found[1]), int(found[3]))


def fetch(url: Url, headers: Mapping[str, str] | None = None, json: Any = None, limit: int = MAX_MARKUP_BYTES) -> Reply:
    """A GET, or a POST of `json`. The wait between tries doubles, unless the server asks for a longer one."""
    tries = timeouts = 0
    may_renew = True
    while True:
        try:
            reply = _attempt(url, dict(headers or {}), json, limit)
        except _Passing as failure:
            tries, timeouts = tries + 1, timeouts + failure.is_timeout
            if tries > number("GDAL_HTTP_MAX_RETRY") or timeouts == _MOST_TIMEOUTS:
                raise RemoteError(f"{url}: {failure.what}, in the last of {tries} tries. Try again later.") from None
            time.sleep(min(max(number("GDAL_HTTP_RETRY_DELAY") * 2 ** (tries - 1), failure.wait), _LONGEST_WAIT))
            continue
        if reply.status < 300:
            return reply
        if reply.status >= 500:
            raise RemoteError(f"{url}: the server answered {_in_words(reply.status)}. Try again later.")
        if not (may_renew and _renew(url.address or "", reply)):
            raise Refused(url, reply.status)
        may_renew = False


def _renew(address: str, refusal: Reply) -> bool:
    """Whether there is now a better way to sign it."""
    if address.startswith("s3://"):
        return s3.learn_region(address, refusal.headers.get("x-amz-bucket-region"))
    return refusal.status in (401, 403, 404, 409) and planetary.renew(address, _unless_refused)


def _unless_refused(url: Url, headers: dict[str, str]) -> bytes | None:
    try:
        return fetch(url, headers).body
    except Refused:
        return None


class _Session(requests.Session):
    def rebuild_auth(self, request: Any, response: requests.Response) -> None:
        """Any header may hold a key, and on a redirection to another host requests drops only `Authorization`."""
        if self.should_strip_auth(str(response.request.url), request.url):
            for name in [name for name in request.headers if not _FOR_ANY_HOST.fullmatch(name)]:
                del request.headers[name]
        super().rebuild_auth(request, response)


@cache
def _session() -> requests.Session:
    """It heeds `.netrc` and the proxy variables, and keeps connections and cookies."""
    session = _Session()
    session.headers.update({"User-Agent": f"hsmsfuse/{VERSION}", "Accept-Encoding": "identity"})
    session.hooks["response"].append(lambda response, **_: response.close() if response.is_redirect else None)
    session.max_redirects = 10
    return session


def _attempt(url: Url, headers: dict[str, str], json: Any, limit: int) -> Reply:
    timeout = number("GDAL_HTTP_TIMEOUT") or None
    try:
        with _send(url, headers, json, timeout) as response:
            status = response.status_code
            if status in _PASSING:
                wait = response.headers.get("Retry-After", "")
                raise _Passing(f"the server answered {_in_words(status)}", float(wait) if wait.isdecimal() else 0)
            return Reply(status, response.headers, _body(url, response, limit, timeout) if status < 300 else b"")
    except InputError:
        raise
    except (requests.exceptions.SSLError, urllib3.exceptions.SSLError) as error:
        if "CERTIFICATE" in str(error).upper():
            raise RemoteError(f"{url}: its certificate is not trusted. Name yours in CURL_CA_BUNDLE.") from None
        raise _Passing("the secure connection failed") from None
    except (requests.Timeout, urllib3.exceptions.ReadTimeoutError):
        raise _Passing(f"it timed out after {timeout:g} s", is_timeout=True) from None
    except requests.TooManyRedirects:
        raise RemoteError(f"{url}: the server redirects it without end. It may want a password.") from None
    except ValueError:
        raise InputError(f"{url}: it, or where it redirects to, is no valid URL of a server. Correct it.") from None
    except (OSError, urllib3.exceptions.HTTPError):
        raise _Passing("the connection failed or was cut") from None


def _send(url: Url, headers: dict[str, str], json: Any, timeout: float | None) -> requests.Response:
    address, auth = url.address or "", None
    if address.startswith("s3://"):
        address, signature = s3.signed_request(address)
        headers |= signature
    elif url.host == url.user_host:
        headers = user_headers() | headers
        user, colon, password = setting("GDAL_HTTP_USERPWD").partition(":")
        auth = (user, password) if colon else None
    proxy = setting("GDAL_HTTP_PROXY")
    return _session().request(
        "GET" if json is None else "POST",
        planetary.signed(address),
        headers=headers,
        json=json,
        auth=(lambda request: request) if "Authorization" in headers else auth,  # or .netrc would overrule it
        timeout=timeout,
        stream=True,
        proxies={"http": proxy, "https": proxy} if proxy else None,
        verify=not is_set("GDAL_HTTP_UNSAFESSL"),
    )


def _body(url: Url, response: requests.Response, limit: int, timeout: float | None) -> bytes:
    """Decoded, unless it is a part: a part of a compressed stream cannot be."""
    is_part, stated = response.status_code == 206, response.headers.get("Content-Length", "")
    body, start = bytearray(), time.monotonic()
    is_too_long = stated.isdecimal() and int(stated) > limit
    while not is_too_long and (chunk := response.raw.read1(2**20, decode_content=not is_part)):
        body += chunk
        is_too_long = len(body) > limit
        if timeout and time.monotonic() - start > timeout + len(body) / _LEAST_RATE:
            raise _Passing("it timed out, for the answer came too slowly", is_timeout=True)
    if is_too_long:
        raise InputError(
            f"{url}: the answer is larger than the limit of {limit // 2**20} MB. "
            "If it is a raster, its server cannot send parts of it: download it."
        )
    stretch = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
    if is_part and not (stretch and int(stretch[2]) - int(stretch[1]) + 1 == len(body)):
        raise _Passing("the answer was cut short")
    return bytes(body)


def _in_words(status: int) -> str:
    return f"{status} {HTTPStatus(status).phrase}" if status in tuple(HTTPStatus) else str(status)
