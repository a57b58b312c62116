"""What must be decoded in one piece has to fit the memory budget. The large files here are sparse."""

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from scipy.io import savemat
from stand_ins import layer
from support import cli
from tiny import tiny_pair

from hsmsfuse import InputError
from hsmsfuse.base.resources import Resources
from hsmsfuse.io.image import open_image
from hsmsfuse.io.rasters.blocks import check_fits
from hsmsfuse.io.rasters.decoded import DecodedOnce
from hsmsfuse.run.inputs import limited


def one_block(path, bands, side, **options):
    layout = {"tiled": True, "blockxsize": side, "blockysize": side, "compress": "deflate", "sparse_ok": True}
    with rasterio.open(path, "w", "GTiff", side, side, bands, dtype="uint16", **layout | options):
        return path


def first_pixel(source, memory):
    with limited(Resources(1, memory)), open_image(source) as cube:
        return cube.read((slice(0, 1), slice(0, 1)))


def test_the_limit_is_a_quarter_of_the_budget():
    with limited(Resources(1, 2 * 10**9)):
        check_fits("a", "it", 500 * 10**6, "Cut it")
        with pytest.raises(InputError, match="^a: it takes 501 MB.* Cut it, or raise --memory to 3G.$"):
            check_fits("a", "it", 501 * 10**6, "Cut it")
        check_fits("a", "it", 7, "Cut it", most=7)
        with pytest.raises(InputError, match="Cut it.$"):
            check_fits("a", "it", 8, "Cut it", most=7)


def test_a_block_holds_all_bands_if_they_are_interleaved_by_pixel(tmp_path):
    assert first_pixel(one_block(tmp_path / "a.tif", 4, 512, interleave="band"), 4 * 10**6).shape == (4, 1, 1)
    path = one_block(tmp_path / "b.tif", 4, 512, interleave="pixel")
    rasterio.shutil.copy(path, tmp_path / "b.vrt", driver="VRT")
    for source in (path, tmp_path / "b.vrt"):
        with pytest.raises(InputError, match="b.tif: one of its blocks takes 2 MB"):
            first_pixel(source, 4 * 10**6)


def test_one_strip_that_gdal_shows_as_rows(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (2100, 500))
    with pytest.raises(InputError, match="blocks takes 1 MB"):
        first_pixel(layer(tmp_path / "a.tif", noise, compress="packbits", blockysize=2100), 4 * 10**6)


def test_a_block_of_2_gb_is_refused_whatever_the_budget(tmp_path):
    pair = tiny_pair(tmp_path)
    one_block(pair.hs, 250, 2048, interleave="pixel")
    one_block(pair.ms, 1, 8192, blockxsize=256, blockysize=256)
    refusal = cli("fuse", pair.hs, pair.ms, "-o", tmp_path / "out.tif", "--memory", "64G", code=2).output
    assert "hs.tif: one of its blocks takes 2097 MB" in refusal and "--memory" not in refusal


def test_chunks_and_matlab_s_whole_arrays(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("image", (1000, 1000), "u2", chunks=(1000, 1000), compression="gzip")
    savemat(tmp_path / "a.mat", {"image": np.zeros((1000, 1000), "u2")}, do_compression=True)
    for name, least, words in [("a.h5", 8, "one of its chunks takes 2 MB"), ("a.mat", 4, "its array takes 2 MB.*v7.3")]:
        assert first_pixel(tmp_path / name, least * 10**6) == 0
        with pytest.raises(InputError, match=words):
            first_pixel(tmp_path / name, least * 10**6 - 100)


@pytest.mark.parametrize("is_compressed", [True, False])
def test_a_matlab_struct_is_measured_before_it_is_loaded(tmp_path, is_compressed):
    content = {"count": 7, "scene": {"image": np.zeros((1000, 1000), "u2")}}
    savemat(tmp_path / "a.mat", content, do_compression=is_compressed)
    assert first_pixel(tmp_path / "a.mat", 5 * 10**6) == 0
    with pytest.raises(InputError, match="its struct scene takes 2 MB"):
        first_pixel(tmp_path / "a.mat", 3 * 10**6)


@pytest.mark.parametrize(("bands", "rows"), [(10, 32), (200, 4), (1000, 1)])
def test_long_rows_of_many_bands_are_decoded_a_few_at_a_time(bands, rows):
    class Asked(Exception):
        pass

    def decode(window, _):
        raise Asked(window[0])

    with pytest.raises(Asked) as asked:
        DecodedOnce(decode, (bands, 99, 10_000), (bands, 1, 10_000), np.dtype("f4")).read((slice(0, 1),) * 2, [0])
    assert asked.value.args == (slice(0, rows),)
