"""Every kind of product, and how one is found by its name, by its content, or in a folder or an archive."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from rasterio._err import CPLE_BaseError

from hsmsfuse.base.config.reading import AXES
from hsmsfuse.base.errors import InputError, RemoteError
from hsmsfuse.io.products import arrays, dlr, emit, hls, landsat, neon, prisma, sentinel2, stac, tanager, zarr
from hsmsfuse.io.products.description import Product, Request, layers_of
from hsmsfuse.io.rasters.containers import open_container
from hsmsfuse.io.rasters.entries import Entry, locate
from hsmsfuse.io.rasters.names import subdataset_file
from hsmsfuse.io.rasters.opening import is_container
from hsmsfuse.io.rasters.variable import VariableCube

_BY_NAME = (dlr, sentinel2, landsat, hls)
_BY_CONTENT = (prisma, emit, tanager, neon)
_DEPTHS = range(2, 7)  # levels of a folder in which a product is looked for, until one is found
_CONTAINER = re.compile(r".*\.(he5|h5|hdf5?|nc4?|mat)", re.IGNORECASE)
_PLAIN = re.compile(r".*\.((geo)?tiff?|gtiff?|jp2|j2k|jpeg2000|img|dat|bsq|bil|bip|hdr)", re.IGNORECASE)
_ARCHIVE = re.compile(r".*\.(zip|tar|tgz|tar\.gz)", re.IGNORECASE)


def find_product(name: str, entry: Entry | None, request: Request) -> Product | None:
    """`entry` is where `name` leads, if to a file or folder. None for what is left to GDAL or is raw ENVI data."""
    with _naming_faults(entry or Entry(Path(name))):
        if product := zarr.describe(name, request):
            return product
    if entry is None:
        return _subdataset(name, request)
    if folder := entry.inside():
        found = _entry_file(folder, name)
        if found is None and entry.is_file():
            raise InputError(f"{name}: it holds no product or raster that is known. Name a file in it.")
        return _describe_file(found, request) if found else None  # GDAL has formats that are folders
    if not entry.is_file():
        raise InputError(f"{name}: no such file in {entry.on_disk}. Check the path.")
    return _product(entry, request)


def describe_item(entry: Entry, request: Request) -> Product:
    """A STAC item, whatever its name."""
    with _naming_faults(entry):
        return stac.describe(entry, request, _describe_asset)


def _describe_file(entry: Entry, request: Request) -> Product:
    """A file that was found in a folder or named in a product."""
    return _product(entry, request) or Product(layers_of(request.open(entry)))


def _product(entry: Entry, request: Request) -> Product | None:
    with _naming_faults(entry):
        for module in _BY_NAME:
            if product := module.describe(entry, request):
                return product
        if stac.ENTRY.fullmatch(entry.name):
            return stac.describe(entry, request, _describe_asset)
        if not is_container(entry):
            return None
        container = request.opened.enter_context(closing(open_container(entry)))
        for module in _BY_CONTENT:
            product = module.describe(container, request)
            if product and _is_wanted(product, request):
                return product
        return arrays.describe(container, request)


def _is_wanted(product: Product, request: Request) -> bool:
    """Unless other arrays of its file were asked for."""
    names = {layer.raster.variable.name.lower() for layer in product.layers if isinstance(layer.raster, VariableCube)}
    return not request.variables or names == {name.rpartition("/")[2].lower() for name in request.variables}


def _describe_asset(entry: Entry, request: Request) -> Product:
    if stac.ENTRY.fullmatch(entry.name):
        raise InputError(f"{entry}: an item's image cannot be JSON. Correct its href.")
    return zarr.describe(str(entry), request) or _describe_file(entry, request)


def _subdataset(name: str, request: Request) -> Product | None:
    """`NETCDF:file:array`, and the same for HDF5 and MATLAB."""
    prefix, file = name.partition(":")[0].upper(), subdataset_file(name)
    entry = locate(file) if file and prefix in ("NETCDF", "HDF5", "MATLAB") else None
    if not (file and entry and entry.is_file() and is_container(entry)):
        return None
    variable = name[len(prefix) :].partition(file)[2].strip('":/')
    request = replace(request, variables=(variable,) if variable else request.variables)
    # Where nothing in the file says otherwise, GDAL's name stands for GDAL's order.
    return _product(entry, replace(request, usual_axes=AXES if prefix != "MATLAB" else ()))


def _entry_file(folder: Entry, name: str) -> Entry | None:
    """The file by which the one product or raster in a folder or an archive opens."""
    depths = [99] if folder.archive else _DEPTHS
    for found in (found for depth in depths for found in _candidates(folder.files_within(depth))):
        if len(found) > 1:
            raise InputError(f"{name}: it holds several images. Name one of: {', '.join(map(str, found[:8]))}")
        if found:
            inner = found[0].inside()
            return _entry_file(inner, str(found[0])) if inner else found[0]
    return None


def _candidates(files: list[Entry]) -> Iterator[list[Entry]]:
    """From the surest sign of a product to the least. Files of one product count once."""

    def matching(pattern: re.Pattern[str], group: int | None = None) -> list[Entry]:
        matches = [(file, found) for file in files if (found := pattern.fullmatch(file.name))]
        products = {
            (file.path.parent, file.path.stem if group is None else found[group]): file for file, found in matches
        }
        return list(products.values())

    images = [
        file
        for file in matching(dlr.ENTRY, 1)
        if "SPECTRAL_IMAGE" in file.name.upper() or file.name.upper().startswith(("ENMAP", "DESIS"))
    ]
    yield images + matching(sentinel2.ENTRY) + matching(landsat.ENTRY) + hls.granules(files)
    yield [file for file in matching(stac.ENTRY) if stac.is_item(file)]
    yield [file for file in matching(_CONTAINER) if not emit.COMPANION.fullmatch(file.name)]
    yield matching(_PLAIN)
    yield matching(_ARCHIVE)


@contextmanager
def _naming_faults(entry: Entry) -> Iterator[None]:
    """Metadata may lack anything, or hold any type anywhere. The likely faults have messages of their own."""
    try:
        yield
    except (InputError, RemoteError):
        raise
    except (
        ArithmeticError,
        AttributeError,
        CPLE_BaseError,
        LookupError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{entry}: its metadata is not as expected ({problem}). Copy the product again.") from error
