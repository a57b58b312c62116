"""The writers alone, against what GDAL and Spectral Python read back."""

import json
import os
import signal
import subprocess
import threading

import numpy as np
import pytest
import rasterio
import spectral
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.enums import ColorInterp
from support import GRID, UTM

from hsmsfuse import InputError
from hsmsfuse.base.cube import Band, Grid, windows
from hsmsfuse.base.resources import Resources
from hsmsfuse.io.output import copying
from hsmsfuse.io.output.blocks import block_shape
from hsmsfuse.io.output.description import Description, Origin
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.io.output.target import make_target
from hsmsfuse.io.output.writer import raster_writer

BANDS = [Band(f"b{at}", at, 10, at < 1000, scale=1e-4, unit="sr") for at in (475, 545, 900, 635, 1600)]
ORIGIN = Origin("2022-07-24T10:45:26Z", {"hs": ["é {x}=;<&.tif"]}, {"preset": "auto", "psf": {"type": "box"}})


def cube(shape=(70, 300), dtype="int16", nodata=-9999, top=5000):
    stored = np.random.default_rng(0).integers(1, top, (len(BANDS), *shape)).astype(dtype)
    stored[:, :33, :45] = stored[4] = nodata
    return stored, Encoding(np.dtype(dtype), nodata, BANDS)


def written(folder, stored, encoding, name="a.tif", format=None, tile=32, workers=1, order=list, **options):
    target, grid, warnings = make_target(folder / name, format, None, options), Grid(stored.shape[1:], GRID, UTM), []
    with raster_writer(target, folder, grid, encoding, tile, ORIGIN, Resources(workers, 10**9), warnings) as write:
        for window in order(list(windows(grid.whole, tile))):
            write(window, stored[:, window[0], window[1]])
    return target.path, warnings


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    st.tuples(st.integers(1, 150), st.integers(1, 700)),
    st.sampled_from([16, 48, 64, 256]),
    st.sampled_from(
        [("uint8", 255), ("int8", -128), ("uint16", 0), ("int32", -1), ("float32", np.nan), ("float64", -9)]
    ),
    st.sampled_from(
        [{}, {"BIGTIFF": "YES"}, {"COMPRESS": "ZSTD", "PREDICTOR": 2}, {"COMPRESS": "LZW", "SPARSE_OK": 0}]
    ),
    st.sampled_from([list, reversed]),
)
def test_any_geotiff_reads_back_exactly(tmp_path_factory, shape, tile, kind, options, order):
    stored, encoding = cube(shape, *kind, top=120)
    path, _ = written(tmp_path_factory.mktemp("out"), stored, encoding, tile=tile, order=order, **options)
    with rasterio.open(path) as dataset:
        np.testing.assert_array_equal(dataset.read(), stored)


@pytest.mark.parametrize(
    ("name", "format", "options"),
    [
        ("a.tif", None, {}),
        ("a.tif", None, {"COMPRESS": "DEFLATE"}),
        ("a.tif", None, {"TILED": "NO", "INTERLEAVE": "PIXEL"}),
        ("a.tif", "COG", {}),
        ("a.bil", None, {}),
    ],
)
def test_a_cube_explains_itself(tmp_path, name, format, options):
    stored, encoding = cube()
    path, warnings = written(tmp_path, stored, encoding, name, format, **options)
    with rasterio.open(path) as dataset:
        np.testing.assert_array_equal(dataset.read(), stored)
        assert (dataset.transform, dataset.crs, dataset.nodata, dataset.scales) == (GRID, UTM, -9999, (1e-4,) * 5)
        colours = [
            dataset.colorinterp.index(colour) for colour in (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
        ]
        assert colours == [3, 1, 0] and float(dataset.tags(2)["wavelength"]) == 545 and not warnings
        valid = stored[1][stored[1] != -9999]
        figures = [float(dataset.tags(2)[f"STATISTICS_{key}"]) for key in ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV")]
        assert figures == pytest.approx([valid.min(), valid.max(), valid.mean(), valid.std()], rel=1e-10)
        assert float(dataset.tags(2)["STATISTICS_VALID_PERCENT"]) == pytest.approx(100 * valid.size / stored[1].size)
        assert "STATISTICS_MEAN" not in dataset.tags(5)
        if dataset.driver == "GTiff":
            assert [dataset.tags(band)["bbl"] for band in (4, 5)] == ["1", "0"] and dataset.units[0] == "sr"
            assert dataset.tags()["ACQUISITIONDATETIME"] == ORIGIN.acquired
            assert json.loads(dataset.tags()["HSMSFUSE_INPUTS"]) == ORIGIN.inputs
            assert json.loads(dataset.tags()["HSMSFUSE_SETTINGS"]) == ORIGIN.settings
            assert dataset.tags()["TIFFTAG_SOFTWARE"].startswith("hsmsfuse ") and os.listdir(tmp_path) == [name]
            return
    image = spectral.open_image(str(path.with_suffix(".hdr")))
    assert image.metadata["acquisition time"] == ORIGIN.acquired and image.metadata["default bands"] == ["4", "2", "1"]
    assert image.metadata["hsmsfuse settings"] == ['"preset": "auto"', '"psf": ("type": "box")']
    assert image.metadata["bbl"] == [1, 1, 1, 1, 0]
    np.testing.assert_allclose(image.read_band(1), stored[1] * 1e-4)


@pytest.mark.parametrize(("name", "format"), [("a.tif", None), ("a.img", None), ("a.tif", "COG")])
def test_a_cube_needs_no_georeferencing(tmp_path, name, format):
    stored, encoding = cube()
    with raster_writer(
        make_target(tmp_path / name, format), tmp_path, grid := Grid(stored.shape[1:]), encoding
    ) as write:
        write(grid.whole, stored)
    with rasterio.open(tmp_path / name) as dataset:
        assert (dataset.read() == stored).all() and dataset.transform.is_identity and not dataset.crs


def test_a_cog_has_overviews_that_average_the_valid_values(tmp_path):
    stored, encoding = cube((70, 601), nodata=0)
    stored[0, 40:42, 100:102] = [[-3, 3], [0, 0]]
    path, _ = written(tmp_path, stored, encoding, format="COG")
    with rasterio.open(path) as dataset, rasterio.open(path, overview_level=0) as half:
        assert dataset.overviews(1) == [2, 4] and dataset.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        averaged = half.read()
    means = np.rint(np.ma.masked_equal(stored[:, :, :200], 0).reshape(5, 35, 2, 100, 2).mean((2, 4)).filled(0))
    means[0, 20, 50] = 3
    np.testing.assert_array_equal(averaged[:, :, :100], means)
    np.testing.assert_array_equal(averaged[1, -1, -1], np.rint(stored[1, -2:, -2:].mean()))


def test_a_cube_that_lacks_a_colour_claims_none():
    bands = [Band(wavelength=470), Band(wavelength=550), Band(wavelength=640, good=False), Band(wavelength=800), Band()]
    assert Description(Grid((1, 1)), Encoding(np.dtype("int16"), 0, bands)).true_colour == []


@pytest.mark.parametrize(("format", "options"), [(None, {"COMPRESS": "DEFLATE"}), ("COG", {})])
def test_the_bytes_do_not_depend_on_the_workers(tmp_path, monkeypatch, format, options):
    monkeypatch.setattr("hsmsfuse.base.progress._PART_BYTES", 100)  # so that threads share even these blocks
    paths = [written(tmp_path, *cube(), f"{count}.tif", format, workers=count, **options)[0] for count in (1, 3)]
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_blocks_waste_little_and_empty_ones_nothing(tmp_path):
    for side in (1000, 1201, 3200, 3600, 10980):
        height, width = block_shape((side, side), 512, False)
        assert 512 % height == 0 and (side + -side % height) * (side + -side % width) < 1.04 * side**2
    stored, encoding = cube((64, 1200))
    stored[:, :, 480:] = -9999
    assert written(tmp_path, stored, encoding)[0].stat().st_size < stored[:4, :, :480].nbytes + 20_000


def test_a_missing_tile_is_never_passed_off_as_a_gap(tmp_path):
    with pytest.raises(RuntimeError, match="did not cover"):
        written(tmp_path, *cube(), order=lambda tiles: tiles[1:])


@pytest.mark.parametrize(
    ("nodata", "top", "options", "word"),
    [
        (0, 5000, {"NBITS": 12}, "NBITS=12 would clip"),
        (65535, 4000, {"NBITS": 12}, "NBITS=12 would turn gaps into values"),
    ],
)
def test_an_option_that_clips_or_moves_gaps_is_refused(tmp_path, nodata, top, options, word):
    with pytest.raises(InputError, match=word):
        written(tmp_path, *cube(dtype="uint16", nodata=nodata, top=top), **options)


def test_an_option_that_costs_precision_says_how_much(tmp_path):
    assert written(tmp_path, *cube(dtype="uint16", nodata=0, top=4000), NBITS=12)[1] == []
    stored, encoding = cube(dtype="float32", nodata=np.nan)
    path, (warning,) = written(tmp_path, stored, encoding, COMPRESS="LERC", MAX_Z_ERROR=4)
    with rasterio.open(path) as dataset:
        worst = np.nanmax(np.abs(dataset.read() - stored)) * 1e-4
    assert "MAX_Z_ERROR=4" in warning and f"up to {worst:.3g}." in warning


def test_ctrl_c_does_not_wait_for_the_copy(tmp_path, monkeypatch):
    children, start = [], subprocess.Popen

    def interrupted(*arguments, **options):
        children.append(start(*arguments, **options))
        threading.Timer(0.1, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]).start()
        return children[0]

    monkeypatch.setattr(copying, "_COPY", "import time; time.sleep(600)")
    monkeypatch.setattr(subprocess, "Popen", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        written(tmp_path, *cube(), format="COG")
    signal.signal(signal.SIGINT, before)
    assert children[0].returncode == -signal.SIGKILL


@pytest.mark.parametrize(("format", "advised"), [(None, True), ("COG", False)])
def test_only_a_final_file_is_sent_on_to_the_disk_and_a_refusal_does_no_harm(tmp_path, monkeypatch, format, advised):
    def refuse(*arguments):
        calls.append(arguments)
        raise OSError

    calls, plain = [], written(tmp_path, *cube(), "plain.tif", format)[0]
    monkeypatch.setattr("hsmsfuse.io.output.writer._CACHED_BYTES", 0)
    monkeypatch.setattr(os, "posix_fadvise", refuse)
    assert written(tmp_path, *cube(), "sent.tif", format)[0].read_bytes() == plain.read_bytes()
    assert bool(calls) == advised
