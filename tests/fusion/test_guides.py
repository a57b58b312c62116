import numpy as np
import pytest
from patchwork import boxes, error, fused, ground
from rasterio.transform import Affine
from scipy import ndimage
from support import GRID, Raster, read

import hsmsfuse
from hsmsfuse.base.cube import Band, Grid
from hsmsfuse.calibration.sampling.resolution import find_coarse

COARSE = np.tensordot(boxes((15, 19), (20, 24), (25, 30)), ground(), 1)


def degraded(image, factor=2):
    blurred = ndimage.gaussian_filter(image, (0, 0.35 * factor, 0.35 * factor))
    side = image.shape[1] // factor
    means = blurred[:, : side * factor, : side * factor].reshape(-1, side, factor, side, factor).mean((2, 4))
    return means + 0.001 * np.random.default_rng(0).standard_normal(means.shape)


def enlarged(image, factor, order):
    return ndimage.zoom(image, (1, factor, factor), order=order, grid_mode=True, mode="nearest")


@pytest.mark.parametrize("settings", [{}, {"tile_size": 48}])
def test_coarser_bands_guide_on_the_finest_grid(tmp_path, settings):
    plain, _, _, pair = fused()
    hs = Raster(pair.hs, GRID * Affine.scale(4)).write(tmp_path / "hs.tif")
    guides = [Raster(degraded(COARSE), GRID * Affine.scale(2)).write(tmp_path / "20.tif")]
    report = hsmsfuse.fuse(hs, [*guides, Raster(pair.ms).write(tmp_path / "10.tif")], tmp_path / "out.tif", settings)
    result = read(tmp_path / "out.tif")
    assert result.transform == GRID and error(result.data) < 0.8 * error(plain)
    assert report["sensors"]["ms_groups"] == [{"bands": [1, 2, 3], "factor": [2, 2], "upsampled": False}]
    assert report["inputs"]["ms"]["unused_bands"] == [] and sum(report["quality"]["by_band"]["observed"][15:]) > 6


def test_bands_that_were_upsampled_guide_at_their_true_resolution_and_the_report_says_so():
    plain, _, _, pair = fused()
    cube, report = hsmsfuse.fuse_arrays(pair.hs, np.r_[pair.ms, enlarged(degraded(COARSE), 2, 1)])
    assert error(cube) < 0.85 * error(plain)
    assert any("[5, 6, 7] were upsampled 2 times" in warning for warning in report["warnings"])


def test_bands_no_finer_than_the_hs_are_left_out():
    plain, _, _, pair = fused()
    cube, report = hsmsfuse.fuse_arrays(pair.hs, np.r_[pair.ms, enlarged(degraded(COARSE, 4), 4, 0)])
    assert error(cube) == pytest.approx(error(plain), rel=1e-3) and report["inputs"]["ms"]["unused_bands"] == [5, 6, 7]


def groups_in(coarse, start=0):
    image = np.r_[fused()[3].ms[:, : coarse.shape[1], : coarse.shape[2]], coarse][:, start:, start:]
    image = np.rint(1e4 * image).transpose(1, 2, 0)
    return find_coarse([Band()] * image.shape[-1], Grid(image.shape[:2]), [image])


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize(("factor", "start"), [(2, 0), (2, 1), (3, 1), (6, 0)])
def test_upsampling_is_recognised_whatever_its_kernel_and_phase(order, factor, start):
    (group,) = groups_in(enlarged(degraded(COARSE, factor), factor, order), start)
    assert group.bands.tolist() == [4, 5, 6] and group.lattice.factor == (factor, factor)
    assert order or group.lattice.corner == (-start % factor,) * 2


def test_nearest_neighbours_on_another_grid_are_recognised():
    (group,) = groups_in(enlarged(degraded(COARSE), 2.13, 0)[:, :112, :112])
    assert group.bands.tolist() == [4, 5, 6] and group.lattice.factor == (2, 2)


def test_sharp_bands_are_not_taken_for_upsampled_ones():
    assert groups_in(COARSE) == []
