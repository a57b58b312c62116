"""A STAC API. Servers differ in what they can filter and sort, so it is asked only for a box and a span of time."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import pystac
from pystac_client import Client, ItemSearch
from pystac_client.errors import ClientTypeError
from pystac_client.stac_api_io import StacApiIO

from hsmsfuse.base.errors import InputError, RemoteError, suggestion
from hsmsfuse.base.text import decoded
from hsmsfuse.catalogue.footprint import Footprint
from hsmsfuse.catalogue.geometry import Box, search_boxes
from hsmsfuse.catalogue.scene import MALFORMED, Scene, UnknownCollection, kind_of_item, scene_of_item
from hsmsfuse.io.remote.document import Document
from hsmsfuse.io.remote.http import Refused, fetch
from hsmsfuse.io.remote.url import Url

MAX_PAGES = 100  # for one HS
PAGE_ITEMS = 100
_SHORTEST = timedelta(hours=12)  # span of time that is split in two

Items = dict[str, dict[str, Any]]  # by their addresses


class _Transport(StacApiIO):
    """pystac-client's requests, made with our retries and limits. No link that it follows can lead to a local file."""

    def __init__(self, root: Url) -> None:
        super().__init__()
        self._root = root

    def read_text(self, source: Any, *arguments: Any, **options: Any) -> str:
        if isinstance(source, pystac.Link):
            return super().read_text(source, *arguments, **options)
        return self.request(str(source), *arguments, **options)

    def request(self, href: str, method: str | None = None, headers: Any = None, parameters: Any = None) -> str:
        is_post = (method or "").upper() == "POST"
        url = self.url(href, "" if is_post else urlencode(parameters or {}))
        return decoded(fetch(url, headers, (parameters or {}) if is_post else None).body, url)

    def url(self, href: str, query: str = "") -> Url:
        """A key in the query of the address that the user gave goes with every request to that host."""
        url = self._root.resolve(href)
        if not url.address:
            raise InputError(f"{self._root}: it links to {url}, which is on no HTTP server.")
        key = self._root.given.partition("?")[2] if url.host == self._root.host else ""
        more = "&".join(filter(None, ["" if key in url.given else key, query]))
        return self._root.resolve(f"{url.given}{'&' if '?' in url.given else '?'}{more}") if more else url


class ApiSource:
    def __init__(self, url: Url, collection: str | None, warn: Callable[[str], None]) -> None:
        self._name, self._collection, self._warn = url.partition("#")[0].rstrip("/"), collection, warn
        self._transport = _Transport(url)
        self._is_known = not collection  # whether it has the collection
        with self._naming_faults("not a STAC API"):
            client = Client.open(url.given, stac_io=self._transport)
            links = [link for link in client.links if link.rel == "search" and "html" not in str(link.media_type)]
            if not (links or client.conforms_to("ITEM_SEARCH")):
                raise ValueError("it has no search")
        methods = {str(link.extra_fields.get("method")).upper() for link in links}
        self._method = "GET" if methods == {"GET"} else "POST"
        self._search = links[0].get_absolute_href() if links else f"{self._name}/search"

    def search(self, footprint: Footprint, first: date, last: date) -> list[Scene]:
        span = datetime.combine(first, time.min, UTC), datetime.combine(last + timedelta(1), time.min, UTC)
        items: Items = {}
        budget = iter(range(MAX_PAGES))
        with self._naming_faults("its answer to a search is not valid"):
            whole = [self._gather(box, *span, items, budget) for box in search_boxes(footprint.outline)]
            self._is_known = self._is_known or bool(items) or self._check_collection()
        if not all(whole):
            self._warn(f"The pages of {self._name} loop, stop short or exceed {MAX_PAGES}, so scenes may be missed.")
        scenes = []
        for name, item in items.items():
            url = self._transport.url(name)
            entry = Document(Path(url.file_name), url=url, content=b"")
            try:
                scenes.append(scene_of_item(url, item, partial(kind_of_item, item, entry)))
            except InputError as error:
                self._warn(f"Passed over {error}")
        return [scene for scene in scenes if scene.outline.intersects(footprint.outline)]

    def _gather(self, box: Box, start: datetime, end: datetime, items: Items, budget: Iterator[int]) -> bool:
        """Whether it got them all. Where paging fails, each half of the span is searched, since that needs fewer."""
        found, is_whole = self._pages(box, start, end, budget)
        items |= found
        if is_whole or end - start <= _SHORTEST or not any(_is_within(item, start, end) for item in found.values()):
            return is_whole
        middle = start + (end - start) / 2
        halves = [self._gather(box, *half, items, budget) for half in [(start, middle), (middle, end)]]
        return all(halves)

    def _pages(self, box: Box, start: datetime, end: datetime, budget: Iterator[int]) -> tuple[Items, bool]:
        collections = [self._collection] if self._collection else None
        search = ItemSearch(
            self._search or "", method=self._method, bbox=box, datetime=(start, end), collections=collections
        )
        pages = self._transport.get_pages(search.url, search.method, search.get_parameters() | {"limit": PAGE_ITEMS})
        found: Items = {}
        matched = 0
        for _ in budget:
            if (page := next(pages, None)) is None:
                return found, len(found) >= matched
            matched = int(page.get("numberMatched") or (page.get("context") or {}).get("matched") or 0)
            before = len(found)
            found |= {self._address(item): item for item in page["features"]}
            if len(found) == before:
                return found, 0 < matched <= before
        return found, False

    def _address(self, item: dict[str, Any]) -> str:
        """Where the API says that an item is, unless that holds a query, which may be a token. Else the usual place."""
        own = [str(link.get("href")) for link in item.get("links") or [] if link.get("rel") == "self"]
        if own and own[0].startswith(("http://", "https://")) and "?" not in own[0]:
            return own[0]
        collection, name = (
            quote(str(part), safe="") for part in (item.get("collection", self._collection), item["id"])
        )
        return f"{self._name}/collections/{collection}/items/{name}"

    def _check_collection(self) -> bool:
        """After a search that found nothing, since a misspelt collection is no error to a server."""
        try:
            pages = islice(self._transport.get_pages(f"{self._name}/collections"), MAX_PAGES)
            names = sorted({collection["id"] for page in pages for collection in page["collections"]})
        except Refused:
            return True
        if names and self._collection and self._collection not in names:
            hint = suggestion(self._collection, names)
            raise UnknownCollection(f"--collection: {self._name} has no '{self._collection}'. {hint}")
        return True

    @contextmanager
    def _naming_faults(self, problem: str) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, RemoteError):
            raise
        except (*MALFORMED, RecursionError, pystac.STACError, pystac.STACTypeError, ClientTypeError) as error:
            detail = "it is not JSON" if isinstance(error, json.JSONDecodeError) else str(error)[:100]
            raise InputError(f"{self._name}: {problem} ({detail}). Give the address of the API's root.") from None


def _is_within(item: dict[str, Any], start: datetime, end: datetime) -> bool:
    """A server that ignores the span would give the same for each half of it."""
    stated = str(item["properties"].get("datetime") or item["properties"].get("start_datetime"))
    return start.isoformat()[:19] <= stated[:19] <= end.isoformat()[:19]
