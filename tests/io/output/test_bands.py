"""The key output_bands."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from support import cli
from tiny import QUICK, QUICK_KEYS, rasters, tiny_pair

import hsmsfuse
from hsmsfuse import InputError
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.base.cube import Band
from hsmsfuse.io.output.bands import output_bands
from hsmsfuse.io.rasters.stored import ArrayCube

HS, MS, TRUTH = rasters()


def chosen(value, centres=(400, 410, 420, 430, 440, 2000.1, 2010), **keys):
    cube = ArrayCube(np.ones((len(centres), 1, 1)), "hs.tif", bands=[Band(wavelength=centre) for centre in centres])
    config = load_config({"output_bands": value, **keys})
    assert load_config(config.plain()) == replace(config, sources=())
    return output_bands(cube, config)


@pytest.mark.parametrize(
    ("value", "indices"),
    [
        (3, [2]),
        ([7, "2-3"], [6, 1, 2]),
        ("1,3", [0, 2]),
        (np.array([2, 4]), [1, 3]),
        (range(1, 3), [0, 1]),
        ("410-430 nm", [1, 2, 3]),
        ("410nm - 0.43UM", [1, 2, 3]),
        (["2.0001–2.5 µm", 1], [5, 6, 0]),
        ("424 nm, 405-425nm, 2", [2, 1]),
    ],
)
def test_bands_by_number_and_by_wavelength(value, indices):
    assert chosen(value) == indices


def test_numbers_count_the_bands_of_the_file():
    assert chosen([12, 20], hs_bands="10-15,20") == [2, 6]


@pytest.mark.parametrize(
    ("value", "keys", "message"),
    [
        ("400-440", {}, "there is no band 400.*give the unit"),
        (0, {}, "counted from 1"),
        (865.5, {}, "2000-2400 nm"),
        ("swir", {}, "2000-2400 nm"),
        ([2, "1-3"], {}, "twice"),
        ("900-400 nm", {}, "ends before"),
        ("1000-1500 nm", {}, "no band at 1000-1500 nm. The nearest is at 2000.1"),
        ("865 nm", {}, "no band at 865 nm"),
        ("865 nm", {"centres": (None, None)}, "has no wavelengths"),
        (1, {"hs_bands": "2-8"}, "not among hs_bands"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(value, keys, message):
    with pytest.raises(InputError, match=f"output_bands.*{message}"):
        chosen(value, **keys)


@pytest.mark.parametrize("more", [[], ["--html"]])
def test_the_chosen_bands_are_the_whole_cubes(tmp_path, more):
    pair, hs = tiny_pair(tmp_path), HS.data.copy()
    hs[3] = np.nan
    hs[20, 5, 5] *= 1.5  # which the components miss
    HS.having(data=hs).write(pair.hs, "int16", -9999, 1e-4)
    pair.fuse("--reference", pair.reference, **QUICK)
    whole, before = pair.result, pair.report
    pair.fuse("--reference", pair.reference, *more, **QUICK, output_bands="[21, 3-5]")
    report, kept = pair.report, [20, 2, 3, 4]
    np.testing.assert_allclose(pair.result.data, whole.data[kept], atol=1.01e-4)
    assert np.isnan(pair.result.data[2]).all() and list(pair.result.wavelengths) == list(whole.wavelengths[kept])
    assert report["output"]["bands"] == 4 and report["output"]["band_numbers"] == [21, 3, 4, 5]
    assert report["consistency"] == before["consistency"] and report["warnings"] == before["warnings"]
    by_band = [np.array(one["metrics"]["by_band"]["rmse"], float) for one in (report, before)]
    np.testing.assert_allclose(by_band[0], np.where(np.isin(range(25), kept), by_band[1], np.nan), rtol=1e-2)
    assert "no data in any" in pair.fuse(**QUICK, output_bands=4, code=2).stderr


def test_arrays_and_inspect_heed_the_key(tmp_path):
    keys = QUICK_KEYS | {"hs_bands": "2-25"}
    labels = {"wavelength": ("band", HS.wavelengths), "band": np.arange(1, 26)}
    hs, ms = xr.DataArray(HS.data, labels, ("band", "y", "x")), xr.DataArray(MS.data, dims=("band", "y", "x"))
    whole = hsmsfuse.fuse_xarray(hs, ms, keys)
    xr.testing.assert_allclose(hsmsfuse.fuse_xarray(hs, ms, keys | {"output_bands": [9, 2]}), whole.sel(band=[9, 2]))
    pair = tiny_pair(tmp_path)
    inspected = json.loads(cli("inspect", pair.hs, pair.ms, "--set=output_bands=1-2", "--json").stdout)
    assert inspected["output"]["bytes"] == 2 * 48 * 64 * 4
