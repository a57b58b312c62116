import gzip

import numpy as np
import pytest
import rasterio
from support import GRID, UTM, Raster, cli

from hsmsfuse import InputError
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.io.image import open_image

CUBE = np.arange(60, dtype=float).reshape(3, 4, 5)
WAVELENGTHS = [900.125, 450.5, 2200.75]


def envi(folder, name="a.img", interleave="bsq", order=0, offset=0, packed=False, extra="", encoding="utf-8"):
    axes = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave.lower()]
    raw = bytes(offset) + CUBE.transpose(axes).astype("<>"[order] + "i2").tobytes()
    (folder / name).write_bytes(gzip.compress(raw) if packed else raw)
    header = (
        f"ENVI\n; a comment\nSamples = 5\nlines   = 4\nbands = 3\nheader offset = {offset}\ndata type = 2\n"
        f"interleave = {interleave}\nbyte order = {order}\nfile compression = {int(packed)}\n"
        "description = {two lines,\n bands = 7}\nmap info = {UTM, 1, 1, 700000, 5000000, 10, 10, 32, North, WGS-84}\n"
        f"wavelength = {{\n 900.125, 450.5,\n 2200.75}}\n{extra}\n"
    )
    (folder / name).with_suffix(".hdr").write_text(header, encoding, newline="\r\n")
    return folder / name


def load(source, **keys):
    with open_image(source, load_config(keys), "hs") as cube:
        return cube, cube.read(cube.grid.whole)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"interleave": "BIL", "order": 1},
        {"interleave": "bip", "offset": 17},
        {"packed": True, "offset": 3},
        {"name": "bare"},
        {"name": "é x.DAT", "encoding": "utf-8-sig"},
        {"encoding": "utf-16"},
        {"extra": "wavelength units = Micrometer\nwavelength = {0.900125, 0.4505, 2.20075}"},
        {"extra": "wavelength units = Unknown\nwavelength = {0.900125, 0.4505, 2.20075,}"},
    ],
)
@pytest.mark.parametrize("by_header", [False, True])
def test_envi_in_every_form(tmp_path, form, by_header):
    path = envi(tmp_path, **form)
    cube, values = load(path.with_suffix(".hdr") if by_header else path)
    np.testing.assert_array_equal(values, CUBE)
    assert cube.wavelengths.tolist() == WAVELENGTHS
    assert (cube.grid.transform, cube.grid.crs) == (GRID, UTM)


def test_envi_gains_offsets_factor_nodata_and_bad_bands(tmp_path):
    extra = "data gain values = {2,2,4}\ndata offset values = {0,10,0}\nreflectance scale factor = 100\n"
    cube, values = load(envi(tmp_path, extra=extra + "data ignore value = 1\nbbl = {1.0, 0.0, 1}"))
    np.testing.assert_allclose(values[:, 0, 1], [np.nan, 0.52, 1.64], rtol=1e-6)
    assert [band.good for band in cube.bands] == [True, False, True]


def test_a_stale_aux_xml_does_not_override_the_header(tmp_path):
    (tmp_path / "a.img.aux.xml").write_text(
        '<PAMDataset><GeoTransform>0,1,0,0,0,1</GeoTransform><PAMRasterBand band="1"><NoDataValue>2</NoDataValue>'
        '<Metadata><MDI key="wavelength">1</MDI></Metadata></PAMRasterBand></PAMDataset>'
    )
    cube, values = load(envi(tmp_path))
    assert cube.grid.transform == GRID and cube.wavelengths[0] == 900.125 and values[0, 0, 2] == 2


@pytest.mark.parametrize("packed", [False, True])
def test_truncated_envi_is_refused(tmp_path, packed):
    path = envi(tmp_path, packed=packed)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="a.img.*truncated"):
        load(path)


@pytest.mark.parametrize(
    ("extra", "word"),
    [
        ("samples = 2000000000", "limits"),
        ("bands = 99999", "limits"),
        ("lines = many", "lines"),
        ("data type = 6", "data type"),
        ("fwhm = {1, 2}", "fwhm"),
        ("bbl = {1, 1,", "closing brace"),
        ("map info = {UTM, 1}", "map info"),
    ],
)
def test_a_bad_header_names_its_fault(tmp_path, extra, word):
    with pytest.raises(InputError, match=f"a.hdr.*{word}"):
        load(envi(tmp_path, extra=extra))


def test_a_vrt_opens_and_its_truncated_source_is_refused(tmp_path):
    source = envi(tmp_path, encoding="ascii")
    source.with_suffix(".hdr").write_text("ENVI\nsamples = 5\nlines = 4\nbands = 3\ndata type = 2\nbyte order = 0\n")
    (tmp_path / "a.vrt").write_text(
        '<VRTDataset rasterXSize="5" rasterYSize="4"><VRTRasterBand dataType="Int16" band="1"><SimpleSource>'
        '<SourceFilename relativeToVRT="1">a.img</SourceFilename><SourceBand>2</SourceBand>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    np.testing.assert_array_equal(load(tmp_path / "a.vrt")[1], CUBE[1:2])
    source.write_bytes(source.read_bytes()[:-2])
    with pytest.raises(InputError, match="truncated"):
        load(tmp_path / "a.vrt")


def test_inspect_describes_a_single_file(tmp_path):
    text = cli("inspect", envi(tmp_path, extra="bbl = {1, 0, 1}\ndata ignore value = 99")).stdout
    assert "450.5 to 2200.75 nm; nodata 99; unused bands 2; 20 valid pixels" in text


def test_geotiff_wavelengths_from_the_imagery_domain(tmp_path):
    with rasterio.open(Raster(CUBE).write(tmp_path / "a.tif"), "r+") as dataset:
        for band, wavelength in enumerate(WAVELENGTHS, 1):
            dataset.update_tags(band, ns="IMAGERY", CENTRAL_WAVELENGTH_UM=wavelength / 1000, FWHM_UM=0.0065)
    cube, _ = load(tmp_path / "a.tif")
    assert cube.wavelengths.tolist() == WAVELENGTHS and cube.bands[0].fwhm == 6.5


@pytest.mark.parametrize(
    "text",
    [
        "900.125\n450.5\n2200.75\n",
        "0.900125, 0.4505, 2.20075",
        "Band;Wavelength;FWHM\n1;900,125;5\n2;450,5;5\n3;2200,75;5",
        "1 900.125 5\n2 450.5 5\n3 2200.75 5",
        "band,wavelength\nB1,900.125\nB2,450.5\nB3,2200.75",
    ],
)
def test_wavelengths_from_a_file(tmp_path, text):
    (tmp_path / "w.csv").write_text(text)
    cube, _ = load(Raster(CUBE).write(tmp_path / "a.tif"), wavelengths=tmp_path / "w.csv", hs_bands=[3, 1])
    assert cube.wavelengths.tolist() == [2200.75, 900.125]


def test_an_ambiguous_comma_is_not_guessed_at(tmp_path):
    (tmp_path / "w.csv").write_text("900,125\n450,5\n2200,75\n")
    with pytest.raises(InputError, match="'900,125' may be one number or two"):
        load(Raster(CUBE).write(tmp_path / "a.tif"), wavelengths=tmp_path / "w.csv")


def test_one_file_a_band_by_list_or_pattern(tmp_path):
    lossless = {"driver": "JP2OpenJPEG", "QUALITY": 100, "REVERSIBLE": "YES"}
    paths = [
        Raster(band[None]).write(tmp_path / f"B{n}.jp2", "uint16", **lossless) for n, band in zip((2, 8, 11), CUBE)
    ]
    for source in (paths, tmp_path / "B*.jp2", ";".join(map(str, paths))):
        cube, values = load(source, hs_bands="3,1-2")
        np.testing.assert_array_equal(values, CUBE[[2, 0, 1]])
        assert [band.name for band in cube.bands] == ["B11", "B2", "B8"]
    with pytest.raises(InputError, match="other.tif is not on the grid"):
        load([*paths, Raster(CUBE[:, :2]).write(tmp_path / "other.tif")])


def test_a_fourth_byte_band_is_a_mask_only_if_it_looks_like_one(tmp_path):
    assert load(Raster(np.r_[CUBE, CUBE[:1]]).write(tmp_path / "rgbn.tif", "uint8"))[1].shape[0] == 4
    values = load(Raster(np.r_[CUBE, 255 * (CUBE[:1] > 4)]).write(tmp_path / "rgba.tif", "uint8"))[1]
    assert values.shape[0] == 3 and np.isnan(values[:, 0]).all() and np.isfinite(values[:, 1:]).all()


def test_reading_some_bands_spares_the_files_of_the_others_and_still_sees_zero_fill(tmp_path):
    values = np.random.default_rng(0).uniform(1, 2, (3, 1, 12, 12))
    values[:, :, :6, :6] = 0
    files = [Raster(band).write(tmp_path / f"{at}.tif") for at, band in enumerate(values)]
    with open_image(files, load_config(), "ms") as stack:
        some = stack.read_some(stack.grid.whole, np.array([2, 1]))
        assert stack.has_zero_fill and np.isnan(some[0]).all()
        np.testing.assert_array_equal(some[1:], stack.read(stack.grid.whole)[1:])
