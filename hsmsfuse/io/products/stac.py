"""A STAC item, local or remote, in the forms of versions 0.7, 1.0 and 1.1."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from hsmsfuse.base.errors import InputError, suggestion
from hsmsfuse.base.text import to_fill, to_number, to_time
from hsmsfuse.io.products.codes import code_named
from hsmsfuse.io.products.description import Flag, Layer, Link, Product, Request, layers_of, linked
from hsmsfuse.io.products.sentinel2 import SIXTY_METRES
from hsmsfuse.io.products.stac_sentinel2 import completed, is_sentinel2, offset_is_in_pixels
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.markup import read_json
from hsmsfuse.io.rasters.metadata import Claim, claims
from hsmsfuse.io.remote.document import Document
from hsmsfuse.io.remote.url import Url, fetchable

ENTRY = re.compile(r".*\.(geo)?json", re.IGNORECASE)
Describe = Callable[[Entry, Request], Product]

_RASTER = re.compile(r".*\.(tiff?|jp2|vrt|img|dat|bsq|bil|bip|nc4?|h5|he5|hdf5|zarr)(\?.*)?", re.IGNORECASE)
_PICTURES = {"thumbnail", "overview", "visual"}
_THERMAL, _CIRRUS = 3000, (1355, 1395)  # nanometres


@dataclass(frozen=True)
class _Asset:
    key: str
    file: Entry | Link | Url
    stem: str
    roles: set[str]
    claims: list[Claim]
    is_spectral: bool
    pixel: float  # its size, or infinity

    @property
    def is_missing(self) -> bool:
        return isinstance(self.file, Entry) and not (self.file.is_file() or self.file.inside())

    @property
    def rank(self) -> tuple[bool, float, bool]:
        """The least is the best. Earth Search's JPEG 2000 copies are slower to read, and their reader pays for them."""
        return self.is_missing, self.pixel, self.key.endswith("-jp2")


def is_item(entry: Entry) -> bool:
    return bool(ENTRY.fullmatch(entry.name)) and b'"assets"' in entry.head(2**22)


def describe(entry: Entry, request: Request, describe_file: Describe) -> Product:
    """`describe_file` says what a local asset is by itself, since it may be a product with metadata of its own."""
    return _described(read_json(entry), entry, request, describe_file)


def outline(item: Any, entry: Entry, request: Request) -> Product:
    """What the item itself states. No asset is opened."""
    return _described(item, entry, request, None)


def _described(item: Any, entry: Entry, request: Request, describe_file: Describe | None) -> Product:
    if not isinstance(item, dict) or not isinstance(item.get("assets"), dict):
        raise InputError(f"{entry}: not a STAC item, since it has no assets. Name one item of a catalogue.")
    properties = item.get("properties") or {}
    assets = [_asset(entry, key, asset, item) for key, asset in item["assets"].items() if _is_raster(asset)]
    product = Product([], "STAC item", files=[entry.on_disk])
    product.acquired = _acquired(properties)
    product.applied.append(f"what {entry.name} states of scales, nodata and wavelengths")
    chosen = _chosen(entry, assets, request)
    for asset in chosen:
        _add(product, asset, replace(request, variables=()), describe_file)
    if len(chosen) > 1 and not request.variables:
        product.default = [at for at, layer in enumerate(product.layers) if _sees_ground(layer, is_sentinel2(item))]
    if not product.flags:
        _add_flags(product, entry, assets)
    return product


def _acquired(properties: dict[str, Any]) -> str | None:
    """STAC needs a time, so the span of a whole day stands for a date, and one from 1970 for none."""
    time, start, end = (to_time(str(properties.get(f"{key}datetime"))) for key in ("", "start_", "end_"))
    if time or not start or start.startswith("1970-01-01"):
        return time
    return start[:10] if (start, end) == (f"{start[:10]}T00:00:00Z", f"{start[:10]}T23:59:59Z") else start


def _is_raster(asset: dict[str, Any]) -> bool:
    return bool(_RASTER.fullmatch(asset.get("href", "")) or re.search("tiff|jp2|hdf|netcdf", asset.get("type", "")))


def _file(entry: Entry, href: str) -> Entry | Link | Url:
    """A product in an archive is whole, so a link from one to the network is not followed."""
    if isinstance(entry, Document):
        url = entry.url.resolve(href)
        return url if url.address else Link(url, entry)
    if not entry.archive and (remote := fetchable(href)):
        return remote
    file = linked(entry, href)
    return linked(entry, unquote(href)) if isinstance(file, Entry) and not file.is_file() else file


def _asset(entry: Entry, key: str, asset: dict[str, Any], item: dict[str, Any]) -> _Asset:
    file, bands = _file(entry, asset["href"]), completed(item, key, _bands(key, asset, item.get("properties") or {}))

    def column(name: str) -> list[float | None]:
        return [to_number(str(band.get(name))) for band in bands]

    stated = claims(
        str(entry),
        len(bands),
        names=[band.get("name") for band in bands],
        centres=column("center_wavelength"),
        widths=column("full_width_half_max"),
        gains=column("scale"),
        offsets=() if offset_is_in_pixels(item) and not key.endswith("-jp2") else column("offset"),
        units=[band.get("unit") for band in bands],
        fills=[to_fill(str(band.get("nodata"))) for band in bands],
    )
    is_spectral = any(band.get("center_wavelength") or band.get("common_name") for band in bands)
    sizes = [
        *map(int, re.findall(r"_(\d+)m$", key)),
        *(asset.get("proj:transform") or [])[:1],
        *column("spatial_resolution")[:1],
        asset.get("gsd"),
    ]
    pixel = abs(next(filter(None, sizes), math.inf))
    stem = PurePosixPath(file.file_name if isinstance(file, Url) else asset["href"].partition("?")[0]).stem
    return _Asset(key, file, stem, set(asset.get("roles") or []), stated, is_spectral, pixel)


def _bands(key: str, asset: dict[str, Any], properties: dict[str, Any]) -> list[dict[str, Any]]:
    """Each band's fields from all the lists, without their extension's prefix, over those of the asset."""
    lists = [asset[name] for name in ("eo:bands", "raster:bands", "bands") if asset.get(name)]
    if not asset.get("eo:bands") and not asset.get("bands") and "data" in (asset.get("roles") or []):
        shared = properties.get("eo:bands") or properties.get("bands") or []
        lists += [shared] if len(shared) > 1 and all(len(own) == len(shared) for own in lists) else []
    if len(set(map(len, lists))) > 1:
        raise ValueError(f"the lists of bands of its asset {key} differ in length")
    inherited = {key: value for key, value in asset.items() if re.match("raster:|eo:|nodata|unit", key)}
    bands = []
    for parts in zip(*lists) if lists else [()] * ("raster:scale" in asset or "nodata" in asset):
        whole = [properties["eo:bands"][part] if isinstance(part, int) else part for part in parts]
        bands.append({key.rpartition(":")[2]: value for part in [inherited, *whole] for key, value in part.items()})
    return bands


def _chosen(entry: Entry, assets: list[_Asset], request: Request) -> list[_Asset]:
    """The one cube, or each single band at its finest, in the order of their wavelengths."""
    by_key = {asset.key: asset for asset in assets}
    for key in request.variables:
        if key not in by_key:
            raise InputError(f"{request.role}_variable: {entry} has no raster asset '{key}'. {suggestion(key, by_key)}")
    if request.variables:
        return [by_key[key] for key in request.variables]
    data = [asset for asset in assets if not _PICTURES & {*asset.roles, asset.key} and not _is_flags(asset)]
    found = [asset for asset in data if asset.is_spectral]
    if found and all(len(asset.claims) == 1 for asset in found):
        finest: dict[object, _Asset] = {}
        for asset in sorted(found, key=lambda asset: asset.rank):
            finest.setdefault(asset.claims[0].name or asset.claims[0].wavelength or asset.key, asset)
        return sorted(finest.values(), key=lambda asset: asset.claims[0].wavelength or 0)
    found = found or [asset for asset in data if "data" in asset.roles] or data
    if len(found) != 1:
        choices = ", ".join(asset.key for asset in found or assets) or "none"
        raise InputError(
            f"{entry}: it is unclear which asset is the image. Choose with the key {request.role or 'hs'}_variable, "
            f"from: {choices}."
        )
    return found


def _add(product: Product, asset: _Asset, request: Request, describe_file: Describe | None) -> None:
    """A remote file of one band is opened only if that band is in use."""
    if describe_file and isinstance(asset.file, Url) and not (asset.is_spectral and len(asset.claims) == 1):
        own = Product(layers_of(request.open(asset.file)))
    elif describe_file and isinstance(asset.file, Entry) and not asset.is_missing:
        own = describe_file(asset.file, request)
    else:
        raster = None if asset.is_missing else asset.file
        named = [replace(claim, name=claim.name or asset.stem) for claim in asset.claims or [Claim(asset.key)]]
        product.layers += [Layer(raster, index, (claim,)) for index, claim in enumerate(named)]
        return
    stated = asset.claims
    if len(stated) == 1 and not asset.is_spectral:  # said of the asset as a whole
        stated = stated * len(own.layers)
    if len(stated) not in (0, len(own.layers)):
        raise InputError(
            f"{stated[0].origin}: it lists {len(stated)} bands for {asset.file}, which has {len(own.layers)}."
        )
    product.layers += [
        replace(layer, claims=(*layer.claims, *stated[at : at + 1])) for at, layer in enumerate(own.layers)
    ]
    product.title = own.title or product.title
    product.flags += own.flags
    product.files += own.files
    product.applied += own.applied
    product.warnings += own.warnings


def _sees_ground(layer: Layer, is_sentinel: bool) -> bool:
    """Whether a band shows the ground by reflected light, as against the air or heat."""
    if is_sentinel and any(claim.name in SIXTY_METRES for claim in layer.claims):
        return False
    centres = [claim.wavelength for claim in layer.claims if claim.wavelength]
    return not any(centre > _THERMAL or _CIRRUS[0] < centre < _CIRRUS[1] for centre in centres)


def _is_flags(asset: _Asset) -> bool:
    has_role = any(re.search("mask|cloud|quality|saturation", role) for role in asset.roles)
    return bool(code_named(asset.key) or code_named(asset.stem) or (has_role and not asset.is_spectral))


def _add_flags(product: Product, entry: Entry, assets: list[_Asset]) -> None:
    """From the finest SCL or QA_PIXEL, or from a mask whose bands are named for cloud or shadow."""
    for asset in sorted(filter(_is_flags, assets), key=lambda asset: asset.rank):
        code = code_named(asset.key) or code_named(asset.stem)
        names = [(claim.name or "").lower() for claim in asset.claims]
        bands = tuple(at for at, name in enumerate(names) if re.search("cloud|shadow", name) and "prob" not in name)
        if code and code.is_graded:
            flags = code.flags(asset.file)
        else:
            flags = [Flag(asset.file, f"cloud in {asset.key}", True, (1,), bands=bands)] if bands else []
        if flags and asset.is_missing:
            product.warnings.append(f"{entry}: its asset {asset.key} is missing, so its clouds are not flagged.")
        elif flags:
            product.flags += flags
        if flags:
            return
