import json

import numpy as np
import pytest
from rasterio.transform import Affine
from scipy import ndimage
from support import GRID, Raster, cli, deviation, read, truth

from hsmsfuse.report.metrics import Scores


def test_a_case_worked_by_hand():
    reference = np.array([[3.0, 0, 3, np.nan], [4, 0, 2, np.nan]])
    estimate = np.array([[4.0, 0, 3, 9], [3, 0, 2, 9]])
    scores = Scores(2).add(reference, estimate).result(4)
    assert scores["rmse"] == pytest.approx(np.sqrt(1 / 3))
    assert scores["dd"] == pytest.approx(1 / 3)
    assert scores["sam"] == pytest.approx(np.degrees(np.arccos(24 / 25)) / 2, abs=1e-5)  # the zero pixel has no angle
    assert scores["ergas"] == pytest.approx(25 * np.sqrt(1 / 12))
    np.testing.assert_allclose(scores["by_band"]["psnr"], 10 * np.log10([27, 48]))
    assert scores["by_band"]["uiqi"][0] == pytest.approx(4 * (7 / 3) * 2 * (7 / 3) / ((2 + 26 / 9) * (4 + 49 / 9)))


def test_evaluate_streams_to_the_same_figures_and_follows_the_georeferencing(tmp_path):
    random = np.random.default_rng(0)
    reference = random.random((3, 300, 310)) + 1
    part = reference[:, 20:, 5:] + 0.1 * random.standard_normal((3, 280, 305))
    fused = Raster(part, GRID * Affine.translation(5, 20)).write(tmp_path / "fused.tif")
    Raster(reference).write(tmp_path / "reference.tif")
    scores = json.loads(cli("evaluate", fused, tmp_path / "reference.tif", "--ratio", 4, "--json").stdout)["metrics"]
    whole = Scores(3).add(reference[:, 20:, 5:], part).result(4)
    for key in ("rmse", "sam", "uiqi", "ergas", "dd", "psnr", "pixels"):
        assert scores[key] == pytest.approx(whole[key], rel=1e-5)
    Raster(reference, GRID * Affine.translation(0.5, 0)).write(tmp_path / "reference.tif")
    assert "not on the grid" in cli("evaluate", fused, tmp_path / "reference.tif", code=2).stderr


def test_simulate_follows_the_papers_protocol(tmp_path):
    scene = truth().having(data=np.tile(truth().data, (2, 1, 1)), wavelengths=None)
    cli("simulate", scene.write(tmp_path / "reference.tif"), "-o", tmp_path, "--srf", "pan")
    clean = ndimage.gaussian_filter(scene.data, (0, 2.5, 2.5), radius=2, mode="wrap")[:, ::4, ::4]
    hs, pan = read(tmp_path / "hs.tif"), scene.data.mean(0, keepdims=True)
    snr = 20 * np.log10(deviation(clean, 0) / (hs.data - clean).std((1, 2)))
    np.testing.assert_allclose(snr, [35] * 50 + [30] * 50, atol=1)
    assert hs.transform * (0.5, 0.5) == GRID * (0.5, 0.5)
    assert (read(tmp_path / "ms.tif").data - pan).std() == pytest.approx(deviation(pan, 30)[0], rel=0.03)


@pytest.mark.parametrize("place", [{}, {"transform": None, "crs": None}])
def test_a_simulated_pair_is_described_by_its_config(tmp_path, place):
    reference = truth().having(**place).write(tmp_path / "reference.tif")
    cli("simulate", reference, "-o", tmp_path, "--ratio", 3, "--psf", "box", "--snr-hs", 50, "--snr-ms", 45)
    inputs = tmp_path / "hs.tif", tmp_path / "ms.tif", "-c", tmp_path / "sensor.yaml"
    report = json.loads(cli("inspect", *inputs, "--json").stdout)
    assert report["sensors"]["agreement"] > 0.98 and not report["warnings"]
    np.testing.assert_allclose(report["sensors"]["shift"], 0, atol=0.02)
