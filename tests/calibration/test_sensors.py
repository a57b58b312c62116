import numpy as np
import pytest
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine
from scipy import ndimage
from support import GRID, UTM, PairFiles, deviation, ideal_error, observe_hs, observe_ms, rmse, srf, truth

from hsmsfuse import InputError, fuse_arrays
from hsmsfuse.calibration.radiometry import noise

HS, MS = observe_hs(truth()), observe_ms(truth())


def centred(crs, angle, size=40):
    (x,), (y,) = warp.transform(UTM, crs, *([value] for value in GRID * (48, 48)))
    grid = Affine.translation(x, y) * Affine.rotation(angle) * Affine.scale(size, -size) * Affine.translation(-18, -18)
    return {"transform": grid, "shape": (36, 36), "crs": crs}


GEOMETRIES = {
    "sub-pixel offset": {"transform": GRID * Affine.translation(-9.3, -6.6) * Affine.scale(4), "shape": (30, 30)},
    "ratio 3.33": {"transform": GRID * Affine.scale(10 / 3), "shape": (29, 29)},
    "non-square": {"transform": GRID * Affine.scale(3, 4.8), "shape": (20, 32)},
    "south-up": {"transform": GRID * Affine.translation(0, 96) * Affine.scale(4, -4)},
    "rotated": centred(UTM, 70),
    "another CRS": centred(CRS.from_epsg(32633), 0),
    "degrees": centred(CRS.from_epsg(4326), 0, 0.0004),
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_every_geometry_with_both_solvers_and_by_tile(tmp_path, name):
    hs = observe_hs(truth(), shift=(1.3, -0.9), **GEOMETRIES[name])
    pair = PairFiles.write(tmp_path, hs, MS.having(data=MS.data * 10_000 + 1000))
    pair.fuse()
    whole = pair.result
    assert whole.transform == GRID and whole.crs == UTM
    assert rmse(whole.data) < 1.08 * ideal_error()
    np.testing.assert_allclose(pair.report["sensors"]["shift"], (1.3, -0.9), atol=0.08)
    pair.fuse(solver="salsa", tile_size=48)
    assert rmse(pair.result.data, whole.data) < 0.1 * ideal_error()


def test_the_paper_preset_on_a_rotated_grid_with_ms_in_digital_numbers(tmp_path):
    pair = PairFiles.write(
        tmp_path, observe_hs(truth(), **GEOMETRIES["rotated"]), MS.having(data=MS.data * 10_000 + 1000)
    )
    pair.fuse(preset="paper", subspace=5, atoms=48, tile_size=48)
    assert rmse(pair.result.data) < 1.4 * ideal_error()


def test_the_output_is_cut_to_the_overlap(tmp_path):
    pair = PairFiles.write(
        tmp_path, observe_hs(truth(), GRID * Affine.translation(32, 16) * Affine.scale(4), (14, 30)), MS
    )
    pair.fuse("--reference", pair.reference, shift="off")
    assert pair.result.transform == GRID * Affine.translation(30, 14)
    assert pair.result.data.shape == (50, 60, 66)
    assert pair.report["metrics"]["rmse"] == pytest.approx(rmse(pair.result.data, truth().data[:, 14:74, 30:], 0))


def test_without_georeferencing_the_sampling_offset_places_the_hs(tmp_path):
    bare = {"transform": None, "crs": None}
    pair = PairFiles.write(tmp_path, observe_hs(truth(), shift=(-1.5, -1.5)).having(**bare), MS.having(**bare))
    pair.fuse(sampling_offset=0, shift="off")
    assert rmse(pair.result.data) < 1.05 * ideal_error()
    pair.fuse(shift="off", mismatch="warn")
    assert rmse(pair.result.data) > 1.3 * ideal_error()


def test_a_shift_of_over_three_hs_pixels_and_an_elliptic_blur_are_found(tmp_path):
    sensors = PairFiles.write(tmp_path, observe_hs(truth(), sigma=(1.5, 2.4), shift=(13, -12.4)), MS).inspect()[
        "sensors"
    ]
    np.testing.assert_allclose(sensors["shift"], (13, -12.4), atol=0.12)
    np.testing.assert_allclose(sensors["psf_deviation"], (1.5, 2.4), rtol=0.08)


def test_noise_neither_widens_the_blur_nor_passes_for_a_mismatch(tmp_path):
    hs = observe_hs(truth(), GRID * Affine.scale(2), (48, 48), sigma=1, snr=25)
    report = PairFiles.write(tmp_path, hs, observe_ms(truth(), snr=20)).inspect()
    np.testing.assert_allclose(report["sensors"]["psf_deviation"], 1, atol=0.15)
    assert not report["warnings"]


def test_a_box_blur_is_told_from_a_gaussian(tmp_path):
    hs = observe_hs(truth(), blur=lambda band: ndimage.uniform_filter(band, 5))
    np.testing.assert_allclose(PairFiles.write(tmp_path, hs, MS).inspect()["sensors"]["psf"]["width"], 5, atol=0.5)


@pytest.mark.parametrize("given", [False, True])
def test_gain_offset_and_noise_are_found(tmp_path, given):
    pair = PairFiles.write(tmp_path, HS, MS.having(data=MS.data * 10_000 + 1000))
    np.savetxt(tmp_path / "srf.csv", srf(), delimiter=",")
    report = pair.inspect(*["--set", f"srf={tmp_path / 'srf.csv'}"] * given)
    sensors = report["sensors"]
    gain, offset = (np.reshape(sensors[key], (-1, 1, 1)) for key in ("ms_gain", "ms_offset"))
    predicted = gain * np.tensordot(sensors["srf"], observe_hs(truth(), snr=200).data, 1) + offset
    expected = 10_000 * np.tensordot(srf(), observe_hs(truth(), snr=200).data, 1) + 1000
    assert (predicted - expected).std() < 0.05 * expected.std((1, 2)).mean() and np.min(sensors["srf"]) >= 0
    if given:  # without the curves, a gain can be traded for an offset
        np.testing.assert_allclose(gain, 10_000, rtol=0.02)
        np.testing.assert_allclose(offset, 1000, atol=80)
    np.testing.assert_allclose(sensors["ms_noise"], 10_000 * deviation(MS.data, 35), rtol=0.3)
    assert not report["warnings"]


def test_hs_noise_by_band():
    random = np.random.default_rng(0)
    sigma = random.uniform(0.01, 0.03, 80)
    pixels = random.random((2000, 3)) @ random.random((3, 80)) + sigma * random.standard_normal((2000, 80))
    np.testing.assert_allclose(
        noise.hs_noise([pixels.reshape(40, 50, 80)], np.cov(pixels.T), len(pixels)), sigma, rtol=0.15
    )


@pytest.mark.parametrize("role", ["hs", "ms"])
@pytest.mark.parametrize("kind", ["cloud", "changed"])
def test_a_tenth_of_the_scene_that_disagrees_does_not_spoil_the_rest(role, kind):
    other = truth().data.copy()
    puffs = 0.9 + 2 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((30, 32)), 3)
    other[:, 10:40, 56:88] = puffs if kind == "cloud" else truth().data[:, 64:94, :32] * 1.2
    scenes = {"hs": truth(), "ms": truth()} | {role: truth().having(data=other)}
    cube, report = fuse_arrays(observe_hs(scenes["hs"], shift=(1, -1)).data, observe_ms(scenes["ms"]).data)
    clean, _ = fuse_arrays(observe_hs(truth(), shift=(1, -1)).data, MS.data)
    rest = np.ones((96, 96), bool)
    rest[:52, 44:] = False
    errors = [np.sqrt(np.mean((each - truth().data)[:, rest] ** 2)) for each in (cube, clean)]
    assert errors[0] < 1.08 * errors[1]
    np.testing.assert_allclose(report["sensors"]["shift"], (1, -1), atol=0.1)
    assert any("disagree" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("hs", "config", "cause"),
    [
        (HS.data[:, ::-1, ::-1], {}, "wrong scene"),
        (observe_hs(truth(), shift=(0, 28)).data, {}, "out of range.* 7.0 HS pixels"),
        (HS.data, {"srf": srf()[::-1]}, "SRF contradicts"),
    ],
)
def test_a_pair_that_does_not_explain_itself_is_refused_with_the_cause(hs, config, cause):
    with pytest.raises(InputError, match=cause):
        fuse_arrays(hs, MS.data, config)
    warnings = fuse_arrays(hs, MS.data, config | {"mismatch": "warn"})[1]["warnings"]
    assert any(cause.split(".")[0] in warning for warning in warnings)


def test_inspect_writes_a_config_that_gives_the_same_result(pair):
    pair.inspect("--write-config", pair.folder / "found.yaml")
    pair.fuse()
    estimated = pair.result.data
    pair.fuse("-c", pair.folder / "found.yaml")
    assert pair.report["sensors"]["estimated"] == []
    assert rmse(pair.result.data, estimated) < 0.1 * ideal_error()
