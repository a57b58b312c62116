"""Each HS in turn, from its footprint to the words that say what was chosen for it."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import rasterio

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError, OutputError
from hsmsfuse.base.filenames import absolute
from hsmsfuse.base.progress import Progress
from hsmsfuse.catalogue.folder import FolderSource
from hsmsfuse.catalogue.footprint import footprint_of
from hsmsfuse.catalogue.manifest import stem_of
from hsmsfuse.catalogue.matching import Limits, Match, Part, find_match
from hsmsfuse.catalogue.scene import UnknownCollection
from hsmsfuse.io.remote.url import Url
from hsmsfuse.report.text import percent

if TYPE_CHECKING:
    from hsmsfuse.catalogue.api import ApiSource

_GDAL_CACHE = 128 * 2**20  # bytes; no block is read twice
_MOST_TOLD = 5  # of the scenes that were not taken


@dataclass(frozen=True)
class Result:
    hs: str
    match: Match | None = None
    error: InputError | OutputError | None = None

    @property
    def is_paired(self) -> bool:
        return bool(self.match and not self.match.problem)


def open_source(
    name: str, collection: str | None, progress: Progress, warn: Callable[[str], None]
) -> "ApiSource | FolderSource":
    if name.lower().startswith(("http://", "https://")):
        from hsmsfuse.catalogue.api import ApiSource  # which a folder need not wait for

        return ApiSource(Url(name), collection, warn)
    if not os.path.isdir(folder := absolute(name)):
        raise InputError(f"--from: {name} is neither a folder nor the http(s) address of a STAC API.")
    return FolderSource(folder, collection, progress, warn)


def pair_each(
    names: Iterable[str], source: "ApiSource | FolderSource", limits: Limits, config: Config, time: str | None
) -> Iterator[Result]:
    """An HS that fails does not stop the others."""
    for name in names:
        try:
            with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE):
                result = Result(name, find_match(footprint_of(name, config, time), source, limits))
        except UnknownCollection:
            raise
        except (InputError, OutputError) as error:
            result = Result(name, error=error)
        yield result


def secrets_left_out(result: Result) -> list[str]:
    """A warning, if its row will not open as it stands."""
    names = [result.hs, *(part.scene.name for part in result.match.parts)] if result.match and result.is_paired else []
    hosts = sorted({name.host for name in names if isinstance(name, Url) and name.given != name})
    return [
        f"The manifest holds no password or query for {host}. Put a password in ~/.netrc, or add a query to the rows."
        for host in hosts
    ]


def explanation(result: Result) -> list[str]:
    name, match = stem_of(result.hs), result.match
    if match is None:
        return [f"{name}: failed. {result.error}"]
    if match.problem:
        lines, taken, others = [f"{name}: no match, for {match.problem}."], [], match.parts + match.others
    else:
        count = f"{len(match.parts)} scenes cover" if len(match.parts) > 1 else "1 scene covers"
        lines = [
            f"{name}: {count} {percent(match.coverage).lower()} of it, and {percent(match.clear).lower()} is clear."
        ]
        taken, others = match.parts, match.others
    lines += [f"    took {_in_words(part)}" for part in taken]
    passed = [*map(_in_words, others), *match.faults]
    lines += [f"    not  {text}" for text in passed[:_MOST_TOLD]]
    return lines + [f"    nor  {len(passed) - _MOST_TOLD} more"] * (len(passed) > _MOST_TOLD)


def _in_words(part: Part) -> str:
    scene, days = part.scene, abs(part.days)
    when = f"{days} day{'s' * (days > 1)} {'after' if part.days > 0 else 'before'}" if days else "the same day"
    if scene.kind.has_mask:
        basis = ""
    else:
        basis = " if it has no cloud: it has no mask" if scene.cloud_cover is None else " by its tile's cloud cover"
    return f"{scene.title}: {when}; covers {part.covers:.0%}, and shows {part.clear:.0%} clear{basis}"
