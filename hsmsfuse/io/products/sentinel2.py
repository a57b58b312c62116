"""Sentinel-2 L2A and L1C in the SAFE layout. The images declare no scale, offset or nodata: the XML does."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number, to_time
from hsmsfuse.io.products.codes import CLASSI, SCL
from hsmsfuse.io.products.description import Flag, Layer, Link, Product, Request, linked, number_at
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.markup import read_xml, text_at
from hsmsfuse.io.rasters.metadata import Claim, claims
from hsmsfuse.io.tables.curves import width_of

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

ENTRY = re.compile(r"MTD_MSIL(2A|1C)\.xml", re.IGNORECASE)
_IMAGE = re.compile(r".*_(B\d[\dA]|SCL)(?:_(\d+)m)?(\.jp2|\.tiff?)?", re.IGNORECASE)
_ENDINGS = (".jp2", ".tif", ".tiff")  # some archives convert the images to GeoTIFF
_BY_ID = ("B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B10", "B11", "B12")
BY_NUMBER = (*(name for name in _BY_ID if name != "B8A"), "B8A")  # so that `ms_bands: 11` is B11
SIXTY_METRES = ("B01", "B09", "B10")  # bands for the atmosphere, not in use unless they are chosen
GROUND_BANDS = tuple(BY_NUMBER.index(name) for name in _BY_ID if name not in SIXTY_METRES)
_SATURATED = 65535

Images = dict[str, dict[int, Entry | Link]]  # by band, then by pixel size; 0 where the name gives none


def describe(entry: Entry, request: Request) -> Product | None:
    """The whole product by its XML or manifest, or one band by its image."""
    metadata = _metadata(entry)
    if metadata is None:
        return None
    root = read_xml(metadata)
    level = "L2A" if "2A" in metadata.name.upper() else "L1C"
    images, stated = _images(metadata, root), _bands(metadata, root, level)
    product = Product([], f"{text_at(root, './/SPACECRAFT_NAME') or 'Sentinel-2'} {level}", files=[metadata.on_disk])
    product.acquired = to_time(text_at(root, ".//PRODUCT_START_TIME"))
    product.applied.append(f"scale, offset, nodata and wavelengths from {metadata.name}")
    if image := _IMAGE.fullmatch(entry.name):
        product.layers = [_layer(entry, stated[image[1].upper()], level)]
        size = int(image[2] or 0)
    else:
        finest = {name: images[name][min(images[name])] for name in _BY_ID if name in images}
        product.layers = [_layer(finest.get(name), stated[name], level) for name in BY_NUMBER]
        product.default = list(GROUND_BANDS)
        product.warnings += _coarser_than_sensed(metadata, images)
        size = min((min(images[name]) for name in finest), default=0)
    _add_clouds(product, metadata, images, size)
    return product


def _metadata(entry: Entry) -> Entry | None:
    if ENTRY.fullmatch(entry.name):
        return entry
    image = _IMAGE.fullmatch(entry.name)
    if image and image[1].upper() in _BY_ID and image[3]:
        top = next((folder.parent for folder in entry.path.parents[:4] if folder.name == "GRANULE"), None)
    else:
        top = entry.path.parent if entry.name.lower() == "manifest.safe" else None
    return None if top is None else replace(entry, path=top / "MTD").beside("MTD_MSIL2A.xml", "MTD_MSIL1C.xml")


def _images(metadata: Entry, root: "Element") -> Images:
    """Those that are there, of the ones that it lists."""
    if len(root.findall(".//Granule")) > 1:
        raise InputError(f"{metadata}: it holds several tiles. Name the images of one, or order a newer version.")
    images: Images = {}
    for element in root.iter("IMAGE_FILE"):
        target = (element.text or "").strip()
        named = _IMAGE.fullmatch(target)
        if named and (file := _image(linked(metadata, f"{target.removesuffix(named[3] or '')}.jp2"))):
            images.setdefault(named[1].upper(), {})[int(named[2] or 0)] = file
    return images


def _image(file: Entry | Link) -> Entry | Link | None:
    """Under whichever ending it has."""
    return file if isinstance(file, Link) else file.beside(*(file.path.stem + ending for ending in _ENDINGS))


def _bands(metadata: Entry, root: "Element", level: str) -> dict[str, Claim]:
    divisor = number_at(root, ".//BOA_QUANTIFICATION_VALUE" if level == "L2A" else ".//QUANTIFICATION_VALUE", metadata)
    offset_tag = "BOA_ADD_OFFSET" if level == "L2A" else "RADIO_ADD_OFFSET"
    has_offsets = root.find(f".//{offset_tag}") is not None  # from baseline 04.00 on
    stated = {}
    for band_id, name in enumerate(_BY_ID):
        offset = number_at(root, f".//{offset_tag}[@band_id='{band_id}']", metadata) if has_offsets else 0
        spectral = root.find(f".//Spectral_Information[@bandId='{band_id}']")
        centre = None if spectral is None else to_number(text_at(spectral, "Wavelength/CENTRAL"))
        curve = () if spectral is None else _curve(spectral)
        widths = [width_of(*zip(*curve))] if curve else []
        [claim] = claims(
            str(metadata), 1, names=[name], centres=[centre], widths=widths, offsets=[offset], divisor=divisor
        )
        stated[name] = replace(claim, response=curve or None)
    return stated


def _curve(spectral: "Element") -> tuple[tuple[float, float], ...]:
    """Nothing if it is unreadable: the response can be estimated."""
    first, step = (to_number(text_at(spectral, path)) or 0 for path in ("Wavelength/MIN", "Spectral_Response/STEP"))
    weights = [max(to_number(word) or 0, 0) for word in text_at(spectral, "Spectral_Response/VALUES").split()]
    if min(first, step) <= 0 or len(weights) < 2 or not any(weights):
        return ()
    return tuple((first + step * index, weight) for index, weight in enumerate(weights))


def _layer(image: Entry | Link | None, claim: Claim, level: str) -> Layer:
    """L2A has its saturated pixels in the SCL."""
    saturated = [Flag(image, "saturation", True, (_SATURATED,))] if image and level == "L1C" else []
    return Layer(image, 0, (claim,), (0.0,), flags=tuple(saturated))


def _coarser_than_sensed(metadata: Entry, images: Images) -> list[str]:
    sensed = {name: 10 if name in ("B02", "B03", "B04", "B08") else 20 for name in _BY_ID if name not in SIXTY_METRES}
    coarse = [f"{name} at {min(images[name])} m" for name in sensed if min(images.get(name, [0])) > sensed[name]]
    return [f"{metadata}: its finest images are missing, so it gives {', '.join(coarse)}."] if coarse else []


def _add_clouds(product: Product, metadata: Entry, images: Images, size: int) -> None:
    """From the SCL that is nearest in pixel size, or else from the coarse mask of L1C, from baseline 04.00 on."""
    if "SCL" in images:
        product.flags += SCL.flags(images["SCL"][min(images["SCL"], key=lambda own: abs(own - size))])
        return
    files = [file for sizes in images.values() for file in sizes.values() if isinstance(file, Entry)]
    granules = [
        replace(file, path=folder.parent)
        for file in files
        for folder in file.path.parents[:2]
        if folder.name == "IMG_DATA"
    ]
    if granules and (mask := _image(granules[0] / "QI_DATA/MSK_CLASSI_B00.jp2")):
        product.flags += CLASSI.flags(mask)
    else:
        product.warnings.append(f"{metadata}: it has no SCL or MSK_CLASSI image, so its clouds are not flagged.")
