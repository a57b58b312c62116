"""The names and the format of an output, and what it may replace."""

import glob
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from hsmsfuse.base.errors import InputError, suggestion
from hsmsfuse.base.extras import require
from hsmsfuse.base.filenames import absolute, identity, is_utf8
from hsmsfuse.io.output.store import is_ours
from hsmsfuse.io.paths import PathLike, envi_data_files, envi_headers, existing, sidecars

FORMATS = ("GTiff", "COG", "ENVI", "Zarr")
TABLES = {".csv": "CSV", ".xlsx": "XLSX"}
DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
QUALITY_BANDS = ("expected error", "guide weight")
COLLECTION = "collection.json"
STAC_MARK = "hsmsfuse:version"  # a field of our items and collections
_BY_SUFFIX = {".tif": "GTiff", ".tiff": "GTiff", ".zarr": "Zarr"} | dict.fromkeys(
    (".img", ".dat", ".bsq", ".bil", ".bip", ".envi", ".hdr"), "ENVI"
)
_SUFFIXES = (*_BY_SUFFIX, *TABLES)
_NO_RASTERS = (".hdr", ".sta", ".prj", ".tfw", ".wld", ".xml", ".json", ".yaml", ".csv", ".txt", ".log", ".d")


@dataclass(frozen=True)
class Target:
    path: Path
    format: str = "GTiff"
    dtype: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    with_page: bool = False
    with_quality: bool = False
    with_item: bool = False
    collection: str | None = None  # the id of the STAC collection beside it, to which its item belongs
    whole_name: bool = False  # whether the files beside the cube keep its extension in their names

    @property
    def _stem(self) -> Path:
        return self.path.with_suffix("") if self.path.suffix.lower() in _SUFFIXES else self.path

    def _companion(self, ending: str) -> Path:
        return Path(f"{self.path if self.whole_name else self._stem}{ending}")

    @property
    def header(self) -> Path:
        return Path(f"{self._stem}.hdr")

    @property
    def report(self) -> Path:
        return self._companion(".report.json")

    @property
    def page(self) -> Path:
        return self._companion(".report.html")

    @property
    def quality(self) -> Path:
        return self._companion(".quality.tif")

    @property
    def item(self) -> Path:
        return self._companion(".stac.json")

    @property
    def files(self) -> list[Path]:
        """What a run writes."""
        optional = [self.header] * (self.format == "ENVI") + [self.page] * self.with_page
        return [self.path, self.report, *optional, *[self.quality] * self.with_quality, *[self.item] * self.with_item]

    @property
    def outdated(self) -> list[Path]:
        """Files that describe an earlier output of this name, and would be wrong about the new one."""
        if self.format in TABLES.values():
            return [self.page, self.report]
        files = [*sidecars(self.path), self.page, self.report, *[self.item] * is_our_stac(self.item)]
        if self.with_quality or _is_quality(self.quality):
            files += [self.quality, *sidecars(self.quality)]
        if os.path.isfile(self.path):
            files += [header for header in envi_headers(self.path) if not _others_described(header, self.path)]
        if self.format == "ENVI":
            files += [Path(f"{self._stem}.sta"), Path(f"{self.path}.enp")]
        if self.path.is_symlink():  # the cube goes where the link points
            files += _named(Target(Path(os.path.realpath(self.path)))).outdated
        return files


def make_target(
    output: PathLike,
    format: str | None = None,
    dtype: str | None = None,
    options: Mapping[str, object] | None = None,
    page: bool = False,
    quality: bool = False,
    item: bool = False,
    collection: str | None = None,
) -> Target:
    path = _place(output)
    suffix = path.suffix.lower()
    known = {name.lower(): name for name in FORMATS}.get(format.lower()) if format else _BY_SUFFIX.get(suffix)
    if known is None:
        problem = f"format '{format}' is unknown" if format else "its extension names no format, so give --format"
        raise InputError(f"{output}: {problem}. {suggestion(format or '', FORMATS)}")
    if dtype and dtype not in DTYPES:
        raise InputError(f"dtype '{dtype}' is unknown. {suggestion(dtype, DTYPES)}")
    if known == "ENVI" and _BY_SUFFIX.get(suffix) == "GTiff":
        raise InputError(f"{output}: an ENVI file with this extension would be taken for a GeoTIFF. Use .img.")
    given = {name.upper(): str(value) for name, value in (options or {}).items()}
    if known == "ENVI" and suffix in (".bil", ".bip"):
        given.setdefault("INTERLEAVE", suffix[1:].upper())
    if known == "Zarr":
        _check_zarr(output, suffix, given)
    path = path.with_suffix(".img") if suffix == ".hdr" else path
    target = _named(Target(path, known, dtype, given, page, quality, item, collection))
    _check_neighbours(target)
    return target


def make_table_target(output: PathLike, page: bool) -> Target:
    path = _place(output)
    if path.suffix.lower() not in TABLES:
        raise InputError(f"{output}: its extension names no kind of table. Use {' or '.join(TABLES)}.")
    return _named(Target(path, TABLES[path.suffix.lower()], with_page=page))


def _place(output: PathLike) -> Path:
    path = absolute(output)
    if not is_utf8(path):
        raise InputError(f"{ascii(str(output))}: GDAL needs a path in UTF-8. Rename it, or set PYTHONUTF8=1.")
    if os.path.islink(os.path.realpath(path)):
        raise InputError(f"{output} is a link that leads back to itself. Remove it.")
    return path


def _check_zarr(output: PathLike, suffix: str, options: Mapping[str, str]) -> None:
    require("zarr", "zarr", f"Writing {output}")
    if _BY_SUFFIX.get(suffix, "Zarr") != "Zarr":
        raise InputError(f"{output}: a Zarr store with this extension would be taken for another format. Use .zarr.")
    if options:
        raise InputError(f"{output}: Zarr takes no creation options. Leave out --co {', '.join(options)}.")


def _named(target: Target) -> Target:
    """out.img leaves out.report.json to the out.tif that it describes, and takes out.img.report.json from then on."""
    longer = replace(target, whole_name=True)
    if os.path.exists(longer.report):
        return longer
    if not os.path.exists(target.report):
        return target
    own = identity(target.path), identity(target.header)
    stores = filter(is_ours, (Path(f"{target._stem}{suffix}") for suffix in ("", ".zarr", ".ZARR")))
    others = [other for other in (*existing(target._stem, ["", *_SUFFIXES]), *stores) if identity(other) not in own]
    return longer if others and _described_cube(target.report) in [other.name for other in others] else target


def _described_cube(report: Path) -> str | None:
    try:
        return Path(json.loads(report.read_bytes())["output"]["path"]).name
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def _check_neighbours(target: Target) -> None:
    """Refuse to take a file that belongs to another raster."""
    if target.with_quality and _described_cube(Target(target.quality).report) == target.quality.name:
        raise InputError(f"{target.quality} is a fused cube, and would be overwritten. Choose another name.")
    if target.with_item and os.path.isfile(target.item) and not is_our_stac(target.item):
        raise InputError(f"{target.item} was not written by hsmsfuse, and would be overwritten. Choose another name.")
    if target.format != "ENVI":
        return
    if target.path.is_symlink() and identity(target.header) != identity(Target(target.path.resolve()).header):
        raise InputError(f"{target.path} is a link, and its header is not. Write to {target.path.resolve()} instead.")
    for other in _others_described(target.header, target.path) if os.path.exists(target.header) else []:
        raise InputError(f"{target.header} is the header of {other}, and would be overwritten. Choose another name.")


def _others_described(header: Path, path: Path) -> list[Path]:
    """The files besides `path` that a header may belong to. An ENVI data file has the first claim."""
    owners = envi_data_files(header) or [
        other
        for other in header.parent.glob(f"{glob.escape(header.stem)}.*")
        if other.stem == header.stem and other.suffix.lower() not in _NO_RASTERS and other.is_file()
    ]
    return [other for other in owners if identity(other) != identity(path)]


def _is_quality(path: Path) -> bool:
    """Whether a file is a quality raster of ours, and not one of the user's own that has the name."""
    head = _head(path)
    return b"hsmsfuse" in head and all(f">{name}<".encode() in head for name in QUALITY_BANDS)


def is_our_stac(path: Path) -> bool:
    return f'"{STAC_MARK}"'.encode() in _head(path)


def _head(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(2**23)
    except OSError:
        return b""
