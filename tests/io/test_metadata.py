"""Metadata is applied or its loss is named, and every file behind an input is listed."""

import gzip
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from stand_ins import CENTRES, CLOUD, CORNER, CUBE, LOSSLESS, assert_holds, layer, load, zipped
from support import GRID, UTM, Raster

from hsmsfuse import InputError
from hsmsfuse.calibration.sampling.bands import live_bands, warn_of_unsampled_fill
from hsmsfuse.io.image import open_image
from hsmsfuse.io.rasters.stored import ArrayCube

STORED = CUBE * 1000
LISTED = "{" + ", ".join(map(str, CENTRES)) + "}"
MAP = "map info = {UTM, 1, 1, 700000, 5000000, 10, 10, 32, North, WGS-84}"


def header(path, extra="", kind=4):
    fields = f"samples = 8\nlines = 6\nbands = 5\ndata type = {kind}\ninterleave = bsq\nbyte order = 0"
    path.write_text(f"ENVI\n{fields}\n{extra}\n")
    return path


def envi(path, extra="", values=CUBE):
    path.parent.mkdir(exist_ok=True)
    values.astype("<f4").tofile(path)
    header(path.with_suffix(".hdr"), extra)
    return path


def aux(path, band="", whole=""):
    bands = "".join(f'<PAMRasterBand band="{n}">{band.format(c)}</PAMRasterBand>' for n, c in enumerate(CENTRES, 1))
    path.with_name(f"{path.name}.aux.xml").write_text(f"<PAMDataset>{whole}{bands}</PAMDataset>")
    return path


def vrt(path, source):
    band = '<VRTRasterBand dataType="Float32"><SimpleSource><SourceFilename relativeToVRT="1">{}</SourceFilename>'
    end = "</SimpleSource></VRTRasterBand></VRTDataset>"
    path.write_text(f'<VRTDataset rasterXSize="8" rasterYSize="6">{band.format(source)}{end}')
    return path


def test_geotiff_scales_and_offsets_by_band(tmp_path):
    with rasterio.open(layer(tmp_path / "a.tif", STORED, "int16"), "r+") as dataset:
        dataset.scales, dataset.offsets = [1, 2, 1, 0.5, -1], [0, 0, 7, -3, 1]
    np.testing.assert_array_equal(load(tmp_path / "a.tif").values[:, 0, 0], [100, 296, 203, 119, -291])


@pytest.mark.parametrize("form", ["tiff", "envi", "array"])
def test_infinity_is_a_gap(tmp_path, form):
    values = np.where(CORNER, np.inf, np.where(CLOUD, -np.inf, CUBE))
    source = {"tiff": layer(tmp_path / "a.tif", values, "float64"), "envi": envi(tmp_path / "b.img", "", values)}
    assert_holds(load(source.get(form, values)), CORNER | CLOUD)


@pytest.mark.parametrize(("text", "fill"), [("-inf", -np.inf), ("{NaN}", np.nan), ("-3.40282e38", -3.4028235e38)])
def test_any_ignore_value(tmp_path, text, fill):
    assert_holds(load(envi(tmp_path / "a.img", f"data ignore value = {text}", np.where(CORNER, fill, CUBE))), CORNER)


def test_a_header_beside_a_geotiff_is_applied(tmp_path):
    path = Raster(np.where(CORNER, -1, STORED), None, None).write(tmp_path / "a.tif", "int16")
    extra = f"wavelengths = {LISTED[:-1]}, 2300}}\nbbl = {{1,0,1,1,1}}\ndata ignore value = -1\n{MAP}\n"
    beside = header(tmp_path / "a.hdr", extra + "reflectance scale factor = 1000\nacquisition time = 2021-05-06", 2)
    for source in (path, beside):
        cube = load(source)
        assert_holds(cube, CORNER)
        assert cube.wavelengths.tolist() == CENTRES and not cube.bands[1].good and cube.files == [path, beside]
        assert (cube.grid.transform, cube.grid.crs, cube.acquired) == (GRID, UTM, "2021-05-06")


def test_a_scale_that_is_stated_twice_is_applied_once(tmp_path):
    factor = "reflectance scale factor = 1000\n"
    header(tmp_path / "a.hdr", factor, 2)
    cubes = [load(layer(tmp_path / "a.tif", CUBE, "int16", scale=0.001))]
    cubes.append(load(envi(tmp_path / "b.img", factor + "data gain values = {.001,.001,.001,.001,.001}", STORED)))
    for cube in cubes:
        assert_holds(cube)
        assert not cube.warnings


@pytest.mark.parametrize(("name", "driver"), [("a.tif", "GTiff"), ("a.img", "HFA")])
def test_another_file_s_header_is_not_applied(tmp_path, name, driver):
    path = layer(tmp_path / name, CUBE, "float32", driver=driver)
    raw = envi(tmp_path / "a.bsq", "reflectance scale factor = 1000", STORED)
    assert_holds(load(path))
    assert load(path).files == [path]
    raw.unlink()
    header(tmp_path / "a.hdr", "reflectance scale factor = 1000", 2)
    assert_holds(load(path))
    assert "another size or type" in load(path).warnings[0]


@pytest.mark.parametrize(
    ("band", "whole", "word"),
    [
        ("<Scale>0.1</Scale>", "", "scale"),
        ("<NoDataValue>100</NoDataValue>", "", "nodata"),
        ('<Metadata><MDI key="wavelength">300</MDI></Metadata>', "", "wavelength"),
        ("", "<GeoTransform>0,1,0,0,0,-1</GeoTransform>", "georeferencing"),
        ("", "<SRS>EPSG:32633</SRS>", "georeferencing"),
    ],
)
def test_a_geotiff_overrules_a_stale_aux_xml_and_says_so(tmp_path, band, whole, word):
    path = Raster(CUBE, wavelengths=CENTRES).write(tmp_path / "a.tif", "int16", -1, 0.001)
    cube = load(aux(path, band, whole))
    assert_holds(cube)
    assert (cube.grid.transform, cube.grid.crs, cube.wavelengths.tolist()) == (GRID, UTM, CENTRES)
    assert [("aux.xml contradicts" in warning, word in warning) for warning in cube.warnings] == [(True, True)]


def test_an_aux_xml_adds_what_the_file_lacks(tmp_path):
    tags = '<Scale>0.001</Scale><Metadata><MDI key="wavelength">{}</MDI></Metadata>'
    cube = load(aux(layer(tmp_path / "a.tif", STORED, "int16"), tags))
    assert_holds(cube)
    assert cube.wavelengths.tolist() == CENTRES and not cube.warnings and len(cube.files) == 2
    raw = load(aux(envi(tmp_path / "b.img"), tags))
    assert_holds(raw)
    assert raw.wavelengths.tolist() == CENTRES and "scale is not applied" in raw.warnings[0] and len(raw.files) == 3
    listed = f'<Metadata domain="ENVI"><MDI key="wavelength">{LISTED}</MDI></Metadata>'
    assert load(aux(tmp_path / "b.img", "", listed)).wavelengths.tolist() == CENTRES


@pytest.mark.parametrize(
    ("name", "tags", "imagery", "expected"),
    [
        ("439,2 nm", {}, {}, (439.2, None)),
        ("Band 3 (0.4392 µm)", {}, {}, (439.2, None)),
        ("2,200.5nm", {}, {}, (2200.5, None)),
        ("B2 10m", {}, {}, (None, None)),
        ("", {"wavelengths": "439.2", "FWHM": "6"}, {}, (439.2, 6)),
        ("", {"wavelength": "439.2nm (A) / 440nm (B)"}, {"FWHM_UM": "0.0065"}, (439.2, 6.5)),
        ("", {"wavelength": "0.4392", "fwhm": "6"}, {"CENTRAL_WAVELENGTH_UM": "0.439"}, (439.2, 6)),
        ("", {"wavelength": "22000", "wavelength_units": "Wavenumber"}, {}, (None, None)),
    ],
)
def test_every_way_to_state_a_wavelength(tmp_path, name, tags, imagery, expected):
    with rasterio.open(layer(tmp_path / "a.tif", CLOUD), "r+") as dataset:
        dataset.set_band_description(1, name)
        dataset.update_tags(1, **tags)
        dataset.update_tags(1, ns="IMAGERY", **imagery)
    [band] = load(tmp_path / "a.tif").bands
    assert (band.wavelength, band.fwhm) == expected


def test_a_few_unknown_wavelengths_leave_the_others(tmp_path):
    cube = load(envi(tmp_path / "a.img", "wavelength = {0, 0.5, 0.6, NaN, 0.8}"))
    assert cube.wavelengths.tolist() == [0, 500, 600, 0, 800] and "bands [1, 4] have no wavelength" in cube.warnings[0]
    assert load(envi(tmp_path / "b.img", "wavelength = {1, 2, 3, 4, 5}")).wavelengths is None


@pytest.mark.parametrize(
    "extra", ["band names = {a, b}", "data reflectance gain values = {1,1,1,1,1}", "geo points = {1}"]
)
def test_what_a_header_says_in_vain_is_named(tmp_path, extra):
    assert extra.partition(" =")[0] in load(envi(tmp_path / "a.img", extra)).warnings[0]


def test_nodata_values_hold_for_all_bands_together(tmp_path):
    values = np.where(CORNER, np.arange(5)[:, None, None], 3)
    with rasterio.open(layer(tmp_path / "a.tif", values), "r+") as dataset:
        dataset.update_tags(NODATA_VALUES="0 1 2 3 4")
    assert_holds(load(tmp_path / "a.tif"), CORNER, values)


@pytest.mark.parametrize("by_band", [False, True])
@pytest.mark.parametrize("name", ["a.tif", "a.img"])
def test_a_msk_file_for_all_bands_or_for_each(tmp_path, name, by_band):
    path = envi(tmp_path / name) if name == "a.img" else layer(tmp_path / name, CUBE, "float32")
    gaps = np.array([CLOUD, CORNER, CLOUD, CLOUD & CORNER, CORNER] if by_band else [CLOUD])
    with rasterio.open(layer(tmp_path / f"{name}.msk", 255 * ~gaps), "r+") as mask:
        mask.update_tags(**{f"INTERNAL_MASK_FLAGS_{band}": 0 if by_band else 2 for band in range(1, 6)})
    cube = load(path, hs_bands="5,2,3")
    assert_holds(cube, gaps[[4, 1, 2]] if by_band else gaps, CUBE[[4, 1, 2]])
    assert tmp_path / f"{name}.msk" in cube.files


@pytest.mark.parametrize("fill", [0, 255])
def test_near_infrared_is_no_alpha_in_an_image_that_is_mostly_fill(tmp_path, fill):
    values = np.full((4, 600, 600), float(fill))
    values[:, 300:320, 580:] = np.random.default_rng(0).integers(1, 255, (4, 20, 20))
    assert len(load(layer(tmp_path / "a.tif", values)).bands) == 4


def test_zero_fill_is_named_however_little_there_is_but_clipped_shadows_are_not():
    def warned(image):
        warnings = []
        live_bands(ArrayCube(image, "ms"), np.arange(3), [image.transpose(1, 2, 0)], "ms", warnings)
        return "set ms_nodata: 0." in "".join(warnings)

    image = np.random.default_rng(0).uniform(50, 900, (100, 100)) * np.ones((3, 1, 1), "float32")
    assert not warned(image) and not warned((image - 55).clip(0))
    image[:, :6, :6] = 0
    assert warned(image)
    for keys, count in [({}, 1), ({"ms_nodata": 0}, 0)]:
        warnings = []
        for _ in range(2):
            warn_of_unsampled_fill(load(image, "ms", **keys), "ms", warnings)
        assert len(warnings) == count


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_envi_in_a_zip_is_read_by_its_header_and_refused_if_short(tmp_path, method):
    raw = envi(tmp_path / "in/a.bsq", "reflectance scale factor = 1000", STORED)
    archive = zipped(raw.parent, tmp_path / "a.zip", method)
    names = [archive, f"/vsizip/{archive}/in/a.bsq", f"/vsizip/{{{archive}}}/in/a.hdr", f"zip://{archive}!/in/a.bsq"]
    for name in names:
        assert_holds(load(name))
        assert load(name).files == [archive]
    raw.write_bytes(raw.read_bytes()[:-4])
    zipped(raw.parent, archive, method)
    for name in [*names, vrt(tmp_path / "a.vrt", names[1])]:
        with pytest.raises(InputError, match="a.bsq: truncated"):
            load(name)


def test_a_raw_vrt_over_too_few_bytes_is_refused(tmp_path):
    (tmp_path / "a.vrt").write_text(
        '<VRTDataset rasterXSize="8" rasterYSize="6"><VRTRasterBand dataType="Float32" subClass="VRTRawRasterBand">'
        '<SourceFilename relativeToVRT="1">a.raw</SourceFilename></VRTRasterBand></VRTDataset>'
    )
    (tmp_path / "a.raw").write_bytes(CUBE[0].astype("float32").tobytes())
    assert_holds(load(tmp_path / "a.vrt"), expected=CUBE[:1])
    (tmp_path / "a.raw").write_bytes(bytes(191))
    with pytest.raises(InputError, match="a.raw: truncated"):
        load(tmp_path / "a.vrt")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"interleave": "band"},
        {"tiled": True, "blockxsize": 64, "blockysize": 64},
        {"compress": "deflate"},
        LOSSLESS,
    ],
)
def test_a_file_that_is_cut_short_before_or_while_it_is_read(tmp_path, options):
    path = layer(tmp_path / "cut", np.random.default_rng(0).integers(0, 9999, (3, 192, 192)), "uint16", **options)
    with open_image(path) as cube, pytest.raises(InputError, match="cut: .*truncated"):
        path.write_bytes(path.read_bytes()[: -30_000 if "tiled" in options else -20])
        cube.read(cube.grid.whole)
    with pytest.raises(InputError, match="cut: "):
        load(path)


def test_envi_data_that_shrinks_while_it_is_open(tmp_path):
    with open_image(envi(tmp_path / "a.img")) as cube, pytest.raises(InputError, match="a.img: .*truncated"):
        (tmp_path / "a.img").write_bytes(bytes(8))
        cube.read(cube.grid.whole)


def test_the_files_behind_nested_vrts_archives_and_subdatasets(tmp_path):
    tiff = aux(layer(tmp_path / "in/a.tif", CUBE, "float32"))
    raw, archive, netcdf = envi(tmp_path / "in/b.img"), zipped(tiff.parent, tmp_path / "c.zip"), tmp_path / "in/d.nc"
    rasterio.shutil.copy(tiff, netcdf, driver="netCDF")
    (packed := tmp_path / "e.tif.gz").write_bytes(gzip.compress(tiff.read_bytes()))
    cases = {
        "a.tif": {tiff, tmp_path / "in/a.tif.aux.xml"},
        "b.img": {raw, raw.with_suffix(".hdr")},
        f"/vsizip/{archive}/in/a.tif": {archive},
        'NETCDF:"d.nc":Band1': {netcdf},
        f"/vsigzip/{packed}": {packed},
    }
    for source, files in cases.items():
        inner = vrt(tmp_path / "in/inner.vrt", source)
        outer = vrt(tmp_path / "outer.vrt", "in/inner.vrt")
        for name in (outer, f"vrt://{outer}?bands=1"):
            cube = load(name)
            assert_holds(cube, expected=CUBE[:1])
            assert set(cube.files) == {outer, inner, *files}
    assert tiff in load(f"GTIFF_DIR:1:{tiff}").files and load(f"/vsigzip/{packed}").files == [packed]
    with pytest.raises(InputError, match="outer.vrt"):
        load(vrt(outer, "outer.vrt"))
