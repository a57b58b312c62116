"""Whether the remote files that an output was made from are still the same. It costs a small request for each."""

from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from hsmsfuse.base.errors import InputError, OutputError
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.markup import read_json
from hsmsfuse.io.remote.document import Document
from hsmsfuse.io.remote.file import RemoteFile
from hsmsfuse.io.remote.url import Url, fetchable
from hsmsfuse.io.remote.vrt import plain_vrt


def first_change(versions: dict[str, str], names: Iterable[str], local: Iterable[Path]) -> str | None:
    """`versions` go by the text of each URL, with an item or a VRT before what it links to.

    That text lacks any token. So the whole address is looked for among the inputs' `names`, and among the links of
    the items and VRTs, of which the `local` files may be some.
    """
    holders = [Entry(path) for path in local if path.suffix.lower() in (".json", ".geojson", ".vrt")]
    urls = {str(url): url for holder in holders for url in _links(holder)}
    urls |= {str(name): name for name in names if isinstance(name, Url)}
    for text, before in versions.items():
        try:
            with closing(RemoteFile(urls.get(text) or Url(text, False))) as file:
                if file.path.version != before:
                    return f"{text} changed"
                if file.format in ("JSON", "VRT"):
                    urls |= {str(url): url for url in _links(file.document)}
        except (InputError, OutputError) as error:
            return f"an input could not be checked: {error}"
    return None


def _links(holder: Entry) -> Iterator[Url]:
    with suppress(
        InputError, LookupError, AttributeError, TypeError
    ):  # it is neither an item nor a VRT of remote files
        if b"<VRTDataset" in holder.head(1024):
            yield from (url for _, url in plain_vrt(holder)[1])
            return
        item: Any = read_json(holder)
        for href in (asset.get("href", "") for asset in item["assets"].values()):
            with suppress(InputError):
                if url := holder.url.resolve(href) if isinstance(holder, Document) else fetchable(href):
                    yield url
