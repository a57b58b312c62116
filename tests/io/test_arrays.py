"""NetCDF, HDF5 and MATLAB files that are no agency's product."""

from itertools import permutations

import h5py
import numpy as np
import pytest
import rasterio.shutil
from rasterio.transform import Affine
from scipy.io import netcdf_file, savemat
from stand_ins import CENTRES, CORNER, CUBE, assert_holds, degrees, hdf5, layer, load
from support import GRID, UTM, Raster

from hsmsfuse import InputError

X, Y = 700_005.0 + 10 * np.arange(8), 4_999_995.0 - 10 * np.arange(6)
PACKED = {"scale_factor": 0.001, "add_offset": 0.05, "_FillValue": np.int16(-1), "grid_mapping": "crs"}


def netcdf(path, order=(0, 1, 2), classic=False, upwards=False, x=X):
    stored = np.where(CORNER, -1, np.rint((CUBE - 0.05) * 1000)).astype("int16")[:, :: -1 if upwards else 1]
    coordinates = {"band": np.divide(CENTRES, 1000), "y": Y[:: -1 if upwards else 1], "x": x}
    names = [list(coordinates)[axis] for axis in order]
    if classic:
        with netcdf_file(path, "w") as file:
            file.createDimension("time", None)
            for name, values in coordinates.items():
                file.createDimension(name, len(values))
                file.createVariable(name, "d", [name])[:] = values
            file.variables["band"].units = "um"
            file.createVariable("crs", "i", []).crs_wkt = UTM.to_wkt()
            cube = file.createVariable("cube", "h", ["time", *names])
            cube[0] = stored.transpose(order)
            cube._attributes.update(PACKED)
        return path
    attributes = {"cube": PACKED, "band": {"units": "um"}, "crs": {"crs_wkt": UTM.to_wkt()}}
    with h5py.File(hdf5(path, coordinates | {"cube": stored.transpose(order), "crs": 0}, attributes), "r+") as file:
        for axis, name in zip(file["cube"].dims, names):
            file[name].make_scale(name)
            axis.attach_scale(file[name])
    return path


def matlab(path, arrays, version):
    if version == 5:
        savemat(path, arrays)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=np.atleast_2d(values).T, compression="gzip").attrs["MATLAB_class"] = (
                b"double"
            )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


@pytest.mark.parametrize("classic", [False, True])
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_netcdf_in_any_axis_order(tmp_path, order, classic):
    cube = load(netcdf(tmp_path / "a.nc", order, classic, upwards=order[0] == 1))
    assert_holds(cube, CORNER)
    assert (cube.grid.transform, cube.grid.crs, cube.wavelengths.tolist(), cube.nodata) == (GRID, UTM, CENTRES, -1)


def test_what_gdal_writes_reads_back_as_it_was(tmp_path):
    rasterio.shutil.copy(layer(tmp_path / "a.tif", CUBE, "float32"), tmp_path / "a.nc", driver="netCDF")
    cube = load(tmp_path / "a.nc")
    assert_holds(cube)
    assert (cube.grid.transform, cube.grid.crs) == (GRID, UTM)
    for name in (f"NETCDF:{tmp_path}/a.nc:Band2", f'NETCDF:"{tmp_path}/a.nc":Band2'):
        band = load(name, "ms")
        assert_holds(band, expected=CUBE[1:2])
        assert band.files == [tmp_path / "a.nc"]


def test_uneven_coordinates_are_refused(tmp_path):
    with pytest.raises(InputError, match="x is not evenly spaced"):
        load(netcdf(tmp_path / "a.nc", x=X + (np.arange(8) > 3) * 4))


def test_several_cubes_are_named_with_the_way_to_choose(tmp_path):
    arrays = {"a/reflectance": CUBE, "a/error": CUBE / 10, "wavelength": CENTRES}
    path = hdf5(tmp_path / "a.h5", arrays)
    with pytest.raises(InputError, match=r"a/error \(5, 6, 8\), a/reflectance .* the key hs_variable"):
        load(path)
    with pytest.raises(InputError, match="hs_variable: .* Did you mean 'a/reflectance'"):
        load(path, hs_variable="reflectanse")
    assert_holds(load(path, hs_variable="Reflectance"))
    assert_holds(load(f'HDF5:"{path}"://a/error'), expected=CUBE / 10)


def test_axes_without_names_go_by_the_wavelengths_or_the_key(tmp_path):
    by_count = load(hdf5(tmp_path / "a.h5", {"cube": CUBE.transpose(1, 0, 2)}, {"cube": {"wavelength": CENTRES}}))
    assert_holds(by_count)
    assert by_count.wavelengths.tolist() == CENTRES
    bare = hdf5(tmp_path / "b.h5", {"cube": CUBE.transpose(2, 1, 0)})
    with pytest.raises(InputError, match=r"which axis of \(8, 6, 5\) holds the bands. Set hs_axes"):
        load(bare)
    assert_holds(load(bare, hs_axes="x, y, band"))
    with pytest.raises(InputError, match="hs_axes: .* not an order"):
        load(bare, hs_axes="x,x,band")
    with pytest.raises(InputError, match="which axis"):
        load(hdf5(tmp_path / "c.h5", {"cube": CUBE[:, :5], "wavelength": CENTRES}))


def test_unsigned_values_their_range_and_a_swath(tmp_path):
    stored = np.array([[200, 255, 3], [250, 9, 10]], "uint8").view("int8")
    attributes = {"image": {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_range": np.int8([5, -16])}}
    longitude, latitude = degrees(shape=(2, 3))
    cube = load(hdf5(tmp_path / "a.nc", {"image": stored, "lon": longitude, "lat": latitude}, attributes))
    np.testing.assert_array_equal(cube.values[0], [[200, np.nan, np.nan], [np.nan, 9, 10]])
    np.testing.assert_array_equal(cube.grid.swath.latitude, latitude)


def test_a_link_to_another_file_is_named_and_not_followed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cube"] = h5py.ExternalLink(str(hdf5(tmp_path / "b.h5", {"cube": CUBE})), "cube")
    with pytest.raises(InputError, match="link to .*b.h5 is not followed"):
        load(tmp_path / "a.h5")


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab_cubes_matrices_and_pairs(tmp_path, version):
    arrays = {"HSI": CUBE.transpose(1, 2, 0), "wavelength": CENTRES, "PAN": np.arange(192.0).reshape(12, 16)}
    path = matlab(tmp_path / "a.mat", arrays, version)
    assert_holds(load(path))
    assert load(path).wavelengths.tolist() == CENTRES
    with pytest.raises(InputError, match="HSI .*PAN .*ms_variable"):
        load(path, "ms")
    assert_holds(load(path, "ms", ms_variable="PAN"), expected=arrays["PAN"][None])
    columns_first = CUBE.transpose(0, 2, 1).reshape(5, 48)
    for matrix in (columns_first, columns_first.T):
        assert_holds(load(matlab(tmp_path / "b.mat", {"Y": matrix, "nRow": 6.0, "nCol": 8.0}, version)))


def test_a_cube_in_a_matlab_struct(tmp_path):
    assert_holds(load(matlab(tmp_path / "a.mat", {"data": {"name": "x", "cube": CUBE.transpose(1, 2, 0)}}, 5)))


@pytest.mark.parametrize("form", ["classic", "hdf5", 5, 7.3])
def test_a_truncated_file_is_refused(tmp_path, form):
    path = tmp_path / "cut"
    matlab(path, {"HSI": CUBE}, form) if form in (5, 7.3) else netcdf(path, classic=form == "classic")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut.*truncated"):
        load(path)


@pytest.mark.parametrize("crs", ["EPSG:4326", None])
def test_gdal_s_files_in_degrees_or_with_no_grid_are_the_right_way_up(tmp_path, crs):
    transform = crs and Affine(0.01, 0, 359.96, 0, -0.01, 50)
    path = Raster(CUBE[:1], transform, crs).write(tmp_path / "a.tif")
    rasterio.shutil.copy(path, tmp_path / "a.nc", driver="netCDF", FORMAT="NC4")
    cube = load(tmp_path / "a.nc")
    assert_holds(cube, expected=CUBE[:1])
    assert cube.grid.transform is None if crs is None else cube.grid.transform.almost_equals(transform)


@pytest.mark.parametrize(("along", "expected"), [(CENTRES, CENTRES[0]), ([1, 2, 5, 8, 400], None)])
def test_a_band_coordinate_with_no_unit(tmp_path, along, expected):
    with h5py.File(netcdf(tmp_path / "a.nc"), "r+") as file:
        file["band"][:] = along
        del file["band"].attrs["units"]
    assert load(tmp_path / "a.nc").bands[0].wavelength == expected


def test_what_netcdf_left_unwritten_is_a_gap(tmp_path):
    values = np.where(CORNER, 9.969209968386869e36, CUBE[0]).astype("float32")
    assert_holds(load(hdf5(tmp_path / "a.nc", {"a": values}, {"/": {"_NCProperties": "2"}})), CORNER, CUBE[:1])
