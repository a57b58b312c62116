"""Pairs that hold nothing to sharpen with are refused for the true reason."""

import numpy as np
import pytest
from rasterio.transform import Affine
from stand_ins import layer
from support import GRID, PairFiles, observe_hs, observe_ms, read, rmse, truth
from tiny import QUICK, tiny_pair

from hsmsfuse.calibration.sampling import sample


@pytest.mark.parametrize("role", ["hs", "ms"])
@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("SCL.tif", 9, "cloud in SCL"), ("QA_PIXEL.tif", 3, "fill in QA_PIXEL and cloud"), ("m.tif", 0, "the mask m.tif")],
)
@pytest.mark.parametrize("is_sampled", [False, True])
def test_an_input_that_is_all_flagged(tmp_path, monkeypatch, role, name, value, words, is_sampled):
    if is_sampled:
        monkeypatch.setattr(sample, "_SAMPLE_MS_PIXELS", 1500)
    mask = layer(tmp_path / name, np.full((48, 64), value))
    refusal = tiny_pair(tmp_path).fuse(code=2, **{f"{role}_mask": mask}).output
    assert f"{role}.tif: all of it is flagged where the two images overlap, by {words}" in refusal


def test_a_few_clear_pixels_are_no_better(tmp_path):
    classes = np.full((48, 64), 9)
    classes[20:26, 20:26] = 4
    refusal = tiny_pair(tmp_path).fuse(code=2, ms_mask=layer(tmp_path / "SCL.tif", classes)).output
    assert "nearly all of it is flagged" in refusal


def test_gaps_are_not_blamed_on_flags(tmp_path):
    pair = tiny_pair(tmp_path)
    layer(pair.ms, np.full((4, 48, 64), np.nan), "float32")
    assert "no valid pixels" in pair.fuse(code=2, ms_mask=layer(tmp_path / "SCL.tif", np.full((48, 64), 9))).output


def test_the_sample_of_a_cloudy_scene_finds_its_clear_ground(pair, monkeypatch):
    monkeypatch.setattr(sample, "_SAMPLE_MS_PIXELS", 2100)
    classes = np.full((96, 96), 9)
    classes[:32, 64:] = 4
    pair.fuse(ms_mask=layer(pair.folder / "SCL.tif", classes), **QUICK)
    assert pair.report["quality"]["guide_weight"] == pytest.approx(1 / 9, abs=0.06)


def same_size(folder, sigma, ratio=1.0):
    scene = truth().having(data=truth().data[:, :64, :64])
    hs = observe_hs(scene, GRID * Affine.scale(ratio), (60, 60), sigma=sigma)
    return PairFiles.write(folder, hs, observe_ms(scene))


@pytest.mark.parametrize(
    ("ratio", "words"), [(1, "nothing to sharpen"), (1.05, "nothing to"), (0.97, "smaller pixels")]
)
def test_two_images_of_one_pixel_size(tmp_path, ratio, words):
    assert words in same_size(tmp_path, 0.3, ratio).fuse(code=2).output


def test_an_hs_that_was_upsampled_beforehand_is_still_sharpened(tmp_path):
    pair = same_size(tmp_path, 1.5)
    pair.fuse(**QUICK | {"psf": "{type: gaussian, sigma: 1.5}"})
    wanted = truth().data[:, :60, :60]
    assert rmse(pair.result.data[:, :60, :60], wanted) < 0.9 * rmse(read(pair.hs).data, wanted)
