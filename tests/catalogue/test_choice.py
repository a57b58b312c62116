"""Which scenes `pair` takes. The HS is of 24 July, and 480 m a side."""

import csv
import itertools

import numpy as np
import pytest
import rasterio
import servers
import stand_ins
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine
from stac_items import CLOUD, COLLECTION, NO_DATA, VEGETATION, outline, save, write_hs, write_item
from support import GRID, UTM, Raster, cli

from hsmsfuse.catalogue.selection import cheapest

GROUND = Raster(np.full((4, 48, 48), 0.2))


def columns(start, stop):
    return Raster(GROUND.data[:, :, start:stop], GRID * Affine.translation(start, 0))


def marked(kind, start, stop):
    """An SCL with that class in these columns."""
    return np.where((start <= np.arange(48)) & (np.arange(48) < stop), kind, VEGETATION)


class Archive:
    def __init__(self, folder):
        self.folder, self.hs = folder / "s2", write_hs(folder / "hs.tif")

    def add(self, name, day, ms=GROUND, classes=VEGETATION, **properties):
        return write_item(self.folder, name, ms, f"2022-{day}T10:16:11Z", classes, **properties)

    def chosen(self, *options, source=None, code=0):
        manifest = self.folder.with_name("pairs.csv")
        manifest.unlink(missing_ok=True)
        self.told = cli("pair", self.hs, "--from", source or self.folder, "-o", manifest, *options, code=code).stderr
        self.row = next(csv.DictReader(manifest.read_text().splitlines()), {"ms": ""})
        return {name.rpartition("/")[2].removesuffix(".json") for name in self.row["ms"].split(";") if name}


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)


def test_the_nearest_clear_scene_by_its_own_mask_and_not_its_tile_s_figure(archive):
    archive.add("overcast", "07-24", classes=marked(CLOUD, 0, 36), **{"eo:cloud_cover": 1})
    archive.add("clear", "07-21", **{"eo:cloud_cover": 80})
    archive.add("later", "07-29", **{"eo:cloud_cover": 0})
    assert archive.chosen() == {"clear"}
    assert archive.row == {
        "name": "hs",
        "hs": "hs.tif",
        "ms": "s2/clear.json",
        "days_apart": "3",
        "coverage": "100%",
        "clear": "100%",
    }
    assert "took clear: 3 days before" in archive.told
    assert "not  overcast: the same day; covers 100%, and shows 25% clear" in archive.told


def test_the_fewest_scenes_of_several_tiles_and_dates(archive):
    archive.add("west", "07-25", columns(0, 28))
    archive.add("middle", "07-25", columns(16, 32))
    archive.add("east", "07-27", columns(24, 48))
    assert archive.chosen() == {"west", "east"} and archive.row["coverage"] == "100%"
    archive.add("whole", "07-27")
    assert archive.chosen() == {"whole"}


def test_a_second_date_fills_the_first_one_s_cloud(archive):
    archive.add("first", "07-24", classes=marked(CLOUD, 0, 16))
    archive.add("second", "07-26", classes=marked(CLOUD, 24, 48))
    assert archive.chosen() == {"first", "second"} and archive.row["clear"] == "100%"


def test_of_a_scene_that_was_reprocessed_the_newest_is_taken(archive):
    archive.add("z-old", "07-24", **{"s2:processing_baseline": "04.00", "eo:cloud_cover": 0})
    archive.add("a-new", "07-24", **{"s2:processing_baseline": "05.10", "eo:cloud_cover": 9})
    assert archive.chosen() == {"a-new"}


@pytest.mark.parametrize("has_mask", [True, False])
def test_both_halves_of_a_tile_are_taken_though_their_footprints_include_nodata(archive, has_mask):
    for name, empty, baseline in [("one", (24, 48), "04.00"), ("other", (0, 24), "05.10")]:
        item = archive.add(name, "07-24", classes=marked(NO_DATA, *empty), **{"s2:processing_baseline": baseline})
        save(archive.folder, item | {"assets": {k: v for k, v in item["assets"].items() if has_mask or k != "scl"}})
    assert archive.chosen() == {"one", "other"}


def test_the_empty_corners_of_the_hs_need_no_ms(archive):
    write_hs(archive.hs, np.arange(12) < 6)
    archive.add("west", "07-24", columns(0, 24))
    archive.add("east", "07-24", columns(24, 48))
    assert archive.chosen() == {"west"} and archive.row["coverage"] == "100%"


@pytest.mark.parametrize("is_remote", [False, True])
@pytest.mark.parametrize("key", ["red", "scl"])
@pytest.mark.parametrize("is_listed", [False, True])
def test_a_scene_that_lacks_an_asset_gives_way_to_the_next(archive, files, key, is_listed, is_remote):
    files.root, base = archive.folder, files.url if is_remote else "."
    item = archive.add("lacking", "07-24", base=base)
    (archive.folder / f"lacking_{key}.tif").unlink()
    save(archive.folder, item | {"assets": {k: v for k, v in item["assets"].items() if is_listed or k != key}})
    archive.add("whole", "07-29", base=base)
    assert archive.chosen() == {"whole"}


def test_a_failing_server_is_no_reason_to_take_a_worse_scene(archive, files):
    files.root, files.instead = archive.folder, lambda asked: 503 if "near" in asked.path else None
    archive.add("near", "07-24", base=files.url)
    archive.add("far", "07-29", base=files.url)
    assert not archive.chosen(code=1) and "503" in archive.told


@pytest.mark.parametrize(
    ("day", "ms", "classes", "option", "enough"),
    [
        ("09-02", GROUND, VEGETATION, "--max-days", 40),
        ("07-24", GROUND, marked(CLOUD, 0, 24), "--max-cloud", 50),
        ("07-24", columns(0, 12), VEGETATION, "--min-coverage", 25),
    ],
)
def test_each_limit_is_named_when_it_leaves_no_match(archive, day, ms, classes, option, enough):
    archive.add("only", day, ms, classes)
    assert not archive.chosen(code=1) and option in archive.told
    assert archive.chosen(option, enough) == {"only"}


def test_an_hs_without_a_time_says_so_and_takes_one(archive):
    write_hs(archive.hs, time=None)
    archive.add("july", "07-24")
    archive.add("august", "08-10")
    assert "--time" in cli("pair", archive.hs, "--from", archive.folder, "-o", archive.folder / "p.csv", code=2).stderr
    assert archive.chosen("--time", "2022-08-08") == {"august"}


def test_a_folder_may_hold_products_other_collections_and_damaged_files(archive):
    stand_ins.sentinel2(archive.folder / "deep/S2B.SAFE")
    save(archive.folder, archive.add("other", "10-05") | {"collection": "another"})
    (archive.folder / "damaged.json").write_text("{")
    Raster(np.ones((5, 3, 4)), GRID * Affine.scale(2)).write(archive.hs)
    assert archive.chosen("--time", "2022-10-06", "--collection", COLLECTION) == {"S2B.SAFE"}
    assert "Passed over" in archive.told and "damaged.json" in archive.told


@pytest.mark.parametrize("is_cut", [True, False])
def test_the_180th_meridian_where_one_pass_spans_two_dates(archive, files, is_cut):
    zone = CRS.from_epsg(32760)
    [x], [y] = warp.transform("EPSG:4326", zone, [180], [-17])
    ms = Raster(GROUND.data, Affine(10, 0, round(x) - 240, 0, -10, round(y)), zone)
    write_hs(archive.hs, time="2022-07-24 23:50:00", grid=ms.transform, crs=zone)
    files.root = archive.folder
    item = write_item(archive.folder, "across", ms, "2022-07-25T00:10:00Z", base=files.url)
    assert item["geometry"]["type"] == "MultiPolygon"
    if not is_cut:
        corners = [(179.9, -17.1), (-179.9, -17.1), (-179.9, -16.9), (179.9, -16.9), (179.9, -17.1)]
        save(archive.folder, item := item | {"geometry": {"type": "Polygon", "coordinates": [corners]}})
    with servers.stac_api([item], archive.folder.parent) as api:
        for source in (archive.folder, api):
            assert archive.chosen("--max-days", 0, source=source) == {"across"} and archive.row["coverage"] == "100%"


def test_only_the_scenes_that_could_win_are_opened(archive, monkeypatch):
    item = archive.add("near", "07-24")
    elsewhere = outline(Raster(GROUND.data, GRID * Affine.translation(9000, 0), UTM))
    absent = {
        key: asset | {"href": f"unopened_{key}.tif"}
        for key, asset in archive.add("unopened", "07-30")["assets"].items()
    }
    for number in range(20):
        save(archive.folder, item | {"id": f"far{number}", "geometry": elsewhere, "assets": absent})
    opened, plain_open = [], rasterio.open
    monkeypatch.setattr(rasterio, "open", lambda name, **more: opened.append(str(name)) or plain_open(name, **more))
    assert archive.chosen() == {"near"}
    assert any("near_scl" in name for name in opened) and not any("unopened" in name for name in opened)


def test_the_local_search_against_trying_every_set():
    random, ratios = np.random.default_rng(0), []
    for _ in range(40):
        starts, days = random.integers(-20, 40, (7, 1)), random.integers(0, 15, (7, 1))
        costs = np.where((starts <= np.arange(50)) & (np.arange(50) < starts + 35), days, np.inf)
        costs += 100 * (random.random((7, 5)) < 0.2).repeat(10, 1)

        def total(chosen, costs=costs):
            return 3 * len(chosen) + costs[list(chosen)].min(0, initial=1000).mean()

        best = min(total(chosen) for size in range(8) for chosen in itertools.combinations(range(7), size))
        ratios.append(total(cheapest(costs, np.full(7, 3.0), 1000, [[at] for at in range(7)], 16)) / best)
    assert np.median(ratios) == pytest.approx(1) and max(ratios) < 1.05
