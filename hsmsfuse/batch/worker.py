"""The process that fuses scenes. It reads pickled orders from its parent on stdin, and answers in JSON on stdout."""

import json
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from hsmsfuse.base.errors import InputError, OutputError
from hsmsfuse.base.locks import locked
from hsmsfuse.base.process import own_process, quick_imports, stops_unwind
from hsmsfuse.base.resources import Resources, make_resources
from hsmsfuse.batch.child import Order
from hsmsfuse.batch.job import Job
from hsmsfuse.batch.state import Outcome, Record, load_record, lock_file, save_record, stamp
from hsmsfuse.io.paths import on_disk, shared_sidecars, sidecars


def attend(job: Job, resources: Resources, wait: bool) -> Outcome | None:
    """Fuse the scene, unless another run has done so since this was planned. None if one is at it now."""
    with ExitStack() as held:
        try:
            held.enter_context(locked(lock_file(job.folder, job.name), wait))
        except BlockingIOError:
            return None
        record = load_record(job.folder, job.name)
        if record and record.token != job.known_token:
            failed_alike = record.outcome.error and record.recipe == job.recipe
            if failed_alike or not job.stale_because(record):
                return replace(record.outcome, fused=False)
        record = _fuse(job, resources)
        save_record(job.folder, record)
        return record.outcome


def _fuse(job: Job, resources: Resources) -> Record:
    with quick_imports():
        from hsmsfuse.run.inputs import open_run
        from hsmsfuse.run.outputs import fuse_to_file

    assert job.config is not None
    start, request = time.perf_counter(), job.request
    try:
        target = job.target
        with open_run(job.hs, job.ms, job.reference or None, job.config, resources, wald=request.wald) as run:
            # Stamped before the pixels are read, so that a file which appears meanwhile makes the scene stale.
            inputs = {str(path): stamp(path, job.folder) for path in _deciding_files(job, run.files)}
            report, thumbnail = fuse_to_file(run, target, request.command)
    except Exception as error:
        expected = isinstance(error, InputError | OutputError)
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = str(error) if expected else f"{type(error).__name__}: {error} (in {place.name}, line {place.lineno})"
        return Record(Outcome(job.name, cause, True, time.perf_counter() - start), job.recipe, {}, {})
    outputs = {path.name: stamp(path) for path in target.files if path.exists()}
    outcome = Outcome(
        job.name,
        fused=True,
        seconds=time.perf_counter() - start,
        warnings=report["warnings"],
        figures=_figures(report, request.wald),
        output=target.path.name,
        page=target.page.name if target.page.name in outputs else None,
        thumbnail=thumbnail,
        verdict=report["verdict"],
        quality=target.quality.name if request.quality else None,
    )
    return Record(outcome, job.recipe, inputs, outputs)


def _deciding_files(job: Job, read: list[Path]) -> list[Path]:
    """What was read, the sidecars that would be if they appeared, and the folders. Configs count by their keys."""
    assert job.config is not None
    named = filter(None, map(on_disk, (*job.hs, *job.ms, *job.reference)))
    files = [path for path in (*read, *named) if path not in job.config.sources]
    rasters = [path for path in files if path.suffix.lower() not in (".xml", ".hdr", ".csv", ".txt", ".json")]
    possible = [other for path in rasters for other in sidecars(path) + shared_sidecars(path)]
    written = {*job.target.files, *sidecars(job.target.path)}
    return [path for path in dict.fromkeys(files + possible) if path not in written]


def _figures(report: dict[str, Any], wald: bool) -> dict[str, float | None]:
    figures = {f"{role}_over_noise": report["consistency"][role]["over_noise"] for role in ("hs", "ms")}
    figures["agreement"] = report["sensors"]["agreement"]
    figures |= {key: value for key, value in (report["metrics"] or {}).items() if key not in ("pixels", "by_band")}
    for name, key in [("wald_rmse", "fused"), ("wald_cubic_rmse", "cubic")] if wald else []:
        figures[name] = report["wald"] and report["wald"][key]["rmse"]
    return figures


def _take_orders(orders: SimpleQueue[Order]) -> None:
    """The parent holds stdin open for as long as it lives and wants its scenes."""
    with open(os.dup(0), "rb") as stdin, suppress(EOFError, pickle.UnpicklingError):
        while True:
            orders.put(pickle.load(stdin))
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    own_process()
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever native code prints must not get into an answer
    orders: SimpleQueue[Order] = SimpleQueue()
    try:
        with stops_unwind():
            threading.Thread(target=_take_orders, args=[orders], daemon=True).start()
            while True:
                job, workers, memory, wait = orders.get()
                outcome = attend(job, make_resources(workers, memory), wait)
                print(json.dumps(outcome and asdict(outcome)), file=answers, flush=True)
    except KeyboardInterrupt:
        sys.exit("It was interrupted.")
    except OSError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
