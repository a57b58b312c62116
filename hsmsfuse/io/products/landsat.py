"""Landsat, by its MTL file in text, XML or JSON."""

import math
import re

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number, to_time
from hsmsfuse.io.products.codes import QA_PIXEL
from hsmsfuse.io.products.description import Layer, Link, Product, Request, linked
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.markup import read_json, read_xml
from hsmsfuse.io.rasters.metadata import Claim, claims
from hsmsfuse.io.tables.curves import SENSORS, Curve, sensor_curves, width_of

ENTRY = re.compile(r"(.*_)?MTL\.(txt|xml|json)", re.IGNORECASE)
_BAND_FILE = re.compile(r"(L\w{3}_L\w{3}_\d{6}_\d{8}_\d{8}_02_[A-Z\d]{2}_)(?:SR_)?B(\d)\.TIFF?", re.IGNORECASE)
_PAN, _CIRRUS = 8, 9

Groups = dict[str, dict[str, str]]


def describe(entry: Entry, request: Request) -> Product | None:
    """The whole product by its MTL, or one band of Collection 2 by its image."""
    band_file = _BAND_FILE.fullmatch(entry.name)
    metadata = entry if ENTRY.fullmatch(entry.name) else None
    if band_file:
        metadata = entry.beside(*(f"{band_file[1]}MTL.{ending}" for ending in ("txt", "xml", "json")))
    if metadata is None:
        return None
    groups = _read_groups(metadata)
    # Collection 1 keeps in one group what Collection 2 has in these two.
    contents = groups.get("PRODUCT_CONTENTS") or groups.get("PRODUCT_METADATA", {})
    scene = groups.get("IMAGE_ATTRIBUTES", {}) | contents
    level = contents.get("PROCESSING_LEVEL") or contents.get("DATA_TYPE", "")
    layers = _layers(metadata, groups, scene, level)
    if not layers:
        raise InputError(f"{metadata}: it lists no bands with a reflectance scale. Is it a whole MTL file?")
    product = Product([], f"{scene.get('SPACECRAFT_ID', 'Landsat').replace('_', ' ').title()} {level}")
    if band_file:
        if int(band_file[2]) not in layers:  # a thermal band
            return None
        product.layers = [Layer(entry, 0, layers[int(band_file[2])].claims, (0.0,))]
    else:
        absent = [Layer(None, 0, (Claim(str(metadata), f"B{number}"),)) for number in range(1, max(layers) + 1)]
        product.layers = [layers.get(number, layer) for number, layer in enumerate(absent, 1)]
        left_out = (_CIRRUS,) if request.role == "ms" else (_CIRRUS, _PAN)
        product.default = [number - 1 for number in layers if number not in left_out]
    day = scene.get("DATE_ACQUIRED", "")
    product.acquired = to_time(f"{day}T{scene.get('SCENE_CENTER_TIME')}") or to_time(day)
    product.files.append(metadata.on_disk)
    product.applied.append(f"scale, offset and nodata from {metadata.name}")
    if quality := _file(metadata, contents.get("FILE_NAME_QUALITY_L1_PIXEL")):
        product.flags += QA_PIXEL.flags(quality)
    else:
        product.warnings.append(f"{metadata}: no QA_PIXEL file is beside it, so its clouds are not flagged.")
    return product


def _read_groups(metadata: Entry) -> Groups:
    """Keys recur, with other values, in the groups of the level below."""
    form = metadata.path.suffix.lower()
    if form == ".xml":
        return {group.tag: {item.tag: (item.text or "").strip() for item in group} for group in read_xml(metadata)}
    if form == ".json":
        top: dict[str, dict[str, object]] = next(iter(read_json(metadata).values()), {})
        return {name: {key: str(value) for key, value in group.items()} for name, group in top.items()}
    groups: Groups = {}
    current: dict[str, str] = {}
    for line in metadata.read_text().split("\n"):
        key, _, value = (part.strip(' \t"') for part in line.partition("="))
        if key == "GROUP":
            current = groups.setdefault(value, {})
        else:
            current[key] = value
    return groups


def _layers(metadata: Entry, groups: Groups, scene: dict[str, str], level: str) -> dict[int, Layer]:
    """The reflective bands by their numbers. Level 1 gives reflectance at the top of the atmosphere."""
    if level.startswith("L2"):
        rescaling, sun = groups.get("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", {}), 1.0
    else:
        rescaling = groups.get("LEVEL1_RADIOMETRIC_RESCALING") or groups.get("RADIOMETRIC_RESCALING", {})
        elevation = to_number(scene.get("SUN_ELEVATION", "")) or 0
        sun = math.sin(math.radians(elevation)) if elevation > 0 else 1.0
    curves, layers = _curves(scene), {}
    for number in range(1, _CIRRUS + 1):
        gain, offset = (to_number(rescaling.get(f"REFLECTANCE_{key}_BAND_{number}", "")) for key in ("MULT", "ADD"))
        if gain is None and offset is None:
            continue
        if not gain or offset is None:
            raise InputError(f"{metadata}: the scale or the offset of band {number} is missing. Copy it again.")
        curve = curves.get(f"B{number}")
        stated = claims(
            str(metadata),
            1,
            names=[f"B{number}"],
            centres=[round(curve.centre, 1)] if curve else [],
            widths=[width_of(curve.wavelengths, curve.response)] if curve else [],
            gains=[gain / sun],
            offsets=[offset / sun],
        )
        layers[number] = Layer(_file(metadata, scene.get(f"FILE_NAME_BAND_{number}")), 0, tuple(stated), (0.0,))
    return layers


def _curves(scene: dict[str, str]) -> dict[str, Curve]:
    """The MTL has no wavelengths, so they come from the instrument's published curves."""
    sensor = scene.get("SPACECRAFT_ID", "").lower().replace("_", "-")
    is_known = sensor in SENSORS and scene.get("SENSOR_ID") != "MSS"
    return {curve.name: curve for curve in sensor_curves(sensor)} if is_known else {}


def _file(metadata: Entry, name: str | None) -> Entry | Link | None:
    file = linked(metadata, name) if name else None
    return file.beside(file.name, f"{file.path.stem}.TIFF") if isinstance(file, Entry) else file
