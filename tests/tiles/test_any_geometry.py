"""Random pairs, with the sample, the scan's cells and the tiles all made smaller than the scene, as a real scene's are.

HSMSFUSE_TEST_SEEDS=200 tries more of them.
"""

import os

import numpy as np
import pytest
from rasterio.transform import Affine
from scipy import ndimage
from support import GRID, PairFiles, observe_hs, observe_ms, truth

from hsmsfuse.calibration.registration import warp
from hsmsfuse.calibration.sampling import sample

SIDE = 176  # MS pixels


def corner(shape, random):
    """A triangle in one of an image's corners, or none."""
    rows, columns = (np.linspace(0, 1, size)[:: random.choice([1, -1])] for size in shape)
    return rows[:, None] + columns < random.uniform(-0.2, 0.6)


def share_of(mask, transform, steps):
    """On the MS grid, how much of each pixel's surroundings a mask on another grid covers."""
    rows, columns = np.indices((SIDE, SIDE)) + 0.5
    column, row = ~transform * GRID * (columns, rows)
    covered = ndimage.map_coordinates(np.pad(mask, 1).astype(float), [row + 0.5, column + 0.5], order=0)
    return ndimage.uniform_filter(covered, 2 * steps + 1, mode="nearest")


@pytest.mark.parametrize("seed", range(int(os.environ.get("HSMSFUSE_TEST_SEEDS", 6))))
def test_the_common_ground_is_fused_and_no_other(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    ratio, angle = (
        random.uniform(1.8, 5),
        random.choice([random.uniform(0, 360), 90 * random.integers(4)], p=[0.8, 0.2]),
    )
    shape = tuple((random.uniform(0.6, 1.2, 2) * SIDE / ratio).astype(int).tolist())
    middle = SIDE * random.uniform(0.25, 0.75, 2)
    transform = GRID * Affine.translation(*middle) * Affine.rotation(angle)
    transform *= Affine.scale(ratio, ratio * random.choice([1, -1])) * Affine.translation(-shape[1] / 2, -shape[0] / 2)
    ground = truth().having(data=np.pad(truth().data, [(0, 0), (0, SIDE - 96), (0, SIDE - 96)], "symmetric"))
    ms, ground = observe_ms(ground), ground.having(data=ground.data[::6], wavelengths=ground.wavelengths[::6])
    hs = observe_hs(ground, transform, shape, sigma=0.45 * ratio)
    hs.data[:, corner(shape, random)] = np.nan
    ms.data[:, corner((SIDE, SIDE), random)] = np.nan
    monkeypatch.setattr(sample, "_SAMPLE_MS_PIXELS", int(random.uniform(0.25, 0.5) * SIDE**2))
    monkeypatch.setattr(sample, "_BLOCK_SIDE", random.integers(14, 29))
    monkeypatch.setattr(warp, "_CELL", random.integers(14, 40))

    pair = PairFiles.write(tmp_path, hs, ms)
    pair.fuse(tile_size=random.choice([32, 48, 64, 96]))

    result, fused = pair.result, np.full(ground.data.shape, np.nan)
    left, top = np.rint(~GRID * (result.transform * (0, 0))).astype(int)
    fused[:, top : top + result.data.shape[1], left : left + result.data.shape[2]] = result.data
    seen = share_of(np.isfinite(hs.data[0]), transform, int(2 * ratio))
    inner = (seen > 0.999) & np.isfinite(ms.data[0])
    assert np.isfinite(fused[:, inner]).all()
    assert np.isnan(fused[:, (seen < 0.001) | np.isnan(ms.data[0])]).all()
    blurred = ndimage.gaussian_filter(ground.data, (0, 0.45 * ratio, 0.45 * ratio))
    fused_error, blurred_error = (np.square(cube - ground.data)[:, inner].mean() for cube in (fused, blurred))
    assert fused_error < blurred_error
