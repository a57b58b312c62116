"""Scenes run in processes of their own, so that a crash takes only one. Threads or Dask decide where and when."""

import json
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import IO

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.resources import DEFAULT_MEMORY, LEAST_MEMORY, parse_memory, usable_cores, usable_memory
from hsmsfuse.batch.job import Job
from hsmsfuse.batch.state import Outcome

_lifelines: set[IO[bytes]] = set()  # the stdin of each live worker, which ends when that is closed


def share(jobs: int, workers: int | None, memory: str | None, remote: bool) -> tuple[int, int | None, int | None]:
    """How many scenes run at once here, and the workers and memory of each. None lets a Dask worker decide."""
    total = parse_memory(memory) if memory else None
    if remote:
        return 1, workers, total
    total = total or max(min(jobs * DEFAULT_MEMORY, usable_memory()), LEAST_MEMORY)
    jobs = min(jobs, total // LEAST_MEMORY)
    return jobs, workers or max(usable_cores() // jobs, 1), total // jobs


def run_jobs(
    jobs: list[Job], side_by_side: int, workers: int | None, memory: int | None, scheduler: str | None
) -> Iterator[Outcome]:
    """Scenes that another run holds are passed over at first, and waited for at the end."""
    yield from (Outcome(job.name, job.problem) for job in jobs if job.problem)
    jobs = [job for job in jobs if not job.problem]
    for wait in (False, True):
        if jobs:
            orders = [(job, workers, memory, wait) for job in jobs]
            jobs = []
            for job, outcome in _on_cluster(orders, scheduler) if scheduler else _here(orders, side_by_side):
                if outcome:
                    yield outcome
                else:
                    jobs.append(job)


Order = tuple[Job, int | None, int | None, bool]


def run_scene(order: Order) -> Outcome | None:
    """None if another run is at this scene."""
    start = time.perf_counter()
    command = [sys.executable, "-P", "-m", "hsmsfuse.batch.worker"]
    with tempfile.TemporaryFile() as log:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, bufsize=0) as child:
            assert child.stdin is not None and child.stdout is not None
            _lifelines.add(child.stdin)
            with suppress(OSError, ValueError):
                child.stdin.write(pickle.dumps(order))
            answer = child.stdout.read()
            code = child.wait()
            _lifelines.discard(child.stdin)
        with suppress(ValueError):
            fields = json.loads(answer)
            return fields and Outcome(**fields)
        log.seek(max(log.seek(0, 2) - 2000, 0))
        last = "".join(log.read().decode(errors="replace").strip().splitlines()[-1:])
    ending = f"died of signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"ended with exit code {code}"
    return Outcome(order[0].name, f"Its worker {ending}. {last}".strip(), True, time.perf_counter() - start)


def _here(orders: list[Order], side_by_side: int) -> Iterator[tuple[Job, Outcome | None]]:
    pool = ThreadPoolExecutor(side_by_side)
    try:
        futures = {pool.submit(run_scene, order): order[0] for order in orders}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for lifeline in list(_lifelines):
            lifeline.close()
        pool.shutdown()


def _on_worker(order: Order) -> Outcome | None:
    """A Dask thread is one slot: it gets its share of the worker's memory, and one core."""
    from distributed import get_worker

    job, workers, memory, wait = order
    worker = get_worker()
    slot = (worker.memory_manager.memory_limit or usable_memory()) // worker.state.nthreads
    return run_scene((job, workers or 1, memory or max(min(slot, DEFAULT_MEMORY), LEAST_MEMORY), wait))


def _on_cluster(orders: list[Order], address: str) -> Iterator[tuple[Job, Outcome | None]]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install hsmsfuse with its extra: pip install '.[dask]'.") from None
    try:
        distributed.comm.get_address_host(address)  # a client would hang on an address that makes no sense
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach {address} ({error}). Check the address.") from None
    with client:
        futures = {client.submit(_on_worker, order, pure=False): order[0] for order in orders}
        for future in distributed.as_completed(futures, loop=client.loop):
            job = futures[future]
            try:
                outcome = future.result()
            except Exception as error:  # the cluster's own failures, such as workers that keep dying
                outcome = Outcome(job.name, f"Dask could not run it. {type(error).__name__}: {error}")
            yield job, outcome
