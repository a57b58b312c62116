"""A pair and settings that fuse in an instant, for the tests of what lies round the method."""

import time
from functools import cache

from support import PairFiles, observe_hs, observe_ms, truth

QUICK = {"iterations": 0, "rough": "hardie", "denoise": "off", "shift": "off", "psf": "{type: gaussian, sigma: 1.8}"}
QUICK_KEYS = QUICK | {"psf": {"type": "gaussian", "sigma": 1.8}}
QUICK_FLAGS = [f"--set={key}={value}" for key, value in QUICK.items()]


@cache
def rasters():
    """The HS (25 bands of 12 x 16), the MS (48 x 64) and the truth."""
    scene = truth().having(data=truth().data[:, :48, :64])
    halved = scene.having(data=scene.data[::2], wavelengths=scene.wavelengths[::2])
    return observe_hs(halved), observe_ms(scene), halved


def tiny_pair(folder):
    names = ("hs.tif", "ms.tif", "reference.tif")
    return PairFiles(folder, *(raster.write(folder / name, nodata=-9999) for name, raster in zip(names, rasters())))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found
