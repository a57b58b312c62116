"""What a user of a mosaic gets: the cube, the report, the quality raster and the page, from each entry point."""

import json

import numpy as np
import pytest
import rasterio
import xarray as xr
from mosaic_scenes import GAIN, SHAPE, columns, covered, east, hs, scene, truth, west, written
from support import GRID, cli, read, rmse
from tiny import QUICK_FLAGS, QUICK_KEYS

import hsmsfuse


def fused(folder, *scenes, **options):
    report = hsmsfuse.fuse(*written(folder, scenes), folder / "out.tif", workers=1, **options)
    return read(folder / "out.tif").data, report


def test_shifted_tiles_give_the_cube_and_the_uncertainty_of_one_whole_scene(tmp_path):
    one, whole = fused(tmp_path, scene())
    cube, report = fused(tmp_path, west(), east(shift=(0.5, -0.5)), quality=True, html=True)
    assert rmse(cube, truth().data) < 1.06 * rmse(one, truth().data)
    assert report["sensors"]["ms_noise"] == pytest.approx(whole["sensors"]["ms_noise"], rel=0.1)
    assert report["quality"]["expected_rmse"] == pytest.approx(whole["quality"]["expected_rmse"], rel=0.05)

    assert (report["output"]["hs_coverage"], report["warnings"]) == (1, [])
    assert "2 inputs as a mosaic" in report["inputs"]["ms"]["applied"][-1]
    first, second = report["inputs"]["ms"]["scenes"]
    assert (first["placed_by"], second["placed_by"], second["resampled"]) == ("first", "overlap", True)
    assert second["shift"] == pytest.approx([-0.5, 0.5], abs=0.03)
    assert second["gain"] == pytest.approx(1 / GAIN, rel=0.01)
    with rasterio.open(tmp_path / "out.quality.tif") as quality:
        assert quality.descriptions == ("expected error", "guide weight", "guide scene")
        chosen = quality.read(3)
    assert (chosen[:, :56] == 1).all()
    assert (chosen[:, 88:] == 2).all()
    assert second["share"] == pytest.approx((chosen == 2).mean(), abs=0.03)
    assert "Which MS scene guided each place" in (tmp_path / "out.report.html").read_text(encoding="utf-8")


def test_two_wrong_dates_are_refused_as_one_is(tmp_path):
    with pytest.raises(hsmsfuse.InputError, match="wrong scene"):
        fused(tmp_path, scene(place=1), scene(1, place=1), scene(place=2), settings={"ms_combine": "mosaic"})


def test_uncovered_ground_lowers_the_verdict(tmp_path):
    report = fused(tmp_path, columns(scene(), 0, 72), config=QUICK_KEYS, quality=True)[1]
    assert report["output"]["hs_coverage"] == pytest.approx(0.5, abs=0.03)
    assert report["verdict"]["level"] != "good"
    assert any("covers only 5" in reason for reason in report["verdict"]["reasons"])
    assert "scenes" not in report["inputs"]["ms"]
    assert len(read(tmp_path / "out.quality.tif").data) == 2


@pytest.mark.parametrize(("span", "gap", "share"), [((0, 72), 0, 1), ((36, 108), 0, 0.5), ((0, 144), 72, 1)])
def test_coverage_counts_the_valid_hs_within_the_bounds(tmp_path, span, gap, share):
    path, [ms] = written(tmp_path, [columns(scene(), 0, 72)])
    covered(hs(), np.s_[:, (SHAPE[1] - gap) // 4 :], np.nan).write(path)
    bounds = " ".join(map(str, (*GRID * (span[0], SHAPE[0]), *GRID * (span[1], 0))))
    report = json.loads(cli("inspect", path, ms, "--bounds", bounds, "--json", *QUICK_FLAGS).stdout)
    assert report["output"]["hs_coverage"] == pytest.approx(share, abs=0.06)


def test_bounds_within_the_second_tile_need_no_first(tmp_path):
    bounds = (*GRID * (100, 64), *GRID * (140, 8))
    cube, report = fused(tmp_path, west(), east(), config=QUICK_KEYS, bounds=bounds)
    assert cube.shape[1:] == (56, 40)
    assert [own["share"] for own in report["inputs"]["ms"]["scenes"]] == [0, 1]
    assert report["warnings"] == []


def test_inspect_lists_the_scenes(tmp_path):
    path, scenes = written(tmp_path, [west(), east()])
    text = " ".join(cli("inspect", path, *scenes, *QUICK_FLAGS).stdout.split())
    assert "a mosaic of 2 scenes" in text
    assert "shift 0.00 rows, 0.00 columns" in text
    assert "HS covered 100%" in text


def test_batch_and_xarray_give_what_fuse_does(tmp_path):
    def labelled(raster):
        rows, across = (np.arange(size) + 0.5 for size in raster.data.shape[1:])
        coords = {"y": (raster.transform * (0, rows))[1], "x": (raster.transform * (across, 0))[0]}
        return xr.DataArray(raster.data.astype("float32"), coords, ("band", "y", "x"), attrs={"crs": "EPSG:32632"})

    cube = fused(tmp_path, west(), east(), config=QUICK_KEYS, quality=True)[0]
    array = hsmsfuse.fuse_xarray(labelled(hs()), [labelled(west()), labelled(east())], QUICK_KEYS, quality=True)
    np.testing.assert_allclose(array, cube, atol=1e-5)
    assert np.array_equal(array.guide_scene, read(tmp_path / "out.quality.tif").data[2])

    (tmp_path / "pairs.csv").write_text("name,hs,ms\nboth,hs.tif,scene1.tif;scene2.tif\n")
    cli("batch", tmp_path / "pairs.csv", "-o", tmp_path / "cubes", *QUICK_FLAGS)
    assert np.array_equal(read(tmp_path / "cubes/both.tif").data, cube)
