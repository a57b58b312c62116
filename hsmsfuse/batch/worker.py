"""The process that fuses one scene. It reads a pickled job from its parent on stdin, and answers in JSON on stdout."""

import json
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from dataclasses import asdict, replace
from pathlib import Path

from filelock import Timeout

from hsmsfuse.base.errors import InputError, OutputError
from hsmsfuse.base.process import prepare_process
from hsmsfuse.base.resources import Resources, make_resources
from hsmsfuse.batch.job import Job
from hsmsfuse.batch.state import Outcome, Record, load_record, save_record, scene_lock, stamp, stamps
from hsmsfuse.io.paths import sidecars


def attend(job: Job, resources: Resources, wait: bool) -> Outcome | None:
    """Fuse the scene, unless another run has done so since this was planned. None if one is at it now."""
    lock = scene_lock(job.folder, job.name)
    try:
        lock.acquire(blocking=wait)
    except Timeout:
        return None
    try:
        record = load_record(job.folder, job.name)
        if record and record.token != job.known_token:
            failed_alike = record.outcome.error and record.recipe == job.recipe
            if failed_alike or not job.stale_because(record):
                return replace(record.outcome, fused=False)
        record = _fuse(job, resources)
        save_record(job.folder, record)
        return record.outcome
    finally:
        lock.release()


def _fuse(job: Job, resources: Resources) -> Record:
    from hsmsfuse.run.inputs import open_run
    from hsmsfuse.run.outputs import fuse_to_file

    assert job.config is not None
    start, request = time.perf_counter(), job.request
    try:
        target = job.target
        with open_run(job.hs, job.ms, job.reference or None, job.config, resources, wald=request.wald) as run:
            # Stamped before the pixels are read, so that a file which changes meanwhile counts as stale.
            files = [path for path in run.files if path not in job.config.sources]
            inputs = stamps(files + [sidecar for path in (*job.hs, *job.ms) for sidecar in sidecars(Path(path))])
            report, thumbnail = fuse_to_file(run, target, request.html)
    except Exception as error:
        expected = isinstance(error, InputError | OutputError)
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = str(error) if expected else f"{type(error).__name__}: {error} (in {place.name}, line {place.lineno})"
        return Record(Outcome(job.name, cause, True, time.perf_counter() - start), job.recipe, {}, {})
    figures = {f"{role}_over_noise": fit["over_noise"] for role, fit in report["consistency"].items()}
    figures["agreement"] = report["sensors"]["agreement"]
    figures |= {key: value for key, value in (report["metrics"] or {}).items() if key not in ("pixels", "by_band")}
    if request.wald:
        for name, key in [("wald_rmse", "fused"), ("wald_cubic_rmse", "cubic")]:
            figures[name] = report["wald"] and report["wald"][key]["rmse"]
    outcome = Outcome(
        job.name,
        None,
        True,
        time.perf_counter() - start,
        report["warnings"],
        figures,
        target.path.name,
        target.page.name if request.html else None,
        thumbnail,
    )
    outputs = {path.name: stamp(path) for path in target.files + [target.page] * request.html}
    return Record(outcome, job.recipe, inputs, outputs)


def _end_with_parent() -> None:
    """The parent holds stdin open for as long as it lives and wants this scene."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    prepare_process()
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever native code prints must not get into the answer
    try:
        job, workers, memory, wait = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        outcome = attend(job, make_resources(workers, memory), wait)
    except KeyboardInterrupt:
        sys.exit("It was interrupted.")
    except OSError as error:
        sys.exit(str(error))
    with answer:
        json.dump(outcome and asdict(outcome), answer)


if __name__ == "__main__":
    main()
