from dataclasses import replace

import numpy as np
import pytest
from rasterio.transform import Affine
from scipy import ndimage

from hsmsfuse.base.config.parsers import PsfSpec
from hsmsfuse.base.cube import Grid
from hsmsfuse.sensors.block import Block, observe, window_positions
from hsmsfuse.sensors.degraded_ms import DegradedMs
from hsmsfuse.sensors.filters import high_pass, laplacian, local_mean, separable, steepness
from hsmsfuse.sensors.geometry import Geometry, Warp, positions
from hsmsfuse.sensors.interpolation import Spline, bilinear
from hsmsfuse.sensors.operator import spatial_operator
from hsmsfuse.sensors.psf import make_psf

RANDOM = np.random.default_rng(0)
IMAGE = RANDOM.standard_normal((48, 48, 3)).astype("float32")
AT = RANDOM.uniform(0, 47, (200, 2))
GEOMETRY = Geometry(Grid((12, 12), Affine.scale(4)), Grid((48, 48), Affine.identity()), True, ratio=(4, 4))
PSF = make_psf(PsfSpec("gaussian", (1.8, 2.2)), (4, 4))
BLOCK = Block(np.ones((12, 12, 1), "float32"), np.arange(12), np.arange(12), IMAGE, np.arange(48), np.arange(48))


@pytest.mark.parametrize(("order", "ours"), [(1, bilinear), (3, lambda image, at: Spline.through(image).values(at))])
@pytest.mark.parametrize("channels", [1, 3, 16, 19])
def test_interpolation_is_scipys(order, ours, channels):
    image = np.random.default_rng(channels).standard_normal((48, 48, channels))
    theirs = [
        ndimage.map_coordinates(component, AT.T, order=order, mode="nearest") for component in image.transpose(2, 0, 1)
    ]
    np.testing.assert_allclose(ours(image, AT), np.transpose(theirs), atol=1e-3)


@pytest.mark.parametrize("channels", [1, 3, 19])
def test_slopes_are_the_limit_of_differences(channels):
    spline = Spline.through(np.random.default_rng(channels).standard_normal((48, 48, channels)))
    np.testing.assert_allclose(spline.with_slopes(AT)[:, 0], spline.values(AT), atol=1e-5)
    differences = [(spline.values(AT + step) - spline.values(AT - step)) / 0.02 for step in 0.01 * np.eye(2)]
    np.testing.assert_allclose(spline.with_slopes(AT)[:, 1:], np.stack(differences, 1), atol=2e-3)


def test_a_separable_filter_is_scipys():
    down, across = RANDOM.random(5), RANDOM.random(3)
    theirs = ndimage.correlate(IMAGE, np.outer(down, across)[..., None], mode="nearest")
    np.testing.assert_allclose(separable(IMAGE, down, across, "edge"), theirs, atol=1e-5)


@pytest.mark.parametrize("channels", [1, 5, 19])
def test_a_local_mean_is_a_ratio_of_two_gaussian_filters(channels):
    random = np.random.default_rng(channels)
    image, weight = random.standard_normal((9, 14, channels)), random.random((9, 14, 1))
    sums = [
        ndimage.gaussian_filter(one, (1.2, 1.2, 0), mode="constant", truncate=2.5) for one in (image * weight, weight)
    ]
    np.testing.assert_allclose(local_mean(image, weight[..., 0], 1.2, 0.1), sums[0] / (sums[1] + 0.1), atol=1e-5)


def test_the_laplacian_and_the_steepness_are_scipys_and_numpys():
    np.testing.assert_allclose(laplacian(IMAGE)[..., 1], ndimage.laplace(IMAGE[..., 1], mode="nearest"), atol=1e-5)
    np.testing.assert_allclose(steepness(IMAGE), np.square(np.gradient(IMAGE, axis=(0, 1))).sum((0, 3)), rtol=1e-5)


def test_a_widened_psf_is_the_value_plus_its_two_bends():
    blurred = DegradedMs(BLOCK, GEOMETRY, PSF)
    wanted = blurred.values(AT) + 0.07 * blurred.bends(AT)[:, :2].sum(1)
    np.testing.assert_allclose(blurred.widened(AT, 0.07), wanted, atol=1e-6)


def test_detail_sees_no_level_and_nothing_in_gaps():
    valid = RANDOM.random((48, 48)) > 0.3
    spoilt = np.where(valid[..., None], IMAGE + 5, 1000)
    np.testing.assert_allclose(high_pass(spoilt, valid), high_pass(IMAGE, valid), atol=1e-3)


def test_a_spread_adds_just_that_to_the_footprints_covariance():
    spread, centre, indices = np.array([[0.06, -0.03, 0.02]]), np.array([[23.3, 24.6]]), np.arange(48)
    offsets = (positions(indices, indices).reshape(-1, 2) - centre) / 4

    def covariance(more):
        operator, _ = spatial_operator(centre, PSF, GEOMETRY, indices, indices, BLOCK.ms_valid, more)
        return (offsets.T * operator.toarray()) @ offsets

    np.testing.assert_allclose(covariance(spread) - covariance(None), [[0.06, 0.02], [0.02, -0.03]], atol=0.004)


def test_the_blurred_ms_stands_in_for_the_operator_with_its_moves_and_spreads():
    jitter = RANDOM.uniform(-1, 1, (12, 12, 5)) * [0.4, 0.4, 0.05, 0.05, 0.03]
    observation, blurred = observe(BLOCK, GEOMETRY, PSF, jitter), DegradedMs(BLOCK, GEOMETRY, PSF)
    at = BLOCK.centres(GEOMETRY) + 4 * jitter[..., :2]
    quick = blurred.values(at) + np.einsum("ijt,ijtb->ijb", jitter[..., 2:], blurred.bends(at))
    exact = observation.on_hs_grid(observation.degrade(IMAGE))
    assert (quick - exact)[2:-2, 2:-2].std() < 0.02 * exact.std()
    assert blurred.inside(at)[2:-2, 2:-2].all() and not blurred.inside(BLOCK.centres(GEOMETRY))[0].any()


def test_a_warp_is_undone():
    nodes = 8 * ndimage.gaussian_filter(RANDOM.standard_normal((12, 12, 2)), (3, 3, 0))
    geometry = replace(GEOMETRY, warp=Warp(nodes, (0, 0), 1), shift=(1.0, -2.0))
    hs = AT / 4
    assert np.abs(geometry.to_ms(hs) - GEOMETRY.to_ms(hs) - (1, -2)).max() > 0.5
    np.testing.assert_allclose(geometry.to_hs(geometry.to_ms(hs)), hs, atol=0.01)


def test_positions_in_a_window_that_wraps_round():
    at = np.array([[0.0, 5.0], [1.25, 6.5], [9.0, 7.0]])
    local = window_positions(at, np.array([0, 1, 2, 8, 9]), np.array([5, 6, 7]))
    np.testing.assert_allclose(local, [[0, 0], [1.25, 1.5], [4, 2]])
