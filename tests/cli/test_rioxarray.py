"""A file that rioxarray opened is read as the file itself would be."""

import numpy as np
import pytest
import rasterio
import rioxarray
from stand_ins import CENTRES, CLOUD, CORNER, CUBE, assert_holds, layer, load
from support import UTM, Raster

from hsmsfuse import InputError
from hsmsfuse.run.labelled import to_cube


def through(path, change=lambda array: array, **options):
    with rioxarray.open_rasterio(path, **options) as array:
        return load(to_cube(change(array.load()), "hs"))


def envi(folder, extra=""):
    np.rint(CUBE * 1000).astype("<i2").tofile(folder / "a.img")
    (folder / "a.hdr").write_text(
        "ENVI\nsamples = 8\nlines = 6\nbands = 5\ndata type = 2\ninterleave = bsq\nbyte order = 0\n"
        f"wavelength = {{{', '.join(map(str, CENTRES))}}}\nbbl = {{1,1,1,0,1}}\n"
        f"reflectance scale factor = 1000\n{extra}\n"
    )
    return folder / "a.img"


@pytest.mark.parametrize("is_scaled", [True, False])
def test_each_band_of_a_tagged_geotiff_keeps_its_wavelength(tmp_path, is_scaled):
    path = Raster(CUBE, wavelengths=CENTRES, crs="EPSG:32632+5773").write(tmp_path / "a.tif", "int16", scale=0.001)
    for order in ([0, 1, 2, 3, 4], [4, 1], [2]):
        cube = through(path, lambda array, order=order: array[order], mask_and_scale=is_scaled)
        assert_holds(cube, expected=CUBE[order])
        assert cube.wavelengths.tolist() == [CENTRES[at] for at in order] and not cube.warnings
    assert cube.grid.crs == UTM


def test_without_its_file_the_first_band_s_wavelength_is_not_given_to_all(tmp_path):
    def detached(array):
        array.encoding = {}
        return array

    cube = through(Raster(CUBE, wavelengths=CENTRES).write(tmp_path / "a.tif"), detached)
    assert cube.wavelengths is None and "wavelength has 1 values for 5 bands" in cube.warnings[0]


@pytest.mark.parametrize("extra", ["", "data gain values = {.001, .001, .001, .001, .001}"])
@pytest.mark.parametrize("is_scaled", [True, False])
@pytest.mark.parametrize("change", [lambda array: array, lambda array: array.where(array > 0)])
def test_envi_s_scale_is_applied_once(tmp_path, extra, is_scaled, change):
    cube = through(envi(tmp_path, extra), change, mask_and_scale=is_scaled)
    assert_holds(cube)
    assert cube.wavelengths.tolist() == CENTRES and [band.good for band in cube.bands] == [1, 1, 1, 0, 1]


def test_values_that_the_user_has_scaled_are_not_scaled_again(tmp_path):
    assert_holds(through(envi(tmp_path), lambda array: array.copy(data=array.values / 1000)))


def test_a_photo_s_white_channels_are_no_gaps(tmp_path):
    values = np.where(CORNER, 255, np.full((3, 6, 8), 100))
    values[0, CLOUD] = 255
    for is_masked in (True, False):
        assert_holds(through(layer(tmp_path / "a.tif", values, nodata=255), masked=is_masked), CORNER, values)


def test_a_palette_is_refused_and_a_file_that_is_cut_short_is_named(tmp_path):
    with rasterio.open(layer(tmp_path / "a.tif", CLOUD), "r+") as dataset:
        dataset.write_colormap(1, {0: (9, 8, 7, 255), 1: (1, 2, 3, 255)})
    with pytest.raises(InputError, match="palette"):
        through(tmp_path / "a.tif")
    path = envi(tmp_path)
    path.write_bytes(path.read_bytes()[:-8])
    assert "truncated" in through(path).warnings[0]
