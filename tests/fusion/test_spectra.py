"""What the HS resolved comes from the HS, and every spectrum stays physical."""

import numpy as np
import pytest
from patchwork import RATIO, cubic, displaced_hs, error, fused, ground, observed
from scipy import ndimage
from windows import PSF, observation_of

from hsmsfuse import fuse_arrays
from hsmsfuse.fusion.auto.cone import Cone
from hsmsfuse.fusion.auto.restoration import Filters, Restorer
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.tiles.bias import LocalBias, bias_on_uniform_ground


def restorer(observation, whole=False):
    return Restorer.of(observation, Filters.of(PSF, observation.geometry), whole)


@pytest.mark.parametrize(
    ("period", "least", "most"), [(1e9, 0.999, 1.001), (12, 0.95, 1.05), (8, 0.88, 1.05), (2.2, -0.1, 0.1)]
)
def test_a_wide_residual_is_restored_whole_and_the_finest_is_left_to_the_ms(period, least, most):
    observation = observation_of(40)
    wave = np.cos(2 * np.pi * np.nonzero(observation.used)[1] / period)[:, None].astype("f4")
    restored = observation.on_hs_grid(observation.degrade(restorer(observation).inside(wave)))[8:-8, 8:-8]
    wave = observation.on_hs_grid(wave)[8:-8, 8:-8]
    assert least < (restored * wave).sum() / (wave * wave).sum() < most


def test_outside_the_subspace_a_weak_wide_feature_and_a_strong_point_are_kept_and_noise_is_not():
    random, bands = np.random.default_rng(0), 40
    signal = np.zeros((40, 40, bands))
    signal[4:16, 4:16, 10:17], signal[30, 30, 25] = -1.5, 30
    noise = random.standard_normal(signal.shape)
    observation = observation_of(40, hs=signal + noise)
    subspace = Subspace(np.eye(bands)[:, :1], np.zeros(bands), np.ones(bands))

    def seen(whole):
        one = restorer(observation, whole)
        return observation.on_hs_grid(observation.degrade(one.spline @ one.outside(subspace)))

    kept = seen(False)
    assert kept[6:14, 6:14, 10:17].mean() == pytest.approx(-1.5, rel=0.12)
    assert kept[30, 30, 25] > 15 and kept[27:34, 27:34, 25].sum() == pytest.approx(30, rel=0.25)
    assert kept[20:, :20, 1:].std() < 0.25
    assert np.corrcoef(seen(True)[20:-2, 2:20, 1:].ravel(), noise[20:-2, 2:20, 1:].ravel())[0, 1] > 0.9


def test_a_shadow_that_overshoots_fades_into_the_hs_colour_and_other_pixels_stay():
    """Two bands. Brightness is their mean, and each may be from 0.2 to 1.8 times that."""
    observation, views = observation_of(4), np.array([[0.5, 1, 0], [0.5, 0, 1], [0, 0, 0]], "f4")
    cone = Cone(views, np.array([[0.2, 0.2], [1.8, 1.8]], "f4"), 1.0, 0.0)
    spectra = np.tile(np.array([1, 2, 1], "f4"), (144, 1))
    spectra[50, :2], spectra[60, :2] = (-0.2, 1.2), (-0.3, 0.1)
    hs = np.tile(np.array([1, 3], "f4"), (observation.used.sum(), 1))
    at, moves = cone.moves(spectra, observation, hs)
    assert at.tolist() == [50, 60]
    np.testing.assert_allclose((spectra[at] + moves)[:, :2], [[0.1, 0.9], [0, 0]], atol=1e-6)  # on the edge; at the tip


def test_lifting_shadows_leaves_the_mean_spectrum_as_it_was():
    observation, views = observation_of(16), np.array([[0.5, 1, 0], [0.5, 0, 1], [0, 0, 0]], "f4")
    spectra = np.where(np.random.default_rng(0).random((48**2, 1)) < 0.2, [-1, 0.5, 1], [1.5, 2, 1]).astype("f4")
    before = observation.degrade(spectra)
    Cone(views, np.array([[0.2, 0.2], [1.8, 1.8]], "f4"), 1.0, 0.0).limit(spectra, observation, before[:, :2])
    assert spectra[:, :2].min() >= 0
    np.testing.assert_allclose(observation.degrade(spectra).mean(0)[:2], before.mean(0)[:2], rtol=0.02)


def test_the_bias_is_that_of_uniform_ground():
    hs = np.full((30, 30, 4), 100.0)
    hs[:, 15:] += 40 * np.random.default_rng(0).standard_normal((30, 15, 1))
    observation = observation_of(30, hs=hs)
    gains = np.where(np.nonzero(observation.used)[1] < 17, 1.05, 1.5)[:, None].astype("f4")
    bias = LocalBias.of(observation, gains * observation.hs, np.ones(4))
    assert list(bias_on_uniform_ground(bias.histogram(observation.used)).values()) == pytest.approx(
        [0.05] * 2, rel=0.06
    )


def lake():
    """Dark water that no mixture of the land's spectra gives, and that the MS shows too bright."""
    cube = ground().copy()
    cube[:, 30:80, 30:80] = 0.06 * np.exp(-np.arange(30) / 12)[:, None, None]
    pair = observed(cube, "nearest")
    ms = pair.ms.copy()
    ms[-1, 30:80, 30:80] += 0.015
    return cube, pair.hs, ms


def test_a_lake_keeps_the_spectrum_that_the_hs_measured():
    cube, hs, ms = lake()
    found, report = fuse_arrays(hs, ms)
    water = np.s_[:, 42:68, 42:68]
    np.testing.assert_allclose(found[water].mean((1, 2)), cube[water].mean((1, 2)), rtol=0.02, atol=8e-4)
    assert report["quality"]["bias"]["median"] < 0.01


def test_a_biased_cube_is_not_called_good():
    report = fuse_arrays(*lake()[1:], {"remainder": False, "subspace": 3})[1]
    assert report["quality"]["bias"]["p99"] > 0.03 and report["verdict"]["level"] != "good"
    assert any("uniform ground" in reason for reason in report["verdict"]["reasons"])


def test_a_weak_plume_keeps_its_depth_and_leaves_no_copy():
    (clean, _, _, pair), (cube, _, _, plume) = fused(), fused("plume")
    taken = pair.hs - plume.hs
    core = np.kron(taken > 0.5 * taken.max(), np.ones((1, RATIO, RATIO))) > 0
    assert (clean - cube)[core].mean() == pytest.approx(taken[taken > 0.5 * taken.max()].mean(), rel=0.2)
    assert np.abs(ndimage.gaussian_filter(clean - cube, (0, 4, 4))[:, :28]).max() < 0.15 * taken.max()


def test_the_whole_residual_gives_the_cube_the_full_rank_of_the_hs():
    def weakest(cube):
        return np.linalg.eigvalsh(np.cov(ndimage.gaussian_filter(cube, (0, 1.8, 1.8))[:, 2::4, 2::4].reshape(30, -1)))[
            0
        ]

    noise = np.linalg.eigvalsh(np.cov(fused()[3].hs.reshape(30, -1)))[0]
    assert weakest(fused(whole_residual=True)[0]) > 0.4 * noise > 4 * weakest(fused()[0])


def test_a_band_that_the_ms_does_not_predict_gets_none_of_its_texture():
    pair = fused()[3]
    thermal = 295 + 300 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((1, 112, 112)), (0, 10, 10))
    band = displaced_hs(thermal, 0)
    cube, report = fuse_arrays(np.r_[pair.hs, band], pair.ms)
    assert error(cube[-1:], thermal) < 1.15 * error(cubic(band), thermal)
    assert report["quality"]["by_band"]["guided"] == [True] * 30 + [False]


def test_noisy_bands_of_a_resampled_hs_stay_guided():
    pair, noise = fused()[3], np.random.default_rng(0).standard_normal((5, 28, 28))
    report = fuse_arrays(np.r_[pair.hs, pair.hs[:5] + 4 * ndimage.gaussian_filter(noise, (0, 0.9, 0.9))], pair.ms)[1]
    assert all(report["quality"]["by_band"]["guided"])


def test_small_lights_keep_their_brightness():
    night, places = 0.01 * ground(), np.random.default_rng(0).integers(10, 102, (2, 25))
    night[:, *places] += np.linspace(1, 3, 30)[:, None]
    pair = observed(night, snr_hs=45)
    cube, _ = fuse_arrays(pair.hs, pair.ms)
    np.testing.assert_allclose(cube[:, *places].mean(0), night[:, *places].mean(0), rtol=0.1)
