"""Whatever a header, a table or a product's metadata holds, the answer is a result or an InputError."""

import json
import re
from contextlib import suppress

import numpy as np
import pytest
import stand_ins as made
from stand_ins import CENTRES, CUBE, load

from hsmsfuse import InputError
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.base.text import to_fill, to_time
from hsmsfuse.io.tables.sheets import read_matrix
from hsmsfuse.io.tables.srf import srf_weights

ODD = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-320",
    b"nan",
    b"9" * 30,
    b"x",
    b"{",
    b"}",
    b",",
    b"\n",
    b"\xff",
    b"\0",
    b"<",
    b'"',
]
HEADER = (
    "ENVI\nsamples = 8\nlines = 6\nbands = 5\nheader offset = 0\ndata type = 4\ninterleave = bsq\nbyte order = 0\n"
    "map info = {UTM, 1, 1, 700000, 5000000, 10, 10, 32, North, WGS-84}\nwavelength = {400, 500, 600, 700, 800}\n"
    "fwhm = {5, 5, 5, 5, 5}\ndata gain values = {2, 2, 2, 2, 2}\nreflectance scale factor = 10\ndata ignore value = 0\n"
)
AUX = (
    '<PAMDataset><PAMRasterBand band="1"><Scale>2</Scale><Metadata><MDI key="wavelength">400</MDI></Metadata>'
    "</PAMRasterBand></PAMDataset>"
)
TABLES = [
    "nm,a,b\n400,0,0\n500,1,0\n900,0,1\n2200,0,0\n",
    "0;0,5;0,5;0;0\n0;0;0;1;0\n",
    "Band 1\n400 0\n500 1\n600 0\nBand 2\n600 0\n700 1\n800 0\n",
    "band,centre,fwhm\n1,500,10\n2,600,10\n3,700,10\n4,800,10\n5,900,10\n",
]


def damaged(raw, count):
    """Seeded variants with words replaced, the end cut off, or nothing but noise."""
    random, words = np.random.default_rng(len(raw)), re.split(rb"([\w.+-]+)", raw)
    numbers = [at for at, word in enumerate(words) if re.fullmatch(rb"[\d.e+-]+", word)]
    for turn in range(count):
        changed = list(words)
        for at in random.choice(numbers if turn % 2 else len(words), 1 + turn % 3):
            changed[at] = ODD[random.integers(len(ODD))]
        yield b"".join(changed) if turn % 10 else raw[: random.integers(len(raw))] if turn % 20 else random.bytes(turn)


def outcomes(path, variants, read):
    seen = set()
    for raw in variants:
        path.write_bytes(raw)
        try:
            read()
            seen.add("read")
        except InputError:
            seen.add("refused")
    return seen


def test_envi_headers_and_aux_xml(tmp_path):
    CUBE.astype("<f4").tofile(data := tmp_path / "a.img")
    assert outcomes(tmp_path / "a.hdr", damaged(HEADER.encode(), 150), lambda: load(data)) == {"read", "refused"}
    (tmp_path / "a.hdr").write_text(HEADER.replace("map info", "remark"))
    assert outcomes(tmp_path / "a.img.aux.xml", damaged(AUX.encode(), 40), lambda: load(data)) == {"read"}


@pytest.mark.parametrize("table", TABLES)
def test_tables(tmp_path, table):
    path = tmp_path / "a.csv"
    path.write_text("\n".join(map(str, CENTRES)))
    hs, ms = load(CUBE, wavelengths=path), load(CUBE[:2])

    def read():
        with suppress(InputError):
            read_matrix(path)
        with suppress(InputError):
            load(CUBE, wavelengths=path)
        assert np.isfinite(srf_weights(config, hs, ms, np.arange(5), np.arange(2), []).matrix).all()

    config = load_config({"srf": path})
    assert outcomes(path, damaged(table.encode(), 120), read) == {"read", "refused"}


@pytest.mark.parametrize(
    ("build", "pattern"),
    [(made.dlr, "*.XML"), (made.sentinel2, "MTD*"), (made.landsat, "*MTL.txt"), (made.landsat, "*MTL.json")],
)
def test_the_metadata_of_products(tmp_path, build, pattern):
    [path] = build(tmp_path).glob(pattern)
    variants = damaged(path.read_bytes(), 30)
    assert outcomes(path, variants, lambda: load(path, hs_bands="2", hs_flags="off")) == {"read", "refused"}


def test_stac_items_with_any_type_in_any_place(tmp_path):
    band = {"name": "a", "center_wavelength": 0.5, "scale": 2, "nodata": 0}
    asset = {"href": made.layer(tmp_path / "a.tif", CUBE[0]).name, "roles": ["data"], "gsd": 10, "eo:bands": [band]}
    item = {"properties": {"datetime": "2020-01-01"}, "assets": {"a": asset}}

    def variants():
        for holder in (item, item["properties"], item["assets"], asset, band):
            for key, value in list(holder.items()):
                for holder[key] in (None, -1e308, "", "\0", [], [7], {"x": []}, True):
                    yield json.dumps(item).encode()
                holder[key] = value
        yield b"[" * 100_000

    assert outcomes(tmp_path / "a.json", variants(), lambda: load(tmp_path / "a.json")) == {"read", "refused"}


def test_archives(tmp_path):
    whole = made.zipped(made.layer(tmp_path / "in/a.tif", CUBE).parent, tmp_path / "a.zip").read_bytes()
    variants = [whole[:at] + b"\xff" + whole[at + 1 :] for at in range(0, len(whole), 5)]
    assert outcomes(tmp_path / "a.zip", variants, lambda: load(tmp_path / "a.zip")) == {"read", "refused"}


def test_numbers_and_times_read_back():
    for number in [*np.random.default_rng(0).integers(0, 2**62, 200).view(float).tolist(), -np.inf]:
        assert to_fill(repr(number)) == to_fill(repr(number).replace(".", ",")) == number
    times = ["2022-07-24", "20220724T101500", "2022-07-24 00:15:00.1234567+02:00", "0001-01-01T00:00+05:00", "July"]
    assert list(map(to_time, times)) == ["2022-07-24", "2022-07-24T10:15:00Z", "2022-07-23T22:15:00Z", None, None]
