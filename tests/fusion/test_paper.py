import numpy as np
import pytest
from support import observe_hs, observe_ms, rmse, truth

from hsmsfuse import fuse_arrays
from hsmsfuse.fusion.subspace import fit_subspace

HS, MS = observe_hs(truth()).data, observe_ms(truth()).data
PAPER = {"psf": {"type": "gaussian", "sigma": 1.8}, "shift": "off", "preset": "paper", "subspace": 4, "atoms": 48}


def test_the_plain_subspace_projects_at_right_angles_however_uneven_the_noise():
    random = np.random.default_rng(0)
    pixels = random.standard_normal((500, 12)) * np.geomspace(1, 0.1, 12) @ random.standard_normal((12, 12))
    subspace = fit_subspace(pixels, np.geomspace(1e-4, 1, 12), 4, whiten=False)
    left, sizes, right = np.linalg.svd(pixels, full_matrices=False)
    np.testing.assert_allclose(
        subspace.expand(subspace.project(pixels)), left[:, :4] * sizes[:4] @ right[:4], atol=1e-4
    )


@pytest.mark.parametrize("whiten", [False, True])
def test_the_precision_is_that_of_projected_noise(whiten):
    random, noise = np.random.default_rng(0), np.geomspace(0.01, 1, 12)
    subspace = fit_subspace(random.standard_normal((500, 12)), noise, 3, whiten)
    planes = subspace.project(subspace.mean + noise * random.standard_normal((40_000, 12)))
    white = planes @ np.linalg.cholesky(subspace.precision)
    np.testing.assert_allclose(np.cov(white.T), np.eye(3), atol=0.03)


def test_a_few_quiet_bands_do_not_sway_the_rough_estimate():
    snr = np.full(len(HS), 40.0)
    snr[:5] = 70
    even, uneven = (fuse_arrays(HS, MS, PAPER | {"iterations": 0, "snr_hs": each})[0] for each in (40, snr))
    assert rmse(uneven, even) < 0.01 * rmse(even)
