"""Our items and collections, against the schemas that pystac ships. Nothing is fetched."""

import json
from importlib.resources import files
from unittest import mock

import numpy as np
import pystac
import pytest
import rasterio
import shapely
from pystac.extensions.eo import EOExtension
from pystac.validation import JsonSchemaSTACValidator
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine
from support import GRID, UTM, cli
from tiny import QUICK, QUICK_FLAGS, rasters, tiny_pair

from hsmsfuse.base.cube import Band, Grid, windows
from hsmsfuse.base.resources import make_resources
from hsmsfuse.batch import worker
from hsmsfuse.batch.child import Child
from hsmsfuse.io.image import open_image
from hsmsfuse.io.output import stac
from hsmsfuse.io.output.description import Description, Origin
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.io.output.footprint import Footprint
from hsmsfuse.io.output.target import Target

HS, MS, _ = rasters()
TIME = "2022-07-24T10:45:26Z"
ENCODING = Encoding(np.dtype("float32"), np.nan, [Band(good=False), Band()])


@pytest.fixture
def pair(tmp_path):
    pair = tiny_pair(tmp_path)
    HS.write(pair.hs, "int16", -9999, 1e-4)
    with rasterio.open(pair.hs, "r+") as dataset:
        dataset.update_tags(ACQUISITIONDATETIME=TIME)
    return pair


def validated(document):
    validator = JsonSchemaSTACValidator()
    for uri in document.get("stac_extensions", []):
        name, version = uri.split("/")[-3:-1]
        schema = files("pystac.extensions") / "json-schema" / name / f"{version}.json"
        validator.schema_cache[uri] = json.loads(schema.read_bytes())
    with mock.patch.object(pystac.StacIO, "default", side_effect=AssertionError("a schema would be fetched")):
        checked = pystac.validation.validate_dict(document, validator=validator)
    assert len(checked) == 1 + len(document.get("stac_extensions", []))
    return document


def loaded(path):
    return validated(json.loads(path.read_text()))


def item_of(folder, grid, valid=True, acquired=TIME, sources=()):
    footprint, stored = Footprint(grid, ENCODING), np.full((2, *grid.shape), np.nan, np.float32)
    stored[1][valid] = 0
    for window in windows(grid.whole, 16):
        footprint.add(window, stored[:, window[0], window[1]])
    cube = Description(grid, ENCODING, Origin(acquired))
    item = stac.make_item(Target(folder / "a.tif"), cube, footprint.in_degrees(), {"ms": sources}, None, False)
    return validated(json.loads(stac.as_text(item)))


@pytest.mark.parametrize("name", ["out.tif", "out.img", "o 1.zarr"])
def test_an_item_describes_the_cube_and_reads_back_as_it(pair, name):
    pair.fuse("--stac", "--quality", out=name, **QUICK, output_bands="[9, 2-4]")
    path = (pair.folder / name).with_suffix(".stac.json")
    sources = [link["href"] for link in loaded(path)["links"]]
    item = pystac.Item.from_file(path)
    assert item.datetime.isoformat() == "2022-07-24T10:45:26+00:00" and sources == ["hs.tif", "ms.tif"]
    assert item.bbox == pytest.approx(warp.transform_bounds(UTM, 4326, *GRID * (0, 48), *GRID * (64, 0)), abs=1e-6)
    centres = [1000 * band.center_wavelength for band in EOExtension.ext(item.assets["cube"]).bands]
    assert centres == pytest.approx(HS.wavelengths[[8, 1, 2, 3]]) and item.ext.proj.epsg == 32632
    assert {"cube", "quality", "report"} <= set(item.assets)
    assert all((pair.folder / asset.href).exists() for asset in item.assets.values())
    with open_image(path) as through, open_image(pair.folder / name) as cube:
        np.testing.assert_array_equal(through.read(cube.grid.whole), cube.read(cube.grid.whole))
        assert list(through.wavelengths) == pytest.approx(centres) and through.acquired == TIME and not through.warnings


def test_an_item_goes_with_its_cube_and_anothers_stays(pair):
    path = pair.folder / "out.stac.json"
    HS.having(wavelengths=None).write(pair.hs)
    assert "states no time" in pair.fuse("--stac", **QUICK).stderr
    assert loaded(path)["properties"]["datetime"] is None
    with open_image(path) as cube:
        assert cube.acquired is None and len(cube.bands) == 25
    pair.fuse(**QUICK)
    assert not path.exists()
    path.write_text("{}")
    assert "would be overwritten" in pair.fuse("--stac", code=2).stderr
    pair.fuse(**QUICK)
    assert path.read_text() == "{}"


def test_an_item_gives_back_a_bare_date_and_a_name_with_a_hash(pair):
    with rasterio.open(pair.hs, "r+") as dataset:
        dataset.update_tags(ACQUISITIONDATETIME=TIME[:10])
    pair.fuse("--stac", out="plot#1.tif", **QUICK)
    assert loaded(pair.folder / "plot#1.stac.json")["assets"]["cube"]["href"] == "./plot%231.tif"
    with open_image(pair.folder / "plot#1.stac.json") as cube:
        assert cube.acquired == TIME[:10] and len(cube.bands) == 25


def test_the_footprint_is_of_the_valid_pixels(tmp_path):
    rows, columns = np.indices((100, 100))
    diamond = np.abs(rows - 49.5) + np.abs(columns - 49.5) < 40
    item = item_of(tmp_path, Grid((100, 100), GRID, UTM), diamond, "2022-07-24")
    outline = shapely.geometry.shape(warp.transform_geom("EPSG:4326", UTM, item["geometry"]))
    assert shapely.contains_xy(outline, *GRID * (columns[diamond] + 0.5, rows[diamond] + 0.5)).all()
    assert outline.area < 1.05 * 100 * diamond.sum() and outline.exterior.is_ccw
    assert item["properties"]["end_datetime"] == "2022-07-24T23:59:59Z"
    assert item_of(tmp_path, Grid((9, 9)))["geometry"] is None
    up_to_the_meridian = Grid((4, 4), Affine(0.25, 0, 179, 0, -0.25, 1), CRS.from_epsg(4326))
    assert item_of(tmp_path, up_to_the_meridian)["bbox"] == [179, 0, 180, 1]


@pytest.mark.parametrize(
    "place",
    [
        (Affine(1000, 0, 810_000, 0, -1000, 8_200_000), CRS.from_epsg(32760)),
        (Affine(0.01, 0, 179.8, 0, -0.01, -16), CRS.from_epsg(4326)),
        (Affine(1000, 0, -20_000, 0, -1000, 0), CRS.from_dict(proj="aeqd", lon_0=180, lat_0=-16)),
    ],
)
def test_a_footprint_across_the_180th_meridian(tmp_path, place):
    item = item_of(tmp_path, Grid((40, 40), *place))
    west, _, east, _ = item["bbox"]
    assert 179 < west < 180 and -180 < east < -179 and shapely.geometry.shape(item["geometry"]).area < 0.2
    (tmp_path / "a.json").write_text(json.dumps(item))
    assert stac.make_collection("c", [tmp_path / "a.json"])["extent"]["spatial"]["bbox"] == [item["bbox"]]


@pytest.mark.parametrize(
    ("name", "href"),
    [
        ("https://me:secret@127.0.0.1:9/a/item.json?sig=secret#secret", "https://127.0.0.1:9/a/item.json"),
        ("/vsicurl/http://me:sec@ret@127.0.0.1/a.tif?secret=/b", "http://127.0.0.1/a.tif"),
        ('NETCDF:"/vsicurl/http://127.0.0.1/a.nc?secret":x', "http://127.0.0.1/a.nc"),
        ("/vsicurl?cookie=secret&url=http%3A%2F%2F127.0.0.1%2Fa.tif", "vsicurl"),
        ("http://me:secret@127.0.0.1", "http://127.0.0.1"),
    ],
)
def test_a_source_keeps_no_secret(tmp_path, name, href):
    item = item_of(tmp_path, Grid((9, 9)), sources=[name])
    assert item["links"][0]["href"] == href and "secret" not in json.dumps(item)


def test_a_batch_keeps_its_stores_items_and_collection_true(pair):
    manifest, out = pair.folder / "pairs.csv", pair.folder / "fused"
    manifest.write_text("name,hs,ms\na,hs.tif,ms.tif\nb,hs.tif,ms.tif\nlost,none.tif,ms.tif\n")

    def batch(*more, code=1):
        with mock.patch.object(Child, "run", lambda _, order: worker.attend(order[0], make_resources(1), order[3])):
            return cli("batch", manifest, "-o", out, "-f", "zarr", *QUICK_FLAGS, *more, code=code)

    def members():
        loaded(out / "collection.json")
        return list(pystac.Collection.from_file(out / "collection.json").get_items())

    batch()
    assert not (out / "collection.json").exists() and "STAC item is wanted" in batch("--stac", "-n", code=0).stdout
    batch("--stac")
    assert [item.id for item in members()] == ["a", "b"] and loaded(out / "a.stac.json")["collection"] == "fused"
    extent = loaded(out / "collection.json")["extent"]
    assert extent == {"spatial": {"bbox": [members()[0].bbox]}, "temporal": {"interval": [[TIME, TIME]]}}
    assert "2 up to date" in batch("--stac").stderr
    (out / "b.zarr/cube/0.0.0").unlink()
    assert "1 fused, 1 up to date" in batch().stderr and [item.id for item in members()] == ["a"]
    (out / "collection.json").write_text("{}")
    assert "would be overwritten" in batch("--stac", code=2).stderr
