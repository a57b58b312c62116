import fnmatch
import glob
import os
import random
from pathlib import Path

import pytest

from hsmsfuse import InputError
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.io.output.target import make_target
from hsmsfuse.io.paths import envi_data_files, envi_headers, expand, without_folder
from hsmsfuse.io.patterns import Listings


@pytest.mark.parametrize(
    "form",
    [
        "NETCDF:{}:var",
        'NETCDF:"{}":var',
        'HDF5:"{}"://group/var',
        "HDF5:{}://group/var",
        "GTIFF_DIR:2:{}",
        "/vsizip/{}/sub/hs.tif",
        "/vsizip/{{{}}}/hs.tif",
        "/vsigzip/{}",
        "/vsisubfile/0_99,{}",
        "zip://{}!hs.tif",
        "vrt://{}?bands=1,2",
        'NETCDF:"/vsizip/{}/hs.nc":var',
    ],
)
def test_a_gdal_name_is_relative_to_its_manifest(tmp_path, monkeypatch, form):
    for folder in ("there", "here"):
        (tmp_path / folder / "data").mkdir(parents=True)
        (tmp_path / folder / "data/a.x").touch()
    monkeypatch.chdir(tmp_path / "here")
    whole = form.format(tmp_path / "there/data/a.x")
    assert expand(form.format("data/a.x"), tmp_path / "there") == expand(whole) == [whole]
    assert without_folder(whole) == form.format("a.x")
    with pytest.raises(InputError, match="no such file"):
        expand(form.format("data/a.x"), tmp_path)


def test_a_url_is_left_alone_and_recorded_without_its_secrets():
    name = "/vsicurl/https://user:secret@host.invalid/a.tif?token=secret"
    [url] = expand(name)
    assert url.given == name and url == "/vsicurl/https://host.invalid/a.tif" and without_folder(name) == "a.tif"


def test_two_dots_leave_the_target_of_a_link(tmp_path):
    (tmp_path / "real/lists").mkdir(parents=True)
    (tmp_path / "link").symlink_to("real/lists")
    for path in (tmp_path / "a.csv", right := tmp_path / "real/a.csv"):
        path.touch()
    assert expand("../a.csv", tmp_path / "link") == expand("../a.c*", tmp_path / "link") == [str(right)]
    (tmp_path / "link/config.yaml").write_text("srf: ../a.csv")
    assert load_config(tmp_path / "link/config.yaml").srf == right
    assert make_target(tmp_path / "link/../out.tif").path == tmp_path / "real/out.tif"


def test_patterns_match_as_the_shells_do(tmp_path):
    draw, listings = random.Random(0), Listings()
    (tmp_path / "a1").mkdir()
    for _ in range(400):
        (tmp_path / draw.choice(["", "a1"]) / ("".join(draw.choices("ab1_.[", k=6)) + "x")).touch()
    matched = 0
    for _ in range(500):
        pattern = (
            draw.choice(["", "a1/", "*/"]) + "".join(draw.choices([*"ab1_.[**?", "[ab]", "[!a]", "a1_"], k=4)) + "*"
        )
        expected = sorted(tmp_path / name for name in glob.glob(pattern, root_dir=tmp_path))
        assert sorted(listings.glob(pattern, tmp_path)) == expected, pattern
        matched += bool(expected)
    assert matched > 150


@pytest.mark.parametrize("pattern", ["s_{}_B0[23].jp2", "*_{}_B0?.jp2"])
def test_a_pattern_for_each_scene_tries_few_names_each(tmp_path, monkeypatch, pattern):
    for scene in range(500):
        for band in "23":
            (tmp_path / f"s_{scene}_B0{band}.jp2").touch()
    tried, real, listings = [], fnmatch.filter, Listings()
    monkeypatch.setattr(fnmatch, "filter", lambda names, pattern: tried.append(len(names)) or real(names, pattern))
    assert all(len(expand(pattern.format(scene), tmp_path, listings)) == 2 for scene in range(500))
    assert sum(tried) < 15 * 1000


def test_a_disk_that_ignores_case_shows_each_file_once(tmp_path, monkeypatch):
    for name in ("hs.img", "hs.hdr"):
        (tmp_path / name).touch()
    real = os.stat

    def stat(path, **options):
        return real(Path(path).with_name(Path(path).name.lower()), **options)

    monkeypatch.setattr(os, "stat", stat)
    assert envi_data_files(tmp_path / "hs.hdr") == [tmp_path / "hs.img"]
    assert envi_headers(tmp_path / "hs.img") == [tmp_path / "hs.hdr"]
    assert make_target(tmp_path / "HS.IMG").header == tmp_path / "HS.hdr"
