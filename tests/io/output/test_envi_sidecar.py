import json
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
import rasterio
from stand_ins import load
from tiny import QUICK, rasters, tiny_pair


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    pair = tiny_pair(tmp_path_factory.mktemp("envi"))
    with rasterio.open(rasters()[0].write(pair.hs, "int16", scale=1e-4), "r+") as dataset:
        dataset.set_band_description(1, "a <b> & c")
    pair.fuse(out="out.img", **QUICK)
    return pair.folder / "out.img"


NAME = f"a <b> & c ({rasters()[0].wavelengths[0]:.12g} Nanometers)"


def test_the_statistics_file_repeats_the_header_s_scale_and_names(output):
    band = ElementTree.parse(f"{output}.aux.xml").find("PAMRasterBand")
    assert (band.findtext("Description"), band.findtext("Scale")) == (NAME, "0.0001")
    cube = load(output)
    assert (cube.bands[0].name, cube.bands[0].scale, cube.warnings) == ("a <b> & c", 1e-4, [])


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="needs the system's GDAL")
def test_the_system_s_gdal_shows_them(output):
    band = json.loads(subprocess.check_output(["gdalinfo", "-json", output]))["bands"][0]
    assert (band["description"], band["scale"], band["noDataValue"]) == (NAME, 1e-4, -32768)
