"""What a run may replace, and what it must notice."""

import errno
import fcntl
import json
import os
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import spectral
from support import cli, read
from tiny import QUICK, QUICK_FLAGS, QUICK_KEYS, rasters, tiny_pair

import hsmsfuse
from hsmsfuse import pipeline
from hsmsfuse.io.output import staging
from hsmsfuse.io.output.target import make_target


@pytest.fixture
def pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tiny_pair(tmp_path)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def nested_vrt(folder):
    rasterio.shutil.copy(folder / "hs.tif", folder / "inner.vrt", driver="VRT")
    (folder / "outer.vrt").write_text((folder / "inner.vrt").read_text().replace("hs.tif", "inner.vrt"))


@pytest.mark.parametrize(
    ("hs", "more"),
    [
        ("outer.vrt", ["-o", "hs.tif"]),
        ("GTIFF_DIR:1:hs.tif", ["-o", "hs.tif"]),
        ("/vsizip/hs.zip/hs.tif", ["-o", "hs.zip", "-f", "gtiff"]),
        ("hs.tif", ["-o", "hs.img"]),
        ("hs.tif", ["-o", "hard.tif"]),
        ("hs.tif", ["-o", "a.tif", "--depfile", "ms.tif"]),
        ("a.quality.tif", ["-o", "a.tif", "--quality"]),
        ("hs.tif", ["-o", "reference.img"]),
    ],
)
def test_nothing_that_was_read_or_is_anothers_is_overwritten(pair, hs, more):
    nested_vrt(pair.folder)
    with zipfile.ZipFile("hs.zip", "w") as archive:
        archive.write("hs.tif")
    for name in ("hs.hdr", "reference.hdr"):
        (pair.folder / name).write_text("ENVI\nsamples = 16\nlines = 12\nbands = 25\n")
    os.link("ms.tif", "hard.tif")
    rasters()[0].write("a.quality.tif")
    before = contents(pair.folder)
    assert "would be overwritten" in cli("fuse", hs, "ms.tif", *more, code=2).stderr
    assert contents(pair.folder) == before


def rewrite_keeping_dates(path):
    status = path.stat()
    rasters()[0].having(data=rasters()[0].data * 2).write(path, nodata=-9999)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize("change", [rewrite_keeping_dates, lambda path: os.truncate(path, 500), os.unlink])
@pytest.mark.parametrize("stage", ["fit", "apply"])
def test_an_input_that_changes_during_the_run_costs_the_run(pair, monkeypatch, change, stage):
    nested_vrt(pair.folder)
    real = getattr(pipeline, stage)
    monkeypatch.setattr(pipeline, stage, lambda *arguments: (change(pair.hs), real(*arguments))[1])
    assert "hs.tif changed while" in cli("fuse", "outer.vrt", "ms.tif", "-o", "out.tif", *QUICK_FLAGS, code=2).stderr
    assert not list(pair.folder.glob("*out*.tif")) and not list(pair.folder.glob(".hsms*"))


def test_two_cubes_of_one_stem_keep_their_own_reports(pair):
    pair.fuse("--quality", **QUICK)
    (pair.folder / "out.report.html").write_text("the page of out.tif")
    before = contents(pair.folder)
    for more in (["--quality"], []):
        pair.fuse(*more, out="out.img", **QUICK)
        assert before.items() <= contents(pair.folder).items()
        assert (pair.folder / "out.img.quality.tif").exists() == bool(more)
    assert json.loads((pair.folder / "out.img.report.json").read_text())["output"]["format"] == "ENVI"
    pair.fuse(**QUICK)
    assert {"out.hdr", "out.img.report.json"} <= set(pair.listing()) and "out.report.html" not in pair.listing()


@pytest.mark.parametrize(("other", "stays"), [("out.rfl", True), ("out.img", True), ("out.txt", False)])
def test_a_header_goes_with_a_replaced_geotiff_unless_it_may_be_anothers(tmp_path, other, stays):
    for name in ("out.tif", "out.hdr", other):
        (tmp_path / name).touch()
    assert (tmp_path / "out.hdr" in make_target(tmp_path / "out.tif").outdated) != stays


def test_a_linked_output_is_written_through(pair):
    pair.fuse("--quality", "--dtype=float64", out="store/real.tif", **QUICK)
    os.symlink("store/real.tif", "out.tif")
    pair.fuse(**QUICK)
    with rasterio.open("store/real.tif") as dataset:
        assert os.path.islink("out.tif") and dataset.dtypes[0] == pair.report["output"]["dtype"] == "float32"
    assert os.listdir("store") == ["real.tif"]
    os.symlink("store/real.img", "link.img")
    assert "its header is not" in pair.fuse(out="link.img", code=2).stderr


def test_the_quality_raster_comes_and_goes_with_its_cube(pair):
    hs, ms, _ = rasters()
    holed = ms.data.copy()
    holed[:, 32:, :32] = np.nan  # a whole tile
    ms.having(data=holed).write(pair.ms)
    pair.fuse("--quality", tile_size=32, **QUICK)
    with rasterio.open(pair.report["output"]["quality"]) as dataset:
        assert dataset.name == str(pair.folder / "out.quality.tif") and np.isnan(dataset.nodata)
        assert (dataset.dtypes, dataset.descriptions) == (("float32",) * 2, ("expected error", "guide weight"))
        assert (dataset.transform, dataset.crs) == (pair.result.transform, pair.result.crs)
        layers = dataset.read()
    assert (np.isnan(layers) == np.isnan(pair.result.data[0])).all()
    pair.fuse(**QUICK)
    assert "out.quality.tif" not in pair.listing() and pair.report["output"]["quality"] is None
    hs.write("out.quality.tif")
    pair.fuse(**QUICK)
    assert "out.quality.tif" in pair.listing()


@pytest.mark.parametrize(("out", "dtype"), [("a.tif", None), ("a.img", None), ("a.img", "int16")])
def test_gains_and_offsets_by_band_give_physical_values_in_every_reader(pair, out, dtype):
    pair.fuse(**QUICK)
    hs = rasters()[0]
    gains, offsets = np.linspace(2e-5, 6e-5, 25), np.linspace(-0.1, -0.2, 25)
    hs.having(data=(hs.data - offsets[:, None, None]) / gains[:, None, None]).write(pair.hs, "uint16", 0)
    with rasterio.open(pair.hs, "r+") as dataset:
        dataset.scales, dataset.offsets = gains, offsets
    report = hsmsfuse.fuse(pair.hs, pair.ms, out, QUICK_KEYS, dtype=dtype, reference="out.tif")
    np.testing.assert_allclose(read(out).data, pair.result.data, atol=2e-3)
    assert report["metrics"]["rmse"] < 5e-4
    if out == "a.img":
        loaded = spectral.open_image("a.hdr").load()
        np.testing.assert_allclose(np.asarray(loaded).transpose(2, 0, 1), read(out).data, atol=1e-6)


def test_the_cube_records_its_origin_without_the_folders(pair):
    with rasterio.open(pair.hs, "r+") as dataset:
        dataset.update_tags(ns="IMAGERY", ACQUISITIONDATETIME="2022-07-24 10:45:26")
    (pair.folder / "centres.txt").write_text("\n".join(map(str, rasters()[0].wavelengths)))
    pair.fuse(wavelengths="centres.txt", **QUICK)
    with rasterio.open("out.tif") as dataset:
        tags = dataset.tags()
    assert tags["ACQUISITIONDATETIME"].startswith("2022-07-24T10:45:26")
    assert json.loads(tags["HSMSFUSE_INPUTS"]) == {"hs": ["hs.tif"], "ms": ["ms.tif"]}
    assert {"wavelengths": "centres.txt", "rough": "hardie"}.items() <= json.loads(tags["HSMSFUSE_SETTINGS"]).items()


def test_a_page_that_fails_does_not_cost_the_cube(pair, monkeypatch):
    (pair.folder / "out.report.html").write_text("old")
    monkeypatch.setattr("hsmsfuse.report.page.scene_page", lambda *arguments: 1 / 0)
    assert "page could not be made (ZeroDivisionError" in pair.fuse("--html", **QUICK).stderr
    assert np.isfinite(pair.result.data).all() and "out.report.html" not in pair.listing()
    assert "page could not be made" in pair.report["warnings"][-1]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_a_live_stage_stays_and_an_old_one_goes(tmp_path, monkeypatch, code):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    old = tmp_path / ".hsmsfuse-partial-old"
    old.mkdir()
    (old / ".lock").touch()
    os.utime(old / ".lock", (0, 0))
    with staging.staged(tmp_path) as stage:
        (stage / "a").write_text("a")
        staging.write_text(tmp_path / "b", "b")
        monkeypatch.undo()
        staging.sweep(tmp_path)  # as a machine that has locks would
    assert contents(tmp_path) == {"a": b"a", "b": b"b"}
