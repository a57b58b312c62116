"""From a name that the user gave to the description of what is there."""

import re

from hsmsfuse.io.products.description import Product, Request, layers_of
from hsmsfuse.io.products.remote import describe_remote
from hsmsfuse.io.products.virtual import Inheritance
from hsmsfuse.io.rasters.crs import settle_proj
from hsmsfuse.io.rasters.entries import Entry, locate
from hsmsfuse.io.rasters.opening import is_container

_RASTER = re.compile(r".*\.(tiff?|jp2|vrt|img|dat|bsq|bil|bip|hdr)", re.IGNORECASE)
_OF_A_PRODUCT = re.compile(r"SPECTRAL_IMAGE|[_.]B\d", re.IGNORECASE)  # in the name of any image that a product may own


def describe(name: str, request: Request) -> Product:
    settle_proj()
    return Inheritance(_describe).completed(_describe(name, request))


def _describe(name: str, request: Request) -> Product:
    if product := describe_remote(name, request):
        return product
    entry = locate(name)
    if not _is_surely_plain(entry):
        from hsmsfuse.io.products.catalogue import find_product  # which plain files need not wait for

        if product := find_product(name, entry, request):
            return product
    product = Product(layers_of(request.open(entry if entry and entry.archive else name, local=False)))
    if name.upper().startswith("SENTINEL2_"):
        product.warnings.append(
            f"{name}: GDAL gives it no offset or nodata, and may count AOT, WVP and SCL as bands. Name the SAFE folder."
        )
    return product


def _is_surely_plain(entry: Entry | None) -> bool:
    if entry is None or not _RASTER.fullmatch(entry.name) or _OF_A_PRODUCT.search(entry.name):
        return False
    return entry.is_file() and not is_container(entry)
