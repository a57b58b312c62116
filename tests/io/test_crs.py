import os
import sqlite3
from contextlib import closing

import pytest
import rasterio
from rasterio.crs import CRS
from stand_ins import CUBE, emit, load
from support import UTM, Raster, process, read
from tiny import QUICK, rasters, tiny_pair

from hsmsfuse import InputError
from hsmsfuse.io.rasters import crs

SHIFTED = "+proj=tmerc +lon_0=9.5 +ellps=bessel +towgs84=598,73,418"


@pytest.mark.parametrize(
    ("with_heights", "plain"),
    [
        ("EPSG:32632+5773", "EPSG:32632"),
        ("EPSG:32632+4326", "EPSG:32632"),
        ("EPSG:7415", "EPSG:28992"),
        ("EPSG:2263+6360", "EPSG:2263"),
        ("EPSG:4979", "EPSG:4326"),
        ("EPSG:4326+3855", "EPSG:4326"),
        ("+proj=utm +zone=32 +datum=WGS84 +vunits=m", "EPSG:32632"),
        ("+proj=utm +zone=32 +datum=WGS84 +geoidgrids=egm96_15.gtx +vunits=m", "EPSG:32632"),
        (f"{SHIFTED} +vunits=m", SHIFTED),
        ("EPSG:8857", "EPSG:8857"),
    ],
)
def test_heights_are_no_part_of_the_map(tmp_path, with_heights, plain):
    found = load(Raster(CUBE, crs=CRS.from_user_input(with_heights)).write(tmp_path / "a.tif")).grid.crs
    assert found.to_dict() == CRS.from_user_input(plain).to_dict()
    assert not plain.startswith("EPSG") or found == CRS.from_user_input(plain)


@pytest.mark.parametrize("out", ["out.tif", "out.img"])
def test_a_pair_and_its_mask_may_differ_in_their_heights(tmp_path, out):
    pair, (_, ms, _) = tiny_pair(tmp_path), rasters()
    ms.having(crs=CRS.from_user_input("EPSG:32632+4326")).write(pair.ms)
    mask = Raster(ms.data[:1] * 0 + 1, crs=CRS.from_user_input("EPSG:32632+5773")).write(tmp_path / "mask.tif")
    pair.fuse("--reference", pair.reference, out=out, ms_mask=mask, **QUICK)
    assert read(tmp_path / out).crs == UTM


@pytest.mark.parametrize(("variable", "has_database"), [("PROJ_LIB", True), ("PROJ_DATA", False)])
def test_another_installation_s_proj_is_passed_over(tmp_path, variable, has_database):
    if has_database:
        with closing(sqlite3.connect(tmp_path / "proj.db")) as database:
            database.execute("create table metadata (key text, value text)")
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PROJ_")}
    done = process("inspect", emit(tmp_path), "--json", env=environment | {variable: str(tmp_path)})
    assert done.returncode == 0 and "EPSG:4326" in done.stdout and "PROJ" not in done.stderr


def test_with_no_other_database_the_variable_is_named(monkeypatch):
    monkeypatch.delenv("PROJ_DATA", raising=False)
    monkeypatch.setenv("PROJ_LIB", "/opt/qgis/proj")
    monkeypatch.setattr(crs, "_knows_epsg", lambda: False)
    with pytest.raises(InputError, match=f"PROJ_LIB leads to /opt/qgis/proj.*{rasterio.__proj_version__}"):
        crs.settle_proj.__wrapped__()
