import json

import numpy as np
import pytest
import xarray as xr
from rasterio.crs import CRS
from rasterio.transform import Affine
from support import GRID, UTM
from tiny import QUICK_KEYS, rasters, tiny_pair

import hsmsfuse
from hsmsfuse import InputError
from hsmsfuse.run.labelled import to_cube

HS, MS, _ = rasters()
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def labelled(raster, **attrs):
    (_, rows, columns), grid = raster.data.shape, raster.transform
    coords = {"y": grid.f + grid.e * (np.arange(rows) + 0.5), "x": grid.c + grid.a * (np.arange(columns) + 0.5)}
    coords["spatial_ref"] = ((), 0, {"crs_wkt": UTM.to_wkt()})
    if raster.wavelengths is not None:
        coords["wavelength"] = ("band", raster.wavelengths / 1000, {"units": "um"})
    return xr.DataArray(raster.data, coords, ("band", "y", "x"), attrs=attrs)


def test_data_arrays_fuse_as_the_same_pixels_in_files_do(tmp_path):
    pair = tiny_pair(tmp_path)
    hs = HS.having(data=HS.data[:, 1:, 2:].copy(), transform=HS.transform * Affine.translation(2, 1))
    hs.data[:, 5, 5] = np.nan
    hs.write(pair.hs, "int16", -9999, 1e-4)
    keys = QUICK_KEYS | {"hs_bands": "2-25"}
    hsmsfuse.fuse(pair.hs, pair.ms, tmp_path / "out.tif", keys, dtype="float32")
    packed = hs.having(data=np.where(np.isnan(hs.data), -9999, np.rint(hs.data / 1e-4)).astype("int16"))
    array = labelled(packed, _FillValue=-9999, scale_factor=1e-4, units="1").assign_coords(band=np.arange(1, 26))
    array = array.transpose("x", "y", "band").expand_dims(time=[np.datetime64("2022-07-24")])
    fused = hsmsfuse.fuse_xarray(array, labelled(MS), keys, quality=True)
    np.testing.assert_allclose(fused.values, pair.result.data, atol=2e-4)
    np.testing.assert_allclose(fused.wavelength, HS.wavelengths[1:])
    assert to_cube(fused, "hs").grid.transform == pair.result.transform != GRID
    assert CRS.from_wkt(fused.spatial_ref.crs_wkt) == UTM and fused.band[0] == 2 and fused.units == "1"
    assert fused.expected_error.dims == fused.guide_weight.dims == ("y", "x") and fused.time.dt.year == 2022
    fused.to_netcdf(tmp_path / "out.nc", engine="scipy")
    assert (
        json.loads(xr.load_dataarray(tmp_path / "out.nc", decode_coords="all").report)["inputs"]["hs"]["crs"]
        == "EPSG:32632"
    )


def test_a_turned_grid_survives_the_way_out_and_a_slice(tmp_path):
    turn = GRID * Affine.rotation(20)

    def turned(raster, grid):
        mapping = {"crs_wkt": UTM.to_wkt(), "GeoTransform": " ".join(map(str, grid.to_gdal()))}
        return xr.DataArray(raster.data, {"spatial_ref": ((), 0, mapping)}, ("band", "y", "x"))

    fused = hsmsfuse.fuse_xarray(turned(HS, turn * Affine.scale(4)), turned(MS, turn), QUICK_KEYS)
    assert to_cube(fused[:, 3:, 5:], "hs").grid.transform.almost_equals(turn * Affine.translation(5, 3), 1e-6)


@pytest.mark.parametrize(
    ("array", "word"),
    [
        (labelled(HS).isel(x=[0, 1, 2, 5]), "x is not evenly spaced"),
        (labelled(HS).expand_dims(time=2), "at most one more"),
        (xr.DataArray(HS.data), "needs y and x"),
        (labelled(HS).drop_vars(["x", "y"]), "no coordinates"),
        (labelled(HS, scales=(1, 2)), "scale must be a number for each"),
        (labelled(HS).to_dataset(name="hs"), "Pick one variable"),
    ],
)
def test_a_data_array_that_cannot_be_placed_is_refused(array, word):
    with pytest.raises(InputError, match=word):
        hsmsfuse.fuse_xarray(array, labelled(MS))


def test_fuse_arrays_warns_of_what_it_ignores_and_keeps_its_return_type():
    with pytest.warns(UserWarning, match="fuse_xarray") as caught:
        cube, report = hsmsfuse.fuse_arrays(labelled(HS), MS.data, QUICK_KEYS)
    assert type(cube) is np.ndarray and report["command"] is None and caught[0].filename == __file__
    again, _, layers = hsmsfuse.fuse_arrays(HS.data, MS.data, QUICK_KEYS, quality=True)
    np.testing.assert_array_equal(again, cube)
    assert layers.shape == (2, 48, 64) and (layers[0] > 0).all() and (layers[1] <= 1).all()


def test_wavelengths_may_be_a_list():
    _, report = hsmsfuse.fuse_arrays(HS.data, MS.data, QUICK_KEYS | {"wavelengths": HS.wavelengths / 1000})
    assert report["inputs"]["hs"]["wavelengths"] == pytest.approx(HS.wavelengths)
    with pytest.raises(InputError, match="wavelengths: .*2 .*25"):
        hsmsfuse.fuse_arrays(HS.data, MS.data, {"wavelengths": [400, 500]})


@pytest.mark.parametrize(
    ("hs", "ms", "which"),
    [
        ((12, 16, 25), (48, 64, 4), "hs and ms arrays"),
        ((12, 16, 25), (4, 48, 64), "hs array"),
        ((25, 12, 16), (48, 64, 4), "ms array"),
        ((12, 16, 200), (48, 64), "hs array"),
    ],
)
def test_bands_that_come_last_are_named_as_the_fault(hs, ms, which):
    with pytest.raises(InputError, match=f"bands come last in the {which}\\."):
        hsmsfuse.fuse_arrays(np.ones(hs), np.ones(ms))
