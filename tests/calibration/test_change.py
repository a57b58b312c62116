import numpy as np
import pytest
from patchwork import cubic, displaced_hs, error, fused, ground, observed
from scipy import ndimage

from hsmsfuse import InputError, fuse_arrays
from hsmsfuse.calibration.registration.verification import beyond_chance


def inside_and_away(degradation, **settings):
    """The error inside the change over cubic upsampling's, and that away from it over the unchanged pair's."""
    cube, _, _, pair = fused(degradation, **settings)
    away = ~ndimage.binary_dilation(pair.changed, iterations=4)
    inside = error(cube, where=pair.changed) / error(cubic(pair.hs), where=pair.changed)
    return inside, error(cube, where=away) / error(fused()[0], where=away)


@pytest.mark.parametrize(
    ("degradation", "most_inside", "most_away"),
    [("cloud", 0.95, 1.15), ("rebuilt", 0.95, 1.15), ("season", 0.7, 1.15), ("cloud=0.4", 0.95, 1.5)],
)
def test_changed_ground_is_no_worse_than_upsampled_and_spoils_little_else(degradation, most_inside, most_away):
    inside, away = inside_and_away(degradation)
    assert inside < most_inside and away < most_away


@pytest.mark.parametrize("seed", range(3))
def test_a_cloudy_pan_sharpens_its_own_ground_and_is_refused_for_another(seed):
    truth = ground(112, 112, seed)
    pair = observed(truth, "cloud=0.3")
    pan = pair.ms.mean(0, keepdims=True)
    cube, _ = fuse_arrays(pair.hs, pan)
    assert error(cube, truth, ~pair.changed) < 0.9 * error(cubic(pair.hs), truth, ~pair.changed)
    with pytest.raises(InputError, match="wrong scene"):
        fuse_arrays(observed(ground(112, 112, seed + 5)).hs, pan)


def test_a_wrong_scene_that_agrees_in_scraps_is_refused_for_their_size():
    assert beyond_chance(0.99, contrast=4, trusted_share=0.2, trusted=200, ms_bands=1)
    assert not beyond_chance(0.99, contrast=4, trusted_share=0.2, trusted=45, ms_bands=1)
    pan = observed(ground(80, 80, 1), "cloud=0.4").ms.mean(0, keepdims=True)
    with pytest.raises(InputError, match="wrong scene"):
        fuse_arrays(observed(ground(80, 80, 6)).hs, pan)


def test_with_fallback_off_the_cloud_is_pasted_in_and_the_report_says_so():
    assert inside_and_away("cloud", fallback=False)[0] > 1.1
    _, report, layers, _ = fused("cloud", fallback=False)
    assert (layers[1] == 1).all() and any("fallback: true" in warning for warning in report["warnings"])


def test_the_guides_weight_maps_the_cloud_and_the_report_counts_it():
    _, report, (_, weight), pair = fused("cloud")
    assert weight[ndimage.binary_erosion(pair.changed, iterations=2)].mean() < 0.3
    assert weight[~ndimage.binary_dilation(pair.changed, iterations=6)].mean() > 0.98
    assert report["quality"]["guide_weight"] == pytest.approx(weight.mean())
    assert pair.changed.mean() < report["sensors"]["disagreeing_share"] < 2 * pair.changed.mean()
    assert report["verdict"]["level"] == "check"


def test_no_ground_is_painted_on_a_cloud_in_the_hs():
    cover = ndimage.gaussian_filter((np.hypot(*(np.indices((112, 112)) - 50)) < 24).astype(float), 2)
    cloudy = ground() * (1 - cover) + 0.8 * cover
    cube, _ = fuse_arrays(displaced_hs(cloudy, 0), fused()[3].ms)
    core = cover > 0.999
    assert cube[:, core].std(1).mean() < 0.1 * ground()[:, core].std(1).mean()


def test_a_small_cloud_in_a_large_scene_is_set_aside_and_counted():
    truth = ground(200, 1100)
    pair, cloud = observed(truth), np.s_[:, 150:166, 30:46]
    ms = pair.ms.copy()
    ms[cloud] = 1.0
    cube, report = fuse_arrays(pair.hs, ms, {"rough": "hardie", "denoise": False})
    assert np.std((cube - truth)[cloud]) < np.std((cubic(pair.hs) - truth)[cloud])
    assert 1 < report["sensors"]["disagreeing_share"] * truth[0].size / 16**2 < 3
