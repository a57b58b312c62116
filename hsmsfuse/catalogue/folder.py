"""A folder of STAC items and products, read once and indexed by day and place."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import shapely

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.filenames import identity
from hsmsfuse.base.progress import Progress
from hsmsfuse.catalogue.footprint import Footprint
from hsmsfuse.catalogue.scene import Kind, Scene, kind_of_item, scene_of_item, scene_of_product
from hsmsfuse.io.products import landsat, sentinel2, stac
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.markup import read_json

MAX_FILES = 1_000_000
_ARCHIVE = re.compile(r".*\.(zip|tar|tgz|tar\.gz)", re.IGNORECASE)
_RASTER = re.compile(r".*\.(tiff?|jp2|vrt)", re.IGNORECASE)
_ENDINGS = re.compile(r"(\.(quality|stac|item))?\.\w+$")
_MOST_TOLD = 5  # of the files that are passed over


class FolderSource:
    def __init__(self, folder: Path, collection: str | None, progress: Progress, warn: Callable[[str], None]) -> None:
        self._collection = collection
        self._assets: set[str] = set()
        self._days: dict[date, list[Scene]] = defaultdict(list)
        paths = sorted(_files(folder), key=lambda path: not _is_item(path))  # items first, since they claim rasters
        problems = []
        for path in progress.track(paths, len(paths), "Reading the folder"):
            try:
                if scene := self._scene(path):
                    self._days[date.fromisoformat(scene.acquired[:10])].append(scene)
            except InputError as error:
                problems.append(f"Passed over {error}")
        more = [f"Passed over {len(problems) - _MOST_TOLD} more files."] if len(problems) > _MOST_TOLD else []
        for problem in problems[:_MOST_TOLD] + more:
            warn(problem)
        if not self._days:
            wanted = f" of the collection {collection}" if collection else ""
            raise InputError(f"{folder}: it holds no STAC item{wanted}, and no product with a time. Check the path.")
        self._trees = {day: shapely.STRtree([scene.outline for scene in own]) for day, own in self._days.items()}

    def search(self, footprint: Footprint, first: date, last: date) -> list[Scene]:
        days = (first + timedelta(offset) for offset in range((last - first).days + 1))
        return [
            self._days[day][index]
            for day in days
            if day in self._trees
            for index in self._trees[day].query(footprint.outline, "intersects")
        ]

    def _scene(self, path: Path) -> Scene | None:
        if not _is_item(path):
            return None if str(path) in self._assets else scene_of_product(str(path), path.name)
        item = read_json(Entry(path))
        if isinstance(item, dict) and item.get("type") == "FeatureCollection" and "stac_version" in str(item)[: 2**16]:
            raise InputError(f"{path}: it holds several items, and a manifest can name only a file of one.")
        if not (isinstance(item, dict) and isinstance(item.get("assets"), dict) and "properties" in item):
            return None
        self._assets.update(_assets_of(item, path))
        if self._collection and item.get("collection", self._collection) != self._collection:
            return None
        return scene_of_item(str(path), item, partial(_kind, path))


def _kind(path: Path) -> Kind:
    """It reads the item again: thousands of them would not fit in memory, and few are ever asked about."""
    return kind_of_item(read_json(Entry(path)), Entry(path))


def _assets_of(item: dict[str, Any], path: Path) -> Iterator[str]:
    folder = str(path.parent)
    for asset in item["assets"].values():
        href = str(asset.get("href") if isinstance(asset, dict) else "").removeprefix("file://")
        if "://" not in href:
            yield from (os.path.normpath(os.path.join(folder, form)) for form in {href, unquote(href)})


def _is_item(path: Path) -> bool:
    return bool(stac.ENTRY.fullmatch(path.name)) and not landsat.ENTRY.fullmatch(path.name)


def _files(folder: Path) -> Iterator[Path]:
    """By which each scene may open, at any depth and through links. Hidden ones are left out."""
    seen, count = set(), 0
    for top, folders, names in os.walk(folder, followlinks=True):
        place = Path(top)
        if (count := count + len(names) + 1) > MAX_FILES:
            raise InputError(f"{folder}: it holds more than {MAX_FILES} files. Name a folder in it.")
        is_new, is_safe = identity(place) not in seen, any(map(sentinel2.ENTRY.fullmatch, names))
        seen.add(identity(place))
        folders[:] = sorted(name for name in folders if name[0] != "." and is_new and not is_safe)
        if is_new:
            yield from [place] if is_safe else (place / name for name in _scene_names(names))


def _scene_names(names: list[str]) -> Iterator[str]:
    """A Landsat product counts once. What we fused, as its report shows, is no MS."""
    names = sorted(name for name in names if name[0] != ".")
    products = {found[1] or "": name for name in names if (found := landsat.ENTRY.fullmatch(name))}
    yield from products.values()
    fused = {name.removesuffix(".report.json") for name in names if name.endswith(".report.json")}
    for name in names:
        if _ENDINGS.sub("", name) in fused:
            continue
        if _RASTER.fullmatch(name):
            yield from [] if name.startswith(tuple(products)) else [name]
        elif _is_item(Path(name)) or _ARCHIVE.fullmatch(name):
            yield name
