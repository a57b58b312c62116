"""`pair` with a STAC API: rustac's, and one of our own for the faults that rustac does not have."""

import csv

import numpy as np
import pytest
import servers
from stac_items import CLOUD, COLLECTION, save, write_hs, write_item
from support import Raster, cli, read
from tiny import QUICK_FLAGS, rasters

SECRET = "s3cr3tT0ken"


@pytest.fixture
def items(files):
    """The last is the best."""
    ms = Raster(np.full((4, 48, 48), 0.2))
    item = write_item(files.root, "best", ms, "2022-07-24T10:00:00Z", base=files.url)
    times = {f"day{day}": f"2022-07-{day:02}T10:00:00Z" for day in range(2, 12)}
    return [item | {"id": name, "properties": {"datetime": time}} for name, time in times.items()] + [item]


@pytest.fixture
def pair_with(tmp_path):
    """What it printed, and the manifest's cells of `ms`."""

    def run(api, *options, code=0):
        manifest = tmp_path / "pairs.csv"
        told = cli("pair", write_hs(tmp_path / "hs.tif"), "--from", api, "-o", manifest, *options, code=code).stderr
        return told, [row["ms"] for row in csv.DictReader(manifest.read_text().splitlines())] if code == 0 else None

    return run


def as_api(server, items, search):
    """`search` gives the items of a page, and the link to the next, from the request and the items in its span."""
    landing = {"type": "Catalog", "id": "api", "description": "", "stac_version": "1.0.0"}
    landing["links"] = [{"rel": "search", "href": f"{server.url}/search", "method": "POST"}]

    def answer(asked):
        if asked.path == "/search":
            start, end = asked.json["datetime"].split("/")
            page, link = search(asked, [item for item in items if start <= item["properties"]["datetime"] <= end])
            return {"features": page, "links": [{"rel": "next"} | link] if link else []}
        own = {f"/collections/{COLLECTION}/items/{item['id']}": item for item in items}
        return ({"/": landing} | own).get(asked.path)

    server.instead = answer


def test_from_an_api_to_a_fused_cube(tmp_path, files):
    hs, ms, _ = rasters()
    hs.write(tmp_path / "scene.tif")
    items = [
        write_item(files.root, "overcast", ms, "2022-07-24T10:00:00Z", CLOUD, base=files.url),
        write_item(files.root, "clear", ms, "2022-07-27T10:00:00Z", base=files.url),
    ]
    with servers.stac_api(items, tmp_path) as api:
        options = ["--from", api, "--collection", COLLECTION, "--time", "2022-07-24"]
        cli("pair", tmp_path / "scene.tif", *options, "-o", tmp_path / "pairs.csv")
        cli("batch", tmp_path / "pairs.csv", "-o", tmp_path / "out", *QUICK_FLAGS)
        assert "up to date" in cli("batch", tmp_path / "pairs.csv", "-o", tmp_path / "out", *QUICK_FLAGS, "-n").output
    local = write_item(tmp_path / "s2", "clear", ms, "2022-07-27T10:00:00Z")
    cli("fuse", tmp_path / "scene.tif", tmp_path / f"s2/{local['id']}.json", "-o", tmp_path / "a.tif", *QUICK_FLAGS)
    np.testing.assert_array_equal(read(tmp_path / "out/scene.tif").data, read(tmp_path / "a.tif").data)


def test_every_page_is_read_and_a_misspelt_collection_is_told(tmp_path, items, pair_with, monkeypatch):
    monkeypatch.setattr("hsmsfuse.catalogue.api.PAGE_ITEMS", 3)
    with servers.stac_api(items, tmp_path) as api:
        assert f"Did you mean '{COLLECTION}'" in pair_with(api, "--collection", "sentinel2-l2a", code=2)[0]
        told, chosen = pair_with(api, "--collection", COLLECTION)
    assert chosen == [f"{api}/collections/{COLLECTION}/items/best"] and "may be missed" not in told


def test_paging_that_loops_is_got_round_by_shorter_spans(files, items, pair_with):
    def first_page_for_ever(asked, found):
        return found[:4], len(found) > 4 and {"href": f"{files.url}/search", "method": "POST", "body": asked.json}

    as_api(files, items, first_page_for_ever)
    told, [chosen] = pair_with(files.url)
    assert chosen.endswith("/best") and "may be missed" not in told


def test_pages_without_end_stop_at_the_limit_with_a_warning(files, items, pair_with, monkeypatch):
    def always_another(asked, found):
        link = {"href": f"{files.url}/search", "method": "POST", "body": asked.json}
        return [items[-1], items[0] | {"id": f"new{len(files.log)}"}], link

    monkeypatch.setattr("hsmsfuse.catalogue.api.MAX_PAGES", 7)
    as_api(files, items, always_another)
    told, [chosen] = pair_with(files.url)
    assert chosen.endswith("/best") and "may be missed" in told
    assert [asked.path for asked in files.log].count("/search") == 7


def test_a_link_to_the_next_page_may_not_name_a_local_file(tmp_path, files, items, pair_with):
    save(tmp_path, {"id": "page", "features": items})
    as_api(files, items, lambda asked, found: (found[:1], {"href": str(tmp_path / "page.json")}))
    assert "may not name a local one" in pair_with(files.url, code=2)[0]


def test_a_key_in_the_api_s_address_is_sent_and_not_stored(files, items, pair_with):
    for item in items:
        item["links"] = [{"rel": "self", "href": f"{files.url}/signed?key={SECRET}"}]
    as_api(files, items, lambda asked, found: (found, None))
    told, [chosen] = pair_with(f"{files.url}/?key={SECRET}")
    assert all(asked.query == f"key={SECRET}" for asked in files.log if not asked.path.endswith(".tif"))
    assert chosen == f"{files.url}/collections/{COLLECTION}/items/best"
    assert SECRET not in told and "holds no password or query" in told


@pytest.mark.parametrize(("answer", "code", "told"), [({"a": 1}, 2, "not a STAC API"), (503, 1, "503")])
def test_an_address_that_is_no_api_or_that_fails(tmp_path, files, pair_with, answer, code, told):
    files.instead = lambda asked: answer
    assert told in pair_with(files.url, code=code)[0] and not (tmp_path / "pairs.csv").exists()
