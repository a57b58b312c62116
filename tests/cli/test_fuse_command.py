import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from html.parser import HTMLParser

import numpy as np
import pytest
import rasterio
import spectral
from rasterio.transform import Affine
from support import COMMAND, GRID, ROOT, UTM, PairFiles, cli, observe_hs, observe_ms, process, read, rmse, truth

import hsmsfuse

HS, MS = observe_hs(truth()), observe_ms(truth())
QUICK = {"iterations": 0, "rough": "hardie", "denoise": "off", "shift": "off", "psf": "{type: gaussian, sigma: 1.8}"}


def test_the_output_keeps_the_hs_description_and_the_report_is_whole(pair):
    HS.write(pair.hs, "int16", -32768, 1e-4)
    result = pair.fuse("--reference", pair.reference)
    with rasterio.open(pair.folder / "out.tif") as dataset:
        assert (dataset.dtypes[0], dataset.nodata, dataset.scales[0], dataset.crs) == ("int16", -32768, 1e-4, UTM)
        assert dataset.descriptions[2] == "channel 3" and dataset.tags(3)["fwhm"] == "9.5"
        assert float(dataset.tags(1, ns="IMAGERY")["CENTRAL_WAVELENGTH_UM"]) == pytest.approx(0.40002)
    np.testing.assert_array_equal(pair.result.wavelengths, truth().wavelengths)
    report = pair.report
    fields = (
        "schema_version versions warnings inputs output settings sensors metrics wald objective consistency seconds"
    )
    assert set(fields.split()) <= set(report)
    assert report["metrics"]["rmse"] == pytest.approx(rmse(pair.result.data, margin=0), rel=1e-4)
    assert "RMSE" in result.stdout and "tiles" in result.stderr and "\r" not in result.stderr


def test_the_api_writes_what_the_command_does(pair):
    assert pair.fuse("--quiet", tile_size=32).output == ""
    report = hsmsfuse.fuse(pair.hs, pair.ms, pair.folder / "api.tif", {"tile_size": 32}, workers=1)
    assert (pair.folder / "api.tif").read_bytes() == (pair.folder / "out.tif").read_bytes()
    assert report == json.loads((pair.folder / "api.report.json").read_text())
    np.testing.assert_array_equal(hsmsfuse.fuse_arrays(HS.data, MS.data, {"tile_size": 32})[0], pair.result.data)


@pytest.mark.parametrize("name", ["cube.img", "cube.bil", "cube.hdr"])
def test_envi_output_opens_in_spectral_python_and_gdal(pair, name):
    with rasterio.open(HS.write(pair.hs, "int16", -32768, 1e-4), "r+") as dataset:
        dataset.set_band_description(1, "a, b}\nsamples = 1")
    pair.fuse(**QUICK)
    pair.fuse(out=name, tile_size=32, **QUICK)
    image = spectral.open_image(str(pair.folder / "cube.hdr"))
    assert image.bands.centers == truth().wavelengths.tolist() and image.bands.bandwidths[0] == 9.5
    assert image.metadata["band names"][:2] == ["a; b) samples - 1", "channel 2"]
    np.testing.assert_allclose(image.read_band(7) * 1e-4, pair.result.data[7], atol=2.1e-4)
    written = read(image.filename)
    np.testing.assert_allclose(written.data, pair.result.data, atol=5e-4)
    assert (written.transform, written.crs) == (GRID, UTM)


def test_cog_creation_options_and_another_type(pair):
    pair.fuse(**QUICK)
    pair.fuse(
        "--format", "cog", "--dtype", "uint16", "--co", "compress=LZW", "--co", "BLOCKSIZE=128", out="c.tif", **QUICK
    )
    with rasterio.open(pair.folder / "c.tif") as dataset:
        structure = dataset.tags(ns="IMAGE_STRUCTURE")
        assert (structure["LAYOUT"], structure["COMPRESSION"], dataset.dtypes[0]) == ("COG", "LZW", "uint16")
        assert dataset.tags(1, ns="IMAGERY") and dataset.tags(1)["wavelength"] == "400.02"
    np.testing.assert_allclose(read(pair.folder / "c.tif").data, pair.result.data, atol=6e-5)


def test_sidecars_of_an_earlier_output_go_with_it(pair):
    (pair.folder / "out.tif.aux.xml").write_text("<PAMDataset><GeoTransform>0,1,0,0,0,1</GeoTransform></PAMDataset>")
    (pair.folder / "out.tif").write_text("old")
    pair.fuse(**QUICK)
    assert pair.result.transform == GRID


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["-o", "hs.tif"], "is an input"),
        (["-o", "link.tif"], "is an input"),
        (["-o", "out.png"], "--format"),
        (["--reference", "reference.tif", "-o", "reference.tif"], "is an input"),
        (["--reference", "ms.tif"], "4 bands"),
        (["--co", "COMPRES=LZW"], "COMPRES"),
        (["--co", "COMPRESS=zap"], "ZAP"),
        (["--set", "decimation=3"], "decimation"),
        (["--set", "snr_hs=[1,2]"], "snr_hs"),
        (["--set", "subspace=99"], "subspace"),
        (["-c", "none.yaml"], "none.yaml"),
        (["--set", "ms_bands=9"], "ms_bands"),
        (["--set", "psf={type: gaussian, sigma: 25}"], "not metres"),
        (["--set", "shift=[500, 0]"], "the key shift"),
        (["-o", "out.img", "--dtype", "int8"], "int8"),
        (["--memory", "1M"], "memory"),
        (["-o", "hs.tif/out.tif"], "hs.tif"),
    ],
)
def test_bad_arguments_exit_2_and_change_nothing(pair, monkeypatch, arguments, word):
    monkeypatch.chdir(pair.folder)
    os.symlink("ms.tif", "link.tif")
    before = {path: path.read_bytes() for path in pair.folder.iterdir()}
    assert word in pair.fuse(*arguments, code=2).stderr
    assert {path: path.read_bytes() for path in pair.folder.iterdir()} == before


@pytest.mark.parametrize(
    ("hs", "ms", "word"),
    [
        (MS, HS, "swap"),
        (HS.having(transform=HS.transform * Affine.translation(500, 0)), MS, "overlap"),
        (HS.having(crs="EPSG:32760"), MS, "overlap"),
        (HS.having(data=HS.data * np.nan), MS, "hs.tif: no valid"),
        (HS, MS.having(data=MS.data * 0), "ms.tif: every pixel is the same"),
    ],
)
def test_a_mismatched_pair_exits_2(tmp_path, hs, ms, word):
    assert word in PairFiles.write(tmp_path, hs, ms).fuse(code=2).stderr


def test_an_envi_output_never_takes_another_files_header(pair):
    pair.fuse(out="cube.img", **QUICK)
    assert "cube.img" in pair.fuse(out="cube.bsq", code=2).stderr


def test_too_little_disk_is_seen_before_starting(pair, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(10**9, 10**9, 1000))
    assert "disk space" in pair.fuse(code=1).stderr


@pytest.mark.parametrize(("out", "short_by"), [("out.tif", 1_000_000), ("out.tif", 100), ("out.img", 100)])
def test_a_write_that_fails_leaves_the_earlier_output(pair, out, short_by):
    pair.fuse(out=out, **QUICK)
    before, listing = (pair.folder / out).read_bytes(), pair.listing()
    limit = len(before) - short_by
    done = process(
        "fuse",
        pair.hs,
        pair.ms,
        "-o",
        pair.folder / out,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 1 and "disk full" in done.stderr and "Traceback" not in done.stderr
    assert (pair.folder / out).read_bytes() == before and pair.listing() == listing


@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_earlier_output(pair, kind):
    pair.fuse(**QUICK)
    before, listing = (pair.folder / "out.tif").read_bytes(), pair.listing()
    slow = ["--set", "tile_size=16", "--set", "iterations=30"]
    command = [*COMMAND, "fuse", pair.hs, pair.ms, "-o", pair.folder / "out.tif", *slow]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job inherits it ignored
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as child:
        while not list(pair.folder.glob(".hsmsfuse-partial-*/out.tif")):
            assert child.poll() is None
            time.sleep(0.01)
        child.send_signal(kind)
        message = child.stderr.read()
    assert (pair.folder / "out.tif").read_bytes() == before
    if kind == signal.SIGKILL:
        pair.fuse(**QUICK)
    else:
        assert child.returncode == 1 and "Interrupted" in message and "Traceback" not in message
    assert pair.listing() == listing


def test_the_page_is_self_contained_and_escapes_names(pair):
    name = "<script>x & $y^$"
    pair.fuse("--html", "--wald", "--reference", pair.reference, out=f"{name}.tif", tile_size=48, shift="[0.9, 0]")
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, values: tags.append((tag, dict(values))), texts.append
    parser.feed((pair.folder / f"{name}.report.html").read_text())
    sources = [values["src"] for tag, values in tags if "src" in values]
    assert len(sources) == 10 and all(source.startswith("data:image/png") for source in sources)
    assert not {"script", "link"} & {tag for tag, _ in tags} and f"{name}.tif" in texts


def test_help_imports_nothing_heavy():
    code = "import sys, hsmsfuse.cli; print({'numpy', 'rasterio', 'yaml'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert "batch" in cli("--help").stdout


def test_the_makefile_recipe_in_parallel(pair):
    for name in "ab":
        shutil.copytree(pair.folder, pair.folder / "scenes" / name, ignore=shutil.ignore_patterns("scenes"))
    make = ["make", "-f", ROOT / "configs/archive.mk", "-C", pair.folder, f"HSMSFUSE={' '.join(COMMAND)}"]
    subprocess.run([*make, "-j", "2"], check=True)
    assert (pair.folder / "fused/a.tif").read_bytes() == (pair.folder / "fused/b.tif").read_bytes()
    assert subprocess.run([*make, "-q"]).returncode == 0
    (pair.folder / "scenes/b/ms.tif").touch()
    assert subprocess.run([*make, "-q"]).returncode == 1
