"""The noise of the mosaic's bands, measured on the scenes as they were delivered.

The method reads an image's noise from the highest frequencies of its flattest patches. Any interpolation damps those
frequencies, and leaves the rest. A resampled scene would so pass for a quarter less noisy than it is, too little
noise would be removed, and the predicted uncertainty would be too low.
"""

from collections import defaultdict

import numpy as np

from hsmsfuse.calibration.radiometry.noise import spatial_noise
from hsmsfuse.mosaic.alone import Alone
from hsmsfuse.mosaic.placing import Placed, own_pixels


def delivered_noise(scenes: list[tuple[Alone, Placed]]) -> dict[int, float]:
    """By band, in the mosaic's units, from the samples of all scenes together. Empty if none is resampled."""
    if not any(scene.is_resampled for _, scene in scenes):
        return {}
    images: dict[tuple[int, ...], list[np.ndarray]] = defaultdict(list)
    for alone, scene in scenes:
        for group in scene.groups:
            for block in alone.blocks:
                image = np.moveaxis(alone.ms_of(block)[..., alone.columns(group.bands)], -1, 0)
                pixels = np.moveaxis(own_pixels(image, block.window, group)[0], 0, -1)
                images[tuple(group.bands)].append(pixels * scene.gain[group.bands])
    found: dict[int, float] = {}
    for bands, own in images.items():  # the first scene's come first, should another group its bands otherwise
        found = {band: float(sigma) for band, sigma in zip(bands, spatial_noise(own)) if np.isfinite(sigma)} | found
    return found
