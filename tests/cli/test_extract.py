"""`extract`, against the whole cube."""

import csv
import json

import numpy as np
import openpyxl
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine
from support import GRID, UTM, cli, read
from tiny import QUICK, QUICK_FLAGS, QUICK_KEYS, rasters, tiny_pair

import hsmsfuse
from hsmsfuse.base.cube import Grid
from hsmsfuse.io.features.layer import Layer
from hsmsfuse.run.extraction import cores
from hsmsfuse.run.extraction.means import hs_spectrum
from hsmsfuse.run.extraction.zones import shapes_on_grid, zone_of
from hsmsfuse.tiles.tiling import Tiling

HS, MS, _ = rasters()
RING = shapely.box(10, 10, 40, 40) - shapely.box(20, 20, 30, 30)


def write_plots(path, shapes, **properties):
    """`shapes` are in pixels, by their ids."""
    placed = (shape and shapely.affinity.affine_transform(shape, GRID.to_shapely()) for shape in shapes.values())
    geometries = [shape and warp.transform_geom(UTM, "EPSG:4326", shape) for shape in placed]
    features = [
        {"type": "Feature", "properties": {"id": name} | properties, "geometry": geometry}
        for name, geometry in zip(shapes, geometries)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def pixels(shape, grid=None, crs=None, buffer=0):
    """The (row, column) of each, on a grid of 50 x 50."""
    grid = grid or Grid((50, 50))
    (placed,) = shapes_on_grid(Layer(None, np.array([shape]), crs, [1], [], []), grid, "ms", buffer)
    zone = zone_of(placed, grid.whole)
    return zone and {tuple(at) for at in np.argwhere(zone.mask(zone.window)) + [axis.start for axis in zone.window]}


@pytest.mark.parametrize(
    ("wkt", "wanted"),
    [
        ("POINT (3.9 0)", {(0, 3)}),
        ("POINT (50 3)", None),
        ("POINT EMPTY", None),
        ("MULTIPOINT (1.5 1.5, 7.2 9.9, -5 0)", {(1, 1), (9, 7)}),
        ("LINESTRING (0.9 0.1, 2.1 0.2)", {(0, 0), (0, 1), (0, 2)}),
        ("POLYGON ((0.6 0.4, 2.6 0.4, 2.6 1.4, 0.6 1.4, 0.6 0.4))", {(0, 1), (0, 2)}),
        ("POLYGON ((4.1 6.1, 4.3 6.1, 4.3 6.3, 4.1 6.1))", {(6, 4)}),
        ("POLYGON ((4.1 6.1, 4.1 6.1, 4.1 6.1, 4.1 6.1))", {(6, 4)}),
        ("POLYGON ((-9 0, 0.2 0, 0.2 5, -9 5, -9 0))", None),
        ("POLYGON ((-1e9 -1e9, 1 -1e9, 1 2, -1e9 2, -1e9 -1e9))", {(0, 0), (1, 0)}),
    ],
)
def test_the_pixels_of_each_kind_of_shape(wkt, wanted):
    assert pixels(shapely.from_wkt(wkt)) == wanted


@pytest.mark.parametrize(
    ("transform", "code", "across", "down"),
    [
        (GRID, 32632, 10, 10),
        (GRID * Affine.rotation(30), 32632, 10, 10),
        (Affine(30, 0, 1e6, 0, -30, 2e5), 2263, 9.144, 9.144),  # feet
        (Affine(20, 0, 0, 0, -20, 8_399_738), 3857, 10.02, 10.01),  # at 60 degrees
        (Affine(1e-4, 0, 179.999, 0, -1e-4, 60), 4326, 5.58, 11.14),
    ],
)
def test_a_buffer_is_in_metres_on_any_grid(transform, code, across, down):
    grid = Grid((50, 50), transform, CRS.from_epsg(code))
    (x,), (y,) = warp.transform(grid.crs, "EPSG:4326", *np.c_[list(transform * (25.5, 25.5))])
    point, radius = shapely.Point((x + 180) % 360 - 180, y), 20 if across == 10 else 25
    wanted = {at for at in np.ndindex(50, 50) if np.hypot((at[0] - 25) * down, (at[1] - 25) * across) <= radius}
    assert pixels(point, grid, CRS.from_epsg(4326), radius) == wanted
    assert pixels(point, grid, CRS.from_epsg(4326), 0.1) == {(25, 25)}


def test_a_point_that_the_grids_crs_cannot_hold_does_not_stop_the_others():
    grid = Grid((9, 9), Affine.scale(10), CRS.from_dict(proj="ortho", lon_0=0, lat_0=0))
    layer = Layer(None, shapely.points([(170, 0), (0, 0), (-170, 0)]), CRS.from_epsg(4326), [], [], [])
    assert shapes_on_grid(layer, grid, "ms", 0) == [None, shapely.Point(0, 0), None]


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(1, 300), st.sampled_from([2, 30, 500]))
def test_the_windows_cover_each_zone_once_within_the_cubes_tiles(seed, count, size):
    random, tiling = np.random.default_rng(seed), Tiling((slice(7, 1200), slice(30, 1300)), 384, 16, 1, 0)
    corners, sides = random.integers(30, 1200, (count, 2)), random.integers(1, size, (count, 2))
    zones = dict(enumerate(tuple(map(slice, at, np.minimum(at + side, 1200))) for at, side in zip(corners, sides)))
    fused, seen, tiles = np.zeros((1200, 1300), np.int8), np.zeros(count, int), np.zeros((1200, 1300), np.int8)
    for number, tile in enumerate(tiling.cores):
        tiles[tile] = number
    for core, keys in cores.plan_cores(zones, tiling):
        fused[core] += 1
        seen[keys] += [
            np.prod([min(a.stop, b.stop) - max(a.start, b.start) for a, b in zip(zones[k], core)]) for k in keys
        ]
        assert np.ptp(tiles[core]) == 0
    assert fused.max() == 1 and list(seen) == [fused[zone].size for zone in zones.values()]


def test_scattered_plots_need_a_small_part_of_a_large_scene():
    corners = np.random.default_rng(0).integers(0, 3597, (200, 2))
    zones = dict(enumerate((slice(y, y + 3), slice(x, x + 3)) for y, x in corners))
    planned = cores.plan_cores(zones, Tiling((slice(0, 3600), slice(0, 3600)), 384, 16, 1, 0))
    assert sum((rows.stop - rows.start) * (columns.stop - columns.start) for (rows, columns), _ in planned) < 360**2


def test_the_table_holds_the_whole_cubes_values(tmp_path):
    pair, hs, ms = tiny_pair(tmp_path), HS.data.copy(), MS.data.copy()
    hs[4], ms[:, 44:, :8] = np.nan, np.nan
    HS.having(data=hs[:, :, 1:], transform=HS.transform * Affine.translation(1, 0)).write(pair.hs, "int16", -9999, 1e-4)
    MS.having(data=ms).write(pair.ms, nodata=-9999)
    pair.fuse("--quality", **QUICK, tile_size=32)
    cube, quality = pair.result, read(tmp_path / "out.quality.tif").data
    left = round((~GRID * cube.transform).c)
    shapes = {"=1+1": shapely.Point(30.5, 40.5), "ring": RING, "cut": shapely.box(60, 2, 70, 4)}
    shapes |= {"gap": shapely.Point(6.5, 46.5), "far": shapely.Point(900, 4), "none": None}
    at = write_plots(tmp_path / "plots.geojson", shapes, pixels="@a", depth=-2.5, **{"=b": "Bäume"})
    more = [*QUICK_FLAGS, "--set=tile_size=32", "--html", "--depfile", tmp_path / "a.d"]
    result = cli("extract", pair.hs, pair.ms, "--at", at, "-o", tmp_path / "out.csv", *more)

    titles, *rows = csv.reader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
    assert titles[:7] == ["id", "pixels (2)", "depth", "'=b", "pixels", "predicted_uncertainty", "ms_weight"]
    assert [row[0] for row in rows] == ["'=1+1", *list(shapes)[1:]] and rows[4][1:4] == ["'@a", "-2.5", "Bäume"]
    assert list(map(float, titles[7:])) == list(HS.wavelengths) and left > 0
    down, across = np.indices(quality[0].shape) + 0.5
    for row, shape in zip(rows, [shapely.box(30, 40, 31, 41), RING, shapes["cut"]]):
        inside = shapely.contains_xy(shape, across + left, down)
        wanted = [inside.sum(), np.sqrt(np.mean(quality[0][inside] ** 2)), quality[1][inside].mean()]
        found = np.array([cell or "nan" for cell in row[4:]], float)
        np.testing.assert_allclose(found, [*wanted, *cube.data[:, inside].mean(1)], rtol=1e-6)
    assert all(row[4:] == ["0"] + [""] * 27 for row in rows[3:])
    for problem, name in [("No coord", "none"), ("Outside", "far"), ("On pixels", "gap"), ("Partly", "cut")]:
        assert any(problem in line and f"('{name}')" in line for line in result.stderr.splitlines())

    report = json.loads((tmp_path / "out.csv.report.json").read_text())
    assert report["features"]["empty"] == [4, 5, 6] and report["features"]["partial"] == [3]
    assert set(report) > set(pair.report) and report["sensors"]["shift"] == pair.report["sensors"]["shift"]
    page = (tmp_path / "out.csv.report.html").read_text()
    assert page.count("<img") == 3 and "800 pixels" in page and "plots.geojson" in (tmp_path / "a.d").read_text()
    assert (tmp_path / "out.quality.tif").exists()


def test_small_windows_give_the_whole_cubes_values_within_a_twentieth_of_its_error(pair, monkeypatch):
    monkeypatch.setattr(cores, "_TRIFLE", 0)
    report = hsmsfuse.fuse(pair.hs, pair.ms, pair.folder / "out.tif")
    at = write_plots(pair.folder / "a.geojson", {"a": shapely.Point(20.5, 70.5), "b": shapely.Point(95.5, 0.5)})
    rows, own = hsmsfuse.extract(pair.hs, pair.ms, at)
    found = np.array([list(row.values())[4:] for row in rows]).T - pair.result.data[:, [70, 0], [20, 95]]
    assert own["output"]["tiles"] == 2 and np.sqrt(np.mean(found**2)) < report["quality"]["expected_rmse"] / 20
    assert pair.listing() == ["a.geojson", "hs.tif", "ms.tif", "out.report.json", "out.tif", "reference.tif"]


def test_the_page_has_the_hs_pixels_under_a_feature(tmp_path, monkeypatch):
    pair, seen = tiny_pair(tmp_path), []

    def noted(*arguments):
        seen.append(hs_spectrum(*arguments))
        return seen[-1]

    monkeypatch.setattr("hsmsfuse.run.extraction.outputs.hs_spectrum", noted)
    at = write_plots(tmp_path / "a.geojson", {"<script>": shapely.box(9, 4, 13, 6)})
    hsmsfuse.extract(pair.hs, pair.ms, at, tmp_path / "a.csv", QUICK_KEYS | {"output_bands": 3}, html=True)
    np.testing.assert_allclose(seen[0], HS.data[:, 1, 2:4] @ [0.75, 0.25], rtol=1e-6)
    assert "<b>&lt;script&gt;" in (tmp_path / "a.report.html").read_text()


def test_a_workbook_keeps_text_as_text(tmp_path):
    pair = tiny_pair(tmp_path)
    (tmp_path / "a.csv").write_text("id,x,y,n\n007,700105,4999895,1\n=1+1,700205,4999795,2\n")
    keys = QUICK_KEYS | {"output_bands": "2-3"}
    rows, _ = hsmsfuse.extract(pair.hs, pair.ms, tmp_path / "a.csv", tmp_path / "a.xlsx", keys, buffer=10)
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert list(sheet.values) == [tuple(rows[0]), *(tuple(row.values()) for row in rows)] and sheet.max_column == 9
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [("007", "s"), ("=1+1", "s")]
    assert rows[0]["pixels"] == 5


def test_features_that_all_miss_the_scene_and_what_is_refused(tmp_path):
    pair, at = tiny_pair(tmp_path), tmp_path / "a.csv"
    at.write_text("x,y\n11.5,45.1\n")

    def extract(*more, out="b.csv", code=2):
        return cli("extract", pair.hs, pair.ms, "--at", at, "-o", tmp_path / out, *QUICK_FLAGS, *more, code=code).stderr

    assert "give --crs" in extract("--html", code=0) and len((tmp_path / "b.csv").read_text().splitlines()) == 2
    assert "No feature has data" in (tmp_path / "b.report.html").read_text()
    assert "is an input" in extract(out="a.csv") and "Use .csv or .xlsx" in extract(out="b.tif")
    assert "--buffer" in extract("--buffer=nan")
    for raster, file in [(HS, pair.hs), (MS, pair.ms)]:
        raster.having(transform=None, crs=None).write(file)
    assert "has none" in extract("--crs=4326") and "Warning" not in extract(code=0)
