"""Raw data under an ENVI header. GDAL does not read it, since it would take a truncated file for zeros."""

import gzip
import math
from dataclasses import replace
from typing import IO

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number
from hsmsfuse.io.rasters.entries import Entry, unpacked
from hsmsfuse.io.rasters.gdal import GdalCube
from hsmsfuse.io.rasters.header import TYPES, Header
from hsmsfuse.io.rasters.metadata import Claim
from hsmsfuse.io.rasters.stored import StoredCube, check_length, check_size, damaged
from hsmsfuse.io.rasters.tags import Tags
from hsmsfuse.io.tables.spectral import listed

_AXES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}


class EnviCube(StoredCube):
    def __init__(self, data: Entry, header: Header) -> None:
        fields = header.fields
        self._shape = header.whole("bands"), header.whole("lines"), header.whole("samples")
        check_size(str(header.entry), *self._shape)
        self._type, self._axes = _layout(header)
        super().__init__(
            name=str(data),
            grid=header.grid(self._shape[1:]),
            bands=[],
            dtype=self._type.name,
            files=[data.on_disk, header.entry.on_disk],
            acquired=header.acquired,
        )
        count = self._shape[0]
        for key, default, matters in [("interleave", "bsq", count > 1), ("byte order", 0, self._type.itemsize > 1)]:
            if matters and key not in fields:
                self.warnings.append(f"{header.entry}: it gives no {key}, so {default} is assumed.")
        if self.grid.transform is None and {"geo points", "rpc info"} & set(fields):
            self.warnings.append(f"{header.entry}: its geo points or RPCs are ignored. Warp it to a grid first.")
        stated = header.claims(count, self.warnings)
        self.describe(stated, *self._left_in_aux_xml(data, stated))
        self._mask = self._open_mask(data)
        self._file, self._offset = self._open(data, header)

    def _left_in_aux_xml(self, data: Entry, stated: list[Claim]) -> list[list[Claim]]:
        """GDAL leaves wavelengths there that it does not write to the header. The values are the header's affair."""
        aux = data.beside(f"{data.name}.aux.xml")
        if aux is None:
            return []
        self.files.append(aux.on_disk)
        try:
            sources = Tags.of_aux_xml(aux, len(stated)).claims(self.warnings)
        except InputError as error:
            self.warnings.append(f"{error} It is ignored.")
            return []
        for key, what in [("scaling", "scale"), ("fill", "nodata value")]:
            is_stated = [any(getattr(claim, key) is not None for claim in source) for source in (stated, sources[0])]
            if is_stated == [False, True]:
                self.warnings.append(f"{aux}: its {what} is not applied. Put it in the header, if it should be.")
        # They are kept where the header overrules them, so that a contradiction is named.
        sources[0] = [
            replace(other, scaling=own.scaling and other.scaling, fill=None if own.fill is None else other.fill)
            for own, other in zip(stated, sources[0])
        ]
        return sources

    def _open(self, data: Entry, header: Header) -> tuple[IO[bytes], int]:
        offset = header.whole("header offset", 0)
        needed = offset + math.prod(self._shape) * self._type.itemsize
        if header.whole("file compression", 0) or data.name.lower().endswith(".gz"):
            with data.open() as packed, gzip.open(packed) as stream:
                file, start = unpacked(stream, needed, self.name), 0
            size = file.seek(0, 2)
        else:
            file, start = data.seekable()
            size = min(data.size, file.seek(0, 2) - start)
        if size < needed:
            file.close()
        check_length(self.name, size, needed)
        if size > needed + 4096:
            self.warnings.append(f"{data}: it holds {size} bytes, but its header describes only {needed}.")
        return file, start + offset

    def _open_mask(self, data: Entry) -> GdalCube | None:
        """GDAL's `.msk`: a GeoTIFF with one band for all, or with one for each, that is zero in gaps."""
        entry = data.beside(f"{data.name}.msk")
        if entry is None:
            return None
        mask = GdalCube(str(entry), entry, "GTiff", find_alpha=False)
        if mask.grid.shape != self.grid.shape or len(mask.bands) not in (1, len(self.bands)):
            raise InputError(f"{entry}: it does not have the size of {data}. Remove it if it is stale.")
        self.files += mask.files
        self.applied.append(f"the mask {entry.name}")
        return mask

    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        # Mapped afresh each time, so that pages which were read do not stay in this process's memory.
        shape = tuple(self._shape[axis] for axis in self._axes)
        try:
            mapped = np.memmap(self._file, self._type, "r", self._offset, shape).transpose(np.argsort(self._axes))
        except (ValueError, OSError) as error:  # it has shrunk since it was opened
            raise damaged(self.name, error) from None
        stored = np.asarray(mapped[:, window[0], window[1]][bands])
        if self._mask is None:
            return stored, None
        return stored, self._mask.read_stored(window, bands if len(self._mask.bands) > 1 else [0])[0] == 0

    def close(self) -> None:
        self._file.close()
        if self._mask:
            self._mask.close()


def _layout(header: Header) -> tuple[np.dtype, tuple[int, int, int]]:
    """The type of the values, and the order in which bands (0), rows (1) and columns (2) are stored."""
    fields = header.fields
    kind, order = header.whole("data type"), header.whole("byte order", 0)
    interleave = fields.get("interleave", "bsq").lower()
    for key, known in [("data type", kind in TYPES), ("interleave", interleave in _AXES), ("byte order", order < 2)]:
        if not known:
            raise InputError(f"{header.entry}: {key} = {fields[key][:40]} is not supported. Correct the header.")
    for key in ("major frame offsets", "minor frame offsets"):
        if any(map(to_number, listed(fields.get(key, "")))):
            raise InputError(f"{header.entry}: {key} are not supported. Convert the file with gdal_translate.")
    return np.dtype("<>"[order] + TYPES[kind]), _AXES[interleave]
