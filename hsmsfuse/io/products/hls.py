"""Harmonized Landsat and Sentinel-2, version 2: a GeoTIFF for each band and one of flags, named for their granule."""

import re
from datetime import datetime

from hsmsfuse.base.text import to_time
from hsmsfuse.io.products.codes import FMASK
from hsmsfuse.io.products.description import Layer, Product, Request
from hsmsfuse.io.products.sentinel2 import BY_NUMBER, GROUND_BANDS
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.metadata import claims
from hsmsfuse.io.tables.curves import Curve, sensor_curves, width_of

_FILE = re.compile(
    r"(?P<granule>HLS\.(?P<kind>[LS]30)\.T\w{5}\.(?P<time>\d{7}T\d{6})\.v2\.\d+)\.((?P<band>B\d[\dA])\.tiff?|cmr\.xml)",
    re.IGNORECASE,
)
_LANDSAT = tuple(f"B0{number}" for number in range(1, 10))  # the thermal bands follow, and there is no B08
_AS_LANDSAT = {"B01": "B1", "B02": "B2", "B03": "B3", "B04": "B4", "B8A": "B5", "B11": "B6", "B12": "B7"}
_SCALE, _FILL = 1e-4, -9999.0


def granules(files: list[Entry]) -> list[Entry]:
    """The entry of each granule among these files. It is the granule's metadata file, which need not be there."""
    named = [(file, found) for file in files if (found := _FILE.fullmatch(file.name)) and found["band"]]
    return list(dict.fromkeys(file.parent / f"{found['granule']}.cmr.xml" for file, found in named))


def describe(entry: Entry, request: Request) -> Product | None:
    """The whole granule by its entry, or one band by its image."""
    named = _FILE.fullmatch(entry.name)
    if not named:
        return None
    kind, band = named["kind"].upper(), (named["band"] or "").upper()
    names = BY_NUMBER if kind == "S30" else _LANDSAT
    if band and band not in names:
        return None

    def part(name: str) -> Entry | None:
        return entry.beside(*(f"{named['granule']}.{name}.{ending}" for ending in ("tif", "tiff")))

    curves = _curves(kind)
    files = {band: entry} if band else {name: part(name) for name in names}
    product = Product([_layer(entry, name, file, curves[name], request) for name, file in files.items()], f"HLS {kind}")
    if not band:
        product.default = list(GROUND_BANDS if kind == "S30" else range(7))
    product.acquired = to_time(datetime.strptime(named["time"].upper(), "%Y%jT%H%M%S").isoformat())
    product.applied.append("the scale, nodata and wavelengths of HLS")
    if flags := part("Fmask"):
        product.flags += FMASK.flags(flags)
    else:
        product.warnings.append(f"{entry.parent / named['granule']}: it has no Fmask, so its clouds are not flagged.")
    return product


def _curves(kind: str) -> dict[str, Curve]:
    """S30 adjusts the bands that the two instruments share to Landsat's passbands."""
    landsat = {curve.name: curve for curve in sensor_curves("landsat-8")}
    if kind == "L30":
        return {name: landsat[name.replace("B0", "B")] for name in _LANDSAT}
    own = {name: curve for curve in sensor_curves("sentinel-2a") for name in BY_NUMBER if curve.answers_to(name)}
    return own | {name: landsat[other] for name, other in _AS_LANDSAT.items()}


def _layer(entry: Entry, name: str, file: Entry | None, curve: Curve, request: Request) -> Layer:
    is_converted = file is not None and request.open(file).dtype.startswith("float")  # NASA delivers integers
    stated = claims(
        str(entry),
        1,
        names=[name],
        centres=[round(curve.centre, 1)],
        widths=[width_of(curve.wavelengths, curve.response)],
        gains=[] if is_converted else [_SCALE],
    )
    return Layer(file, 0, tuple(stated), (_FILL,))
