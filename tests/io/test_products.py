import re
import shutil
import subprocess
import sys
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import stand_ins as made
from rasterio.transform import Affine
from stand_ins import CENTRES, CLOUD, CORNER, CUBE, assert_holds, layer, load, zipped
from support import GRID, UTM

from hsmsfuse import InputError
from hsmsfuse.io.image import open_image
from hsmsfuse.io.tables.srf import own_weights
from hsmsfuse.report.document import jsonable
from hsmsfuse.report.inputs import count_pixels, input_rows
from hsmsfuse.sensors.projection import carried


def one(folder, pattern):
    [found] = folder.rglob(pattern)
    return found


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(scope="module")
def safe(tmp_path_factory):
    return made.sentinel2(tmp_path_factory.mktemp("s2") / "S2B.SAFE")


@pytest.mark.parametrize(
    ("mission", "level", "ending"),
    [("ENMAP01-____", "L2A", "_COG"), ("ENMAP01-____", "L1C", ""), ("DESIS-HSI-", "L2A", "")],
)
def test_enmap_and_desis_by_folder_zip_metadata_or_image(tmp_path, mission, level, ending):
    folder = made.dlr(tmp_path / "scene", mission, level, ending)
    for source in (folder, zipped(folder, tmp_path / "a.ZIP"), one(folder, "*.XML"), one(folder, "*IMAGE*")):
        cube = load(source)
        assert_holds(cube, CORNER | CLOUD, atol=3e-5)
        assert cube.product.upper() == f"{mission[:5]} {level}" and cube.acquired == "2022-07-24T10:15:00Z"
        assert cube.wavelengths.tolist() == CENTRES and cube.bands[4].fwhm == 6.5 and cube.grid.transform == GRID
        assert not cube.warnings
    assert set(cube.files) == {file for file in folder.iterdir() if not re.search("SNOW|HAZE", file.name)}
    assert load(tmp_path / "a.ZIP").files == [tmp_path / "a.ZIP"]
    assert_holds(load(folder, hs_flags="off"), CORNER, atol=3e-5)


def test_an_order_is_a_zip_in_a_tar_gz(tmp_path):
    with tarfile.open(tmp_path / "order.tar.gz", "w:gz") as archive:
        archive.add(zipped(made.dlr(tmp_path / "scene"), tmp_path / "a.ZIP"), "dims/ENMAP.HSI.L2A/a.ZIP")
    before = set(tmp_path.iterdir())
    cube = load(tmp_path / "order.tar.gz")
    assert_holds(cube, CORNER | CLOUD)
    assert cube.files == [tmp_path / "order.tar.gz"] and set(tmp_path.iterdir()) == before


def test_a_background_of_zero_is_a_gap_only_in_every_band(tmp_path):
    folder = made.dlr(tmp_path)
    edit(one(folder, "*.XML"), "-32768", "0")
    expected = CUBE * (np.arange(5) != 3)[:, None, None]
    layer(one(folder, "*IMAGE*"), expected * ~CORNER * 10_000, "int16")
    assert_holds(load(folder, hs_flags="off"), CORNER, expected)


def test_an_image_that_was_converted_to_floats_is_not_scaled_again(tmp_path):
    layer(one(made.dlr(tmp_path), "*IMAGE*"), CUBE, "float32")
    cube = load(tmp_path)
    assert_holds(cube, CORNER | CLOUD)
    assert "gains" in cube.warnings[0]


def test_what_an_enmap_product_lacks_is_named(tmp_path):
    folder = made.dlr(tmp_path / "a", level="L1C")
    one(folder, "*CLOUD.TIF").unlink()
    assert "no QL_QUALITY_CLOUD file" in load(folder).warnings[0]
    one(folder, "*CIRRUS.TIF").write_bytes(b"")
    with pytest.raises(InputError, match="CIRRUS.TIF: empty.*hs_flags: off"):
        load(folder)
    layer(one(folder, "*IMAGE*"), CUBE[:4], "int16")
    with pytest.raises(InputError, match="describes 5 bands.*has 4"):
        load(folder)
    one(folder, "*.XML").unlink()
    assert "METADATA.XML is not beside it" in load(folder, hs_flags="off").warnings[0]
    made.dlr(folder)
    with pytest.raises(InputError, match="several images.*L1C.*L2A"):
        load(folder)


def test_levels_that_cannot_be_used_name_the_one_to_order(tmp_path):
    with pytest.raises(InputError, match="EnMAP L1B .* Order the scene as L2A"):
        load(made.dlr(tmp_path / "a", level="L1B", ending="_VNIR"))
    for level in ("L1", "L2C"):
        with pytest.raises(InputError, match=f"PRISMA {level} .* Order the scene as L2D"):
            load(made.prisma(tmp_path / "a.he5", level))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "secret.txt">]>', "entities"),
        (" " * 33 * 2**20, "limit of 32 MB"),
        ("<", "XML"),
    ],
    ids=["entity", "size", "syntax"],
)
def test_xml_is_read_under_guard(tmp_path, start, message):
    metadata = one(made.dlr(tmp_path), "*.XML")
    metadata.write_text(start + metadata.read_text())
    with pytest.raises(InputError, match=f"METADATA.XML.*{message}"):
        load(tmp_path)


def sentinel_bands(names):
    coarse = CUBE[0, ::2, ::2].repeat(2, 0).repeat(2, 1)
    fine = ("B02", "B03", "B04", "B08")
    return np.array([(CUBE[0] if name in fine else coarse) + made.SENTINEL.index(name) / 10 for name in names])


TEN = ["B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B11", "B12"]


def test_sentinel_2_gives_ten_bands_and_keeps_the_pixels_under_cloud(safe, tmp_path):
    for source in (zipped(safe, tmp_path / "a.zip"), safe / "MTD_MSIL2A.xml", safe):
        cube = load(source, "ms")
        assert [band.name for band in cube.bands] == TEN and not cube.warnings
        assert_holds(cube, CORNER, sentinel_bands(TEN))
        np.testing.assert_array_equal(cube.clouded, CLOUD)
    assert (cube.product, cube.acquired, cube.nodata) == ("Sentinel-2B L2A", "2022-10-05T11:54:11Z", 0)
    assert [band.native and band.native.transform.a for band in cube.bands[2:4]] == [None, 20]
    assert (cube.bands[7].wavelength, cube.bands[7].fwhm) == (1260, 30)
    assert len(cube.files) == 12 and not any("AOT" in file.name for file in cube.files)
    assert load(safe, "ms", ms_flags="off").clouded is None


@pytest.mark.parametrize("offset", [True, False])
def test_sentinel_2_l1c_with_and_without_an_offset(tmp_path, offset):
    cube = load(made.sentinel2(tmp_path, "1C", offset), "ms")
    assert_holds(cube, CORNER, sentinel_bands(TEN))
    np.testing.assert_array_equal(cube.clouded, CLOUD)


def test_sentinel_2_bands_by_their_own_numbers_or_their_images(safe):
    assert_holds(load(safe, "ms", ms_bands="11,2,13"), CORNER, sentinel_bands(["B11", "B02", "B8A"]))
    assert load(safe, "ms", ms_bands="5-7").grid.shape == (3, 4)
    cube = load([one(safe, "*B8A_20m*"), one(safe, "*B03_10m*")], "ms")
    assert_holds(cube, CORNER, sentinel_bands(["B8A", "B03"]))
    assert cube.clouded.sum() == CLOUD.sum()
    with pytest.raises(InputError, match="B10 are missing"):
        load(safe, "ms", ms_bands="2,10")


def test_a_missing_image_is_named_and_never_read_as_zeros(safe, tmp_path):
    copy = shutil.copytree(safe, tmp_path / "a.SAFE")
    one(copy, "*B11*").unlink()
    one(copy, "*B02_10m*").unlink()
    cube = load(copy, "ms")
    assert len(cube.bands) == 9 and re.search("B02 at 20 m.*B11 are missing", " ".join(cube.warnings))


def test_own_curves_serve_only_where_the_hs_spans_them(safe, tmp_path):
    guide, centres = load(safe, "ms"), np.arange(400.0, 1800, 5)
    (tmp_path / "w.txt").write_text("\n".join(map(str, centres)))
    hs = load(np.ones((len(centres), 2, 2)), wavelengths=tmp_path / "w.txt")
    weights = own_weights(hs, guide, np.arange(len(centres)), np.array([0, 9]))
    np.testing.assert_allclose(weights.matrix @ centres, [560, 1660], atol=0.01)
    assert own_weights(hs, guide, np.arange(120), np.array([0, 9])) is None
    assert own_weights(hs, hs, np.arange(120), np.array([0])) is None


def test_inspect_names_the_product_its_date_and_what_was_applied(safe):
    with open_image(safe, role="hs") as cube:
        text = "\n".join(row[1] for row in input_rows({"inputs": {"hs": jsonable(count_pixels(cube))}}))
    for words in (
        "Sentinel-2B L2A, acquired 2022-10-05",
        "pixel sizes 10, 20",
        "9.1% flagged as cloud",
        "cloud in SCL",
    ):
        assert words in text


def test_landsat_level_2_by_any_mtl_or_its_tar(tmp_path):
    folder = made.landsat(tmp_path / "scene")
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.add(folder, ".")
    for source in (*folder.glob("*MTL*"), tmp_path / "a.tar", folder / "*SR_B*"):
        cube = load(source, "ms")
        assert_holds(cube, CORNER, atol=2e-5)
        np.testing.assert_array_equal(cube.clouded, CLOUD)
        assert (cube.product, cube.acquired) == ("Landsat 8 L2SP", "2019-12-01T15:13:51Z")
    np.testing.assert_allclose(cube.wavelengths, [443, 482, 561, 655, 865], atol=1)


def test_landsat_level_1_lies_on_the_grid_of_its_pan(tmp_path):
    cube = load(made.landsat(tmp_path, "L1TP"), "ms")
    assert cube.grid.shape == (11, 15) and cube.bands[5].native is None and cube.bands[0].native.transform == GRID
    np.testing.assert_allclose(cube.values[:5, ::2, ::2], np.where(CORNER, np.nan, CUBE), atol=3e-5)
    assert_holds(load(tmp_path), CORNER | CLOUD, atol=3e-5)


def test_prisma_gives_its_cube_in_ascending_order_or_its_pan(tmp_path):
    (tmp_path / "scene").mkdir()
    path = made.prisma(tmp_path / "scene/a.he5")
    packed = [
        zipped(path.parent, tmp_path / f"{method}.zip", method) for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    ]
    for source in (path, *packed):
        cube = load(source)
        assert_holds(cube, CORNER, atol=1e-5)
        assert cube.wavelengths.tolist() == CENTRES and (cube.grid.transform, cube.grid.crs) == (GRID, UTM)
    pan = load(path, "ms")
    assert_holds(pan, expected=np.full((1, 12, 16), 0.4))
    assert pan.grid.transform == GRID * Affine.scale(0.5) and pan.acquired == "2022-07-24T10:15:00Z"


def test_prisma_keeps_a_lone_zero_and_drops_an_invalid_value(tmp_path):
    with h5py.File(made.prisma(tmp_path / "a.he5"), "r+") as file:
        fields = file["HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields"]
        fields["VNIR_Cube"][5, 3, 7], fields["SWIR_PIXEL_L2_ERR_MATRIX"][5, 0, 7] = 0, 1
    np.testing.assert_allclose(load(tmp_path / "a.he5").values[:, 5, 7], [0, *CUBE[1:4, 5, 7], np.nan], atol=1e-5)


def test_prisma_s_own_positions_overrule_its_corners(tmp_path):
    moved = GRID * Affine.translation(0.5, 0.5)
    assert load(made.prisma(tmp_path / "a.he5", located=moved)).grid.transform.almost_equals(moved, 0.01)


def assert_is_a_swath_over_the_grid(cube):
    positions = np.moveaxis(np.indices((6, 8)), 0, -1).astype(float)
    assert cube.grid.transform is None
    np.testing.assert_allclose(carried(positions, cube.grid, type(cube.grid)((6, 8), GRID, UTM)), positions, atol=1e-3)


def test_emit_stays_a_swath_and_takes_its_masks_by_name(tmp_path):
    path = made.emit(tmp_path, np.where(CORNER, np.nan, CUBE))
    for source in (path, tmp_path, f'NETCDF:"{path}":reflectance'):
        cube = load(source)
        assert_holds(cube, CORNER | CLOUD)
        assert_is_a_swath_over_the_grid(cube)
    assert [band.good for band in cube.bands] == [True, True, True, False, True] and len(cube.files) == 2
    assert (cube.product, cube.acquired, cube.wavelengths.tolist()) == ("EMIT L2A", "2022-07-24T10:15:00Z", CENTRES)
    mask = one(tmp_path, "*MASK*").rename(tmp_path / "flags.nc")
    assert "no MASK file" in load(path).warnings[0]
    assert_holds(load(path, hs_mask=mask), CORNER | CLOUD)
    with h5py.File(path, "r+") as file:
        file["location/lat"][5] = -9999
    assert_holds(load(path), CORNER | (np.arange(6) == 5)[:, None])


def test_tanager_on_a_grid_in_either_hemisphere_or_as_a_swath(tmp_path):
    cube = load(made.tanager(tmp_path / "20250203_101500_31_4001_ortho_sr.h5"))
    assert_holds(cube, CORNER | CLOUD)
    assert (cube.grid.transform, cube.grid.crs, cube.acquired) == (GRID, UTM, "2025-02-03T10:15:00Z")
    assert cube.wavelengths.tolist() == CENTRES and not cube.bands[3].good
    assert load(made.tanager(tmp_path / "south.h5", zone=-32)).grid.crs.to_epsg() == 32732
    assert_is_a_swath_over_the_grid(load(made.tanager(tmp_path / "basic.h5", "SWATHS")))


def test_neon_divides_by_its_scale_factor(tmp_path):
    cube = load(made.neon(tmp_path / "a.h5"))
    assert_holds(cube, CORNER)
    assert (cube.grid.transform, cube.grid.crs) == (GRID, UTM)
    assert [band.good for band in cube.bands] == [True, True, True, False, True]


SPECTRAL = [{"center_wavelength": centre / 1000} for centre in CENTRES]
STORED = {"scale": 0.001, "offset": -0.5, "nodata": 0}
CUBE_ASSETS = {
    "1.0": {"eo:bands": SPECTRAL, "raster:bands": [STORED] * 5},
    "1.1": {
        "bands": [{"eo:center_wavelength": c / 1000} for c in CENTRES],
        "raster:scale": 0.001,
        "raster:offset": -0.5,
        "nodata": 0,
    },
    "0.7": {"eo:bands": [0, 1, 2, 3, 4], "raster:bands": [STORED] * 5},
}


@pytest.mark.parametrize("version", CUBE_ASSETS)
def test_a_stac_item_gives_its_cube_scale_wavelengths_and_clouds(tmp_path, version):
    layer(tmp_path / "a b.tif", (CUBE + 0.5) * 1000 * ~CORNER, "uint16")
    layer(tmp_path / "mask.tif", [~CLOUD, CLOUD])
    assets = {
        "thumbnail": {"href": "https://example.invalid/a.tif", "roles": ["thumbnail"]},
        "image": {"href": "./a%20b.tif"} | CUBE_ASSETS[version],
        "mask": {"href": "mask.tif", "roles": ["data-mask"], "eo:bands": [{"name": "CLEAR"}, {"name": "QA_CLOUD"}]},
    }
    cube = load(made.stac(tmp_path / "item.json", assets, **{"eo:bands": SPECTRAL}))
    assert_holds(cube, CORNER | CLOUD)
    assert cube.wavelengths.tolist() == CENTRES and cube.acquired == "2022-07-24T10:00:00Z"
    assert {file.name for file in cube.files} == {"item.json", "a b.tif", "mask.tif"}


def test_a_stac_item_of_single_bands_gives_each_at_its_finest(tmp_path):
    def asset(name, centre, pixel):
        layer(tmp_path / f"{name}{pixel}.tif", np.full((6 // pixel, 8 // pixel), centre * 100), pixel=pixel)
        return {
            "href": f"{name}{pixel}.tif",
            "gsd": 10 * pixel,
            "eo:bands": [{"name": name, "center_wavelength": centre}],
        }

    assets = {"swir": asset("B11", 1.6, 2), "blue20": asset("B02", 0.49, 2), "blue": asset("B02", 0.49, 1)}
    assets |= {"coastal": asset("B01", 0.44, 2), "scl": {"href": layer(tmp_path / "x.tif", 4 + 5 * CLOUD).name}}
    item = made.stac(tmp_path / "item.json", assets, platform="sentinel-2a")
    cube = load(item, "ms")
    assert cube.values[:, 0, 0].tolist() == [49, 160] and cube.grid.shape == (6, 8) and (cube.clouded == CLOUD).all()
    assert load(item, "ms", ms_variable="swir,coastal").values[:, 0, 0].tolist() == [160, 44]


def test_a_stac_item_with_two_cubes_names_them(tmp_path):
    assets = {name: {"href": layer(tmp_path / f"{name}.tif", CUBE).name, "eo:bands": SPECTRAL} for name in "ab"}
    with pytest.raises(InputError, match="hs_variable, from: a, b"):
        load(made.stac(tmp_path / "item.json", assets))


@pytest.mark.parametrize("link", ["{}/a.tif", "s3://bucket/a.tif", "/vsicurl/{}/a.tif"])
def test_a_link_to_the_network_is_refused_by_name(tmp_path, safe, link, monkeypatch, files):
    link = link.format(files.url)
    landsat = made.landsat(tmp_path / "landsat")
    edit(one(landsat, "*MTL.txt"), one(landsat, "*B1.TIF").name, link)
    (tmp_path / "disguised.tif").write_text(
        f'<VRTDataset rasterXSize="8" rasterYSize="6"><VRTRasterBand><SimpleSource><SourceFilename>{link}'
        "</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    (tmp_path / "MTD_MSIL2A.xml").write_text((safe / "MTD_MSIL2A.xml").read_text().replace("GRANULE", link))
    item = made.stac(tmp_path / "item.json", {"a": {"href": "disguised.tif"}})
    monkeypatch.setattr("rasterio.open", lambda name, **_: pytest.fail(f"{name} was opened"))
    for source in (item, one(landsat, "*MTL.txt"), tmp_path / "MTD_MSIL2A.xml"):
        with pytest.raises(InputError, match=f"links to {re.escape(link)}"):
            load(source, "ms")


@pytest.mark.parametrize(("applied", "expected"), [(False, [np.nan, 0.5, 1.5, np.nan]), (True, [np.nan, 1, 2, np.nan])])
def test_a_stac_item_s_nodata_by_band_and_an_offset_that_the_pixels_already_have(tmp_path, applied, expected):
    layer(tmp_path / "a.tif", [[[2, 1]], [[2, 1]]])
    asset = {"href": "a.tif", "raster:bands": [{"offset": -0.5, "nodata": nodata} for nodata in (2, 1)]}
    item = made.stac(tmp_path / "item.json", {"a": asset}, **{"earthsearch:boa_offset_applied": applied})
    np.testing.assert_array_equal(load(item).values.ravel(), expected)


def test_a_saturated_pixel_of_l1c_does_not_guide(tmp_path):
    layer(one(made.sentinel2(tmp_path, "1C"), "*B03.jp2"), np.where(CORNER, 65535, 2000), "uint16", **made.LOSSLESS)
    np.testing.assert_array_equal(load(tmp_path, "ms", ms_bands=3).clouded, CLOUD | CORNER)


def test_a_plain_file_loads_none_of_the_products_libraries(tmp_path):
    code = "import sys; from hsmsfuse.io.image import open_image as o; o(sys.argv[1]).__enter__(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, layer(tmp_path / "a.tif", CUBE)], capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert "rasterio" in loaded and not loaded & {"h5py", "scipy.io", "defusedxml", "hsmsfuse.io.products.catalogue"}
