"""Files on HTTP and S3 servers."""

import json
import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import numpy as np
import pytest
import servers
from stac_items import CLOUD, NO_DATA, VEGETATION, copernicus, earth_search, planetary_computer, save, write_item
from stand_ins import load, zipped
from support import GRID, Raster, cli, read
from tiny import QUICK_FLAGS, rasters, tiny_pair

from hsmsfuse import InputError, OutputError
from hsmsfuse.base.cube import windows
from hsmsfuse.base.redaction import redacted
from hsmsfuse.io.image import open_image
from hsmsfuse.io.remote import planetary, s3

TIME, SECRET = "2022-07-24T10:16:11Z", "s3cr3tT0ken"
NOISE = np.random.default_rng(0).integers(1, 60_000, (1, 512, 512))  # it does not compress, so it is many pages long
MS = Raster(np.random.default_rng(1).integers(100, 5000, (4, 8, 12)) / 1e4)


@pytest.fixture
def cog(files):
    Raster(NOISE).write(files.root / "a.tif", "uint16", driver="COG", blocksize=128)
    return f"{files.url}/a.tif"


def failing(how, times):
    """That many of the requests for anything past a file's header."""
    left = iter(range(times))
    return lambda asked: how if asked.start and next(left, None) is not None else None


def vrt(source, relative=1, band=""):
    return (
        f'<VRTDataset rasterXSize="512" rasterYSize="512"><GeoTransform>{str(GRID.to_gdal())[1:-1]}</GeoTransform>'
        f'<VRTRasterBand dataType="UInt16" band="1" {band}><SimpleSource><SourceFilename relativeToVRT="{relative}">'
        f"{source}</SourceFilename><SourceBand>1</SourceBand></SimpleSource></VRTRasterBand></VRTDataset>"
    )


def test_a_window_costs_its_blocks_and_no_probe(files, cog):
    with open_image(cog) as cube:
        np.testing.assert_array_equal(cube.read((slice(130, 250), slice(260, 380))), NOISE[:, 130:250, 260:380])
    assert {asked.path for asked in files.log} == {"/a.tif"} and len(files.log) <= 3
    assert sum(len(asked.span) for asked in files.log) < 0.15 * (files.root / "a.tif").stat().st_size


def test_no_byte_is_fetched_twice_in_several_passes_by_several_threads(files, cog):
    with open_image(cog) as cube, ThreadPoolExecutor(4) as pool:
        for side in (100, 170):
            tiles = list(windows(cube.grid.whole, side))
            for window, values in zip(tiles, pool.map(cube.read, tiles)):
                np.testing.assert_array_equal(values[0], NOISE[0][window])
    spans = sorted((asked.span for asked in files.log), key=lambda span: span.start)
    assert len(spans) > 2 and all(first.stop <= second.start for first, second in zip(spans, spans[1:]))


@pytest.mark.parametrize("how", [429, 503, "cut"])
def test_a_passing_failure_is_retried(files, cog, how):
    files.instead = failing(how, 3)
    np.testing.assert_array_equal(load(cog).values, NOISE)
    assert max(Counter(asked.start for asked in files.log).values()) == 4


def test_the_wait_doubles_unless_the_server_asks_for_longer(files, cog, monkeypatch):
    answers, waits = [503, 503, (429, {"Retry-After": 7}), (429, {"Retry-After": 9999}), 503], []
    files.instead = lambda asked: answers.pop(0) if answers else None
    monkeypatch.delenv("GDAL_HTTP_RETRY_DELAY")
    monkeypatch.setattr(time, "sleep", waits.append)
    load(cog)
    assert waits == [0.5, 1, 7, 60, 8]


@pytest.mark.parametrize("name", ["a.tif", "a.vrt"])
@pytest.mark.parametrize(("how", "told"), [(503, "503"), (403, "403"), ("cut", "cut"), ("hang", "timed out")])
def test_a_lasting_failure_is_named_and_never_zeros(files, cog, name, how, told, monkeypatch):
    (files.root / "a.vrt").write_text(vrt("a.tif"))
    with open_image(f"{files.url}/{name}") as cube:
        monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "0.05" if how == "hang" else "30")
        files.instead = lambda asked: how
        for _ in range(2):  # GDAL may have kept what it made of the missing bytes
            with pytest.raises(OutputError, match=f"a.tif.*{told}"):
                cube.read(cube.grid.whole)


def test_exit_codes_tell_a_failing_server_from_a_wrong_address(tmp_path, files):
    pair = tiny_pair(files.root)
    fuse = ["fuse", pair.hs, f"{files.url}/ms.tif", "-o", tmp_path / "out.tif", *QUICK_FLAGS]
    files.instead = failing(503, 99)
    assert "503 Service Unavailable" in cli(*fuse, code=1).stderr
    assert "404 Not Found" in cli("inspect", f"{files.url}/gone.tif", code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["served"]


def test_a_file_that_changes_while_it_is_read_is_not_pieced_together(files, cog):
    with open_image(cog) as cube:
        Raster(NOISE[:, ::-1]).write(files.root / "a.tif", "uint16", driver="COG", blocksize=128)
        with pytest.raises(InputError, match="changed while"):
            cube.read(cube.grid.whole)


def test_a_file_that_was_uploaded_in_part_is_refused(files, cog):
    (files.root / "a.tif").write_bytes((files.root / "a.tif").read_bytes()[:300_000])
    with pytest.raises(InputError, match="a.tif"):
        load(cog)


def test_a_server_without_ranges_is_asked_once_up_to_a_limit(files, cog, monkeypatch):
    files.instead = lambda asked: "whole"
    np.testing.assert_array_equal(load(cog).values, NOISE)
    assert len(files.log) == 1
    monkeypatch.setattr("hsmsfuse.io.remote.file.MAX_WHOLE_BYTES", 2**16)
    with pytest.raises(InputError, match="larger than the limit"):
        load(cog)


def test_an_item_that_is_too_large_is_not_fetched(files, monkeypatch):
    (files.root / "a.json").write_text(json.dumps({"assets": {}, "padding": "x" * 2**17}))
    monkeypatch.setattr("hsmsfuse.io.remote.file.MAX_MARKUP_BYTES", 2**16)
    with pytest.raises(InputError, match="larger than the limit"):
        load(f"{files.url}/a.json")
    assert len(files.log) == 1


def test_a_login_page_is_no_raster(files):
    (files.root / "a.tif").write_text("<!DOCTYPE html><title>Sign in</title>")
    with pytest.raises(InputError, match="login"):
        load(f"{files.url}/a.tif")


def test_a_member_of_a_remote_archive_is_left_to_gdal(tmp_path, files):
    (tmp_path / "in").mkdir()
    MS.write(tmp_path / "in/a.tif")
    zipped(tmp_path / "in", files.root / "a.zip")
    np.testing.assert_allclose(load(f"/vsizip//vsicurl/{files.url}/a.zip/in/a.tif").values, MS.data, rtol=1e-6)


def test_a_vrt_of_remote_files_may_be_remote_or_local(tmp_path, files, cog):
    (files.root / "a.vrt").write_text(vrt("a.tif"))
    (tmp_path / "a.vrt").write_text(vrt(f"/vsicurl/{cog}", 0))
    for source in (f"{files.url}/a.vrt", tmp_path / "a.vrt"):
        np.testing.assert_array_equal(load(source).values, NOISE)
    assert {asked.path for asked in files.log} == {"/a.vrt", "/a.tif"}


@pytest.mark.parametrize("form", ["{}", "file://{}", "GTIFF_DIR:1:{}", "/vsisubfile/0,{}"])
def test_a_remote_item_or_vrt_may_not_name_a_local_file(tmp_path, files, form):
    local = form.format(Raster(NOISE).write(tmp_path / "private.tif", "uint16"))
    save(files.root, {"id": "item", "assets": {"image": {"href": local}}})
    for relative in (0, 1):
        (files.root / f"{relative}.vrt").write_text(vrt(local, relative))
    save(files.root, {"id": "nested", "assets": {"image": {"href": "0.vrt"}}})
    for name in ("item.json", "0.vrt", "1.vrt", "nested.json"):
        with pytest.raises(InputError, match="private.tif, but a remote file may not name a local one"):
            load(f"{files.url}/{name}")


@pytest.mark.parametrize(
    ("text", "told"),
    [(vrt("a.tif", band='subClass="VRTRawRasterBand"'), "plain mosaic"), (vrt("a.vrt"), "name itself")],
)
def test_a_remote_vrt_is_a_plain_mosaic_that_ends(files, cog, text, told):
    (files.root / "a.vrt").write_text(text)
    with pytest.raises(InputError, match=told):
        load(f"{files.url}/a.vrt")


@pytest.mark.parametrize(
    ("shape", "added", "collection", "properties"),
    [
        (earth_search, 0, "sentinel-2-l2a", {"earthsearch:boa_offset_applied": True}),
        (earth_search, 1000, "sentinel-2-l2a", {"earthsearch:boa_offset_applied": False}),
        (earth_search, 1000, "sentinel-2-c1-l2a", {"earthsearch:boa_offset_applied": True}),
        (planetary_computer, 0, "sentinel-2-l2a", {"s2:processing_baseline": "02.12"}),
        (planetary_computer, 1000, "sentinel-2-l2a", {"s2:processing_baseline": "04.00"}),
        (copernicus, 1000, "sentinel-2-l2a", {"processing:version": "05.11"}),
    ],
)
def test_each_catalogue_s_item_gives_the_same_reflectance(files, shape, added, collection, properties):
    classes = np.full((8, 12), VEGETATION)
    classes[:2, :2], classes[4:6, 4:8] = NO_DATA, CLOUD
    item = write_item(files.root, "a", MS, TIME, classes, shape, added=added, **properties)
    item["assets"] |= {  # none of which is of use, and so none is asked for
        "AOT": {"href": "AOT.tif", "roles": ["data"]},
        "B01": {"href": "B01.tif", "roles": ["data"]},
        "B02_60m": {"href": "B02_60m.tif", "roles": ["data"]},
        "TCI_10m": {"href": "TCI.tif", "roles": ["visual"], "bands": [{"eo:center_wavelength": 0.5}] * 3},
    }
    save(files.root, item | {"collection": collection})
    cube = load(f"{files.url}/a.json", "ms")
    clear = classes == VEGETATION
    np.testing.assert_allclose(cube.values[:, clear], MS.data[:, clear], atol=1e-6)
    assert np.isnan(cube.values[:, classes == NO_DATA]).all() and (cube.clouded == (classes == CLOUD)).all()
    assert [(band.name, round(band.fwhm)) for band in cube.bands] == [
        ("B02", 66),
        ("B03", 36),
        ("B04", 31),
        ("B08", 106),
    ]
    assert len(files.log) == 6


def test_a_local_item_may_link_to_remote_assets(tmp_path, files):
    save(tmp_path, write_item(files.root, "a", MS, TIME, base=files.url))
    np.testing.assert_allclose(load(tmp_path / "a.json", "ms").values, MS.data, atol=1e-6)


def test_planetary_computer_s_links_are_signed_when_read_and_again_when_the_token_expires(files, cog, monkeypatch):
    monkeypatch.setattr(planetary, "_BLOB", re.compile(rf"{files.url}/(?P<account>a)\.(?P<container>tif)"))
    monkeypatch.setattr(planetary, "_tokens", {})
    monkeypatch.setenv("PC_SDK_SAS_URL", f"{files.url}/token")
    valid = "sig=first"
    files.instead = lambda asked: {"token": valid} if "token" in asked.path else None if asked.query == valid else 403
    with open_image(cog) as cube:
        valid = "sig=second"
        np.testing.assert_array_equal(cube.read(cube.grid.whole), NOISE)
    assert [asked.path for asked in files.log].count("/token/a/tif") == 2 and list(map(str, cube.files)) == [cog]


def test_a_token_goes_only_with_its_own_container(monkeypatch):
    monkeypatch.setattr(planetary, "_tokens", {("account", "box"): "sig=1"})
    own = "https://account.blob.core.windows.net/box/a.tif"
    others = [own.replace("box", "other"), own.replace(".net", ".net.invalid"), f"{own}?sig=2"]
    assert planetary.signed(own) == f"{own}?sig=1" and list(map(planetary.signed, others)) == others


def test_the_user_s_headers_go_only_to_the_host_that_the_user_named(files, cog, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_BEARER", SECRET)
    monkeypatch.setenv("GDAL_HTTP_HEADERS", f"X-Key: {SECRET}")
    with servers.file_server(files.root) as named:
        named.instead = lambda asked: (302, {"Location": cog}) if asked.path == "/moved.tif" else None
        save(files.root, {"id": "item", "assets": {"image": {"href": cog}}})
        for name in ("item.json", "moved.tif"):
            np.testing.assert_array_equal(load(f"{named.url}/{name}").values, NOISE)
    assert all(str(asked.headers).count(SECRET) == 2 for asked in named.log)
    assert files.log and not any(SECRET in str(asked.headers) for asked in files.log)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://me:pw@host/a.tif?sig=x&se=y", "https://host/a.tif"),
        ("no 'https://host/a.tif?sig=x': 404.", "no 'https://host/a.tif': 404."),
        ("https://me:p/w@host/a.tif", "https://host/a.tif"),
        ("https://host:8080/a@2x.tif", "https://host:8080/a@2x.tif"),
        ("Did you mean 'red'? See a?.tif", "Did you mean 'red'? See a?.tif"),
    ],
)
def test_redaction_takes_the_secrets_and_no_more(text, shown):
    assert redacted(text) == shown


def test_no_secret_reaches_a_log_or_any_file_that_is_written(tmp_path, files):
    hs, ms, _ = rasters()
    hs.write(files.root / "hs.tif")
    item = write_item(files.root, "item", ms, TIME)
    for asset in item["assets"].values():
        asset["href"] += f"?sig={SECRET}"
    save(files.root, item)
    files.instead = lambda asked: None if SECRET in asked.query else 403
    names = [f"{files.url.replace('//', f'//me:{SECRET}@')}/{name}?sig={SECRET}" for name in ("hs.tif", "item.json")]
    (out := tmp_path / "out").mkdir()
    rows = f"name,hs,ms\na,{names[0]},{names[1]}\nb,{names[0]},{names[1].replace('item', 'gone')}\n"
    (tmp_path / "pairs.csv").write_text(rows)
    runs = [
        cli("fuse", *names, "-o", out / "one.img", "--html", "--depfile", out / "one.d", *QUICK_FLAGS),
        cli("inspect", names[1], "--json"),
        cli("batch", tmp_path / "pairs.csv", "-o", out, *QUICK_FLAGS, code=1),
    ]
    written = {path.name: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert {"one.hdr", "one.d", "one.report.html", "a.tif", "summary.csv"} <= set(written)
    assert b"gone.json" in written["summary.csv"]
    assert not [name for name, content in written.items() if SECRET.encode() in content]
    assert not any(SECRET in run.output for run in runs)


def test_a_remote_asset_that_changed_makes_its_output_stale(tmp_path, files):
    pair, ms = tiny_pair(tmp_path), rasters()[1]
    item = write_item(files.root, "item", ms, TIME)
    (tmp_path / "pairs.csv").write_text(f"name,hs,ms\na,hs.tif,{files.url}/item.json\n")
    batch = ["batch", tmp_path / "pairs.csv", "-o", tmp_path / "out", *QUICK_FLAGS]

    def sign(token):
        signed = {key: asset | {"href": f"{asset['href']}?sig={token}"} for key, asset in item["assets"].items()}
        save(files.root, item | {"assets": signed})
        files.instead = lambda asked: None if asked.path == "/item.json" or asked.query == f"sig={token}" else 403

    save(files.root, item | {"id": "local"})
    sign("first")
    cli(*batch)
    cli("fuse", pair.hs, files.root / "local.json", "-o", tmp_path / "out.tif", *QUICK_FLAGS)
    np.testing.assert_array_equal(read(tmp_path / "out/a.tif").data, pair.result.data)
    sign("second")
    assert "up to date" in cli(*batch, "--dry-run").output
    ms.having(data=ms.data[:1] * 9000).write(files.root / "item_red.tif", "uint16")
    assert "item_red.tif changed" in cli(*batch, "--dry-run").output


@pytest.fixture(scope="module")
def moto():
    with servers.s3_server() as (client, settings):
        client.create_bucket(Bucket="eodata")
        yield client, settings


@pytest.fixture
def upload(moto, monkeypatch):
    client, settings = moto
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    return lambda path, key, **more: client.put_object(Bucket="eodata", Key=key, Body=path.read_bytes(), **more)


def test_an_item_and_its_jpeg_2000_on_s3(tmp_path, upload):
    write_item(tmp_path, "a", MS, TIME, shape=copernicus, base=quote("R 10m+"))
    for path in tmp_path.iterdir():
        upload(path, f"S2/{'R 10m+/' * (path.suffix == '.jp2')}{path.name}")
    for name in ("s3://eodata/S2/a.json", "/vsis3/eodata/S2/a.json"):
        np.testing.assert_allclose(load(name, "ms").values, MS.data, atol=1e-6)
    with pytest.raises(InputError, match="s3://eodata/gone.tif.*404"):
        load("s3://eodata/gone.tif")


def test_without_keys_s3_gives_only_what_is_public(files, cog, upload, monkeypatch):
    upload(files.root / "a.tif", "private.tif")
    upload(files.root / "a.tif", "public.tif", ACL="public-read")
    np.testing.assert_array_equal(load("s3://eodata/private.tif").values, NOISE)
    monkeypatch.setenv("AWS_NO_SIGN_REQUEST", "YES")
    np.testing.assert_array_equal(load("s3://eodata/public.tif").values, NOISE)
    with pytest.raises(InputError, match="403 Forbidden. Check the keys"):
        load("s3://eodata/private.tif")


def test_where_a_bucket_is_by_default(monkeypatch):
    """Requests are only worded here, not sent."""
    for name in ("AWS_S3_ENDPOINT", "AWS_HTTPS", "AWS_VIRTUAL_HOSTING"):
        monkeypatch.delenv(name)
    monkeypatch.setattr(s3, "_regions", {})
    assert s3.learn_region("s3://cogs/a.tif", "us-west-2") and not s3.learn_region("s3://cogs/a.tif", "us-west-2")
    assert s3.signed_request("s3://cogs/a b.tif") == ("https://cogs.s3.us-west-2.amazonaws.com/a%20b.tif", {})
    with pytest.raises(InputError, match="Set AWS_S3_ENDPOINT"):
        s3.signed_request("s3://eodata/a.jp2")
