import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import numpy as np
import psutil
import pytest
from support import COMMAND, ROOT, cli, process, srf

from hsmsfuse import InputError
from hsmsfuse.batch import job, runner
from hsmsfuse.batch.manifest import Row, read_manifest
from hsmsfuse.batch.state import load_record


class Archive:
    def __init__(self, pair, names="ab"):
        self.pair, self.folder, self.out = pair, pair.folder, pair.folder / "out"
        self.manifest = self.folder / "pairs.csv"
        self.manifest.write_text("name,hs,ms\n" + "".join(f"{name},hs.tif,ms.tif\n" for name in names))
        self.arguments = ["batch", self.manifest, "-o", self.out]

    def run(self, *more, code=0):
        return cli(*self.arguments, *more, code=code)

    def start(self, *more):
        return subprocess.Popen([*COMMAND, *self.arguments, *more], stderr=subprocess.PIPE, text=True)

    def scenes(self):
        return {scene["name"]: scene for scene in json.loads((self.out / "summary.json").read_text())["scenes"]}

    def plan(self, *more):
        return self.run("--dry-run", *more).stdout

    def listing(self):
        return sorted(str(path.relative_to(self.out)) for path in self.out.rglob("*"))

    def busy(self):
        return list(self.out.glob(".hsmsfuse-partial-*"))


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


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


def test_a_scene_may_not_overwrite_another_scenes_input(pair):
    (pair.folder / "pairs.csv").write_text(
        "name,hs,ms,reference\nreference,hs.tif,ms.tif\nb,hs.tif,ms.tif,reference.tif"
    )
    assert "an input" in cli("batch", pair.folder / "pairs.csv", "-o", pair.folder, code=2).stderr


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
    np.savetxt(pair.folder / "srf.csv", srf(), delimiter=",")
    (pair.folder / "config.yaml").write_text("srf: srf.csv")
    cli("fuse", pair.hs, pair.ms, "-o", pair.folder / "guide.img", "--set", "hs_bands=3,5,8,12")
    archive.manifest.write_text("name,hs,ms,config\na,hs.tif,guide.img,config.yaml")
    assert "new" in archive.plan() and not archive.out.exists()
    archive.run("--set", "mismatch=warn")
    archive.arguments += ["--set", "mismatch=warn"]
    written = (archive.out / "a.tif").stat().st_mtime_ns
    (pair.folder / "config.yaml").write_text("# the same settings\nSRF: srf.csv")
    assert archive.run("--quiet").output == ""
    assert (archive.out / "a.tif").stat().st_mtime_ns == written and not archive.scenes()["a"]["fused_now"]
    for more, reason in [("--force", "forced"), ("--set=subspace=5", "settings"), ("--html", "more reports")]:
        assert reason in archive.plan(more)
    for name in ("srf.csv", "guide.hdr", "hs.tif", "out/a.report.json", "hs.tif.aux.xml"):
        path = pair.folder / name
        before = path.read_bytes() if path.exists() else None
        path.write_bytes((before or b"") + b"\n")
        assert f"{path.name} changed" in archive.plan()
        path.unlink() if before is None else path.write_bytes(before)
        assert "up to date" in archive.plan()
    monkeypatch.setattr(job, "VERSION", "99")
    assert "version changed" in archive.plan()


def test_state_of_format_1_opens(tmp_path):
    shutil.copytree(ROOT / "tests/state-1", tmp_path / ".hsmsfuse")
    record = load_record(tmp_path, "sample")
    assert record.outcome.output == "sample.tif" and record.recipe["version"] == "1.0.0" and record.inputs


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
    archive.run("--jobs", 2)
    listing, cube = archive.listing(), (archive.out / "b.tif").read_bytes()
    shutil.rmtree(archive.out)
    for moment, with_workers in [(archive.busy, False), (archive.busy, True), ((archive.out / "a.tif").exists, True)]:
        with archive.start() as run:
            wait_for(moment)
            workers = children(run)
            for victim in [run, *workers * with_workers]:
                with suppress(psutil.NoSuchProcess):
                    victim.kill()
        wait_for(lambda: not any(alive(worker) for worker in workers))  # noqa: B023
    archive.run()
    assert archive.listing() == listing
    assert (archive.out / "a.tif").read_bytes() == (archive.out / "b.tif").read_bytes() == cube


def alive(worker):
    with suppress(psutil.NoSuchProcess):
        return worker.status() != psutil.STATUS_ZOMBIE
    return False


def test_overlapping_runs_share_the_work(pair):
    archive = Archive(pair, "abc")
    with archive.start() as first, archive.start() as second:
        logs = first.stderr.read(), second.stderr.read()
    assert first.returncode == second.returncode == 0
    assert sum(int(log.splitlines()[-1].split()[0]) for log in logs) == 3
    assert [scene["status"] for scene in archive.scenes().values()] == ["done"] * 3


def test_a_dask_cluster_survives_the_loss_of_a_worker(pair):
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
        with archive.start("--scheduler", address) as run:
            wait_for(archive.busy)
            wait_for(lambda: [worker for worker in workers if children(worker)])[0].kill()
            log = run.stderr.read()
    assert run.returncode == 0, log
    assert process("fuse", pair.hs, pair.ms, "-o", pair.folder / "local.tif").returncode == 0
    assert {path.read_bytes() for path in archive.out.glob("*.tif")} == {(pair.folder / "local.tif").read_bytes()}
    assert len(archive.scenes()) == 3 and not archive.busy()
