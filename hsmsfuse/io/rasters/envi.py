"""ENVI headers and data.

GDAL interprets the map information, and nothing else: it reads a truncated file as zeros, lets a stale `.aux.xml`
override the header, rounds wavelengths, and cannot read a header with a byte-order mark.
"""

import gzip
import re
import tempfile
import uuid
import zlib
from pathlib import Path
from typing import IO

import numpy as np
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile

from hsmsfuse.base.cube import Band, Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import read_text, to_number
from hsmsfuse.io.paths import envi_data_files, envi_headers
from hsmsfuse.io.rasters.stored import StoredCube, check_size, grid_of, quietly
from hsmsfuse.io.tables.spectral import listed, with_wavelengths

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}
_OWN_FORMATS = (".tif", ".tiff", ".vrt", ".jp2", ".png", ".jpg", ".nc", ".h5", ".he5")
MAP_KEYS = ("map info", "coordinate system string", "projection info")


def read_header(path: Path) -> dict[str, str] | None:
    """The fields by lower-case name; None if it is not an ENVI header."""
    text = read_text(path).lstrip()
    if text[:4].upper() != "ENVI":
        return None
    text = re.sub(r"(?m)^[ \t]*;.*$", "", text)
    fields = {}
    for key, value in re.findall(r"(?m)^([^=\n{}]+)=[ \t]*(\s*\{[^}]*\}?|.*)", text):
        if value.lstrip().startswith("{") and not value.endswith("}"):
            raise InputError(f"{path}: the list '{key.strip()}' has no closing brace. The header may be cut short.")
        name = " ".join(key.lower().replace("_", " ").split())
        fields["header offset" if name == "headeroffset" else name] = value.strip()
    return fields


def open_envi(path: Path) -> "EnviCube | None":
    """By the name of either file; None if the path is not ENVI."""
    if path.suffix.lower() == ".hdr":
        fields, found = read_header(path), envi_data_files(path)
        if fields is None or len(found) != 1:
            problem = "is not an ENVI header" if fields is None else f"has {len(found)} data files beside it"
            raise InputError(f"{path}: {problem}. Name the data file itself.")
        return EnviCube(found[0], path, fields)
    for header in [] if path.suffix.lower() in _OWN_FORMATS else envi_headers(path):
        if (fields := read_header(header)) is not None:
            return EnviCube(path, header, fields)
    return None


class EnviCube(StoredCube):
    def __init__(self, data: Path, header: Path, fields: dict[str, str]) -> None:
        self._header, self._fields = header, fields
        shape = self._whole("bands"), self._whole("lines"), self._whole("samples")
        check_size(str(header), *shape)
        kind, order = self._whole("data type"), self._whole("byte order", 0)
        interleave = fields.get("interleave", "bsq").lower()
        for key, known in [
            ("data type", kind in _TYPES),
            ("interleave", interleave in _AXES),
            ("byte order", order < 2),
        ]:
            if not known:
                raise InputError(f"{header}: {key} = {fields[key][:40]} is not supported. Correct the header.")
        for key in ("major frame offsets", "minor frame offsets"):
            if any(map(to_number, listed(fields.get(key, "")))):
                raise InputError(f"{header}: {key} are not supported. Convert the file with gdal_translate.")
        self._type = np.dtype("<>"[order] + _TYPES[kind])
        self._axes, self._shape, self._offset = _AXES[interleave], shape, self._whole("header offset", 0)
        factor = self._numbers("reflectance scale factor", 1, None)[0] or None
        ignored = fields.get("data ignore value", "").strip("{} ").lower()
        super().__init__(
            name=str(data),
            grid=self._grid(),
            bands=[],
            dtype=self._type.name,
            files=[data, header],
            nodata=np.nan if "nan" in ignored else self._numbers("data ignore value", 1, None)[0],
            reflectance_factor=factor,
        )
        for key, default, matters in [("interleave", "bsq", shape[0] > 1), ("byte order", 0, self._type.itemsize > 1)]:
            if matters and key not in fields:
                self.warnings.append(f"{header}: it gives no {key}, so {default} is assumed.")
        self.bands = self._bands(factor or 1.0)
        self._file = self._open(data)

    def _whole(self, key: str, default: int | None = None) -> int:
        value = to_number(self._fields[key]) if self._fields.get(key) else default
        if value is None or value < 0 or value != int(value):
            raise InputError(f"{self._header}: '{key}' is missing or is not a whole number. Correct the header.")
        return int(value)

    def _numbers(self, key: str, count: int, default: float | None) -> list[float | None]:
        values = [to_number(item) for item in listed(self._fields.get(key, ""))]
        if values and (len(values) != count or None in values):
            raise InputError(f"{self._header}: '{key}' must hold {count} numbers. Correct or remove it.")
        return values or [default] * count

    def _bands(self, factor: float) -> list[Band]:
        count = self._shape[0]
        names = listed(self._fields.get("band names", ""))
        bands = [
            Band(name, good=good != 0, scale=(gain or 1.0) / factor, offset=(offset or 0.0) / factor)
            for name, good, gain, offset in zip(
                [" ".join(name.split()) for name in names] if len(names) == count else [""] * count,
                self._numbers("bbl", count, 1),
                self._numbers("data gain values", count, 1),
                self._numbers("data offset values", count, 0),
            )
        ]
        centres, widths = (self._numbers(key, count, None) for key in ("wavelength", "fwhm"))
        return with_wavelengths(bands, centres, widths, self._fields.get("wavelength units", ""))

    def _grid(self) -> Grid:
        lines = "".join(f"{key} = {' '.join(self._fields[key].split())}\n" for key in MAP_KEYS if key in self._fields)
        text = f"ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\n{lines}".encode()
        folder = uuid.uuid4().hex
        try:
            with (
                quietly(),
                MemoryFile(text, dirname=folder, filename="map.hdr"),
                MemoryFile(bytes(4), dirname=folder, filename="map.img") as data,
                data.open(driver="ENVI") as dataset,
            ):
                grid = grid_of(dataset, str(self._header))
        except RasterioError as error:
            raise InputError(f"{self._header}: its map info cannot be read ({error}). Correct it.") from None
        if grid.transform is None and self._fields.get("map info", "").strip("{} "):
            raise InputError(f"{self._header}: its map info cannot be read. Correct or remove it.")
        crs = grid.crs if grid.crs and (grid.crs.is_projected or grid.crs.is_geographic) else None
        return Grid(self._shape[1:], grid.transform, crs)

    def _open(self, data: Path) -> IO[bytes]:
        needed = self._offset + int(np.prod(self._shape, dtype=object)) * self._type.itemsize
        try:
            file: IO[bytes] = open(data, "rb")  # noqa: SIM115
            if self._whole("file compression", 0) or data.suffix.lower() == ".gz":
                file = _unpacked(file, needed)
            size = file.seek(0, 2)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{data}: cannot be read ({error}). It may be truncated; copy it again.") from None
        if size < needed:
            file.close()
            raise InputError(f"{data}: truncated. It holds {size} bytes, and its header needs {needed}. Copy it again.")
        if size > needed + 4096:
            self.warnings.append(f"{data}: it holds {size} bytes, but its header describes only {needed}.")
        return file

    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, None]:
        # Mapped afresh each time, so that pages which were read do not stay in this process's memory.
        shape = tuple(self._shape[axis] for axis in self._axes)
        mapped = np.memmap(self._file, self._type, "r", self._offset, shape).transpose(np.argsort(self._axes))
        return np.asarray(mapped[:, window[0], window[1]][bands]), None

    def close(self) -> None:
        self._file.close()


def _unpacked(packed: IO[bytes], needed: int) -> IO[bytes]:
    """A nameless temporary copy, since gzip has no random access. It stops soon after the size that is needed."""
    plain = tempfile.TemporaryFile()  # noqa: SIM115
    with packed, gzip.open(packed) as stream:
        while plain.tell() <= needed and (chunk := stream.read(2**22)):
            plain.write(chunk)
    return plain


def spectral_fields(bands: list[Band], nodata: float, reflectance_factor: float | None) -> dict[str, str]:
    """The header fields that describe an output's bands."""

    def braces(items: list[str]) -> str:
        return "{\n" + ",\n".join(" " + ", ".join(items[at : at + 6]) for at in range(0, len(items), 6)) + "}"

    def numbers(values: list[float | None]) -> str:
        return braces([f"{value:.12g}" for value in values])

    factor = reflectance_factor or 1.0
    safe = str.maketrans({",": ";", "{": "(", "}": ")", "=": "-"})  # ENVI has no way to quote these
    names = [" ".join(band.name.translate(safe).split()).lstrip("; ") for band in bands]
    fields = {
        "band names": braces([name or f"Band {number}" for number, name in enumerate(names, 1)]),
        "bbl": numbers([int(band.good) for band in bands]),
        "data ignore value": f"{nodata:.17g}",
    }
    if all(band.wavelength for band in bands):
        fields |= {"wavelength units": "Nanometers", "wavelength": numbers([band.wavelength for band in bands])}
    if all(band.fwhm for band in bands):
        fields["fwhm"] = numbers([band.fwhm for band in bands])
    if reflectance_factor:
        fields["reflectance scale factor"] = f"{factor:.12g}"
    if any(abs(band.scale * factor - 1) > 1e-12 or band.offset for band in bands):
        fields["data gain values"] = numbers([band.scale * factor for band in bands])
        fields["data offset values"] = numbers([band.offset * factor for band in bands])
    return fields
