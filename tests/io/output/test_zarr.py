"""Zarr out, as xarray and GDAL see it, and Zarr in."""

import json
import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from rasterio.crs import CRS
from rasterio.transform import Affine
from support import COMMAND, GRID, UTM, cli, read
from tiny import QUICK, QUICK_FLAGS, rasters, tiny_pair, wait_for

from hsmsfuse import InputError
from hsmsfuse.base import extras
from hsmsfuse.base.cube import Band, Grid, windows
from hsmsfuse.io.image import open_image
from hsmsfuse.io.output import staging
from hsmsfuse.io.output.description import Origin
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.io.output.target import make_target
from hsmsfuse.io.output.writer import raster_writer

HS, MS, _ = rasters()
BANDS = [Band("", 400.5 + 10 * at, 9, at != 3, scale=1e-4, offset=-0.1) for at in range(20)]
DEGREES = Affine(1e-4, 0, -15e-4, 0, -1e-4, 15e-4), CRS.from_epsg(4326)


@pytest.fixture
def pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tiny_pair(tmp_path)


def written(folder, bands=BANDS, place=(GRID, UTM), dtype="int16", nodata=-9999):
    """A store with gaps and true zeros that ends in part of a chunk on every axis, and its physical values."""
    stored = np.random.default_rng(0).integers(0, 9, (len(bands), 70, 300)).astype(dtype)
    stored[:, :64, :256] = nodata
    target, grid = make_target(folder / "a.zarr"), Grid(stored.shape[1:], *place)
    origin = Origin("2022-07-24T10:45:26Z")
    with raster_writer(target, folder, grid, Encoding(np.dtype(dtype), nodata, bands), 32, origin) as write:
        for window in windows(grid.whole, 32):
            write(window, stored[:, window[0], window[1]])
    return target.path, np.where(stored == nodata, np.nan, stored * bands[0].scale + bands[0].offset)


def ours(source):
    with open_image(source) as cube:
        return cube, cube.read(cube.grid.whole)


def contents(store):
    return {str(file.relative_to(store)): file.read_bytes() for file in store.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("place", "dtype", "nodata"), [((GRID, UTM), "int16", -9999), (DEGREES, "float32", np.nan), (DEGREES, "uint8", 255)]
)
def test_xarray_gdal_and_we_read_the_same_cube(tmp_path, place, dtype, nodata):
    path, values = written(tmp_path, BANDS, place, dtype, nodata)
    centres = [band.wavelength for band in BANDS]
    (array,) = xr.open_zarr(path, chunks=None, zarr_format=2).data_vars.values()
    np.testing.assert_allclose(array, values, atol=1e-7)
    assert array.dims == ("wavelength", "y", "x") and list(array.wavelength) == centres
    assert array.encoding["chunks"] == (16, 32, 256) and array.good_wavelengths[3] == 0
    assert (array.x[0], array.y[0]) == place[0] * (0.5, 0.5) and CRS.from_wkt(array.spatial_ref.crs_wkt) == place[1]
    with rasterio.open(path) as dataset:
        assert dataset.crs == place[1] and dataset.transform.almost_equals(place[0], 1e-9)
        assert float(dataset.tags(2)["DIM_wavelength_VALUE"]) == centres[1]
    np.testing.assert_allclose(read(path).data, values, atol=1e-7)
    for name in (path, path / "cube", f'ZARR:"{path}":/cube'):
        cube, found = ours(name)
        np.testing.assert_allclose(found, values, atol=1e-7)
        assert cube.bands == BANDS and cube.grid == Grid((70, 300), *place) and cube.acquired == "2022-07-24T10:45:26Z"


@pytest.mark.parametrize("bands", [[Band()] * 5, [Band(wavelength=500)], [replace(BANDS[0], wavelength=0), *BANDS[1:]]])
def test_a_cube_with_no_grid_and_few_wavelengths(tmp_path, bands):
    path, values = written(tmp_path, bands, (None, None))
    cube, found = ours(path)
    np.testing.assert_allclose(found, values, atol=1e-7)
    assert [band.wavelength for band in cube.bands] == [band.wavelength for band in bands] and not cube.grid.transform


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_that_xarray_wrote_is_read_but_never_replaced(pair, version):
    path, values = written(pair.folder)
    theirs = xr.open_zarr(path, chunks=None).drop_encoding().transpose("y", "x", "wavelength")
    theirs.to_zarr("b.zarr", zarr_format=version, encoding={"cube": {"_FillValue": -5.0}})
    for name in ("b.zarr", "b.zarr/cube"):
        cube, found = ours(name)
        np.testing.assert_allclose(found, values, atol=1e-7)
        assert cube.wavelengths[1] == 410.5 and cube.grid == Grid((70, 300), GRID, UTM)
    assert "not a Zarr store as hsmsfuse wrote it" in pair.fuse(out="b.zarr", code=2).stderr


@pytest.mark.parametrize("options", [{}, {"SINGLE_ARRAY": "NO"}])
@pytest.mark.filterwarnings("ignore:Object at pam.aux.xml")
def test_a_store_that_gdal_wrote_is_read_with_or_without_the_library(tmp_path, monkeypatch, options):
    gaps = np.where(MS.data > 0.2, np.nan, MS.data)
    form = ("int16", -1, 1e-4) if options else ()  # GDAL 3.10 gives a single array no nodata value, and no CRS
    path = MS.having(data=gaps).write(tmp_path / "ms.zarr", *form, driver="Zarr", **options)
    if not options:
        zarr.open_array(path / "ms", mode="r+").attrs["_CRS"] = {"wkt": UTM.to_wkt()}
        zarr.consolidate_metadata(path, zarr_format=2)
    for _ in range(1 if options else 2):
        cube, found = ours(path)
        np.testing.assert_allclose(found, gaps, atol=1e-4)
        assert cube.grid.crs == UTM and cube.grid.transform == GRID
        monkeypatch.setattr(extras, "find_spec", lambda _: None)


def test_a_store_that_is_cut_short_or_damaged_is_refused(tmp_path):
    path, _ = written(tmp_path)
    os.truncate(path / "cube/1.2.0", 100)
    with pytest.raises(InputError, match="damaged or truncated"):
        ours(path)
    (path / "cube/1.2.0").unlink()
    with pytest.raises(InputError, match="1 of its chunks are missing"):
        ours(path)


def test_the_store_holds_the_geotiffs_values_and_is_an_input(pair):
    HS.write(pair.hs, "int16", -9999, 1e-4)
    with rasterio.open(pair.hs, "r+") as dataset:
        dataset.offsets = np.linspace(0, 0.01, 25)  # which no store can say
    pair.fuse(**QUICK)
    pair.fuse("--reference=out.tif", out="out.zarr", **QUICK)
    assert json.loads((pair.folder / "out.zarr.report.json").read_text())["metrics"]["rmse"] < 5e-5
    assert pair.report["output"]["format"] == "GTiff"
    cli("simulate", "out.zarr", "-o", "pair", "-q")
    np.testing.assert_allclose(read("pair/hs.tif").wavelengths, HS.wavelengths)


def test_only_a_store_as_we_wrote_it_is_replaced(pair, monkeypatch):
    store = pair.folder / "out.zarr"
    store.mkdir()
    pair.fuse(out="out.zarr", **QUICK)
    pair.fuse(out="out.zarr", **QUICK, output_bands=1)
    before = contents(store)
    assert "cube/1.0.0" not in before and not list(pair.folder.glob(".hsmsfuse*"))
    for hs in ("out.zarr", "out.zarr/cube", shutil.copy("hs.tif", "out.zarr/x")):
        assert "would be overwritten" in cli("fuse", hs, "ms.tif", "-o", "out.zarr", code=2).stderr
    (store / "x/hs.tif").rename(store / "notes")
    assert "not a Zarr store as" in pair.fuse(out="out.zarr", code=2).stderr
    (store / "notes").unlink()
    assert "not a file" in pair.fuse("-f", "gtiff", out="out.zarr", code=2).stderr

    def fail_on_the_new_store(source, place, replace=os.replace):
        if place == store and source.parent.name.startswith(".hsmsfuse"):
            raise OSError("no")
        replace(source, place)

    monkeypatch.setattr(staging.os, "replace", fail_on_the_new_store)
    pair.fuse(out="out.zarr", **QUICK, code=1)
    assert contents(store) == before


def test_a_kill_leaves_the_earlier_store_whole(pair):
    pair.fuse(out="out.zarr", **QUICK)
    before, slow = contents(pair.folder / "out.zarr"), ["--set=tile_size=16", "--set=iterations=100"]
    with subprocess.Popen([*COMMAND, "fuse", "hs.tif", "ms.tif", "-o", "out.zarr", "-q", *QUICK_FLAGS, *slow]) as run:
        wait_for(lambda: list(pair.folder.glob(".hsmsfuse-partial-*/out.zarr/cube")))
        run.kill()
    assert contents(pair.folder / "out.zarr") == before
    pair.fuse("--workers=1", out="out.zarr", **QUICK)
    assert contents(pair.folder / "out.zarr") == before and not list(pair.folder.glob(".hsmsfuse*"))


def test_what_a_store_cannot_be_is_refused_at_once(pair, monkeypatch):
    path, _ = written(pair.folder)
    assert "no creation options" in pair.fuse("--co", "COMPRESS=LZW", out="b.zarr", code=2).stderr
    assert "Use .zarr" in pair.fuse("-f", "zarr", code=2).stderr
    for raster, file in [(HS, pair.hs), (MS, pair.ms)]:
        raster.having(transform=Affine.rotation(10) * raster.transform).write(file)
    assert "rotated" in pair.fuse(out="b.zarr", code=2).stderr
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    for refusal in (pair.fuse(out="b.zarr", code=2), cli("inspect", path, code=2)):
        assert "pip install 'hsmsfuse[zarr]'" in refusal.stderr
