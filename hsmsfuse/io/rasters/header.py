"""An ENVI header, which may describe raw data or stand beside a GeoTIFF.

GDAL interprets its map information, and nothing else: it lets a stale `.aux.xml` override the header, rounds
wavelengths, and cannot read a header with a byte-order mark.
"""

import re
import uuid
from dataclasses import dataclass

import numpy as np
from rasterio.errors import CRSError, RasterioError
from rasterio.io import MemoryFile

from hsmsfuse.base.cube import Grid
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_fill, to_number, to_time
from hsmsfuse.io.paths import envi_data_files, envi_headers
from hsmsfuse.io.rasters.dialects import by_usual_keys, number_words
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.metadata import Claim, claims
from hsmsfuse.io.rasters.stored import grid_of, quietly
from hsmsfuse.io.tables.spectral import listed

TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_MAP_KEYS = ("map info", "coordinate system string", "projection info")
# A value is a list in braces or square brackets, or else its line with any lines of bare numbers that follow.
_FIELD = re.compile(r"^([^=\n{}]+)=[ \t]*(\s*\{[^}]*\}?|\[[^\]=]*\][ \t]*$|.*(?:\n[-+\d., \t]+$)*)", re.MULTILINE)
_SPECTRAL = re.compile(r"wave|\bbad\b|fwhm")  # in a key that may describe the bands


def parse_fields(text: str, name: str) -> dict[str, str] | None:
    """The fields by lower-case name; None if it is not an ENVI header."""
    text = text.lstrip()
    sizes = {key.lower() for key in re.findall(r"(?im)^[ \t]*(samples|lines|bands|data type)[ \t]*=", text)}
    if text[:4].upper() != "ENVI" and len(sizes) < 4:  # some writers leave out that first line
        return None
    fields = {}
    for key, value in _FIELD.findall(re.sub(r"(?m)^[ \t]*;.*$", "", text)):
        if value.lstrip().startswith("{") and not value.endswith("}"):
            raise InputError(f"{name}: the list '{key.strip()}' has no closing brace. The header may be cut short.")
        fields[key.strip()] = value.strip()
    return {key.replace("_", " "): value for key, value in by_usual_keys(fields).items()}


def esri_claims(data: Entry, count: int) -> list[Claim]:
    """From ESRI's header of raw data, to which cameras add a block from WAVELENGTHS to WAVELENGTHS_END."""
    entry = data.beside(f"{data.path.stem}.hdr")
    lists = re.findall(r"(?m)^[ \t]*([A-Za-z_]+)[ \t=]*(\s[-+\d.,;{}\[\]\s]+)$", entry.read_text()) if entry else []
    fields = {key: text for key, text in by_usual_keys(dict(lists)).items() if key in ("wavelength", "fwhm", "bbl")}
    return Header(entry, fields).claims(count, []) if entry and fields else []


@dataclass(frozen=True)
class Header:
    entry: Entry
    fields: dict[str, str]

    @classmethod
    def read(cls, entry: Entry) -> "Header | None":
        fields = parse_fields(entry.read_text(), str(entry))
        return None if fields is None else cls(entry, fields)

    @classmethod
    def beside(cls, data: Entry) -> "Header | None":
        if data.archive is None:
            found = [Entry(path) for path in envi_headers(data.path)]
        else:
            found = list(filter(None, [data.beside(f"{data.name}.hdr", f"{data.path.stem}.hdr")]))
        return next(filter(None, map(cls.read, found)), None)

    def data_files(self) -> list[Entry]:
        """The raw files beside it that go by its name."""
        if self.entry.archive is None:
            return [Entry(path) for path in envi_data_files(self.entry.path)]
        named = re.compile(re.escape(self.entry.path.stem) + r"(\.(img|dat|bsq|bil|bip|raw|bin|envi))?", re.IGNORECASE)
        return [file for file in self.entry.parent.files_within(1) if named.fullmatch(file.name)]

    def whole(self, key: str, default: int | None = None) -> int:
        value = to_number(self.fields[key]) if self.fields.get(key) else default
        if value is None or value < 0 or value != int(value):
            raise InputError(f"{self.entry}: '{key}' is missing or is not a whole number. Correct the header.")
        return int(value)

    def numbers(self, key: str, count: int, surplus: bool = False) -> list[float | None]:
        """`count` numbers, or none if the key is absent. With `surplus`, a few more may follow, as in DESIS's."""
        items = number_words(self.fields.get(key, ""))
        items = items[:count] if surplus and len(items) < 1.25 * count else items
        # A band with no wavelength or width may have NaN for it.
        values = [
            (to_fill if key in ("wavelength", "fwhm", "data ignore value") else to_number)(item) for item in items
        ]
        if values and (len(values) != count or None in values):
            raise InputError(f"{self.entry}: '{key}' must hold {count} numbers. Correct or remove it.")
        return values

    @property
    def reflectance_factor(self) -> float | None:
        return next(iter(self.numbers("reflectance scale factor", 1)), None) or None

    @property
    def acquired(self) -> str | None:
        return to_time(self.fields.get("acquisition time", "").strip("{}"))

    def fits(self, shape: tuple[int, ...], dtype: np.dtype) -> bool:
        """Whether the size and type that it gives, if any, are those of a raster of (bands, rows, columns)."""
        sizes = tuple(self.whole(key, size) for key, size in zip(("bands", "lines", "samples"), shape))
        return sizes == shape and np.dtype(TYPES.get(self.whole("data type", 0), dtype)) == dtype

    def claims(self, count: int, warnings: list[str], surplus: bool = False) -> list[Claim]:
        names = listed(self.fields.get("band names", ""))
        if len(names) not in (0, count):
            warnings.append(f"{self.entry}: its {len(names)} band names do not fit {count} bands, and are left out.")
        for key in ("data reflectance gain values", "data reflectance offset values"):
            if key in self.fields:
                warnings.append(f"{self.entry}: its '{key}' are not applied, so the values are not reflectance.")
        for key, text in self.fields.items():
            is_known = key in ("wavelength", "fwhm", "bbl", "wavelength units")
            if _SPECTRAL.search(key) and not is_known and self._is_only_word_on(key, text, count):
                warnings.append(
                    f"{self.entry}: its '{key}' is not applied. Rename it wavelength, fwhm or bbl (a 1 for each good "
                    "band, and a 0 for each bad one), if it should be."
                )
        return claims(
            str(self.entry),
            count,
            names=names if len(names) == count else (),
            centres=self.numbers("wavelength", count, surplus),
            widths=self.numbers("fwhm", count, surplus),
            spectral_unit=self.fields.get("wavelength units", ""),
            good=self.numbers("bbl", count, surplus),
            gains=self.numbers("data gain values", count, surplus),
            offsets=self.numbers("data offset values", count, surplus),
            divisor=self.reflectance_factor,
            fills=self.numbers("data ignore value", 1) * count,
        )

    def _is_only_word_on(self, key: str, text: str, count: int) -> bool:
        """Whether an unknown key seems to list what the known ones leave unsaid."""
        words = number_words(text)
        if not words or None in map(to_number, words):
            return False
        if "bad" in key:
            return "band" in key and "bbl" not in self.fields
        return len(words) == count and ("fwhm" if "fwhm" in key else "wavelength") not in self.fields

    def grid(self, shape: tuple[int, int]) -> Grid:
        lines = "".join(f"{key} = {' '.join(self.fields[key].split())}\n" for key in _MAP_KEYS if key in self.fields)
        text = f"ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\n{lines}".encode()
        folder = uuid.uuid4().hex
        try:
            with (
                quietly(),
                MemoryFile(text, dirname=folder, filename="map.hdr"),
                MemoryFile(bytes(4), dirname=folder, filename="map.img") as data,
                data.open(driver="ENVI") as dataset,
            ):
                grid = grid_of(dataset, str(self.entry))
        except (RasterioError, CRSError, UnicodeError) as error:
            raise InputError(f"{self.entry}: its map info cannot be read ({error}). Correct it.") from None
        if grid.transform is None and self.fields.get("map info", "").strip("{} "):
            raise InputError(f"{self.entry}: its map info cannot be read. Correct or remove it.")
        crs = grid.crs if grid.crs and (grid.crs.is_projected or grid.crs.is_geographic) else None
        return Grid(shape, grid.transform, crs)
