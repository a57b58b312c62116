"""An MS scene as a search finds it, before any pixel is read."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number, to_time
from hsmsfuse.catalogue.footprint import is_placed
from hsmsfuse.catalogue.geometry import outline_of_grid, outline_of_item
from hsmsfuse.io.products import stac
from hsmsfuse.io.products.description import Layer, Product, Request
from hsmsfuse.io.products.recognition import describe
from hsmsfuse.io.products.stac_sentinel2 import baseline
from hsmsfuse.io.rasters.entries import Entry

# Metadata may lack anything, or hold any type anywhere.
MALFORMED = (ArithmeticError, AttributeError, LookupError, ShapelyError, TypeError, ValueError)
_MADE = ("s2:generation_time", "processing:datetime", "created")


class UnknownCollection(InputError):
    """The source has no such collection, so no HS can have a match."""


@dataclass(frozen=True)
class Kind:
    """Only scenes with the same bands can form a mosaic."""

    bands: tuple[str, ...]
    has_mask: bool


@dataclass(frozen=True, eq=False)
class Scene:
    name: str  # by which it is opened
    title: str
    acquired: str
    outline: BaseGeometry  # which may include nodata
    find_kind: Callable[[], Kind] = field(repr=False)
    cloud_cover: float | None = None  # the share of the whole tile that its metadata states
    version: tuple[float, str] = (0, "")  # its processing baseline, and when it was processed

    @cached_property
    def kind(self) -> Kind:
        return self.find_kind()


def scene_of_item(name: str, item: dict[str, Any], find_kind: Callable[[], Kind]) -> Scene:
    try:
        properties = item["properties"]
        acquired = to_time(str(properties.get("datetime") or properties.get("start_datetime")))
        if acquired is None:
            raise ValueError("it has no time")
        outline = outline_of_item(item) if item.get("geometry") or item.get("bbox") else _opened(name)[1]
        cloud = to_number(str(properties.get("eo:cloud_cover")))
        made = next(filter(None, (to_time(str(properties.get(key))) for key in _MADE)), "")
        title, version = str(item.get("id") or name), (baseline(item) or 0, made)
    except InputError:
        raise
    except MALFORMED as error:
        raise InputError(f"{name}: not a valid STAC item ({error}).") from None
    return Scene(name, title, acquired, outline, find_kind, cloud and min(max(cloud / 100, 0), 1), version)


def kind_of_item(item: Any, entry: Entry) -> Kind:
    try:
        return _kind(stac.outline(item, entry, Request("ms")))
    except InputError:
        raise
    except MALFORMED as error:
        raise InputError(f"{entry}: not a valid STAC item ({error}).") from None


def scene_of_product(name: str, title: str) -> Scene:
    acquired, outline, kind = _opened(name)
    if not acquired:
        raise InputError(f"{name}: it does not say when it was acquired.")
    return Scene(name, title, acquired, outline, lambda: kind, version=(baseline({"id": title}) or 0, ""))


def layers_in_use(product: Product) -> list[Layer]:
    """Less those whose files are missing."""
    layers = product.layers if product.default is None else [product.layers[index] for index in product.default]
    return [layer for layer in layers if layer.raster]


def _opened(name: str) -> tuple[str | None, BaseGeometry, Kind]:
    with ExitStack() as opened:
        request = Request("ms", opened=opened)
        product = describe(name, request)
        kind, first = _kind(product), layers_in_use(product)[0].raster
        assert first is not None
        raster = request.open(first)
        if not is_placed(raster.grid) or raster.grid.swath:
            raise InputError(f"{name}: it is on no map grid.")
        return product.acquired or raster.acquired, outline_of_grid(raster.grid), kind


def _kind(product: Product) -> Kind:
    if not (layers := layers_in_use(product)):
        raise InputError(f"{product.files[0] if product.files else product.title}: the files of its bands are missing.")
    # A band goes by its file where nothing names it, and that name differs from scene to scene.
    names = [next((claim.name for claim in layer.claims if claim.name and claim.wavelength), "") for layer in layers]
    return Kind(tuple(name or "" for name in names), any(flag.is_cloud for flag in product.flags))
