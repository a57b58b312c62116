"""EnMAP and DESIS, which DLR delivers alike: one image, an XML file, and flag rasters, all under one prefix."""

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number, to_time
from hsmsfuse.io.products.codes import DESIS_OWN, ENMAP_OWN, Code
from hsmsfuse.io.products.description import Flag, Product, Request, layers_of, number_at, refuse_level
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.markup import read_xml, text_at
from hsmsfuse.io.rasters.metadata import Claim, claims
from hsmsfuse.io.rasters.stored import StoredCube

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_IMAGE_ENDINGS = ("TIF", "TIFF", "GEOTIFF", "GTIFF", "BSQ", "BIL", "BIP", "IMG", "DAT", "JP2", "JPEG2000")
ENTRY = re.compile(
    rf"(.*-|)(METADATA\.XML|SPECTRAL_IMAGE(?:_VNIR|_SWIR)?(?:_COG)?\.(?:{'|'.join(_IMAGE_ENDINGS)}|HDR))", re.IGNORECASE
)
_FILL = -32768.0


@dataclass(frozen=True)
class _Mission:
    name: str
    band: str  # the XML element of a band
    fields: tuple[str, str, str, str]  # its centre, width, gain and offset
    radiance_unit: str
    codes: list[Code]


_ENMAP = _Mission(
    "EnMAP", "bandID", ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand"), "W/m2/sr/nm", ENMAP_OWN
)
_DESIS = _Mission(
    "DESIS", "band", ("wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand"), "", DESIS_OWN
)


def describe(entry: Entry, request: Request) -> Product | None:
    named = ENTRY.fullmatch(entry.name)
    if not named:
        return None
    prefix, is_metadata = named[1], named[2].upper().startswith("METADATA")
    metadata = entry if is_metadata else _part(entry, prefix, "METADATA", ("XML",))
    root = read_xml(metadata) if metadata else None
    mission = _mission(prefix, root)
    if mission is None:
        return None
    level = _level(prefix, root)
    title = f"{mission.name} {level}".strip()
    if level in ("L0", "L1A", "L1B"):
        raise refuse_level(entry, title, "it lies on no map grid", "L2A, or L1C for radiance")
    image = _part(entry, prefix, "SPECTRAL_IMAGE", _IMAGE_ENDINGS) if is_metadata else entry
    if image is None:
        raise InputError(f"{entry}: its SPECTRAL_IMAGE is not beside it. Copy the whole product.")
    raster = request.open(image)
    if metadata and root is not None:
        product = Product([], title, files=[metadata.on_disk])
        stated = _bands(metadata, root, mission, level)
        if raster.dtype.startswith("float"):  # DLR delivers integers, so someone has converted it
            stated = [replace(claim, scaling=None) for claim in stated]
            product.warnings.append(f"{image}: it holds floats, so the gains of {metadata.name} are not applied.")
        product.layers = layers_of(raster, stated)
        product.acquired = to_time(text_at(root, "base/temporalCoverage/startTime"))
        product.applied.append(f"the bands' metadata from {metadata.name}")
    else:
        product = Product(layers_of(raster), title)
        if not all(band.wavelength and band.scale != 1 for band in raster.bands):
            product.warnings.append(
                f"{entry}: its METADATA.XML is not beside it, so its gains or its wavelengths are unknown."
            )
    _add_fill(product, raster, root, level)
    _add_flags(product, entry, prefix, mission)
    return product


def _part(entry: Entry, prefix: str, name: str, endings: tuple[str, ...]) -> Entry | None:
    stems = [f"{prefix}{name}", f"{prefix}{name}_COG"]
    return entry.beside(*(f"{form}.{ending}" for stem in stems for form in (stem, stem.lower()) for ending in endings))


def _mission(prefix: str, root: "Element | None") -> _Mission | None:
    for mission in (_ENMAP, _DESIS):
        if root is None and prefix.upper().startswith(mission.name.upper()):
            return mission
        if root is not None and root.find(f".//bandCharacterisation/{mission.band}") is not None:
            return mission
    return None if root is None else _mission(prefix, None)


def _level(prefix: str, root: "Element | None") -> str:
    stated = "" if root is None else text_at(root, "base/level")
    found = re.search(r"L(0|[12][A-C])", f"{stated} {prefix}".upper())
    return found[0] if found else ""


def _bands(metadata: Entry, root: "Element", mission: _Mission, level: str) -> list[Claim]:
    elements = root.findall(f".//bandCharacterisation/{mission.band}")
    if not elements:
        raise InputError(f"{metadata}: it has no bandCharacterisation. Copy the product again.")
    elements.sort(key=lambda band: to_number(band.get("number") or text_at(band, "bandNumber")) or 0)
    centres, widths, gains, offsets = ([number_at(band, key, metadata) for band in elements] for key in mission.fields)
    units = [mission.radiance_unit if level == "L1C" else ""] * len(elements)
    return claims(
        str(metadata), len(elements), centres=centres, widths=widths, gains=gains, offsets=offsets, units=units
    )


def _add_fill(product: Product, raster: StoredCube, root: "Element | None", level: str) -> None:
    background = None if root is None else to_number(text_at(root, "specific/backgroundValue"))
    fills: tuple[float, ...] = (_FILL,) if raster.dtype == "int16" else (0.0,) if level == "L1C" else ()
    if background == 0 and 0 not in fills:  # a reflectance may well be 0 in one band
        zeros = Flag(raster, "zero in every band", values=(0,), bands=None, in_every_band=True, is_nodata=True)
        product.flags.append(zeros)
    elif background is not None:
        fills = (background, *fills)
    product.layers = [replace(layer, fills=fills) for layer in product.layers]


def _add_flags(product: Product, entry: Entry, prefix: str, mission: _Mission) -> None:
    missing = []
    for code in mission.codes:
        file = _part(entry, prefix, code.title, _IMAGE_ENDINGS)
        product.flags += code.flags(file) if file else []
        missing += [] if file else [code.title]
    if missing:
        product.warnings.append(
            f"{entry}: no {' or '.join(missing)} file is beside it, so those flags are not applied."
        )
