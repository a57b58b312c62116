import numpy as np
import pytest
from support import observe_hs, observe_ms, rmse, truth

from hsmsfuse import InputError, fuse_arrays
from hsmsfuse.base.config.loading import InferredPaperConfig, load_config, parse_settings
from hsmsfuse.fusion.subspace import fit_subspace

HS, MS = observe_hs(truth()).data, observe_ms(truth()).data
PAPER = {"psf": {"type": "gaussian", "sigma": 1.8}, "shift": "off", "preset": "paper", "subspace": 4, "atoms": 48}
KEYS = {"lambda": 25, "mu": 50, "K": 4}


def test_the_plain_subspace_projects_at_right_angles_however_uneven_the_noise():
    random = np.random.default_rng(0)
    pixels = random.standard_normal((500, 12)) * np.geomspace(1, 0.1, 12) @ random.standard_normal((12, 12))
    subspace = fit_subspace(pixels, np.geomspace(1e-4, 1, 12), 4, whiten=False)
    left, sizes, right = np.linalg.svd(pixels, full_matrices=False)
    np.testing.assert_allclose(
        subspace.project(pixels) @ subspace.basis.T + subspace.mean, left[:, :4] * sizes[:4] @ right[:4], atol=1e-4
    )


@pytest.mark.parametrize("whiten", [False, True])
def test_the_precision_is_that_of_projected_noise(whiten):
    random, noise = np.random.default_rng(0), np.geomspace(0.01, 1, 12)
    subspace = fit_subspace(random.standard_normal((500, 12)), noise, 3, whiten)
    components = subspace.project(subspace.mean + noise * random.standard_normal((40_000, 12)))
    white = components @ np.linalg.cholesky(subspace.precision)
    np.testing.assert_allclose(np.cov(white.T), np.eye(3), atol=0.03)


def test_a_few_quiet_bands_do_not_sway_the_rough_estimate():
    snr = np.full(len(HS), 40.0)
    snr[:5] = 70
    even, uneven = (fuse_arrays(HS, MS, PAPER | {"iterations": 0, "snr_hs": each})[0] for each in (40, snr))
    assert rmse(uneven, even) < 0.01 * rmse(even)


@pytest.mark.parametrize(
    ("layers", "preset", "inferred"),
    [
        ([KEYS], "paper", True),
        ([KEYS | {"preset": None}], "paper", True),
        ([{"Lambda": 0, "MU": 50}, parse_settings(["k=4"])], "paper", True),
        ([KEYS | {"preset": "paper"}], "paper", False),
        ([KEYS | {"Preset": " AUTO"}], "auto", False),
        ([{"preset": "auto"}, KEYS], "auto", False),
        ([KEYS, parse_settings(["preset=auto"])], "auto", False),
        ([KEYS, parse_settings(["mu=auto"])], "auto", False),
        ([{"lambda": 25, "K": 4}], "auto", False),
    ],
)
def test_the_papers_three_keys_choose_its_preset_unless_one_is_named(layers, preset, inferred):
    config = load_config(*layers)
    assert (config.preset, isinstance(config, InferredPaperConfig)) == (preset, inferred)
    assert config.plain() == load_config(*layers, {"preset": preset}).plain()
    assert load_config(config.plain()).plain() == config.plain()


def test_tiles_leave_no_seams_where_their_windows_start_off_the_lattice():
    config = PAPER | {"patch_size": 9, "iterations": 3}
    whole, tiled = (fuse_arrays(HS, MS, config | {"tile_size": side})[0] for side in (96, 32))
    worst = max(np.sqrt(np.mean((whole - tiled) ** 2, axes)).max() for axes in [(0, 1), (0, 2)])
    assert worst < 0.05 * rmse(whole)


def test_autos_k_may_exceed_the_pixels_of_its_all_band_patches():
    assert load_config({"preset": "auto", "K": 45, "patch_size": 4}).K == 45
    with pytest.raises(InputError, match="K: 45"):
        load_config({"preset": "paper", "K": 45, "patch_size": 4})
