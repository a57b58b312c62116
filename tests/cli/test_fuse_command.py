import json
import os
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime
from functools import partial
from html.parser import HTMLParser

import numpy as np
import pytest
import rasterio
import spectral
from click.shell_completion import ShellComplete
from rasterio.transform import Affine
from support import COMMAND, GRID, ROOT, UTM, PairFiles, cli, observe_hs, observe_ms, process, read, rmse, srf, truth
from tiny import QUICK, QUICK_FLAGS, QUICK_KEYS, rasters, tiny_pair

import hsmsfuse
from hsmsfuse.cli import main

HS, MS = observe_hs(truth()), observe_ms(truth())


def test_the_output_keeps_the_hs_description_and_the_report_is_whole(pair):
    HS.write(pair.hs, "int16", -32768, 1e-4)
    result = pair.fuse("--reference", pair.reference, **QUICK)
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
    assert shlex.split(report["command"])[:3] == ["hsmsfuse", "fuse", str(pair.hs)]
    assert abs((datetime.now(UTC) - datetime.fromisoformat(report["date"])).total_seconds()) < 3600
    assert "RMSE" in result.stdout and "\r" not in result.stderr


def test_the_api_writes_what_the_command_does(tmp_path):
    pair, (hs, ms, _) = tiny_pair(tmp_path), rasters()
    assert pair.fuse("--quiet", tile_size=32).output == ""
    report = hsmsfuse.fuse(pair.hs, pair.ms, pair.folder / "api.tif", {"tile_size": 32}, workers=1)
    assert (pair.folder / "api.tif").read_bytes() == (pair.folder / "out.tif").read_bytes()
    assert report == json.loads((pair.folder / "api.report.json").read_text())
    np.testing.assert_array_equal(hsmsfuse.fuse_arrays(hs.data, ms.data, {"tile_size": 32})[0], pair.result.data)


@pytest.mark.parametrize("name", ["cube.img", "cube.bil", "cube.hdr"])
def test_envi_output_opens_in_spectral_python_and_gdal(pair, name):
    with rasterio.open(HS.write(pair.hs, "int16", -32768, 1e-4), "r+") as dataset:
        dataset.set_band_description(1, "a, b}\nsamples = 1")
    pair.fuse(**QUICK)
    pair.fuse(out=name, tile_size=32, **QUICK)
    image = spectral.open_image(str(pair.folder / "cube.hdr"))
    assert image.bands.centers == truth().wavelengths.tolist() and image.bands.bandwidths[0] == 9.5
    assert image.metadata["band names"][:2] == ["a; b) samples - 1", "channel 2"]
    np.testing.assert_allclose(image.read_band(7), pair.result.data[7], atol=2.1e-4)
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


@pytest.mark.parametrize(
    ("out", "format", "limit"),
    [
        ("out.tif", "GTiff", -100),
        ("out.tif", "COG", -100),
        ("out.img", "ENVI", -100),
        ("out.img", "ENVI", 1),
        ("out.img", "ENVI", 300),
    ],
)
def test_a_write_that_fails_leaves_the_earlier_output(tmp_path, out, format, limit):
    """A limit below zero counts from the end. The uncompressed COG outgrows the file that it is copied from."""
    pair, more = tiny_pair(tmp_path), ["--format", format, *["--co=COMPRESS=NONE"] * (format == "COG")]
    pair.fuse(*more, out=out, **QUICK)
    before, listing = (pair.folder / out).read_bytes(), pair.listing()
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit % len(before), usual[1]))
    try:
        done = pair.fuse(*more, out=out, code=1, **QUICK)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert "disk full" in done.stderr
    assert (pair.folder / out).read_bytes() == before and pair.listing() == listing


@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_signal_leaves_the_earlier_output(pair, kind):
    pair.fuse(**QUICK)
    before, listing = (pair.folder / "out.tif").read_bytes(), pair.listing()
    slow = [*QUICK_FLAGS, "--set", "tile_size=16", "--set", "iterations=30"]
    command = [*COMMAND, "fuse", pair.hs, pair.ms, "-o", pair.folder / "out.tif", *slow]
    heed = partial(signal.signal, min(kind, signal.SIGINT), signal.SIG_DFL)  # a background job may inherit it ignored
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as child:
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


def test_help_is_whole_and_set_completes_its_keys():
    summary = " ".join(cli("-h").stdout.split())
    for name, command in main.commands.items():
        assert " ".join(command.help.split("\n\n")[0].split()) in summary and "Usage" in cli(name, "-h").stdout
    offered = ShellComplete(main, {}, "hsmsfuse", "").get_completions(["fuse", "--set"], "snr")
    assert [item.value for item in offered] == ["snr_hs=", "snr_ms="]


def test_bounds_set_the_key_in_every_command(tmp_path):
    pair, edges = tiny_pair(tmp_path), [700_080, 4_999_600, 700_560, 4_999_920]
    pair.fuse("--bounds", " ".join(map(str, edges)), **QUICK)
    inspected = pair.inspect("--bounds", str(edges), *QUICK_FLAGS)
    called = hsmsfuse.fuse(pair.hs, pair.ms, tmp_path / "api.tif", QUICK_KEYS, bounds=edges)
    assert [report["settings"]["bounds"] for report in (pair.report, inspected, called)] == [edges] * 3
    assert "left, bottom, right, top" in pair.fuse("--bounds", "1 2 3", code=2).stderr


def test_accented_names_work_in_an_ascii_locale(tmp_path):
    (tmp_path / "été").mkdir()
    pair = tiny_pair(tmp_path / "été")
    (pair.folder / "pairs.csv").write_text("name,hs,ms\nØrsted,hs.tif,ms.tif", "utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "ascii"}
    done = process("batch", pair.folder / "pairs.csv", "-o", pair.folder, "-f", "envi", *QUICK_FLAGS, env=ascii_only)
    assert done.returncode == 0 and "Ørsted.hdr" in pair.listing(), done.stderr
    assert "UTF-8" in pair.fuse(out="\udce9.tif", code=2).stderr


def test_the_makefile_recipe_in_parallel(tmp_path):
    for name in "ab":
        (tmp_path / "scenes" / name).mkdir(parents=True)
        tiny_pair(tmp_path / "scenes" / name)
    table = tmp_path / "odd #$=: name.csv"
    np.savetxt(table, srf()[:, ::2], delimiter=",")
    (tmp_path / "c.yaml").write_text(json.dumps(QUICK_KEYS | {"srf": table.name}))
    make = ["make", "-f", ROOT / "configs/archive.mk", "-C", tmp_path, f"HSMSFUSE={' '.join(COMMAND)}", "CONFIG=c.yaml"]
    subprocess.run([*make, "-j", "2"], check=True)
    assert (tmp_path / "fused/a.tif").read_bytes() == (tmp_path / "fused/b.tif").read_bytes()
    for path in (tmp_path / "scenes/b/ms.tif", table):
        assert subprocess.run([*make, "-q"]).returncode == 0
        os.utime(path, (time.time() + 100,) * 2)
        assert subprocess.run([*make, "-q"]).returncode == 1
        os.utime(path, (1e9, 1e9))
    table.unlink()
    assert subprocess.run([*make, "-q"]).returncode == 1
