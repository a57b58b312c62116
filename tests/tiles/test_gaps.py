import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine
from support import GRID, PairFiles, Raster, ideal_error, observe_hs, observe_ms, read, rmse, truth

from hsmsfuse import fuse_arrays
from hsmsfuse.base.cube import Band
from hsmsfuse.io.image import Stack
from hsmsfuse.io.output.encoding import Encoding, encode_strip

HS, MS = observe_hs(truth()), observe_ms(truth())
HS_HOLE, MS_HOLE = np.s_[:, 4:9, 12:17], np.s_[:, 60:75, 20:40]


def holed(raster, hole, value):
    data = raster.data.copy()
    data[hole] = value
    return raster.having(data=data)


@pytest.mark.parametrize("marker", ["nodata", "nan", "mask band", "mask file", "key"])
def test_gaps_come_back_as_nodata_and_nothing_bleeds(pair, marker):
    settings = {"shift": "off"}
    for role, raster, hole in [("hs", HS, HS_HOLE), ("ms", MS, MS_HOLE)]:
        path = pair.folder / f"{role}.tif"
        holed(raster, hole, np.nan if marker == "nan" else 999).write(path, nodata=999 if marker == "nodata" else None)
        mask = holed(raster.having(data=np.full_like(raster.data[:1], 255), wavelengths=None), hole, 0)
        if marker == "mask band":
            with rasterio.open(path, "r+") as dataset:
                dataset.write_mask(mask.data[0].astype("uint8"))
        elif marker == "mask file":
            settings[f"{role}_mask"] = mask.write(pair.folder / f"{role}-mask.tif", "uint8")
        elif marker == "key":
            settings[f"{role}_nodata"] = 999
    pair.fuse(**settings)
    gaps = np.zeros(truth().data.shape, bool)
    gaps[MS_HOLE] = gaps[:, 18:34, 50:66] = True  # the HS hole, less half an HS pixel on each side
    cube = pair.result.data
    np.testing.assert_array_equal(np.isnan(cube), gaps)
    assert rmse(np.where(gaps, truth().data, cube)) < 1.08 * ideal_error()
    assert np.nanmax(np.abs(cube - truth().data)) < 0.3


def test_empty_and_bad_bands_come_back_as_nodata_in_place(pair):
    holed(holed(HS, np.s_[10:12], np.nan), np.s_[30], 1e6).write(pair.hs, nodata=-9999)
    with rasterio.open(pair.hs, "r+") as dataset:
        dataset.update_tags(31, bbl=0)
    pair.fuse()
    cube = pair.result.data
    empty = np.isnan(cube).all((1, 2))
    assert np.flatnonzero(empty).tolist() == [10, 11, 30] and pair.report["inputs"]["hs"]["unused_bands"] == [
        11,
        12,
        31,
    ]
    assert rmse(cube[~empty], truth().data[~empty]) < 1.05 * ideal_error()


def test_an_undeclared_fill_value_is_named():
    report = fuse_arrays(holed(HS, np.s_[:, :2], -9999).data, MS.data, {"mismatch": "warn"})[1]
    assert any("hs_nodata: -9999" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("dtype", "nodata", "expected", "clipped"),
    [
        ("uint8", 0, [1, 1, 1, 7, 255, 0], 2),
        ("uint8", 255, [0, 0, 0, 7, 254, 255], 2),
        ("int16", -5, [-4, 0, 0, 7, 32767, -5], 1),
        ("uint32", 7, [0, 0, 0, 8, 100_000, 7], 1),
    ],
)
def test_valid_values_neither_wrap_nor_land_on_nodata(dtype, nodata, expected, clipped):
    stored, values = np.empty((1, 1, 6), dtype), np.array([[-5, 0, 0.4, 6.6, 1e5, 3]], "float32")
    encoding = Encoding(np.dtype(dtype), nodata, [Band()])
    assert (
        encode_strip(values, np.array([0]), np.arange(6) < 5, stored.reshape(1, -1), 0, encoding.constants) == clipped
    )
    assert stored.ravel().tolist() == expected


def test_a_large_scene_is_sampled_where_it_holds_data_and_read_by_window(tmp_path, monkeypatch):
    hs, ms = np.full((10, 300, 300), np.nan), np.full((4, 1200, 1200), np.nan)
    hs[:, 250:274, 10:34], ms[:, 1000:1096, 40:136] = HS.data[::5], MS.data
    pair = PairFiles.write(tmp_path, Raster(hs, GRID * Affine.scale(4)), Raster(ms))
    largest, whole_read = {}, Stack.read

    def watched(cube, window):
        values = whole_read(cube, window)
        largest[cube.name] = max(largest.get(cube.name, 0), values[0].size / np.prod(cube.grid.shape))
        return values

    monkeypatch.setattr(Stack, "read", watched)
    pair.fuse(shift="off", tile_size=256)
    cube = read(tmp_path / "out.tif").data
    assert len(largest) == 2 and max(largest.values()) < 0.25
    assert np.isfinite(cube[0]).sum() == 96 * 96
    assert rmse(cube[:, 1000:1096, 40:136], truth().data[::5]) < 1.1 * rmse(
        fuse_arrays(HS.data[::5], MS.data)[0], truth().data[::5]
    )
