"""Which reader a raster file gets, and every file that lies behind a VRT."""

import re
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number
from hsmsfuse.io.rasters.blocks import block_bytes, check_block
from hsmsfuse.io.rasters.entries import Entry, is_remote, locate
from hsmsfuse.io.rasters.envi import EnviCube
from hsmsfuse.io.rasters.gdal import GdalCube, check_dataset
from hsmsfuse.io.rasters.header import Header
from hsmsfuse.io.rasters.markup import read_xml, text_at
from hsmsfuse.io.rasters.names import real_files, subdataset_file
from hsmsfuse.io.rasters.stored import BandSource, StoredCube, check_length, open_dataset

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

MAX_VRT_DEPTH = 30
_SIGNATURES = {
    "GTiff": rb"II[*+]\0|MM\0[*+]",
    "JP2OpenJPEG": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "HFA": rb"EHFA_HEADER_TAG",
    "PNG": rb"\x89PNG\r\n",
    "JPEG": rb"\xff\xd8\xff...(JFIF|Exif)",
    "netCDF": rb"CDF[\x01\x02\x05]\0\0",
    "HDF5": rb"\x89HDF\r\n",
    "NITF": rb"NITF0\d",
    "PCIDSK": rb"PCIDSK  ",
    "GPKG": rb"SQLite format 3",
    "VRT": rb".*<VRTDataset",
}
_RESCALING = {"ScaleRatio", "ScaleOffset", "Exponent", "LUT", "ColorTableComponent"}  # in a VRT's source
_OWN_FORMATS = (".tif", ".tiff", ".vrt", ".jp2", ".png", ".jpg", ".nc", ".h5", ".he5")


def format_of(entry: Entry) -> str | None:
    """GDAL's name for the format that a file's first bytes announce."""
    head = entry.head(1024)
    return next((driver for driver, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)


def is_container(entry: Entry) -> bool:
    """Whether it is an HDF5, NetCDF or MATLAB file."""
    is_kea = entry.path.suffix.lower() == ".kea"  # HDF5 inside, but a raster format of GDAL's
    return bool(re.match(rb"\x89HDF\r\n|CDF[\x01\x02]\0\0|MATLAB \d", entry.head(8))) and not is_kea


def refuse_link(link: str, holder: object) -> InputError:
    return InputError(
        f"{holder}: it links to {link}, and no link is followed to the network. Download the file, and link to that."
    )


def open_raster(source: Entry | str, local: bool = False) -> StoredCube:
    """`local` is for a file that a product names: it may be in no format that could lead GDAL to the network."""
    name, entry = str(source), _file(source)
    if entry is None:
        cube: StoredCube = GdalCube(name, None)
        if name.startswith("vrt://"):
            cube.files += _VrtWalk(False).source(name, 0)
            cube.sources = _chosen_bands(name, len(cube.bands))
        return cube
    if entry.path.suffix.lower() == ".hdr":
        return open_raster(_described_by(entry), local)
    driver = format_of(entry)
    if header := _raw_header(entry, driver):
        return EnviCube(entry, header)
    behind = _VrtWalk(local).behind(entry) if driver == "VRT" else []
    if local:
        _check_local(entry, driver)
    cube = GdalCube(name, entry, driver if local else None)
    cube.sources = _band_sources(entry) if driver == "VRT" else []
    cube.files += behind
    return cube


def _file(source: Entry | str) -> Entry | None:
    entry = locate(source) if isinstance(source, str) else source
    return entry if entry and entry.is_file() else None


def _raw_header(entry: Entry, driver: str | None) -> Header | None:
    return None if driver or entry.path.suffix.lower() in _OWN_FORMATS else Header.beside(entry)


def _described_by(entry: Entry) -> Entry:
    header = Header.read(entry)
    if header is None:
        raise InputError(f"{entry}: is not an ENVI header. Name the data file itself.")
    stem = entry.path.stem
    tiff = entry.beside(f"{stem}.tif", f"{stem}.tiff")
    found = header.data_files() or ([tiff] if tiff else [])
    if len(found) != 1:
        raise InputError(f"{entry}: has {len(found)} data files beside it. Name the data file itself.")
    return found[0]


def _check_local(entry: Entry, driver: str | None) -> None:
    if driver is None:
        raise InputError(f"{entry}: empty, damaged, or in no format that a product may use. Copy it again.")
    for sidecar in filter(None, (entry.beside(f"{entry.name}.{ending}") for ending in ("msk", "ovr"))):
        if format_of(sidecar) != "GTiff":
            raise InputError(f"{sidecar}: not a GeoTIFF, as such a file should be. Remove it.")


class _VrtWalk:
    """Lists the files behind a VRT, and refuses those that GDAL would read as zeros."""

    def __init__(self, local: bool) -> None:
        self._local = local
        self._seen: set[str] = set()

    def behind(self, vrt: Entry, depth: int = 1) -> list[Path]:
        if depth > MAX_VRT_DEPTH:
            raise InputError(f"{vrt}: VRTs are nested more than {MAX_VRT_DEPTH} deep, or one names itself.")
        root, files = read_xml(vrt), []
        for parent in root.iter():
            for element in (child for child in parent if child.tag.lower() in ("sourcefilename", "sourcedataset")):
                is_raw = parent.get("subClass") == "VRTRawRasterBand"
                name = _source_name(element, vrt, is_raw)
                if self._local and is_remote(name):
                    raise refuse_link(name, vrt)
                if self._local and not _file(name):
                    raise InputError(f"{vrt}: its source {name} is no file. Restore it, or correct the path.")
                if is_raw and (raw := _file(name)):
                    check_length(name, raw.size, _raw_length(parent, root))
                    files.append(raw.on_disk)
                elif real_files(name):  # GDAL reports a source that is missing, if its pixels are needed
                    files += self.source(name, depth)
        return files

    def source(self, name: str, depth: int) -> list[Path]:
        if name in self._seen:
            return []
        self._seen.add(name)
        if name.startswith("vrt://"):
            return self.source(name.removeprefix("vrt://").partition("?")[0], depth)
        entry = _file(name)
        driver = format_of(entry) if entry else None
        if entry and (header := _raw_header(entry, driver)):
            with closing(EnviCube(entry, header)) as raw:  # which refuses a truncated one
                return raw.files
        behind = self.behind(entry, depth + 1) if entry and driver == "VRT" else []
        if self._local and entry:
            _check_local(entry, driver)
        with open_dataset(name, driver if self._local else None) as dataset:
            check_dataset(name, dataset)
            check_block(name, block_bytes(dataset))
            return [file for known in (name, *dataset.files) for file in real_files(known)] + behind


def _band_sources(vrt: Entry) -> list[BandSource | None]:
    """For each band of a VRT, the first source that it shows; None for one that is computed or raw."""
    root, found = read_xml(vrt), list[BandSource | None]()
    warped = root.find("GDALWarpOptions/SourceDataset")
    mapping = {band.get("dst"): band.get("src", "") for band in root.iterfind("GDALWarpOptions/BandList/BandMapping")}
    for number, band in enumerate(root.findall("VRTRasterBand"), 1):
        source = next((child for child in band if child.tag.endswith("Source")), None)
        file, index, is_unchanged = None, "", True
        if warped is not None:
            file, index = warped, mapping.get(str(number), "" if mapping else str(number))
        elif source is not None and band.get("subClass", "VRTSourcedRasterBand") == "VRTSourcedRasterBand":
            file, index = source.find("SourceFilename"), text_at(source, "SourceBand") or "1"
            is_unchanged = not {child.tag for child in source} & _RESCALING
        name = None if file is None else _source_name(file, vrt, False)
        found.append(BandSource(name, int(index) - 1, is_unchanged) if name and index.isdecimal() else None)
    return found


def _chosen_bands(name: str, count: int) -> list[BandSource | None]:
    """The same for a name such as `vrt://a.img?bands=3,1`."""
    source, _, query = name.removeprefix("vrt://").partition("?")
    options = dict(option.partition("=")[::2] for option in query.lower().split("&"))
    numbers = options["bands"].split(",") if "bands" in options else map(str, range(1, count + 1))
    is_unchanged = not any(re.match("(un)?scale|exp", key) for key in options)
    return [BandSource(source, int(number) - 1, is_unchanged) if number.isdecimal() else None for number in numbers]


def _source_name(element: "Element", vrt: Entry, is_raw: bool) -> str:
    name = (element.text or "").strip()
    relative = {key.lower(): value for key, value in element.items()}.get("relativetovrt", "1" if is_raw else "0")
    if relative == "0" or name.startswith("/") or is_remote(name):
        return name
    # GDAL follows a VRT that is a symbolic link before it looks for the sources.
    folder = Entry(vrt.path.resolve()).parent if not vrt.archive and vrt.path.is_symlink() else vrt.parent
    prefixed = re.fullmatch(r'([A-Za-z]\w+:(?:\d+:)?"?)([^":]+)(.*)', name)
    if prefixed and subdataset_file(moved := f"{prefixed[1]}{folder / prefixed[2]}{prefixed[3]}"):
        return moved
    return str(folder / name)


def _raw_length(band: "Element", root: "Element") -> int:
    """The bytes that a VRT's raw band reaches in its file."""
    kind = band.get("dataType", "Byte").lower()
    item = np.dtype(kind).itemsize if re.fullmatch(r"(u?int|float)(16|32|64)", kind) else 1
    rows, columns = (int(to_number(root.get(key, "")) or 1) for key in ("rasterYSize", "rasterXSize"))
    start = to_number(text_at(band, "ImageOffset")) or 0
    pixel = to_number(text_at(band, "PixelOffset")) or item
    line = to_number(text_at(band, "LineOffset")) or pixel * columns
    return int(start + max(line, 0) * (rows - 1) + max(pixel, 0) * (columns - 1) + item)
