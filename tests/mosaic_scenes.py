"""MS scenes of one ground, each with its own noise and radiometry, and the mosaic that is made of them."""

from contextlib import contextmanager
from functools import cache

import numpy as np
from patchwork import SRF, ground
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine
from scipy import ndimage
from support import GRID, UTM, Raster, observe_hs

from hsmsfuse.base.config.loading import load_config
from hsmsfuse.base.resources import make_resources
from hsmsfuse.run.inputs import open_run

SHAPE, NOISE = (72, 144), 0.003
GAIN, OFFSET = np.array([1.1, 0.95, 1.05, 0.9]), np.array([0.1, 0.05, 0, -0.02])


def truth(seed=0):
    return Raster(ground(*SHAPE, seed))


@cache
def hs():
    return observe_hs(truth())


def clean(seed=0):
    return np.tensordot(SRF, truth(seed).data, 1)


def scene(seed=0, shift=(0, 0), place=0):
    """Seed 0 is in the truth's units, and any other has GAIN and OFFSET. The ground appears `shift` further on."""
    data = ndimage.shift(clean(place), (0, *shift), order=5, mode="reflect")
    data = data + NOISE * np.random.default_rng(seed).standard_normal(data.shape)
    return Raster(data * GAIN[:, None, None] + OFFSET[:, None, None] if seed else data)


def columns(raster, start, stop):
    return raster.having(data=raster.data[:, :, start:stop], transform=raster.transform * Affine.translation(start, 0))


def west():
    return columns(scene(), 0, 88)


def east(**changes):
    return columns(scene(1, **changes), 56, 144)


def covered(raster, window, value):
    data = raster.data.copy()
    data[:, *window] = value
    return raster.having(data=data)


def in_next_zone(start=56):
    """The ground from this column on, sampled on a grid of zone 33, with white noise."""
    crs = CRS.from_epsg(32633)
    x, y = warp.transform(UTM, crs, *GRID * (np.array([start, SHAPE[1]] * 2), np.repeat([0, SHAPE[0]], 2)))
    grid = Affine(10, 0, min(x) // 10 * 10, 0, -10, max(y) // 10 * 10 + 10)
    down, across = np.indices((int(np.ptp(y) / 10) + 2, int(np.ptp(x) / 10) + 2)) + 0.5
    places = np.array(warp.transform(crs, UTM, *grid * (across.ravel(), down.ravel())))
    column, row = (at.reshape(down.shape) - 0.5 for at in ~GRID * tuple(places))
    data = np.array([ndimage.map_coordinates(band, [row, column], order=5, mode="reflect") for band in clean()])
    return Raster(data + NOISE * np.random.default_rng(3).standard_normal(data.shape), grid, crs)


def written(folder, rasters):
    """The path of the HS, and those of the scenes."""
    paths = [raster.write(folder / f"scene{at}.tif", nodata=-9999) for at, raster in enumerate(rasters, 1)]
    return hs().write(folder / "hs.tif"), paths


@contextmanager
def opened(hs_path, paths, **keys):
    with open_run(hs_path, paths, None, load_config(keys), make_resources(1)) as run:
        yield run.ms


def guide(folder, *rasters, **keys):
    return opened(*written(folder, rasters), **keys)


def on_truth(cube, image):
    """The part of an image on the cube's grid that lies over the truth."""
    left, top = (round(at) for at in ~cube.grid.transform * (GRID * (0, 0)))
    return image[..., top : top + SHAPE[0], left : left + SHAPE[1]]


def error(cube, where=np.s_[8:-8, 8:-8]):
    """The RMS error of a guide's four bands, in units of one scene's noise."""
    difference = on_truth(cube, cube.read(cube.grid.whole))[:4] - clean()
    return np.sqrt(np.square(difference[:, *where]).mean()) / NOISE
