"""What an MS scene shows at each point of a footprint, by its own mask."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import shapely

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.catalogue.footprint import Footprint, is_placed, pixel_size
from hsmsfuse.catalogue.geometry import to_pixels
from hsmsfuse.catalogue.scene import Scene, layers_in_use
from hsmsfuse.io.image import open_image
from hsmsfuse.io.masks import overlay
from hsmsfuse.io.products.description import Flag, Layer, Request
from hsmsfuse.io.products.recognition import describe

_BLOCK = 1024  # pixels a side that are read at once
_SLACK = 1e-3  # degrees, about 100 m, by which a stated footprint may fall short of the data
_FINER = 0.9  # an MS's pixel is at most this times the HS's


@dataclass(frozen=True, eq=False)
class Cover:
    has_data: np.ndarray
    cloud: np.ndarray  # 0 or 1 by the mask. For a scene without one, the share that it states for its whole tile.
    is_read: bool


def best_case(scene: Scene, footprint: Footprint) -> Cover:
    """Clear data wherever its stated footprint is."""
    inside = shapely.intersects_xy(scene.outline.buffer(_SLACK, 1), footprint.longitudes, footprint.latitudes)
    return Cover(inside, np.full(len(inside), 0 if scene.kind.has_mask else scene.cloud_cover or 0, np.float32), False)


def read_cover(scene: Scene, footprint: Footprint) -> Cover:
    """From the mask. A band is read only where no mask marks the fill."""
    with ExitStack() as opened:
        request = Request("ms", opened=opened)
        product = describe(scene.name, request)
        fills, clouds = ([flag for flag in product.flags if flag.is_cloud == kind] for kind in (False, True))
        if fills:
            has_data = np.all([_flagged(flag, request, footprint) == 0 for flag in fills], 0)
        else:
            has_data = _band_has_data(layers_in_use(product)[0], request, footprint)
        if not clouds:
            return Cover(has_data, np.full(len(has_data), scene.cloud_cover or 0, np.float32), True)
        cloud = np.any([_flagged(flag, request, footprint) == 1 for flag in clouds], 0)
        return Cover(has_data, cloud.astype(np.float32), True)


def check_bands(scene: Scene, footprint: Footprint) -> None:
    """Open it as `batch` will, which shows whether every asset is there."""
    with open_image(scene.name, None, "ms") as cube:
        if (size := pixel_size(cube.grid)) > _FINER * footprint.pixel:
            raise InputError(f"{scene.name}: its pixels of {size:.0f} m are no finer than the HS's.")


def _flagged(flag: Flag, request: Request, footprint: Footprint) -> np.ndarray:
    raster = request.open(flag.raster)
    return _sampled(overlay(flag, raster, raster.grid, raster.name).read, raster.grid, raster.name, footprint)


def _band_has_data(layer: Layer, request: Request, footprint: Footprint) -> np.ndarray:
    assert layer.raster is not None
    raster = request.open(layer.raster)
    fills = [0, raster.nodata, *layer.fills, *(claim.fill for claim in layer.claims)]

    def read(window: Window) -> np.ndarray:
        stored, gaps = raster.read_stored(window, [layer.index])
        is_fill = np.isnan(stored) | np.isin(stored, [fill for fill in fills if fill is not None])
        return ~(is_fill if gaps is None else is_fill | gaps)[0]

    return _sampled(read, raster.grid, raster.name, footprint) == 1


def _sampled(read: Callable[[Window], np.ndarray], grid: Grid, name: str, footprint: Footprint) -> np.ndarray:
    """1 or 0 at each point, and -1 beyond the raster. Only the blocks that hold points are read."""
    if not is_placed(grid) or grid.swath:
        raise InputError(f"{name}: it is on no map grid.")
    rows, columns = to_pixels(grid, footprint.longitudes, footprint.latitudes)
    inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
    blocks = np.where(inside, rows // _BLOCK * grid.shape[1] + columns // _BLOCK, -1)
    values = np.full(len(rows), -1, np.int8)
    for block in np.unique(blocks[inside]):
        down, across = rows[blocks == block], columns[blocks == block]
        window = slice(int(down.min()), int(down.max()) + 1), slice(int(across.min()), int(across.max()) + 1)
        values[blocks == block] = read(window)[down - down.min(), across - across.min()]
    return values
