"""The limit on what must be decoded in one piece. Neither GDAL nor HDF5 can decode a part of a block."""

import math

import numpy as np
import rasterio
from rasterio.enums import Interleaving
from rasterio.env import get_gdal_config

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.resources import BUDGET_OVER_CACHE

MAX_BLOCK_BYTES = 2**30  # more could not be kept once it is decoded
_COPIES = 4  # of a block while it is decoded: the file's bytes, the codec's buffer, GDAL's cache and our array


def check_fits(name: str, what: str, size: int, remedy: str, copies: int = _COPIES, most: float = math.inf) -> None:
    """Refuse `size` bytes if their `copies` exceed the run's memory budget, or if they exceed `most`.

    The budget is told from the size of GDAL's cache, which the run has set.
    """
    if size > most or copies * size > BUDGET_OVER_CACHE * get_gdal_config("GDAL_CACHEMAX"):
        more = "" if size > most else f", or raise --memory to {math.ceil(copies * size / 1e9)}G"
        raise InputError(f"{name}: {what} takes {size / 1e6:.0f} MB, too much to decode in one piece. {remedy}{more}.")


def block_bytes(dataset: rasterio.DatasetReader) -> int:
    together = dataset.count if dataset.interleaving == Interleaving.pixel else 1
    size = together * max(map(math.prod, dataset.block_shapes)) * np.result_type(*dataset.dtypes).itemsize
    if dataset.driver == "GTiff" and dataset.compression:  # GDAL shows one long strip of bytes as single rows
        size = max(size, int(dataset.get_tag_item("BLOCK_SIZE_0_0", "TIFF", 1) or 0))
    return size


def check_block(name: str, size: int) -> None:
    remedy = "Rewrite it with gdal_translate -co TILED=YES -co INTERLEAVE=BAND"
    check_fits(name, "one of its blocks", size, remedy, most=MAX_BLOCK_BYTES)
