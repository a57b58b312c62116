"""A remote raster. The reader of local ones decodes it, and this gives that reader its bytes and hides its names."""

import contextvars
import re
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import Interleaving
from rasterio.errors import RasterioError

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.errors import InputError, RemoteError
from hsmsfuse.base.redaction import redacted
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.gdal import GdalCube
from hsmsfuse.io.rasters.stored import StoredCube, check_length, damaged, quietly
from hsmsfuse.io.remote.bridge import Folder
from hsmsfuse.io.remote.file import RemoteFile
from hsmsfuse.io.remote.settings import gdal_options
from hsmsfuse.io.remote.url import Url

T = TypeVar("T")

# rasterio knows our folder only in the thread that is calling GDAL, and GDAL retries only in that thread.
_ONE_THREAD = {"GDAL_NUM_THREADS": "1", "VRT_NUM_THREADS": "1"}
_SERVER_FAULT = re.compile(r"(HTTP (response|error) code|response_code)\W+(5\d\d|429|0)\b|CURL error", re.IGNORECASE)


class _Wrapper(StoredCube):
    """A `GdalCube` under another name."""

    def __init__(self, name: str) -> None:
        super().__init__(name=name, grid=Grid((0, 0)), bands=[])
        self._held = ExitStack()

    def _adopt(self, inner: GdalCube, files: list[Path]) -> None:
        self._inner = self._held.enter_context(closing(inner))
        self.grid, self.bands, self.dtype, self.nodata = inner.grid, inner.bands, inner.dtype, inner.nodata
        self.acquired, self.applied, self.files = inner.acquired, inner.applied, files
        self.claims = [[replace(claim, origin=self._shown(claim.origin)) for claim in own] for own in inner.claims]
        self.warnings = list(map(self._shown, inner.warnings))

    def _shown(self, text: str) -> str:
        raise NotImplementedError


class RemoteCube(_Wrapper):
    """A GeoTIFF, JPEG 2000 or VRT that we fetch, or a local VRT of such files."""

    def __init__(self, source: RemoteFile | Entry) -> None:
        super().__init__(str(source.url if isinstance(source, RemoteFile) else source))
        self._folder = self._held.enter_context(closing(Folder()))
        self._tiff = source if isinstance(source, RemoteFile) and source.format == "GTiff" else None
        self._context, self._lock = contextvars.copy_context(), threading.Lock()
        try:
            self._call(self._open, source)
        except BaseException:
            self.close()
            raise

    def _open(self, source: RemoteFile | Entry) -> None:
        if isinstance(source, RemoteFile):
            member, driver, local = self._folder.add(source), source.format, []
        else:
            member, driver, local = self._folder.add_vrt(source), "VRT", [source.on_disk]
        with quietly():  # for as long as this dataset is open, GDAL can open others in the folder
            self._layout = rasterio.open(member, driver=driver, opener=self._folder)
        self._held.callback(self._layout.close)
        self._adopt(GdalCube(self._layout.name, None, driver), local + self._folder.paths)

    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        if self._tiff:  # here, and not as GDAL asks for each block, since all other reading and writing waits for that
            spans = self._call(self._blocks, window, bands)
            check_length(self.name, self._tiff.size, max((stop for _, stop in spans), default=0))
            self._tiff.load(spans)
        return self._call(self._inner.read_stored, window, bands)

    def _blocks(self, window: Window, bands: list[int]) -> list[tuple[int, int]]:
        """Where in a GeoTIFF the blocks of a window start and stop."""
        layout, spans = self._layout, []
        down, across = (
            range(axis.start // side, -(-axis.stop // side)) for axis, side in zip(window, layout.block_shapes[0])
        )
        for band in [0] if layout.interleaving == Interleaving.pixel else bands:
            for block in (f"{column}_{row}" for row in down for column in across):
                start, size = (
                    int(layout.get_tag_item(f"BLOCK_{what}_{block}", "TIFF", band + 1) or 0)
                    for what in ("OFFSET", "SIZE")
                )
                spans.append((start, start + size))
        return spans

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        """If the server failed, that is raised, whatever GDAL made of the missing bytes."""
        try:
            with self._lock, rasterio.Env(**_ONE_THREAD):
                result = self._context.run(function, *arguments)
        except (InputError, RasterioError, CPLE_BaseError) as error:
            named = error if isinstance(error, InputError) else damaged(self.name, error)
            raise self._folder.failure or InputError(self._shown(str(named))) from None
        if self._folder.failure:
            raise self._folder.failure
        return result

    def _shown(self, text: str) -> str:
        urls = self._folder.urls()
        return re.sub(r"(?:/vsiriopener\w*/)?(remote-\d+\.\w+)", lambda found: urls.get(found[1], self.name), text)

    def close(self) -> None:
        with self._lock:
            self._context.run(self._held.close)


class GdalRemoteCube(_Wrapper):
    """Any other name on the network, which GDAL fetches: another format or service, or a member of an archive."""

    def __init__(self, url: Url, files: list[Path]) -> None:
        super().__init__(str(url))
        self._query = url.given.partition("?")[2].partition('"')[0]
        self._options = gdal_options() | _ONE_THREAD
        self._adopt(self._call(GdalCube, url.given, None), files)

    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        return self._call(self._inner.read_stored, window, bands)

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        try:
            with rasterio.Env(**self._options):
                return function(*arguments)
        except InputError as error:
            kind = RemoteError if _SERVER_FAULT.search(str(error)) else InputError
            raise kind(self._shown(str(error))) from None

    def _shown(self, text: str) -> str:
        return redacted(text.replace(f"?{self._query}", "") if self._query else text)

    def close(self) -> None:
        self._held.close()
