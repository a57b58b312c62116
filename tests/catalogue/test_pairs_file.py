"""The manifest that `pair` writes, as an archive grows and a person edits it."""

import numpy as np
import pytest
from stac_items import write_hs, write_item
from support import Raster, cli

from hsmsfuse.batch.manifest import read_manifest
from hsmsfuse.io.paths import expand

MS = Raster(np.full((4, 48, 48), 0.2))


@pytest.fixture
def manifest(tmp_path):
    write_item(tmp_path / "s2", "july", MS, "2022-07-27T10:00:00Z")
    return tmp_path / "pairs.csv"


def pair(manifest, *arguments, code=0):
    return cli("pair", *arguments, "--from", manifest.with_name("s2"), "-o", manifest, code=code).stderr


def test_the_same_search_gives_the_same_file_in_any_order_and_in_steps(tmp_path, manifest):
    a, b, c = (write_hs(tmp_path / f"{name}.tif") for name in "abc")
    pair(manifest, c, a, b)
    pair(stepwise := tmp_path / "stepwise.csv", b)
    assert "2 paired, 1 kept" in pair(stepwise, tmp_path / "?.tif")
    rows = "".join(f"{name},{name}.tif,s2/july.json,3,100%,100%\n" for name in "abc")
    assert manifest.read_text() == stepwise.read_text() == f"name,hs,ms,days_apart,coverage,clear\n{rows}"
    before = manifest.stat()
    assert not pair(manifest, a, b, c, "--quiet")
    assert (manifest.stat().st_mtime_ns, manifest.stat().st_ino) == (before.st_mtime_ns, before.st_ino)


def test_an_hs_with_no_match_or_a_fault_stops_no_other_and_is_tried_again(tmp_path, manifest):
    summer, winter = write_hs(tmp_path / "summer.tif"), write_hs(tmp_path / "a-winter.tif", time="2022-01-10 10:00:00")
    (damaged := tmp_path / "a-damaged.tif").write_text("nothing")
    told = pair(manifest, summer, winter, damaged, "--quiet", code=1)
    assert "a-winter: no match" in told and "a-damaged: failed" in told
    assert [row.name for row in read_manifest(manifest)] == ["summer"]
    assert "1 without a match" in pair(manifest, summer, winter)
    write_item(tmp_path / "s2", "january", MS, "2022-01-12T10:00:00Z")
    pair(manifest, summer, winter)
    assert [row.ms for row in read_manifest(manifest)] == ["s2/january.json", "s2/july.json"]


@pytest.mark.parametrize(("mark", "encoding"), [(",", "utf-8"), (";", "cp1252"), ("\t", "utf-16")])
def test_a_person_s_edits_stay(tmp_path, manifest, mark, encoding):
    names = [write_hs(tmp_path / f"{name}.tif") for name in "abc"]
    lines = ["# Field season", "Name,HS,MS,note", "mine,a.tif,own.tif,Müller's plot", "#b,b.tif,s2/july.json,too hazy"]
    manifest.write_bytes("\r\n".join(lines).replace(",", mark).encode(encoding))
    assert "1 paired, 2 kept" in pair(manifest, *names)
    assert {row.name: row.ms for row in read_manifest(manifest)} == {"mine": "own.tif", "c": "s2/july.json"}
    pair(manifest, *names, "--force")
    after = manifest.read_text("utf-8-sig").replace(mark, ",").splitlines()
    assert set(after) == {line.replace("own.tif", "s2/july.json") for line in lines} | {"c,c.tif,s2/july.json,"}


def test_odd_and_repeated_names_come_back_as_they_went_in(tmp_path, manifest):
    (tmp_path / "2023").mkdir()
    names = [write_hs(tmp_path / name) for name in ("a.tif", "2023/A.tif", "#1.tif", "=sum.tif", "x, y; [z].tif")]
    pair(manifest, *names)
    rows = read_manifest(manifest)
    assert sorted(name for row in rows for name in expand(row.hs, tmp_path)) == sorted(map(str, names))
    assert not any(cell[0] in "=#" for row in rows for cell in (row.name, row.hs))
    assert "0 paired, 5 kept" in pair(manifest, *names)


def test_a_file_that_is_no_manifest_is_not_replaced(tmp_path, manifest):
    manifest.write_text("plot,yield\n1,2\n")
    assert "is no manifest" in pair(manifest, write_hs(tmp_path / "a.tif"), code=2)
    assert manifest.read_text() == "plot,yield\n1,2\n"
