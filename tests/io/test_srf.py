import numpy as np
import openpyxl
import pytest
from support import PairFiles, cli, read, truth

from hsmsfuse import InputError
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.base.cube import Band
from hsmsfuse.io.rasters.stored import ArrayCube
from hsmsfuse.io.tables.curves import SENSORS, sensor_curves
from hsmsfuse.io.tables.srf import srf_weights

CENTRES = np.array([700.0, 600, 500, 400, 800])  # unsorted on purpose
# A triangle on 500 nm as wide as the bands' spacing, and a plateau from 600 to 700 nm, integrated by hand.
EXPECTED = [[0, 1 / 6, 2 / 3, 1 / 6, 0], [0.5, 0.5, 0, 0, 0]]
ROWS = [(400, 0, 0), (500, 1, 0), (599.9, 0, 0), (600, 0, 0.5), (700, 0, 0.5), (700.1, 0, 0)]
UNNAMED = (Band(), Band())


def weights(ms_bands=UNNAMED, centres=CENTRES, **keys):
    hs = ArrayCube(np.ones((len(centres), 2, 2)), "hs", bands=[Band(wavelength=centre) for centre in centres])
    ms = ArrayCube(np.ones((len(ms_bands), 2, 2)), "ms", bands=list(ms_bands))
    return srf_weights(load_config(keys), hs, ms, np.arange(len(centres)), np.arange(len(ms_bands)), [])


def table(rows, separator=",", decimal="."):
    return "".join(separator.join(str(cell).replace(".", decimal) for cell in row) + "\n" for row in rows)


FORMS = {
    "curves": table([("nm", "blue", "red"), *ROWS]),
    "micrometres, descending": table([(w / 1000, a, b) for w, a, b in ROWS[::-1]], " "),
    "spreadsheet": "Response of our camera\n\n" + table([("Wavelength", "blue", "red"), *ROWS], ";", ","),
    "blocks": ";; BAND 1\n"
    + table([r[:2] for r in ROWS], "\t")
    + "#\n# Band 2 Red\n"
    + table([r[::2] for r in ROWS], "\t"),
    "a column of notes": table([("nm", "blue", "red", "note"), *[(*row, "checked") for row in ROWS]]),
    "bare blocks": "Band 1\n" + table([r[:2] for r in ROWS], " ") + "Band 2\n" + table([r[::2] for r in ROWS], " "),
    "matrix": table(EXPECTED),
    "matrix with a title": "Weights, 2026\n" + table(EXPECTED, ";", ","),
    "matrix under wavelengths": table([("band", *CENTRES), ("a", *EXPECTED[0]), ("b", *EXPECTED[1])]),
    "numbered rows under wavelengths": table([("NaN", *CENTRES), (1, *EXPECTED[0]), (2, *EXPECTED[1])]),
    "an empty corner": table([("", 1, 2), *ROWS]),
    "transposed matrix": table(zip(*EXPECTED)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_every_form_of_table_gives_the_same_weights(tmp_path, form, encoding):
    (tmp_path / "srf.CSV").write_text(FORMS[form], encoding, newline="\r\n")
    np.testing.assert_allclose(weights(srf=tmp_path / "srf.CSV").matrix, EXPECTED, atol=2e-3)


@pytest.mark.parametrize("agency", ["ESA", "NASA"])
def test_workbooks(tmp_path, agency):
    sheets = {
        "ESA": {
            "Overview": [("Code:", "x"), ("Band", "Centre", "Bandwidth", "Use"), (1, 443, 20, "Aerosols")],
            "Responses (S2A)": [("SR_WL", "S2A_SR_AV_B2", "S2A_SR_AV_B4"), *[(w, b, a) for w, a, b in ROWS]],
            "Responses (S2B)": [("SR_WL", "S2B_SR_AV_B2", "S2B_SR_AV_B4"), *ROWS],
        },
        "NASA": {
            name: [("Wavelength", "BA RSR [watts]", "stdev(RSR)"), *[(row[0], row[at], 0.01) for row in ROWS]]
            for name, at in [("Red", 2), ("Blue", 1)]
        },
    }[agency]
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "srf.xlsx")
    names = "S2B_B02, s2b_b4" if agency == "ESA" else ["blue", "RED"]
    np.testing.assert_allclose(weights(srf=tmp_path / "srf.xlsx", srf_bands=names).matrix, EXPECTED, atol=2e-3)


def test_centres_and_widths_inline_or_in_a_table(tmp_path):
    (tmp_path / "bands.csv").write_text("band,centre,fwhm\nblue,0.48,0.06\nred,0.66,0.03\n")
    centres = np.arange(400.0, 900, 2)
    for srf in (tmp_path / "bands.csv", {"centres": [480, 660], "fwhm": [60, 30]}):
        matrix = weights(centres=centres, srf=srf).matrix
        np.testing.assert_allclose(matrix @ centres, [480, 660], atol=0.1)
        np.testing.assert_allclose(2 * (matrix > matrix.max(1, keepdims=True) / 2).sum(1), [60, 30], atol=2.1)


def test_named_sensors_and_bands_known_by_their_file_names():
    assert all(len(sensor_curves(name)) >= 4 for name in SENSORS)
    centres, bands = np.arange(400.0, 2500, 5), [Band("T33UUU_20220724_B8A_20m"), Band("T33UUU_20220724_B02_10m")]
    np.testing.assert_allclose(weights(bands, centres, srf="S2A").matrix @ centres, [864.7, 492.4], atol=1)
    np.testing.assert_allclose(
        weights(centres=centres, srf="Landsat 8", srf_bands=[4, 6]).matrix @ centres, [655, 1609], atol=1
    )


def test_the_data_choose_among_more_curves_than_bands(tmp_path):
    reference = truth().write(tmp_path / "reference.tif")
    cli("simulate", reference, "-o", tmp_path, "--srf", "landsat-8", "--srf-bands", "B5,B2,B6", "--snr-ms", "45")
    read(tmp_path / "ms.tif").having(wavelengths=None).write(tmp_path / "bare.tif")
    report = PairFiles(tmp_path, tmp_path / "hs.tif", tmp_path / "bare.tif", reference).inspect(
        "--set", "srf=landsat-8"
    )
    assert report["sensors"]["srf_bands"] == ["B5", "B2", "B6"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"srf": "sentinal-2a"}, "Did you mean 'sentinel-2a'"),
        ({"srf": [[1, 2, 3]]}, "5 HS bands"),
        ({"srf": [[1] * 5]}, "describes 1 bands"),
        ({"srf": "landsat-8", "srf_bands": "B2,B99"}, "'B99' names 0 curves"),
        ({"srf": "landsat-8", "srf_bands": "B2,B7"}, "B7 lies outside"),
    ],
)
def test_a_wrong_srf_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        weights(**keys)


@pytest.mark.parametrize(("row", "cell"), [("500,l,0", "l"), ("#N/A,1,0", "#N/A"), ("500,NaN,n/a", "NaN")])
def test_a_slip_in_a_table_names_its_line(tmp_path, row, cell):
    (tmp_path / "srf.csv").write_text(FORMS["curves"].replace("500,1,0", row))
    with pytest.raises(InputError, match=f"line 3: '{cell}' is not a number"):
        weights(srf=tmp_path / "srf.csv")


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ([("NaN", *EXPECTED[0][1:]), *EXPECTED], 1),
        ([EXPECTED[0], ("NaN", *EXPECTED[1][1:])], 2),
        ([("NaN", 0, 0), *ROWS[1:]], 1),
    ],
)
def test_nan_in_a_first_cell_is_no_title(tmp_path, rows, line):
    (tmp_path / "srf.csv").write_text(table(rows))
    with pytest.raises(InputError, match=f"line {line}: 'NaN' is not a number"):
        weights(srf=tmp_path / "srf.csv")


@pytest.mark.parametrize("units", [("nm", 1, 1), ("[nm]", "", ""), ("(nm)", "%", "-")])
def test_a_row_of_units_is_passed_over(tmp_path, units):
    (tmp_path / "srf.csv").write_text(table([("wavelength", "blue", "red"), units, *ROWS]))
    found = weights(srf=tmp_path / "srf.csv")
    np.testing.assert_allclose(found.matrix, EXPECTED, atol=2e-3)
    assert found.names == ["blue", "red"]


def test_too_many_blocks_are_named(tmp_path):
    (tmp_path / "srf.txt").write_text("".join(f"Band {n}\n400 0\n500 1\n" for n in range(501)))
    with pytest.raises(InputError, match="501 blocks of curves; the limit is 500"):
        weights(srf=tmp_path / "srf.txt")


def test_a_band_with_no_wavelength_gets_no_weight():
    matrix = weights([Band()], np.array([0.0, 400, 500]), srf={"centres": [400], "fwhm": [30]}).matrix
    assert matrix[0, 0] == 0 and matrix[0, 1] > 0.9
