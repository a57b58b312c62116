"""Ground with sharp edges and no noise of its own, on which a misplaced pixel costs far more than on the sample."""

from functools import cache

import numpy as np
from scipy import ndimage, spatial

from hsmsfuse import fuse_arrays
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.io.rasters.stored import ArrayCube
from hsmsfuse.simulation.degradations import parse_degradations
from hsmsfuse.simulation.observe import simulate

BANDS, RATIO = 30, 4


def boxes(*spans):
    inside = np.array([(np.arange(BANDS) >= low) & (np.arange(BANDS) < high) for low, high in spans])
    return inside / inside.sum(1, keepdims=True)


SRF = boxes((0, 3), (3, 6), (6, 9), (10, 14))


@cache
def ground(rows=112, columns=112, seed=0):
    """Plots that each mix six materials, under a fine texture of light."""
    random = np.random.default_rng(seed)
    spectra = 0.25 * np.exp(1.5 * ndimage.gaussian_filter1d(random.standard_normal((6, BANDS)), 2.5))
    plots = random.random((rows * columns // 60, 2)) * (rows, columns)
    nearest = spatial.KDTree(plots).query(np.indices((rows, columns)).transpose(1, 2, 0))[1]
    mixtures = random.dirichlet(np.full(6, 0.4), len(plots))[nearest]
    light = 1 + 0.25 * ndimage.gaussian_filter(random.standard_normal((rows, columns)), 1)
    cube = ndimage.gaussian_filter((mixtures @ spectra).transpose(2, 0, 1) * light, (0, 0.5, 0.5))
    cube.flags.writeable = False
    return cube


def observed(cube, *degradations, **keys):
    sensors = {"srf": SRF.tolist(), "psf": {"type": "gaussian", "sigma": 1.8}, "snr_hs": 40, "snr_ms": 38}
    return simulate(
        ArrayCube(cube, "ground"),
        load_config(sensors, {"decimation": RATIO}, keys),
        0,
        parse_degradations(degradations),
    )


def displaced_hs(cube, moves, seed=1):
    """An HS whose pixels look `moves` (2, rows, columns; in HS pixels) aside. It owes nothing to the operator."""
    at = (np.indices(np.array(cube.shape[1:]) // RATIO) + 0.5 + moves) * RATIO - 0.5
    hs = np.array([ndimage.map_coordinates(ndimage.gaussian_filter(band, 1.8), at, mode="reflect") for band in cube])
    return hs + 0.003 * np.random.default_rng(seed).standard_normal(hs.shape)


def error(cube, truth=None, where=True):
    squares = np.square(cube - (ground() if truth is None else truth)).mean(0)
    return np.sqrt(squares[8:-8, 8:-8][np.broadcast_to(where, squares.shape)[8:-8, 8:-8]].mean())


def cubic(hs):
    return ndimage.zoom(hs, (1, RATIO, RATIO), grid_mode=True, mode="nearest")


@cache
def fused(*degradations, **settings):
    """The cube, the report, the quality layers and the pair, for the usual ground."""
    pair = observed(ground(), *degradations)
    return *fuse_arrays(pair.hs, pair.ms, settings, quality=True), pair


def cost(*degradations, **settings):
    return error(fused(*degradations, **settings)[0]) / error(fused()[0])
