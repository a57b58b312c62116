"""Each degradation is read back from its pair. On ground that holds its own coordinates, a pixel gives its position."""

import numpy as np
import pytest
import rasterio
import yaml
from scipy import ndimage
from support import cli

from hsmsfuse import InputError
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.io.rasters.stored import ArrayCube
from hsmsfuse.simulation.degradations import KINDS, parse_degradations
from hsmsfuse.simulation.observe import simulate

SIDE, RATIO = 128, 4
RAMPS = np.tile(np.indices((SIDE, SIDE)), (2, 1, 1)).astype(float)  # row, column, row, column
GROUND = 1 + ndimage.gaussian_filter(np.random.default_rng(0).random((4, SIDE, SIDE)), (0, 1, 1))
INNER = np.s_[..., 4:-4, 4:-4]
CENTRES = np.indices((SIDE // RATIO,) * 2)[INNER]
EXACT = {"srf": np.eye(4)[:3].tolist(), "psf": {"type": "gaussian", "sigma": 1.5}, "snr_hs": 200, "snr_ms": 200}


def pair_of(ground, *degradations, seed=0, **keys):
    config = load_config(EXACT, {"decimation": RATIO}, keys)
    return simulate(ArrayCube(ground, "ground"), config, seed, parse_degradations(degradations))


def looked_at(*degradations, **keys):
    """In HS pixels."""
    return (pair_of(RAMPS, *degradations, **keys).hs[INNER] - (RATIO - 1) / 2) / RATIO


def in_swath(at, degrees):
    turned = (at[0] + 1j * at[1]) * np.exp(-1j * np.radians(degrees))
    return np.array([turned.real, turned.imag])


def test_a_warp_is_smooth_and_of_its_size():
    drifts = np.array([looked_at("warp=0.4", seed=seed)[:2] - CENTRES for seed in range(8)])
    assert np.sqrt(np.mean(drifts**2)) == pytest.approx(0.4, rel=0.15)
    assert np.diff(drifts).std() < 0.25 * drifts.std()


def test_nearest_takes_the_closest_sample_of_a_turned_lattice():
    observation = in_swath(looked_at("nearest=20"), 20)
    np.testing.assert_allclose(observation, np.rint(in_swath(CENTRES, 20)), atol=0.01)


def test_nearest_copies_pixels_with_their_noise():
    hs = pair_of(GROUND, "nearest=45", snr_hs=20).hs
    samples = np.rint(in_swath(np.indices(hs.shape[1:]), 45)).reshape(2, -1)
    assert np.unique(hs.reshape(4, -1), axis=1).shape[1] == np.unique(samples, axis=1).shape[1] < 0.9 * hs[0].size


def test_bilinear_keeps_the_centres_and_widens_the_blur_by_a_triangle():
    np.testing.assert_allclose(looked_at("bilinear")[:2], CENTRES, atol=0.01)
    bowl = np.broadcast_to(np.square((RAMPS[:2] - SIDE / 2) / RATIO).sum(0), RAMPS.shape)
    added_variance = (pair_of(bowl, "bilinear=30").hs - pair_of(bowl).hs)[0][INNER]
    part = in_swath(CENTRES, 30) % 1
    assert np.sqrt(np.mean((added_variance - (part * (1 - part)).sum(0)) ** 2)) < 0.03


def test_the_second_detector_alone_looks_aside():
    aside = looked_at("detectors=0.5") - np.tile(CENTRES, (2, 1, 1))
    np.testing.assert_allclose(aside - np.reshape([0, 0, 0.4, -0.3], (4, 1, 1)), 0, atol=0.01)


def test_a_cyclic_detector_that_is_whole_pixels_off_sees_rolled_ground():
    impaired = pair_of(GROUND, "detectors=1.25", boundary="cyclic").hs
    rolled = pair_of(np.roll(GROUND, (-4, 3), (1, 2)), boundary="cyclic").hs
    np.testing.assert_allclose(impaired[2:], rolled[2:], rtol=1e-5)


def test_the_last_ms_band_alone_lies_off():
    ms = pair_of(GROUND, "band-off=3").ms
    np.testing.assert_allclose(ms[:2], GROUND[:2], rtol=1e-5)
    np.testing.assert_allclose(ms[2, :, 3:], GROUND[2, :, :-3], rtol=1e-5)


def test_haze_is_a_smooth_gain_and_veil_under_a_power_law():
    ground = np.broadcast_to(np.reshape([1.0, 2, 6, 1], (4, 1, 1)), GROUND.shape)
    dark, middle, bright = 3 * (pair_of(ground, "haze=0.1").ms.astype(float) / 3) ** (1 / 0.7)
    gain = middle - dark
    np.testing.assert_allclose(bright - dark, 5 * gain, rtol=1e-4)
    assert np.log(gain).std() == pytest.approx(0.1, rel=0.01)
    assert np.diff(gain).std() < 0.01
    assert (dark - gain).mean() == pytest.approx(0.1 * 3, rel=0.1)


@pytest.mark.parametrize("degradations", [["cloud"], ["rebuilt"], ["season"], ["cloud", "rebuilt", "season"]])
def test_the_mask_is_exactly_where_the_ms_changed(degradations):
    ideal, impaired = pair_of(GROUND, snr_hs=30, snr_ms=30), pair_of(GROUND, *degradations, snr_hs=30, snr_ms=30)
    np.testing.assert_array_equal(impaired.changed, (impaired.ms != ideal.ms).any(0))
    np.testing.assert_array_equal(impaired.hs, ideal.hs)


def test_a_season_keeps_the_edges_and_rebuilding_does_not():
    for name, correlation in [("season", 1), ("rebuilt", 0)]:
        pair = pair_of(GROUND, f"{name}=0.3")
        assert pair.changed.mean() == pytest.approx(0.3, abs=0.001)
        assert np.corrcoef(pair.ms[0, pair.changed], GROUND[0, pair.changed])[0, 1] == pytest.approx(
            correlation, abs=0.1
        )


def test_clouds_are_bright_over_their_share_and_cast_shadows():
    gain = pair_of(GROUND, "cloud=0.4").ms[0] / GROUND[0]
    assert 0.33 < (gain > 1.001).mean() <= 0.4
    assert gain.min() == pytest.approx(0.3, abs=1e-3)


def test_stripes_are_gains_of_their_size_along_the_columns():
    own, shared = (pair_of(GROUND, name).hs / pair_of(GROUND).hs - 1 for name in ("stripes=0.1", "shared-stripes=0.1"))
    np.testing.assert_allclose(np.ptp(own, axis=1), 0, atol=1e-6)
    np.testing.assert_allclose(np.ptp(shared, axis=(0, 1)), 0, atol=1e-6)
    assert own.std() == pytest.approx(0.1, rel=0.2) and np.ptp(own, axis=0).mean() > 0.1


def test_a_plume_has_its_depth_in_bands_that_the_ms_does_not_see():
    ground, srf = np.tile(GROUND, (3, 1, 1)), np.eye(12)[[0, 1, 2, 3, 9, 10, 11]].tolist()
    clean, plume = (pair_of(ground, *names, srf=srf) for names in ([], ["plume=0.1"]))
    np.testing.assert_allclose((1 - plume.hs / clean.hs).max((1, 2)), [0] * 4 + [0.1] * 5 + [0] * 3, atol=1e-6)
    np.testing.assert_array_equal(plume.ms, clean.ms)


def test_dead_columns_spikes_and_saturation_are_as_many_as_asked():
    assert (pair_of(GROUND, "dead-columns=3").hs == 0).all(1).sum() == 3
    assert (pair_of(GROUND, "spikes=4").hs > 10).sum() == 4
    for name, band in [("saturated=0.1", 0), ("picture=0.1", 3)]:
        image = pair_of(GROUND, name).ms[band]
        assert (image == image.max()).mean() == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("name", KINDS)
def test_a_degradation_is_seeded_and_neither_spreads_gaps_nor_makes_them(name):
    ground = GROUND[:, :61, :50].copy()
    ground[:, 20:36, 20:36] = np.nan
    first, again, other = (pair_of(ground, name, seed=seed, snr_hs=30, snr_ms=30) for seed in (1, 1, 2))
    for image in ("hs", "ms"):
        np.testing.assert_array_equal(getattr(first, image), getattr(again, image))
        assert not np.allclose(getattr(first, image), getattr(other, image), equal_nan=True)
    np.testing.assert_array_equal(np.isnan(first.ms), np.isnan(ground[[0] * len(first.ms)]))
    gaps = np.isnan(first.hs).any(0)
    assert gaps[6:8, 6:8].all() and gaps.sum() == gaps[3:11, 3:11].sum()


@pytest.mark.parametrize("name", KINDS)
def test_the_description_holds_only_what_is_true(name):
    noisy, exact = pair_of(GROUND, name, snr_hs=30, snr_ms=30), pair_of(GROUND, name)
    missing = {"srf", "psf", "snr_hs", "snr_ms"} - noisy.settings.keys()
    untrue = {
        "bilinear": "psf snr_hs",
        "haze": "srf",
        "picture": "srf snr_ms",
        "saturated": "snr_ms",
        "spikes": "snr_hs",
    }
    assert missing == set(untrue.get(name, "").split())
    for image in {"hs", "ms"} - {key.removeprefix("snr_") for key in missing}:
        signal, noise = getattr(exact, image), getattr(noisy, image) - getattr(exact, image)
        measured = 10 * np.log10(np.mean(signal**2, (1, 2)) / np.mean(noise**2, (1, 2)))
        np.testing.assert_allclose(measured - noisy.settings[f"snr_{image}"], 0, atol=0.6 if image == "hs" else 0.15)


@pytest.mark.parametrize(
    ("degradations", "words"),
    [
        (["wrap"], "Did you mean 'warp'"),
        (["cloud=40"], "at most 0.9"),
        *(([f"warp={size}"], "HS pixels") for size in ("", "0", "-1", "nan", "inf", "much")),
        (["haze", "haze=0.2"], "twice"),
        (["nearest", "bilinear"], "Choose one"),
    ],
)
def test_bad_degradations_are_refused(degradations, words):
    with pytest.raises(InputError, match=words):
        parse_degradations(degradations)


def test_letter_case_and_spaces_do_not_matter():
    assert parse_degradations([" Band_Off = 1.5", "WARP"]) == {"band-off": 1.5, "warp": 0.25}


def test_one_band_cannot_lie_off_the_others():
    with pytest.raises(InputError, match="band-off"):
        pair_of(GROUND, "band-off", srf=None)


def test_the_command_writes_the_mask_and_removes_it_when_it_no_longer_holds(tmp_path):
    profile = {"count": 4, "height": SIDE, "width": SIDE, "dtype": "float32", "crs": "EPSG:32632"}
    with rasterio.open(tmp_path / "ground.tif", "w", transform=rasterio.Affine.scale(10, -10), **profile) as dataset:
        dataset.write(GROUND)
    command = "simulate", tmp_path / "ground.tif", "-o", tmp_path, "--srf", "pan"
    cli(*command, "--flaw", "rebuilt=0.2", "--flaw", "bilinear")
    with rasterio.open(tmp_path / "ms.changed.tif") as mask, rasterio.open(tmp_path / "ms.tif") as ms:
        assert mask.read().mean() == pytest.approx(0.2, abs=0.001)
        assert mask.transform == ms.transform
    assert load_config(tmp_path / "sensor.yaml").psf is None
    cli(*command)
    assert not (tmp_path / "ms.changed.tif").exists()
    assert "psf" in yaml.safe_load((tmp_path / "sensor.yaml").read_text())
