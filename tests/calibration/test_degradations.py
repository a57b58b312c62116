import numpy as np
import pytest
from patchwork import cost, cubic, displaced_hs, error, fused, ground, observed
from scipy import ndimage
from support import PairFiles, Raster, cli

from hsmsfuse import InputError, fuse_arrays


def sensors(*degradations):
    return fused(*degradations)[1]["sensors"]


@pytest.mark.parametrize("snr", [40, 20])
def test_an_ideal_pair_shows_no_degradation_and_is_fused_as_if_none_were_sought(snr):
    pair = observed(ground(), snr_hs=snr, snr_ms=snr)
    cube, report = fuse_arrays(pair.hs, pair.ms)
    found = report["sensors"]
    assert found["local_shift"]["most"] == found["model_error"] == found["disagreeing_share"] == 0
    assert not (found["hs_groups"] or np.any(found["ms_band_shifts"]) or any(found["jitter"].values()))
    off = dict.fromkeys(("local_shift", "band_shifts", "model_error", "fallback"), False)
    assert error(cube) == pytest.approx(error(fuse_arrays(pair.hs, pair.ms, off)[0]), rel=0.01)


@pytest.mark.parametrize(
    ("degradation", "key", "most"),
    [
        ("warp", "local_shift", 1.1),
        ("nearest", "local_shift", 1.5),
        ("bilinear", "local_shift", 1.25),
        ("detectors", "band_shifts", 1.2),
        ("band-off", "band_shifts", 1.1),
        ("haze=0.2", "model_error", 1.4),
    ],
)
def test_a_degradation_costs_little_and_more_with_its_key_off(degradation, key, most):
    assert cost(degradation) < most
    assert cost(degradation, **{key: False}) > 1.05 * cost(degradation)


def test_all_degradations_together_still_halve_the_error_of_upsampling():
    cube, _, _, pair = fused("warp", "bilinear", "detectors", "haze")
    assert error(cube) < 0.5 * error(cubic(pair.hs))


def test_the_report_gives_each_degradations_size():
    assert sensors("warp")["local_shift"]["rms"] == pytest.approx(0.25 * 4 * np.sqrt(2), rel=0.2)
    assert sensors("nearest")["jitter"]["shift"] == pytest.approx(np.sqrt(1 / 12), rel=0.15)
    assert sensors("nearest")["psf_deviation"] == pytest.approx([1.8, 1.8], rel=0.1)
    assert sensors("nearest")["model_error"] > 3 * sensors("bilinear")["model_error"] > 0
    (group,) = sensors("detectors")["hs_groups"]
    assert group["bands"] == list(range(16, 31)) and group["offset"] == pytest.approx([0.24, -0.18], abs=0.04)
    np.testing.assert_allclose(sensors("band-off")["ms_band_shifts"], [[0, 0], [0, 0], [0, 0], [0, 2]], atol=0.15)
    assert sensors("haze")["haze"] and sensors("haze=0.01")["ms_tone"] == pytest.approx(1 / 0.7, rel=0.15)


def test_the_paper_preset_gains_from_the_alignment_too():
    paper = {"preset": "paper", "subspace": 6, "atoms": 48}
    assert cost("warp", **paper) < 1.15 * cost(**paper) < 0.7 * cost("warp", **paper, local_shift=False)


def test_a_shift_that_is_given_is_the_whole_shift_unless_the_local_one_is_asked_for():
    assert fused("warp", shift="off")[1]["sensors"]["local_shift"]["most"] == 0
    found = fused("warp", shift="off", local_shift=True)[1]["sensors"]
    assert found["shift"] == [0, 0] and found["local_shift"]["rms"] > 1


def test_detectors_that_interleave_and_differ_in_blur():
    far = np.isin(np.arange(30), [16, 18, *range(20, 30)])
    other = displaced_hs(ndimage.gaussian_filter(ground(), (0, 1.5, 1.5)), np.reshape([-0.3, 0.2], (2, 1, 1)), 2)
    cube, report = fuse_arrays(np.where(far[:, None, None], other, displaced_hs(ground(), 0)), fused()[3].ms)
    (group,) = report["sensors"]["hs_groups"]
    assert group["bands"] == (np.flatnonzero(far) + 1).tolist()
    assert [*group["offset"], group["widening"]] == pytest.approx([-0.3, 0.2, (1.5 / 4) ** 2], abs=0.05)
    assert error(cube) < 1.3 * error(fused()[0])


def test_a_drift_of_several_pixels_is_followed_beyond_the_sample_and_over_a_lake():
    truth = ground(200, 1100).copy()
    truth[:, :, 500:640] = 0.05
    along = np.broadcast_to(np.linspace(-2.5, 2.5, 275), (50, 275))
    ms, quick = observed(truth).ms, {"rough": "hardie", "denoise": False}
    ideal, _ = fuse_arrays(displaced_hs(truth, 0), ms, quick)
    cube, report = fuse_arrays(displaced_hs(truth, np.array([0.4 * along, along])), ms, quick)
    assert report["sensors"]["local_shift"]["most"] == pytest.approx(4 * np.hypot(1, 2.5), rel=0.15)
    for start in range(20, 1080, 106):
        part = np.s_[:, 8:-8, start : start + 106]
        assert error(cube[part], truth[part]) < 1.2 * error(ideal[part], truth[part])


def test_tiles_agree_on_a_non_ideal_pair():
    degradations = "warp", "bilinear", "haze", "cloud"
    whole, tiled = fused(*degradations)[0], fused(*degradations, tile_size=64)[0]
    assert max(np.sqrt(np.mean((whole - tiled) ** 2, axes)).max() for axes in [(0, 1), (0, 2)]) < 0.1 * error(whole)


def weak_pair():
    """A guide in which most of the detail is its own, as in a photo of trees under another sun."""
    pair, own = observed(ground()), ground(seed=5)[:4]
    return pair.hs, pair.ms + 1.4 * (own - own.mean((1, 2), keepdims=True)) * pair.ms.std() / own.std()


def test_a_true_pair_that_agrees_little_is_fused_with_a_doubt_and_the_wrong_scene_is_not():
    hs, ms = weak_pair()
    cube, report = fuse_arrays(hs, ms)
    assert report["sensors"]["agreement"] < 0.45 and report["verdict"]["level"] != "good"
    assert error(cube) < 1.1 * error(cubic(hs))
    for other in (ms[:, ::-1, ::-1], ms[:, ::-1], observed(ground(seed=5)).ms):
        with pytest.raises(InputError, match="wrong scene"):
            fuse_arrays(hs, other)


def test_inspect_does_not_call_a_shift_estimated_that_it_did_not_find(tmp_path):
    bare, pair = {"transform": None, "crs": None}, fused()[3]
    files = PairFiles.write(tmp_path, Raster(pair.hs, **bare), Raster(pair.ms[:, ::-1, ::-1], **bare))
    found = files.inspect()["sensors"]
    assert "shift" in found["assumed"] and "shift" not in found["estimated"] and not found["matched"]
    (line,) = [line for line in cli("inspect", files.hs, files.ms).stdout.splitlines() if line.startswith("Shift")]
    assert "assumed" in line
