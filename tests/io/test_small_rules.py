"""Rules whose breach no whole run would show."""

from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
from support import GRID, UTM

from hsmsfuse import InputError
from hsmsfuse.base.cube import Band, Grid
from hsmsfuse.io.output.creation import doubtful
from hsmsfuse.io.output.encoding import Encoding, choose_encoding
from hsmsfuse.io.output.target import Target
from hsmsfuse.io.output.writer import raster_writer
from hsmsfuse.io.products import geolocation
from hsmsfuse.io.rasters.stored import ArrayCube


def test_only_options_that_may_lose_values_are_checked_after_the_copy():
    options = {"COMPRESS": "zstd", "PREDICTOR": "2", "OVERVIEW_RESAMPLING": "AVERAGE", "NBITS": "8"}
    assert doubtful(options) == ["NBITS=8"]


@pytest.mark.parametrize(("nodata", "expected"), [(-9999, -9999), (-1e300, np.nan), (None, np.nan)])
def test_a_float_output_keeps_the_nodata_value_if_it_can_hold_it(nodata, expected):
    hs = ArrayCube(np.ones((1, 2, 2)), "hs")
    hs.nodata = nodata
    np.testing.assert_equal(choose_encoding(hs, np.arange(1), "float32", np.ones(1)).nodata, expected)


def test_coordinates_may_be_uneven_by_their_own_rounding_and_no_more(monkeypatch):
    def axis(values):
        return SimpleNamespace(name="y", dtype=values.dtype, values=values.astype(float))

    monkeypatch.setattr(geolocation, "degrees", lambda variable: variable.values)
    container, rounded = SimpleNamespace(entry="file.nc"), (5_000_000 + 1.3 * np.arange(200)).astype("f4")
    assert geolocation.regular_transform(container, axis(rounded), axis(rounded)).a == pytest.approx(1.3, abs=0.01)
    with pytest.raises(InputError, match="not evenly spaced"):
        geolocation.regular_transform(container, *[axis(rounded.astype(float))] * 2)


@pytest.mark.parametrize(("dtype", "expected"), [("int16", -32768), ("uint16", 65535)])
def test_with_no_nodata_value_an_integer_output_takes_the_end_of_its_range(dtype, expected):
    assert (
        choose_encoding(ArrayCube(np.ones((1, 2, 2), dtype), "hs"), np.arange(1), None, np.ones(1)).nodata == expected
    )


@pytest.mark.parametrize("array", [np.ones((2, 2, 2, 2)), np.ones((2, 2, 2), complex)])
def test_an_array_of_the_wrong_rank_or_kind_is_refused(array):
    with pytest.raises(InputError, match="real numbers"):
        ArrayCube(array, "hs")


def test_every_block_of_an_overview_is_the_mean_of_its_own_pixels(tmp_path):
    image, grid = np.add.outer(1000 * np.arange(1200), np.arange(1200)).astype("f4"), Grid((1200, 1200), GRID, UTM)
    target = Target(tmp_path / "out.tif", "COG")
    with raster_writer(target, tmp_path, grid, Encoding(image.dtype, np.nan, [Band()]), 1200) as write:
        write(grid.whole, image[None])
    with rasterio.open(target.path, overview_level=0) as dataset:
        np.testing.assert_allclose(dataset.read(1), image.reshape(600, 2, 600, 2).mean((1, 3)), rtol=1e-6)
