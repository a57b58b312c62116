import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import ExitStack, suppress
from functools import partial
from unittest import mock

import numpy as np
import psutil
import pytest
import rasterio.shutil
from support import COMMAND, ROOT, cli, srf
from tiny import QUICK_FLAGS, rasters, tiny_pair, wait_for

from hsmsfuse import InputError
from hsmsfuse.base.resources import make_resources
from hsmsfuse.batch import job, runner, summary, worker
from hsmsfuse.batch.child import Child
from hsmsfuse.batch.manifest import Row, read_manifest
from hsmsfuse.batch.state import Outcome, load_record, stamp

SLOW = ["--set=tile_size=16", "--set=iterations=100"]  # many short tiles


@pytest.fixture
def pair(tmp_path):
    return tiny_pair(tmp_path)


class Archive:
    def __init__(self, pair, names="ab"):
        self.pair, self.folder, self.out = pair, pair.folder, pair.folder / "out"
        self.manifest = self.folder / "pairs.csv"
        self.manifest.write_text("name,hs,ms\n" + "".join(f"{name},hs.tif,ms.tif\n" for name in names))
        self.arguments = ["batch", self.manifest, "-o", self.out, *QUICK_FLAGS]

    def run(self, *more, code=0):
        return cli(*self.arguments, *more, code=code)

    def run_here(self, *more, code=0):
        """With no worker processes, which is quicker."""
        with mock.patch.object(Child, "run", lambda _, order: worker.attend(order[0], make_resources(1), order[3])):
            return self.run(*more, code=code)

    def start(self, *more):
        heed = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # in case the tests run under nohup
        return subprocess.Popen([*COMMAND, *self.arguments, *more], stderr=subprocess.PIPE, text=True, preexec_fn=heed)

    def scenes(self):
        return {scene["name"]: scene for scene in json.loads((self.out / "summary.json").read_text())["scenes"]}

    def plan(self, *more):
        return self.run("--dry-run", *more).stdout

    def listing(self):
        return sorted(str(path.relative_to(self.out)) for path in self.out.rglob("*"))

    def busy(self):
        """Until a scene is locked, a stage may be the summary's."""
        return list(self.out.glob(".hsmsfuse/*.lock")) and list(self.out.glob(".hsmsfuse-partial-*"))


def children(parent):
    return psutil.Process(parent.pid).children()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('name,hs,ms\né,a.tif,"b,c.tif"\n', "utf-8"),
        ("Our scenes;;\n\n MS ;Notes;Name;HS\r\nb,c.tif;cloudy;é;a.tif\r\n;;;\r\n#x;;x;x\r\n", "cp1252"),
        ("name\ths\tms\né\ta.tif\tb,c.tif", "utf-16"),
        ("sep=;\nname;hs;ms;config\né;a.tif;b,c.tif;\n", "utf-8-sig"),
    ],
)
def test_a_manifest_reads_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "pairs.csv").write_text(text, encoding)
    assert read_manifest(tmp_path / "pairs.csv") == [Row("é", "a.tif", "b,c.tif")]


@pytest.mark.parametrize(
    ("row", "word"),
    [
        ("A,x,y", "repeated"),
        ("../b,x,y", "plain"),
        ("/b,x,y", "plain"),
        ("b\\c,x,y", "plain"),
        ("b,,y", "'hs' is empty"),
        ("b,x,y,z", "more cells"),
    ],
)
def test_every_row_is_checked_first(tmp_path, row, word):
    (tmp_path / "pairs.csv").write_text(f"name,hs,ms\na,x,y\n{row}\n")
    with pytest.raises(InputError, match=f"line 3: .*{word}"):
        read_manifest(tmp_path / "pairs.csv")


def test_an_unclear_code_page_is_not_guessed_at(tmp_path):
    (tmp_path / "pairs.csv").write_text("name,hs,ms\nМосква,a,b", "cp1251")
    with pytest.raises(InputError, match="line 2.*UTF-8"):
        read_manifest(tmp_path / "pairs.csv")


@pytest.mark.parametrize(
    ("rows", "word"),
    [
        ("reference,hs.tif,ms.tif\nb,hs.tif,ms.tif,reference.tif", "an input"),
        ("reference,hs.tif,ms.tif\nb,GTIFF_DIR:1:reference.tif,ms.tif", "an input"),
        ("reference,hs.tif,ms.tif\nb,behind.vrt,ms.tif", "an input"),
        ("a,hs.tif,ms.tif\nA.quality,hs.tif,ms.tif", "would both write"),
    ],
)
def test_a_scene_may_not_overwrite_what_another_reads_or_writes(pair, rows, word):
    rasterio.shutil.copy(pair.reference, pair.folder / "behind.vrt", driver="VRT")
    (pair.folder / "pairs.csv").write_text(f"name,hs,ms,reference\n{rows}")
    assert word in cli("batch", pair.folder / "pairs.csv", "-o", pair.folder, "--quality", code=2).stderr


def test_a_senseless_scheduler_address_exits_2(pair):
    assert "--scheduler" in Archive(pair).run("--scheduler", "nonsense://127.0.0.1:1", code=2).stderr


def test_jobs_share_the_memory_budget():
    assert runner.share(8, 1, "2G", False) == (2, 1, 10**9)


def test_failures_are_isolated_and_summarised(pair):
    archive = Archive(pair)
    (pair.folder / "broken.tif").write_bytes(pair.hs.read_bytes()[:3000])
    (pair.folder / "bad.yaml").write_text("lamda: 1")
    archive.manifest.write_text(
        "name,hs,ms,config,reference\n=<b>&#a,hs.tif,ms.tif,,reference.tif\nb,broken.tif,ms.tif\n"
        "c,gone.tif,ms.tif\nd,hs.tif,ms.tif,bad.yaml\n"
    )
    archive.run("--jobs", 2, "--html", code=1)
    good, *failed = archive.scenes().values()
    assert good["status"] == "done" and 0 < good["rmse"] < 0.02 and good["seconds"] > 0
    for scene, word in zip(failed, ["broken.tif", "gone.tif", "lambda"], strict=True):
        assert scene["status"] == "failed" and word in scene["error"]
    with open(archive.out / "summary.csv") as table:
        assert [row["name"] for row in csv.DictReader(table)] == ["'=<b>&#a", "b", "c", "d"]
    index = (archive.out / "index.html").read_text()
    assert index.index("gone.tif") < index.index('href="./%3D%3Cb%3E%26%23a.report.html">=&lt;b&gt;&amp;#a<')
    assert index.count("data:image/png") == 1


def test_a_rerun_does_only_what_is_stale(pair, monkeypatch):
    archive = Archive(pair, "a")
    np.savetxt(pair.folder / "srf.csv", srf()[:, ::2], delimiter=",")
    (pair.folder / "config.yaml").write_text("srf: srf.csv")
    cli("fuse", pair.hs, pair.ms, "-o", pair.folder / "guide.img", "--set", "hs_bands=2,3,5,7", *QUICK_FLAGS)
    archive.manifest.write_text("name,hs,ms,config\na,hs.tif,guide.img,config.yaml")
    assert "new" in archive.plan() and not archive.out.exists()
    archive.run_here("--set", "mismatch=warn")
    archive.arguments += ["--set", "mismatch=warn"]
    written = (archive.out / "a.tif").stat().st_mtime_ns
    (pair.folder / "config.yaml").write_text("# the same settings\nSRF: srf.csv")
    assert archive.run("--quiet").output == ""
    assert (archive.out / "a.tif").stat().st_mtime_ns == written and not archive.scenes()["a"]["fused_now"]
    for more, reason in [
        ("--force", "forced"),
        ("--set=subspace=5", "settings"),
        ("--html", "more reports"),
        ("--quality", "quality"),
    ]:
        assert reason in archive.plan(more)
    for name in ("srf.csv", "guide.hdr", "hs.tif", "out/a.report.json", "hs.tif.aux.xml", "hs.hdr", "hs.tfw"):
        path = pair.folder / name
        before = path.read_bytes() if path.exists() else None
        path.write_bytes((before or b"") + b"\n")
        assert f"{path.name} changed" in archive.plan()
        path.unlink() if before is None else path.write_bytes(before)
        assert "up to date" in archive.plan()
    assert all("settings changed" in archive.plan(more) for more in ("--dtype=int16", "--co=COMPRESS=LZW", "-fcog"))
    archive.manifest.write_text("name,hs,ms,config\na,reference.tif,guide.img,config.yaml")
    assert "inputs changed" in archive.plan()
    archive.run_here("--set=ms_bands=9", code=1)
    assert "failed before" in archive.plan("--set=ms_bands=9")
    archive.manifest.write_text("name,hs,ms,config\na,hs.tif,guide.img,config.yaml")
    archive.run_here()
    monkeypatch.setattr(job, "VERSION", "99")
    assert "version changed" in archive.plan()


def test_each_layer_of_settings_wins_over_the_one_before(pair):
    archive, wide, narrow = (
        Archive(pair),
        [700_000, 4_999_520, 700_640, 5_000_000],
        [700_080, 4_999_520, 700_640, 5_000_000],
    )
    (pair.folder / "all.yaml").write_text("subspace: 3\nmu: 1\nmax_shift: 1")
    (pair.folder / "own.yaml").write_text(f"mu: 2\nmax_shift: 2\nbounds: {wide}")
    archive.manifest.write_text(f'name,hs,ms,config,Bounds\na,hs.tif,ms.tif,own.yaml,"{narrow}"\nb,hs.tif,ms.tif,,')
    for more, expected in [([], [narrow, None]), (["--bounds", str(wide)], [wide, wide])]:
        archive.run_here("-c", pair.folder / "all.yaml", "--set=max_shift=3", *more)
        used = [json.loads((archive.out / f"{name}.report.json").read_text())["settings"] for name in "ab"]
        assert [[keys[key] for key in ("subspace", "mu", "max_shift")] for keys in used] == [[3, 2, 3], [3, 1, 3]]
        assert [keys["bounds"] for keys in used] == expected


def test_whatever_lies_behind_an_input_or_beside_the_cube_can_make_it_stale(pair):
    archive, folder = Archive(pair), pair.folder
    with zipfile.ZipFile(folder / "ms.zip", "w") as packed:
        packed.write(pair.ms, "ms.tif")
    with open(pair.hs, "ab") as file:
        file.write(bytes(300_000))
    rasterio.shutil.copy(pair.hs, folder / "inner.vrt", driver="VRT")
    (folder / "outer.vrt").write_text((folder / "inner.vrt").read_text().replace("hs.tif", "inner.vrt"))
    archive.manifest.write_text("name,hs,ms\na,outer.vrt,/vsizip/ms.zip/ms.tif")
    archive.arguments.append("--quality")
    archive.run_here()
    scene, report = archive.scenes()["a"], json.loads((archive.out / "a.report.json").read_text())
    assert (scene["verdict"], scene["quality"]) == (report["verdict"]["level"], "a.quality.tif")
    for name in ("hs.tif", "inner.vrt", "ms.zip", "out/a.tif", "out/a.quality.tif"):
        assert "up to date" in archive.plan()
        path = folder / name
        before, status = path.read_bytes(), path.stat()
        path.write_bytes(before[:-1] + bytes([before[-1] ^ 1]))
        assert f"{path.name} changed" in archive.plan()
        path.write_bytes(before + b"longer")
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        assert f"{path.name} changed" in archive.plan()
        path.write_bytes(before)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_a_folder_goes_stale_when_any_file_in_it_changes_appears_or_goes(pair):
    archive, product = Archive(pair), pair.folder / "ms.zarr"
    rasters()[1].write(product, driver="Zarr")
    (product / "deep").mkdir()
    (product / "deep/loop").symlink_to(product)
    archive.manifest.write_text("name,hs,ms\na,hs.tif,ms.zarr")
    notes = product / "deep/notes.txt"
    for change in (notes.touch, lambda: notes.write_text("new"), notes.unlink):
        archive.run_here()
        assert "up to date" in archive.plan()
        change()
        assert "changed" in archive.plan()
    before = stamp(product, product / "deep")
    notes.touch()
    assert stamp(product, product / "deep") == before  # as outputs that are kept inside a product must not count


def test_state_of_format_1_opens(tmp_path):
    shutil.copytree(ROOT / "tests/state-1", tmp_path / ".hsmsfuse")
    record = load_record(tmp_path, "sample")
    assert record.outcome.output == "sample.tif" and record.recipe["version"] == "1.0.0" and record.inputs
    summary.write_summary(tmp_path, [record.outcome], True)
    assert "sample: without a verdict" in (tmp_path / "index.html").read_text()


def test_the_index_and_the_tables_lead_with_the_verdict(tmp_path):
    def judged(level, **more):
        verdict = {"level": level, "summary": f"It is <{level}>.", "reasons": ["=Cloud."] * (level != "good")}
        return Outcome(
            f"{level} one", output="a.tif", verdict=verdict, figures={"ms_over_noise": 8.1, "hs_over_noise": 1}, **more
        )

    outcomes = [judged("good"), judged("good", warnings=["Odd."]), Outcome("late"), judged("check"), judged("poor")]
    summary.write_summary(tmp_path, outcomes, True)
    index = (tmp_path / "index.html").read_text()
    assert re.findall(r'class="scene (\w+)', index) == ["failed", "warning", "warning", "warning", "clean"]
    assert "1 poor, 1 to be checked, 1 not finished, 2 good" in index and "It is &lt;poor&gt;." in index
    assert "over_noise" not in index and "to be checked. It is <check>.\n    =Cloud." in summary.line(outcomes[3])
    with open(tmp_path / "summary.csv") as table:
        rows = [(row["status"], row["verdict"], row["verdict_reasons"]) for row in csv.DictReader(table)]
    assert rows[1:4] == [("done", "good", ""), ("pending", "", ""), ("done", "check", "'=Cloud.")]
    summary.write_summary(tmp_path, [Outcome("late")], False)
    assert "poor" not in (tmp_path / "index.html").read_text().partition("<body>")[2]


def test_a_worker_that_crashes_fails_only_its_scene(pair):
    archive = Archive(pair)
    with archive.start() as run:
        wait_for(archive.busy)
        children(run)[0].send_signal(signal.SIGSEGV)
        run.communicate()
    scenes = archive.scenes()
    assert run.returncode == 1 and "signal 11" in scenes["a"]["error"] and scenes["b"]["status"] == "done"
    assert not archive.busy()


def test_after_kill_9_a_rerun_ends_like_an_unbroken_run(pair):
    archive = Archive(pair)
    archive.run_here()
    listing, cube = archive.listing(), (archive.out / "b.tif").read_bytes()
    shutil.rmtree(archive.out)
    for moment, with_workers in [(archive.busy, False), ((archive.out / "a.tif").exists, True)]:
        shutil.rmtree(archive.out / ".hsmsfuse", ignore_errors=True)
        with archive.start() as run:
            wait_for(moment)
            workers = children(run)
            for victim in [run, *workers * with_workers]:
                with suppress(psutil.NoSuchProcess):
                    victim.kill()
        wait_for(lambda: not any(map(alive, workers)))  # noqa: B023
        assert archive.scenes()["b"]["status"] == "pending" or with_workers
    archive.run_here()
    assert archive.listing() == listing
    assert (archive.out / "a.tif").read_bytes() == (archive.out / "b.tif").read_bytes() == cube


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_hang_up_leaves_no_debris_and_a_summary_that_is_true(pair):
    archive = Archive(pair, "a")
    archive.run_here()
    listing = archive.listing()
    (archive.out / ".hsmsfuse/a.lock").unlink()
    with archive.start(*SLOW) as run:
        wait_for(archive.busy)
        run.send_signal(signal.SIGHUP)
        assert "Interrupted" in run.stderr.read()
    assert run.returncode == 1 and archive.listing() == listing and archive.scenes()["a"]["status"] == "pending"


def test_overlapping_runs_share_the_work(pair):
    archive = Archive(pair, "abc")
    with archive.start() as first, archive.start() as second:
        logs = first.stderr.read(), second.stderr.read()
    assert first.returncode == second.returncode == 0
    assert sum(int(log.splitlines()[-1].split()[0]) for log in logs) == 3
    assert [scene["status"] for scene in archive.scenes().values()] == ["done"] * 3


def test_a_dask_cluster_stops_with_its_batch_and_survives_the_loss_of_a_worker(pair):
    archive, address_file = Archive(pair, "abc"), pair.folder / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(part, *more):
            command = [
                sys.executable,
                "-m",
                f"distributed.cli.dask_{part}",
                *loopback,
                "--scheduler-file",
                address_file,
            ]
            environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(pair.folder)}
            child = stack.enter_context(subprocess.Popen([*command, *more], env=environment))
            stack.callback(child.kill)
            return child

        start("scheduler", "--port", "0")
        address = json.loads(wait_for(lambda: address_file.exists() and address_file.read_text()))["address"]
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with archive.start("--scheduler", address, *SLOW) as run:
            wait_for(archive.busy)
            run.terminate()
            assert "Interrupted" in run.stderr.read()
        wait_for(lambda: not any(map(children, workers)))
        assert not archive.busy() and not list(archive.out.glob("*.tif"))
        shutil.rmtree(archive.out)
        with archive.start("--scheduler", address) as run:
            wait_for(lambda: list(filter(children, workers)))[0].kill()
            log = run.stderr.read()
    assert run.returncode == 0, log
    pair.fuse(*QUICK_FLAGS, out="local.tif")
    assert {path.read_bytes() for path in archive.out.glob("*.tif")} == {(pair.folder / "local.tif").read_bytes()}
    assert len(archive.scenes()) == 3 and not archive.busy()
