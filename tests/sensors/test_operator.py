import numpy as np
import pytest
from rasterio.transform import Affine
from scipy import ndimage, sparse

from hsmsfuse.base.config.parsers import PsfSpec
from hsmsfuse.base.cube import Grid
from hsmsfuse.base.sparse import product
from hsmsfuse.sensors.geometry import Geometry, positions
from hsmsfuse.sensors.operator import spatial_operator
from hsmsfuse.sensors.psf import make_psf

SIDE = 24
IMAGE = np.random.default_rng(0).random((SIDE, SIDE))


def operator(spec, centres, cyclic=False, valid=None, angle=0.0):
    grid = Grid((SIDE, SIDE), Affine.identity())
    geometry = Geometry(grid, grid, True, cyclic, (4, 4), angle)
    valid = np.ones(grid.shape, bool) if valid is None else valid
    return spatial_operator(
        np.reshape(centres, (-1, 2)), make_psf(spec, (4, 4)), geometry, *np.indices([SIDE]).repeat(2, 0), valid
    )


def test_the_papers_blur_is_a_cyclic_convolution_then_every_fourth_pixel():
    taps = np.exp(-(np.arange(-2, 3) ** 2) / (2 * 2.5**2))
    expected = ndimage.convolve(IMAGE, np.outer(taps, taps) / taps.sum() ** 2, mode="wrap")[::4, ::4]
    matrix, outside = operator(PsfSpec("gaussian", (2.5, 2.5), (5, 5)), positions(*[np.arange(0, SIDE, 4)] * 2), True)
    np.testing.assert_allclose(matrix @ IMAGE.ravel(), expected.ravel(), rtol=1e-5)
    assert outside.max() < 1e-9


def test_a_box_on_pixel_edges_is_the_block_mean():
    matrix, _ = operator(PsfSpec("box"), positions(*[np.arange(1.5, SIDE, 4)] * 2))
    np.testing.assert_allclose(matrix @ IMAGE.ravel(), IMAGE.reshape(6, 4, 6, 4).mean((1, 3)).ravel(), rtol=1e-5)


def test_a_kernel_file_is_laid_on_the_image_as_it_is_written(tmp_path):
    kernel = np.array([[1, 2, 0], [0, 4, 3], [5, 0, 1]])
    np.savetxt(tmp_path / "psf.csv", kernel, delimiter=",")
    matrix, _ = operator(PsfSpec("kernel", file=tmp_path / "psf.csv"), [10, 12])
    assert matrix @ IMAGE.ravel() == pytest.approx((IMAGE[9:12, 11:14] * kernel).sum() / 16, rel=1e-5)


def test_mtf_at_nyquist_is_what_was_asked():
    matrix, _ = operator(PsfSpec("mtf", nyquist=(0.3, 0.5)), [12, 12])
    wave = np.cos(np.pi * (np.indices((SIDE, SIDE)) - 12) / 4)
    np.testing.assert_allclose(matrix @ wave.reshape(2, -1).T, [[0.3, 0.5]], atol=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_any_footprint_sums_to_one_and_is_centred(seed):
    random = np.random.default_rng(seed)
    centres = random.uniform(10, 13, (20, 2))
    spec = PsfSpec("box", sigma=tuple(random.uniform(0.5, 1.5, 2)), width=tuple(random.uniform(1, 5, 2)))
    matrix, _ = operator(spec, centres, angle=random.uniform(-0.7, 0.7))
    np.testing.assert_allclose(matrix.sum(1), 1, rtol=1e-5)
    np.testing.assert_allclose(matrix @ np.indices((SIDE, SIDE)).reshape(2, -1).T, centres, atol=0.02)


def test_the_psf_turns_with_the_hs_grid():
    matrix, _ = operator(PsfSpec("gaussian", (2.5, 1.0)), [12, 12], angle=0.5)
    offsets = np.indices((SIDE, SIDE)).reshape(2, -1) - 12
    longest = np.linalg.eigh(offsets * matrix.toarray() @ offsets.T)[1][:, -1]
    assert np.arctan(longest[1] / longest[0]) == pytest.approx(0.5, abs=0.01)


def test_gaps_and_edges_get_no_weight_and_are_reported():
    valid = np.ones((SIDE, SIDE), bool)
    valid[8:12, 8] = False
    matrix, outside = operator(PsfSpec("box"), [[9.5, 9.5], [-0.5, 9.5]], valid=valid)
    np.testing.assert_allclose(outside, [0.25, 0.5], atol=1e-6)
    np.testing.assert_allclose(matrix @ IMAGE.ravel(), [IMAGE[8:12, 9:12].mean(), IMAGE[:2, 8:12].mean()], rtol=1e-5)


@pytest.mark.parametrize("components", [1, 3, 15, 16, 17, 40])
def test_the_vector_product_and_its_adjoint(components):
    random = np.random.default_rng(components)
    dense = (random.random((30, 50)) * (random.random((30, 50)) < 0.1)).astype("float32")
    matrix, x, y = sparse.csr_array(dense), random.random((50, components)), random.random((30, components))
    np.testing.assert_allclose(product(matrix, x), dense @ x, rtol=1e-5)
    assert np.vdot(product(matrix, x), y) == pytest.approx(np.vdot(x, product(matrix.T.tocsr(), y)), rel=1e-5)
