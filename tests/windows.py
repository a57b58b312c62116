"""Small windows on aligned grids, for testing one step of the method by itself."""

import numpy as np
from rasterio.transform import Affine

from hsmsfuse.base.config.parsers import PsfSpec
from hsmsfuse.base.cube import Grid
from hsmsfuse.sensors.block import Block, observe
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import make_psf

RATIO = 3
PSF = make_psf(PsfSpec("gaussian", (1.3, 1.3)), (RATIO, RATIO))


def observation_of(side, hs=None, ms=None):
    """`side` HS pixels square. Images are (rows, columns, bands), and ones if they are not given."""
    fine = side * RATIO
    hs, ms = (np.ones((n, n, 1)) if image is None else image for image, n in [(hs, side), (ms, fine)])
    grids = Grid((side, side), Affine.scale(RATIO)), Grid((fine, fine), Affine.identity())
    block = Block(hs.astype("f4"), *[np.arange(side)] * 2, ms.astype("f4"), *[np.arange(fine)] * 2)
    return observe(block, Geometry(*grids, True, False, (RATIO, RATIO)), PSF)
