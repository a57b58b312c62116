import numpy as np
import pytest
import stand_ins
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine
from support import GRID, UTM, ideal_error, observe_hs, observe_ms, read, rmse, truth

import hsmsfuse
from hsmsfuse import InputError
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.base.cube import Band, Grid, Swath
from hsmsfuse.io.rasters.stored import ArrayCube
from hsmsfuse.sensors.projection import carried, is_affine
from hsmsfuse.sensors.relation import relate

WGS84 = CRS.from_epsg(4326)
FIJI = Grid((600, 600), Affine(10, 0, 817_000, 0, -10, 8_143_000), CRS.from_epsg(32760))  # across 180 degrees
ARCTIC = Grid((600, 600), Affine(10, 0, -3000, 0, -10, 3000), CRS.from_epsg(3413))


def cube(grid, count=3, **fields):
    made = ArrayCube(np.broadcast_to(0.0, (count, *grid.shape)), "cube", grid)
    vars(made).update(fields)
    return made


def bent(positions):
    """Where a mirrored, turned and curved swath looks, in the pixels of a map."""
    row, column = np.moveaxis(positions, -1, 0)
    return np.stack([150 + 5 * row + 3 * column + 4 * np.sin(column / 9), 330 + 3 * row - 5 * column + row**2 / 80], -1)


@pytest.mark.parametrize("ground", [Grid((600, 600), GRID, UTM), FIJI, ARCTIC])
def test_a_swath_is_followed_in_both_directions_and_a_little_beyond(ground):
    row, column = bent(np.moveaxis(np.indices((40, 30)), 0, -1)).reshape(-1, 2).T + 0.5
    degrees = np.reshape(warp.transform(ground.crs, WGS84, *(ground.transform * (column, row))), (2, 40, 30))
    swath = Grid((40, 30), None, WGS84, Swath(*degrees))
    inside, wide = (np.random.default_rng(0).uniform(-rim, np.add((39, 29), rim), (300, 2)) for rim in (0, 3))
    assert not is_affine(swath, swath)
    np.testing.assert_allclose(carried(inside, swath, ground), bent(inside), atol=0.01)
    np.testing.assert_allclose(carried(wide, swath, ground), bent(wide), atol=0.4)
    for points in (wide, wide * 30 - 400):
        np.testing.assert_allclose(carried(carried(points, swath, ground), ground, swath), points, atol=1e-3)
    np.testing.assert_allclose(relate(cube(swath), cube(ground), load_config(), []).ratio, 5.9, atol=0.4)


@pytest.mark.parametrize(
    ("crs", "left", "pixel"), [(WGS84, 179.96, 4e-4), (WGS84, -180.04, 4e-4), (CRS.from_epsg(3857), 20_033_000, 45)]
)
def test_a_grid_across_180_degrees_keeps_all_its_ground(crs, left, pixel):
    top = warp.transform(WGS84, crs, [179], [-16.76])[1][0]
    hs = Grid((220, 220), Affine(pixel, 0, left, 0, -pixel, top), crs)
    geometry = relate(cube(hs), cube(FIJI), load_config(), [])
    corners = np.array([[0.0, 0], [599, 599]])
    assert geometry.overlap() == FIJI.whole and ((geometry.to_hs(corners) > 0) & (geometry.to_hs(corners) < 220)).all()
    np.testing.assert_allclose(geometry.to_ms(geometry.to_hs(corners)), corners, atol=1e-4)


def test_longitudes_from_0_to_360():
    hs = Grid((10, 10), Affine(0.004, 0, 240, 0, -0.004, 35), WGS84)
    ms = Grid((40, 40), Affine(0.001, 0, -120, 0, -0.001, 35), WGS84)
    np.testing.assert_allclose(carried(np.array([[0.0, 2]]), hs, ms), [[1.5, 9.5]], atol=1e-6)
    np.testing.assert_allclose(carried(np.array([[1.5, 9.5]]), ms, hs), [[0, 2]], atol=1e-6)


def test_dates_months_apart_and_an_hs_of_several_pixel_sizes():
    coarse, fine = Grid((10, 10), GRID * Affine.scale(4), UTM), Grid((40, 40), GRID, UTM)
    for date, expected in [("2022-08-30", []), ("2022-01-20T10:00:00Z", [True])]:
        warnings = []
        relate(cube(coarse, acquired="2022-07-24T10:15:00Z"), cube(fine, acquired=date), load_config(), warnings)
        assert ["6 months apart" in warning for warning in warnings] == expected
    with pytest.raises(InputError, match="B5 have larger pixels.*hs_bands"):
        relate(cube(coarse, bands=[Band("B4"), Band("B5", native=coarse)]), cube(fine), load_config(), [])


def test_a_turned_and_mirrored_swath_fuses_like_a_grid(tmp_path):
    transform = (
        GRID * Affine.translation(48, 48) * Affine.rotation(25) * Affine.scale(-4, 4) * Affine.translation(-17, -17)
    )
    hs = observe_hs(truth(), transform, (34, 34))
    path = stand_ins.emit(tmp_path, hs.data, hs.wavelengths, transform)
    hsmsfuse.fuse(path, observe_ms(truth()).write(tmp_path / "ms.tif"), tmp_path / "out.tif", {"hs_flags": "off"})
    fused, good = read(tmp_path / "out.tif"), np.arange(len(hs.data)) != 3
    assert fused.transform == GRID and rmse(fused.data[good], truth().data[good]) < 1.15 * ideal_error()
