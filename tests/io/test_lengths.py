"""A file that is cut short is refused as it is opened, whichever part of it would have been read."""

import struct
import tarfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from stand_ins import CENTRES, CUBE, LOSSLESS, assert_holds, layer, load, zipped
from support import Raster

from hsmsfuse import InputError
from hsmsfuse.io.image import open_image

NOISE = np.random.default_rng(0).integers(1, 250, (3, 40, 48))
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def cut(path, count):
    path.write_bytes(path.read_bytes()[:-count])
    return path


def assert_refused(source, match="truncated"):
    with pytest.raises(InputError, match=match), open_image(source):
        pass


@pytest.mark.parametrize(
    ("name", "bands", "options"),
    [
        ("a.tif", 3, {}),
        ("a.tif", 3, {"blockysize": 16}),
        ("a.tif", 3, {"blockysize": 16, "interleave": "band"}),
        ("a.tif", 3, TILES),
        ("a.tif", 3, TILES | {"compress": "deflate", "bigtiff": "yes"}),
        ("a.tif", 3, {"compress": "lzw", "endianness": "big"}),
        ("a.jp2", 3, LOSSLESS),
        ("a.j2k", 3, LOSSLESS | {"codec": "J2K"}),
        ("a.bil", 3, {"driver": "EHdr"}),
        ("a.raw", 3, {"driver": "PAux"}),
        ("a.lan", 3, {"driver": "LAN"}),
        ("a.ntf", 3, {"driver": "NITF"}),
        ("a.pix", 3, {"driver": "PCIDSK"}),
        ("a.bmp", 3, {"driver": "BMP"}),
        ("a.sdat", 1, {"driver": "SAGA"}),
        ("a.map", 1, {"driver": "PCRaster"}),
    ],
)
def test_a_whole_file_is_read_and_one_that_lacks_a_byte_is_refused(tmp_path, name, bands, options):
    path = tmp_path / name
    source = layer(tmp_path / "source.tif", NOISE[:bands], "uint8" if bands == 3 else "float32")
    rasterio.shutil.copy(source, path, **{"driver": "GTiff"} | options)
    assert_holds(load(path), expected=NOISE[:bands])
    assert_refused(cut(path, 1), f"{name}: .*truncated")


@pytest.mark.parametrize(("name", "driver"), [("a.png", "PNG"), ("a.jpg", "JPEG")])
def test_a_picture_that_is_cut_short(tmp_path, name, driver):
    assert_refused(cut(layer(tmp_path / name, NOISE, driver=driver), 300))


def test_a_grid_in_text_that_lacks_many_rows_is_refused_at_once(tmp_path):
    path = layer(tmp_path / "a.asc", np.full((100, 8), 7), driver="AAIGrid")
    assert (load(path).values == 7).all()
    assert_refused(cut(path, 1000))


def test_a_tiff_whose_tags_come_last_does_not_lose_them_in_silence(tmp_path):
    path = layer(tmp_path / "a.tif", CUBE, "float32")
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(wavelength=", ".join(map(str, CENTRES)))
    assert load(path).wavelengths.tolist() == CENTRES
    assert_refused(cut(path, 4))


def test_a_last_strip_that_overstates_its_length_is_no_truncation(tmp_path):
    path = layer(tmp_path / "a.tif", NOISE[:1], blockysize=16)
    stated, full = (struct.pack("<3H", 768, 768, last) for last in (384, 768))
    assert stated in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(stated, full))
    assert_holds(load(path), expected=NOISE[:1])


@pytest.mark.parametrize("padding", [b"", bytes(100)])
def test_a_jp2_whose_last_box_states_no_length(tmp_path, padding):
    path = layer(tmp_path / "a.jp2", NOISE, **LOSSLESS)
    before, after = path.read_bytes().split(b"jp2c")
    path.write_bytes(before[:-4] + bytes(4) + b"jp2c" + after + padding)
    assert_holds(load(path), expected=NOISE)
    assert_refused(cut(path, len(padding) + 2))


@pytest.mark.parametrize(("name", "options"), [("a.tif", TILES), ("a.bil", {"driver": "EHdr"})])
def test_also_behind_a_vrt_and_in_an_archive(tmp_path, name, options):
    path = layer(tmp_path / "in" / name, NOISE, **options)
    rasterio.shutil.copy(path, tmp_path / "a.vrt", driver="VRT")
    archive = zipped(cut(path, 9).parent, tmp_path / "a.zip")
    for source in (tmp_path / "a.vrt", f"/vsizip/{archive}/in/{name}", f"vrt://{path}?bands=1"):
        assert_refused(source)


@pytest.mark.parametrize("into_second", [0, 100, 600])
def test_a_tar_that_ends_in_or_before_a_later_member(tmp_path, into_second):
    path = Raster(CUBE).write(tmp_path / "a.tif")
    with tarfile.open(tmp_path / "a.tar", "w", format=tarfile.GNU_FORMAT) as archive:
        archive.add(path, "a.tif")
        second = archive.offset
        archive.add(path, "a.flags")
    assert_holds(load(tmp_path / "a.tar"))
    (tmp_path / "a.tar").write_bytes((tmp_path / "a.tar").read_bytes()[: second + into_second])
    assert_refused(tmp_path / "a.tar")


def test_a_classic_netcdf_file_behind_a_vrt(tmp_path):
    rasterio.shutil.copy(layer(tmp_path / "a.tif", NOISE[:1]), tmp_path / "a.nc", driver="netCDF", FORMAT="NC")
    rasterio.shutil.copy(tmp_path / "a.nc", tmp_path / "a.vrt", driver="VRT")
    assert_holds(load(tmp_path / "a.vrt"), expected=NOISE[:1])
    cut(tmp_path / "a.nc", 40)
    assert_refused(tmp_path / "a.vrt")


@pytest.mark.parametrize("kept", [0, 60, -4])
def test_a_mask_file_that_is_cut_short(tmp_path, kept):
    path, mask = layer(tmp_path / "a.tif", NOISE), tmp_path / "a.tif.msk"
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as dataset:
        dataset.write_mask(NOISE[0] > 100)
    assert_holds(load(path), NOISE[0] <= 100, NOISE)
    mask.write_bytes(mask.read_bytes()[:kept])
    assert_refused(path, "^[^ ]*a.tif.msk: ")


def test_an_aux_xml_that_is_cut_short_is_named(tmp_path):
    path = layer(tmp_path / "a.tif", NOISE)
    (tmp_path / "a.tif.aux.xml").write_text('<PAMDataset><PAMRasterBand band="1"><Scale>0.')
    assert "a.tif.aux.xml: not well-formed" in load(path).warnings[0]
