"""Masks and guides, on the image's own grid or with pixels of another size."""

import numpy as np
import pytest
from rasterio import warp
from rasterio.transform import Affine
from stand_ins import CLOUD, CORNER, CUBE, assert_holds, layer, load
from support import GRID, UTM, Raster

from hsmsfuse import InputError
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.base.cube import windows
from hsmsfuse.io.image import open_image

AGENCIES = {
    "T32_SCL_20m.tif": np.where(CORNER, 0, np.where(CLOUD, 3, 5)),
    "LC08_QA_PIXEL.TIF": np.where(CORNER, 1, np.where(CLOUD, 22280, 21824)),
}


@pytest.fixture
def image(tmp_path):
    return layer(tmp_path / "image.tif", CUBE, "float32")


@pytest.mark.parametrize("role", ["hs", "ms"])
@pytest.mark.parametrize("name", ["mask.tif", "clear_SCL.tif"])
def test_a_plain_mask_is_zero_or_nodata_in_gaps(image, role, name):
    mask = layer(image.with_name(name), np.where(CORNER, 255, ~CLOUD), nodata=255)
    cube = load(image, role, **{f"{role}_mask": mask})
    assert_holds(cube, CORNER | CLOUD)
    assert cube.clouded is None and not cube.warnings and cube.files == [image, mask]


@pytest.mark.parametrize("name", AGENCIES)
def test_an_agency_s_clouds_are_gaps_in_the_hs_and_only_flags_in_the_ms(image, name):
    mask = layer(image.with_name(name), AGENCIES[name], "uint16")
    assert_holds(load(image, hs_mask=mask), CORNER | CLOUD)
    guide = load(image, "ms", ms_mask=mask)
    assert_holds(guide, CORNER)
    np.testing.assert_array_equal(guide.clouded, CLOUD)


def test_enmap_s_flags_are_one_where_the_pixel_is_bad(image):
    assert_holds(load(image, hs_mask=layer(image.with_name("X-QL_QUALITY_CLOUD.TIF"), CLOUD)), CLOUD)
    defects = np.array([CLOUD, CORNER, 0 * CLOUD, 0 * CLOUD, CLOUD], bool)
    cube = load(image, hs_mask=layer(image.with_name("X-QL_PIXELMASK.TIF"), defects), hs_bands="2-3,5")
    assert_holds(cube, defects[[1, 2, 4]], CUBE[[1, 2, 4]])


def test_listed_values_and_bits(image):
    mask = layer(image.with_name("classes.tif"), 8 * CLOUD + 3 * CORNER)
    assert_holds(load(image, hs_mask=mask, hs_mask_values="3,8"), CORNER | CLOUD)
    assert_holds(load(image, "ms", ms_mask=mask, ms_mask_bits=[2, 3]), CLOUD)
    scl = layer(image.with_name("SCL.tif"), AGENCIES["T32_SCL_20m.tif"])
    guide = load(image, "ms", ms_mask=scl, ms_mask_values=5)
    assert_holds(guide, CORNER)
    np.testing.assert_array_equal(guide.clouded, ~(CLOUD | CORNER))
    with pytest.raises(InputError, match="hs_mask_bits: it decodes hs_mask"):
        load(image, hs_mask_bits=1)


@pytest.mark.parametrize(("values", "words"), [(CLOUD, "may be inverted"), (1 + CLOUD, "hide nothing")])
def test_a_doubtful_mask_gets_a_warning(image, values, words):
    assert words in load(image, hs_mask=layer(image.with_name("mask.tif"), values)).warnings[0]


def test_a_mask_may_be_coarser_finer_or_wider(image):
    assert_holds(load(image, hs_mask=layer(image.with_name("a.tif"), ~CLOUD[::2, ::2], pixel=2)), CLOUD)
    fine = np.ones((1, 24, 30))
    fine[0, [9, 11, 12, 14], [15, 20, 17, 18]] = 0  # one in each pixel of the cloud
    mask = Raster(fine, GRID * Affine.translation(-1, -1) * Affine.scale(1 / 3)).write(image.with_name("b.tif"))
    assert_holds(load(image, hs_mask=mask), CLOUD)
    with pytest.raises(InputError, match="c.tif is not on the grid"):
        load(image, hs_mask=layer(image.with_name("c.tif"), np.ones((2, 4)), pixel=2))


@pytest.mark.parametrize("seed", range(6))
def test_coarser_bands_are_repeated_as_gdal_would_in_any_window(image, seed):
    random = np.random.default_rng(seed)
    transform = GRID * Affine.translation(*random.uniform(-2, 2, 2)) * Affine.scale(*random.uniform(1.2, 3, 2))
    coarse = Raster(random.random((2, 3, 4)), transform)
    expected = np.full((2, 6, 8), np.nan)
    grids = {"src_transform": transform, "dst_transform": GRID, "src_crs": UTM, "dst_crs": UTM}
    warp.reproject(coarse.data, expected, dst_nodata=np.nan, **grids)
    with open_image([coarse.write(image.with_name("a.tif")), image], load_config(), "ms") as cube:
        assert cube.grid.transform == GRID and cube.bands[1].native.shape == (3, 4) and cube.bands[2].native is None
        for window in windows(cube.grid.whole, 1 + seed):
            np.testing.assert_allclose(cube.read(window), np.r_[expected, CUBE][:, window[0], window[1]], atol=1e-6)


@pytest.mark.parametrize(
    ("role", "change"),
    [
        ("hs", {}),
        ("ms", {"crs": "EPSG:32633"}),
        ("ms", {"transform": GRID * Affine.translation(0.5, 0)}),
        ("ms", {"transform": GRID * Affine.translation(90, 0) * Affine.scale(2)}),
        ("ms", {"transform": GRID * Affine.rotation(10) * Affine.scale(2)}),
        ("ms", {"transform": None, "crs": None}),
    ],
)
def test_other_mixtures_of_grids_are_refused(image, role, change):
    other = Raster(CUBE[:, :3, :4], GRID * Affine.scale(2)).having(**change).write(image.with_name("other.tif"))
    with pytest.raises(InputError, match="other.tif is not on the grid"):
        load([image, other], role)


def test_every_class_of_the_scl_and_every_bit_of_qa_pixel(image):
    classes = np.arange(48).reshape(6, 8) % 12
    scl = load(image, "ms", ms_mask=layer(image.with_name("SCL.tif"), classes))
    assert set(classes[scl.clouded]) == {1, 3, 8, 9, 10} and set(classes[np.isnan(scl.values[0])]) == {0}
    qa = load(image, "ms", ms_mask=layer(image.with_name("QA_PIXEL.tif"), 2**classes, "uint16"))
    assert set(classes[qa.clouded]) == {1, 2, 3, 4} and set(classes[np.isnan(qa.values[0])]) == {0}
