"""Wavelengths and bad bands survive any header's dialect, and any VRT."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.vrt import WarpedVRT
from stand_ins import CENTRES, CORNER, CUBE, assert_holds, layer, load, sentinel2
from support import Raster

from hsmsfuse import InputError

GOOD = [True, True, True, False, True]
SIZE = "samples = 8\nlines = 6\nbands = 5\ndata type = 4\ninterleave = bsq\nbyte order = 0\n"
MAP = "map info = {UTM, 1, 1, 700000, 5000000, 10, 10, 32, North, WGS-84}\n"


def joined(items, between=", "):
    return between.join(map(str, items))


def envi(folder, text, values=CUBE, start="ENVI\n"):
    values.astype("<f4").tofile(folder / "a.img")
    (folder / "a.hdr").write_text(f"{start}{SIZE}{MAP}{text}\n")
    return folder / "a.img"


def scaled(folder):
    text = f"wavelength = {{{joined(CENTRES)}}}\nfwhm = {{5,6,7,8,9}}\nbbl = {{1,1,1,0,1}}\n"
    return envi(folder, text + "reflectance scale factor = 1000", CUBE * 1000)


def vrt(path, sources, in_source="", in_band=""):
    bands = "".join(
        f'<VRTRasterBand dataType="Float32">{in_band}<ComplexSource><SourceFilename>{name}</SourceFilename>'
        f"<SourceBand>{number}</SourceBand>{in_source}</ComplexSource></VRTRasterBand>"
        for name, number in sources
    )
    path.write_text(f'<VRTDataset rasterXSize="8" rasterYSize="6">{bands}</VRTDataset>')
    return path


def assert_described(cube, order=range(5)):
    assert [(band.wavelength, band.good) for band in cube.bands] == [(CENTRES[at], GOOD[at]) for at in order]
    assert not cube.warnings


@pytest.mark.parametrize(
    ("centres", "good"),
    [
        (f"Wavelengths (nm) = {{{joined(CENTRES)}}}", "good_wavelengths = {1.0, 1.0, 1.0, 0.0, 1.0}"),
        (f"wavelength = [ {joined(CENTRES[:2], '  ')}\n {joined(CENTRES[2:], '  ')} ]", "bbl = [1 1 1 0 1]"),
        ("band centers = {\n" + joined(CENTRES, "\n") + "\n}", "Bad Bands List = {True, True, True, False, True}"),
        (f"center wavelength = {joined(CENTRES[:3])},\n {joined(CENTRES[3:])}", "bbl = (1, 1, 1, 0, 1)"),
        (f"wavelength = {{{joined(CENTRES, '; ').replace('.', ',')}}}", "bbl = {1; 1; 1; 0; 1}"),
        (f"wavelength = {{{joined(CENTRES, ' nm, ')} nm}}", "bbl = {'1', '1', '1', '0', '1'}"),
        (f"wavelength = {{{joined(CENTRES)}}}\nwavelengths = {{5,6,7,8,9}}", "bbl = {1,1,1,0,1}\nbad bands = {4}"),
    ],
)
@pytest.mark.parametrize("start", ["ENVI\n", ""])
def test_every_dialect_of_an_envi_header(tmp_path, centres, good, start):
    assert_described(load(envi(tmp_path, f"{centres}\n{good}", start=start)))


@pytest.mark.parametrize("text", ["bad bands = {4}", "lab wavelength = {1,2,3,4,6}", "lab fwhm = {1,2,3,4,6}"])
def test_a_list_under_an_unknown_key_is_named(tmp_path, text):
    assert f"its '{text.partition(' =')[0]}' is not applied" in load(envi(tmp_path, text)).warnings[0]


def test_an_empty_item_in_a_list_is_refused(tmp_path):
    with pytest.raises(InputError, match="'wavelength' must hold 5 numbers"):
        load(envi(tmp_path, "wavelength = {400, , 500, 600, 700, 800}"))


def test_wavelengths_in_esri_s_header(tmp_path):
    path = layer(tmp_path / "a.bil", CUBE, "float32", driver="EHdr")
    assert load(path).wavelengths is None
    with open(tmp_path / "a.hdr", "a") as header:
        header.write("WAVELENGTHS\n" + joined(CENTRES, "\n") + "\nWAVELENGTHS_END\nBBL 1 1 1 0 1\n")
    assert_described(load(path))


def test_the_same_spellings_hold_for_tags(tmp_path):
    with rasterio.open(layer(tmp_path / "a.tif", CUBE, "float32"), "r+") as dataset:
        for band, (centre, good) in enumerate(zip(CENTRES, GOOD), 1):
            dataset.update_tags(band, Centre_Wavelength_nm=centre, bad_band_multiplier=int(good), bandwidth=7)
    cube = load(tmp_path / "a.tif")
    assert_described(cube)
    assert cube.bands[0].fwhm == 7


def test_a_geotiff_that_gdal_made_from_a_netcdf_cube(tmp_path):
    with rasterio.open(layer(tmp_path / "a.tif", CUBE, "float32"), "r+") as dataset:
        for band, centre in enumerate(CENTRES, 1):
            dataset.update_tags(band, NETCDF_DIM_wavelength=centre)
    assert load(tmp_path / "a.tif").wavelengths.tolist() == CENTRES


def test_a_vrt_s_bands_inherit_from_the_bands_that_they_show(tmp_path):
    source = scaled(tmp_path)
    inner = vrt(tmp_path / "inner.vrt", [(source, 4), (source, 1), (source, 2)])
    outer = vrt(tmp_path / "outer.vrt", [(inner, 1), (inner, 3)])
    rasterio.shutil.copy(source, tmp_path / "copy.vrt", driver="VRT")
    with rasterio.open(source) as dataset, WarpedVRT(dataset) as warped:
        rasterio.shutil.copy(warped, tmp_path / "warped.vrt", driver="VRT")
    cases = [(inner, [3, 0, 1]), (outer, [3, 1]), (f"vrt://{source}?bands=5,4", [4, 3])]
    cases += [(name, range(5)) for name in (tmp_path / "copy.vrt", tmp_path / "warped.vrt", f"vrt://{source}")]
    for name, order in cases:
        cube = load(name)
        assert_described(cube, order)
        assert_holds(cube, expected=CUBE[order])
        assert [band.fwhm for band in cube.bands] == [5 + at for at in order]


def test_what_a_vrt_states_or_rescales_is_its_own_affair(tmp_path):
    source = scaled(tmp_path)
    rescaled = load(vrt(tmp_path / "a.vrt", [(source, 1)], "<ScaleRatio>0.002</ScaleRatio>"))
    own = '<Scale>0.002</Scale><Metadata><MDI key="wavelength">700</MDI></Metadata>'
    stated = load(vrt(tmp_path / "b.vrt", [(source, 1)], in_band=own))
    for cube, centre in [(rescaled, CENTRES[0]), (stated, 700), (load(f"vrt://{source}?scale=0,500,0,1"), CENTRES[0])]:
        np.testing.assert_allclose(cube.values[0], 2 * CUBE[0], atol=1e-6)
        assert cube.bands[0].wavelength == centre and not cube.warnings


def test_a_vrt_over_a_product_s_images_gets_their_offset_and_fill(tmp_path):
    safe = sentinel2(tmp_path / "a.SAFE")
    cube = load(vrt(tmp_path / "a.vrt", [(next(safe.rglob(f"*_{name}_10m.jp2")), 1) for name in ("B04", "B02")]), "ms")
    assert_holds(cube, CORNER, CUBE[0] + np.reshape([0.3, 0.1], (2, 1, 1)))
    assert [band.name for band in cube.bands] == ["B04", "B02"] and safe / "MTD_MSIL2A.xml" in cube.files
    assert cube.warnings == [f"{tmp_path / 'a.vrt'}: the flags of its Sentinel-2B L2A sources are not applied."]


def test_a_vrt_that_leaves_out_a_palette_is_named(tmp_path):
    with rasterio.open(Raster(CORNER[None] * 1.0).write(tmp_path / "a.tif", "uint8"), "r+") as dataset:
        dataset.write_colormap(1, {0: (9, 8, 7, 255), 1: (1, 2, 3, 255)})
    assert "leaves out the palette" in load(vrt(tmp_path / "a.vrt", [(tmp_path / "a.tif", 1)])).warnings[0]
