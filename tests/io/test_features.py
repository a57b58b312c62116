"""Features from vector files and from tables."""

import json
import zipfile

import numpy as np
import openpyxl
import pyogrio
import pytest
import shapely
from rasterio.crs import CRS

from hsmsfuse import InputError
from hsmsfuse.base import extras
from hsmsfuse.io.features.reading import read_features

WGS84 = CRS.from_epsg(4326)
SHAPES = shapely.points([(13.05, 52.4), (-70.5, -33.25)])


def table(folder, text, encoding="utf-8", **options):
    (folder / "plots.csv").write_bytes(text.encode(encoding))
    return read_features(folder / "plots.csv", **options)


def vector(path, crs="EPSG:4326", **options):
    fields = {"ID": np.array(["007", "Bäume"], object), "trees": np.array([3, 0]), "cover": np.float32([0.1, np.nan])}
    masks = [None, np.array([False, True]), None]
    form = {"geometry_type": "Point", "crs": crs, "field_mask": masks}
    pyogrio.raw.write(path, shapely.to_wkb(SHAPES), list(fields.values()), list(fields), **form, **options)
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,lon,lat\n007,13.05,52.4\nBäume,-70.5,-33.25\n", "utf-8"),
        ("sep=;\r\nMy plots;;\r\n;;\r\nLatitude;ID;Longitude\r\n52,4;007;13,05\r\n-33,25;Bäume;-70,5\r\n;;", "cp1252"),
        ("Id\tdecimalLongitude\tLat (°N)\n\tdeg\tdeg\n007\t13.05\t52.4\n# a note\nBäume\t−70.5\t-33.25", "utf-16"),
        ("id,GPS_LON_WGS84,gps_lat,x,y\n007,13°03'E,52° 24′ 0″ N,1,2\nBäume,W 70.5,33°15'S,3,4\n", "utf-8-sig"),
        ('"id" "plot name" "lon" "lat"\n"007" "a b" 13.05 52.4\n"Bäume" "" -70.5 -33.25\n', "utf-8"),
    ],
)
def test_a_table_as_spreadsheets_save_it(tmp_path, text, encoding):
    layer = table(tmp_path, text, encoding)
    assert layer.ids == ["007", "Bäume"] and layer.crs == WGS84
    assert shapely.equals_exact(layer.shapes, SHAPES, 1e-12).all()


def test_a_table_keeps_its_other_columns_and_its_rows_without_coordinates(tmp_path):
    layer = table(tmp_path, "plot,x,y,lon,lat,code,n\n#1,5,6,1,2,1.10,3\nb,NA,,1,2,2,\n", crs=32633)
    assert layer.ids == [1, 2] and list(layer.shapes) == [shapely.Point(5, 6), None] and layer.crs.to_epsg() == 32633
    columns = dict(layer.attributes)
    assert (columns["plot"], columns["code"], columns["n"]) == (["#1", "b"], ["1.10", "2"], [3, None])
    layer = table(tmp_path, 'WKT,id\n"POLYGON Z ((0 0 1,2 0 1,0 2 1,0 0 1))",a\n')
    assert layer.crs is None and layer.shapes[0].area == 2 and not layer.attributes
    assert table(tmp_path, 'wkt\n"POLYGON ((0 0, 2 0, 0 2, 0 0))"\n').shapes[0].area == 2
    assert table(tmp_path, "id,x,y\n,1,2\n,3,4\n").ids == [1, 2]


def test_a_workbook_gives_the_sheet_with_coordinates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for name, x in [("North", 1), ("South", 3)]:
        sheet = book.create_sheet(name)
        sheet.append(["Easting", "Northing"])
        sheet.append([x, 2])
    book.save(tmp_path / "plots.xlsx")
    assert [read_features(tmp_path / "plots.xlsx", layer=name).shapes[0].x for name in (None, "south")] == [1, 3]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "no row has the column titles"),
        ("lon,lat\n", {}, "no features"),
        ("lon,lat\n1,2\n1,north\n", {}, "line 3: the latitude 'north'"),
        ("lon,lat\n52N,13E\n", {}, "line 2: the longitude '52N'"),
        ("lon,lat\n13,05,52,4\n", {}, "line 2: it has more cells"),
        ("lon,longitude,lat\n1,2,3\n", {}, "'lon' and 'longitude'"),
        ("id,lon,lat\np,35,139\n", {}, "'p'.*no longitude and latitude"),
        ("wkt\nPOINT\n", {}, "not WKT"),
        ("x,y\n1,2\n", {"crs": "EPSG:1"}, "--crs"),
        ("x,y\n1,2\n", {"crs": "plots.prj"}, "no known form"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text, **options)


@pytest.mark.parametrize("name", ["plots.geojson", "plots.gpkg", "plots.shp", "plots.zip"])
def test_a_vector_file_keeps_its_attributes(tmp_path, name):
    vector(tmp_path / name.replace("zip", "shp"))
    if name.endswith("zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for ending in ("shp", "shx", "dbf", "prj", "cpg"):
                archive.write(tmp_path / f"plots.{ending}", f"plots.{ending}")
    layer = read_features(tmp_path / name)
    assert layer.ids == ["007", "Bäume"] and layer.crs == WGS84 and (layer.shapes == SHAPES).all()
    cover = 0.100000001490116 if name.endswith(("shp", "zip")) else 0.1  # a shapefile stores the float32 as text
    assert repr(layer.attributes) == f"[('trees', [3, None]), ('cover', [{cover}, None])]"
    assert len(layer.files) == (5 if name.endswith("shp") else 1)


@pytest.mark.parametrize("ids", [[70, 4], ["b", "a"]])
def test_geojson_keeps_its_own_ids_and_its_text(tmp_path, ids):
    properties = [{"day": "2020/01/02", "tags": ["é", "b"], "wet": True, "cell": 2**60 + 1}, {"wet": None}]
    shapes = [{"type": "Point", "coordinates": [1, 2, 3]}, None]
    features = [
        {"type": "Feature", "id": i, "properties": p, "geometry": g} for i, p, g in zip(ids, properties, shapes)
    ]
    (tmp_path / "a.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-16")
    layer = read_features(tmp_path / "a.json")
    assert layer.ids == ids and list(layer.shapes) == [shapely.Point(1, 2), None]
    first = {"day": "2020/01/02", "tags": '["é", "b"]', "wet": True, "cell": 2**60 + 1}
    assert dict(layer.attributes) == {title: [value, None] for title, value in first.items()}


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_layers_a_missing_crs_damage_and_a_missing_library(tmp_path, monkeypatch):
    path = vector(vector(tmp_path / "a.gpkg", layer="one"), None, layer="two")
    with pytest.raises(InputError, match="--layer, from: one, two"):
        read_features(path)
    assert read_features(path, layer="Two").crs is None and read_features(path, "4326", "two").crs == WGS84
    for name in ("b.geojson", "b.gpkg", "b.shp"):
        whole = vector(tmp_path / name).read_bytes()
        (tmp_path / name).write_bytes(whole[: -len(whole) // 8])
        with pytest.raises(InputError, match=name):
            read_features(tmp_path / name)
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install 'hsmsfuse\[extract\]'"):
        read_features(path)
