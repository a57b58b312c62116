"""The residual's variance, the jitter's posterior and the haze, against cases whose answer is known."""

import numpy as np
import pytest
from patchwork import fused
from scipy import ndimage

from hsmsfuse import fuse_arrays
from hsmsfuse.calibration.radiometry.haze import Haze, relit
from hsmsfuse.calibration.registration.jitter import Jitter
from hsmsfuse.sensors.geometry import positions


@pytest.mark.parametrize("share", [0.03, 0.12])
def test_the_unexplained_variance_is_the_share_of_the_ms_that_the_hs_never_saw(share):
    def high_pass_variance(image):
        coarse = ndimage.gaussian_filter(image, (0, 1.8, 1.8))[:, 2::4, 2::4]
        return (coarse - ndimage.gaussian_filter(coarse, (0, 1, 1))).var((1, 2), keepdims=True)

    pair = fused()[3]
    foreign = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(pair.ms.shape), (0, 3, 3))
    foreign *= np.sqrt(share / (1 - share) * high_pass_variance(pair.ms) / high_pass_variance(foreign))
    report = fuse_arrays(pair.hs, pair.ms + foreign, {"shift": "off", "psf": {"type": "gaussian", "sigma": 1.8}})[1]
    assert report["sensors"]["model_error"] == pytest.approx(share, rel=0.25)


def test_the_jitters_posterior_is_the_conditional_mean():
    random = np.random.default_rng(0)
    white, rest = random.standard_normal((4, 4)) + 3 * np.eye(4), random.uniform(0, 2, 4)
    jitter = Jitter(white, rest, np.ones(4), move=0.04, spread=0.002)
    residuals, changes, textures = (
        0.2 * random.standard_normal((9, 4)),
        random.standard_normal((9, 5, 4)),
        random.random(9),
    )
    prior, back = np.diag([0.04, 0.04, 0.002, 0.002, 0.001]), np.linalg.inv(white)
    for found, m, a, texture in zip(jitter.posterior(residuals, changes, textures).mean, residuals, changes, textures):
        noise = back.T @ np.diag(1 + texture * rest) @ back
        np.testing.assert_allclose(found, prior @ a @ np.linalg.solve(a.T @ prior @ a + noise, m), atol=1e-9)


@pytest.mark.parametrize(("gain", "offset", "gain_share"), [(1.1, 0, 1), (1, 0.3, 0)])
def test_an_even_haze_is_taken_off_and_what_is_not_clear_does_not_count(gain, offset, gain_share):
    ground = (2 + 0.3 * np.random.default_rng(0).standard_normal((24, 24, 2))).astype("f4")
    hazy, clear = gain * ground + offset, np.ones((24, 24), bool)
    hazy[10:12, 10:12], clear[10:12, 10:12] = 50, False
    light = Haze(np.ones(2, "f4"), gain_share).light(ground, hazy, clear)
    cleared = relit(hazy, light, positions(np.arange(24), np.arange(24)))
    np.testing.assert_allclose(cleared[clear], ground[clear], atol=0.025)
