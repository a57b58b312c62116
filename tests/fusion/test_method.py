import numpy as np
import pytest
from scipy import ndimage
from support import deviation, ideal_error, observe_hs, observe_ms, rmse, srf, truth

from hsmsfuse import InputError, fuse_arrays

HS, MS = observe_hs(truth()).data, observe_ms(truth()).data
KNOWN = {"psf": {"type": "gaussian", "sigma": 1.8}, "shift": "off"}
PAPER = {"preset": "paper", "subspace": 4, "atoms": 48}
PRESETS = pytest.mark.parametrize("preset", [{}, PAPER], ids=["auto", "paper"])


def fused(hs=HS, ms=MS, **settings):
    return fuse_arrays(hs, ms, KNOWN, settings=settings)[0]


@pytest.mark.parametrize("ms", [MS, MS.mean(0)], ids=["ms", "pan"])
def test_auto_beats_paper_which_beats_its_rough_estimate_and_upsampling(ms):
    cubic = ndimage.zoom(HS, (1, 4, 4), grid_mode=True, mode="nearest")
    errors = [rmse(cube) for cube in (fused(ms=ms), fused(ms=ms, **PAPER), fused(ms=ms, **PAPER, iterations=0), cubic)]
    assert errors == sorted(errors)
    assert errors[0] < 0.85 * errors[-1]


@pytest.mark.parametrize("without", [{"denoise": False}, {"rough": "hardie"}])
def test_each_stage_of_auto_lowers_the_error(without):
    assert rmse(fused(**without)) > 1.01 * ideal_error()


def test_the_u_step_lowers_the_error_that_a_pan_guide_leaves():
    assert rmse(fused(ms=MS.mean(0))) < 0.99 * rmse(fused(ms=MS.mean(0), iterations=0))


@PRESETS
def test_a_rerun_is_identical_whatever_the_workers(preset):
    first, second = (fuse_arrays(HS, MS, preset | {"tile_size": 48}, workers=workers)[0] for workers in (1, 3))
    np.testing.assert_array_equal(first, second)


@PRESETS
@pytest.mark.parametrize("factor", [10_000, 1e-6])
def test_the_result_scales_with_the_inputs(preset, factor):
    plain, scaled = (fuse_arrays(HS * each, MS * each, preset)[0] / each for each in (1, factor))
    assert rmse(scaled, plain, 0) < 0.06 * rmse(plain)


@PRESETS
@pytest.mark.parametrize("cyclic", [False, True])
def test_tiles_leave_no_seams(preset, cyclic):
    hs = ndimage.gaussian_filter(truth().data, (0, 1.8, 1.8), mode="wrap")[:, ::4, ::4] if cyclic else HS
    settings = preset | ({"boundary": "cyclic", "sampling_offset": 0, "snr_hs": 45} if cyclic else {})
    (whole, report), (tiled, tiled_report) = (
        fuse_arrays(hs, MS, KNOWN | settings | {"tile_size": n}) for n in (96, 32)
    )
    worst = max(np.sqrt(np.mean((whole - tiled) ** 2, axes)).max() for axes in [(0, 1), (0, 2)])
    assert (report["output"]["tiles"], tiled_report["output"]["tiles"]) == (1, 9)
    assert worst < 0.1 * rmse(whole)
    np.testing.assert_allclose(tiled_report["objective"], report["objective"], rtol=0.02)


def test_lambda_zero_works_where_the_ms_determines_the_components():
    assert rmse(fused(preset="paper", subspace=3, **{"lambda": 0})) < 2.5 * ideal_error()
    with pytest.raises(InputError, match="only 4 of the 6 components"):
        fused(subspace=6, **{"lambda": 0})


def test_a_result_that_misses_the_hs_is_flagged():
    report = fuse_arrays(HS, MS, KNOWN | {"preset": "paper", "subspace": 1, "iterations": 0})[1]
    assert any("off the HS" in warning for warning in report["warnings"])


def test_the_objective_falls_and_the_users_values_win():
    chosen = PAPER | {"iterations": 4, "mu": 200, "K": 3, "patch_size": 5, "lambda": 10}
    report = fuse_arrays(HS, MS, KNOWN | chosen)[1]
    assert len(report["objective"]) == 4 and (np.diff(report["objective"]) < 0).all()
    assert chosen.items() <= report["settings"].items()


def test_a_small_target_keeps_its_narrow_absorption():
    scene = truth().data.copy()
    depth = 0.5 * scene[20, 40:44, 40:44].mean()
    scene[20, 40:44, 40:44] -= depth
    hs = observe_hs(truth().having(data=scene)).data

    def kept(**settings):
        return (fused(**settings) - fused(hs, **settings))[20, 40:44, 40:44].mean() / depth

    assert kept() > 0.5
    assert kept(subspace=4) > 0.5 > 0.1 > kept(subspace=4, remainder=False)


def test_consistency_is_what_the_cube_gives():
    cube, report = fuse_arrays(HS, MS, KNOWN | {"srf": srf(), "snr_hs": 40, "snr_ms": 35})
    sensors, fits = report["sensors"], report["consistency"]
    ms = np.tensordot(srf() * np.c_[sensors["ms_gain"]], cube, 1) + np.reshape(sensors["ms_offset"], (-1, 1, 1))
    np.testing.assert_allclose(fits["ms"]["by_band"]["rmse"], np.sqrt(np.mean((ms - MS) ** 2, (1, 2))), rtol=1e-3)
    hs = observe_hs(truth().having(data=cube), snr=200).data
    assert fits["hs"]["rmse"] == pytest.approx(rmse(hs, HS, 1), rel=0.02)
    np.testing.assert_allclose(sensors["hs_noise"], deviation(HS, 40), rtol=1e-4)
    assert 0.6 < fits["hs"]["over_noise"] < 1.3


def test_the_reference_never_reaches_the_result():
    cube, report = fuse_arrays(HS, MS, KNOWN, reference=truth().data, wald=True)
    np.testing.assert_array_equal(cube, fused())
    assert report["metrics"]["rmse"] == pytest.approx(rmse(cube, margin=0))
    assert report["wald"]["fused"]["rmse"] < 0.7 * report["wald"]["cubic"]["rmse"]


@PRESETS
def test_constant_repeated_zero_and_negative_values_are_ordinary(preset):
    scene = truth().data - 0.15
    scene[:, 60:80, 60:80] = 0
    hs, ms = observe_hs(truth().having(data=scene)).data, observe_ms(truth().having(data=scene)).data
    plain = rmse(fuse_arrays(hs, ms, preset)[0], scene)
    more = np.concatenate([hs, hs[7:8], np.zeros_like(hs[:1]), np.full_like(hs[:1], 0.25)])
    cube, _ = fuse_arrays(more, np.concatenate([ms, ms[:1], np.ones_like(ms[:1])]), preset)
    assert rmse(cube[:-3], scene) < 1.1 * plain
    # Outside the subspace a band is denoised with its neighbours, and the copy has others.
    assert rmse(cube[-3:-2], cube[7:8]) < (1e-5 if preset else 0.5 * deviation(hs, 40)[7])
    np.testing.assert_allclose(cube[-2], 0, atol=1e-5)
    assert rmse(cube[-1:], 0.25) < (0.02 if preset else 1e-5)


@pytest.mark.parametrize(("side", "bands"), [(5, 50), (24, 1), (8, 3)])
def test_tiny_inputs_fuse(side, bands):
    cube, _ = fuse_arrays(HS[-bands:, :side, :side], MS[:, : 4 * side, : 4 * side], {"mismatch": "warn"})
    expected = truth().data[-bands:, : 4 * side, : 4 * side]
    assert rmse(cube, expected, 0) < rmse(np.kron(HS[-bands:, :side, :side], np.ones((4, 4))), expected, 0)
