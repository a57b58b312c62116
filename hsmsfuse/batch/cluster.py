"""Scenes on a Dask cluster that shares the file system."""

import time
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.locks import locked
from hsmsfuse.base.resources import DEFAULT_MEMORY, LEAST_MEMORY, usable_memory
from hsmsfuse.batch.child import Child, Order
from hsmsfuse.batch.job import Job
from hsmsfuse.batch.state import Outcome, lock_file

_GLANCE, _LONGEST_STOP = 0.1, 20  # seconds


def on_cluster(orders: list[Order], address: str) -> Generator[tuple[Job, Outcome | None], None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install hsmsfuse with its extra: pip install '.[dask]'.") from None
    try:
        distributed.comm.get_address_host(address)  # a client would hang on an address that makes no sense
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach {address} ({error}). Check the address.") from None
    unfinished = {}
    try:
        with client:
            unfinished = {client.submit(_on_worker, order, pure=False): order[0] for order in orders}
            for future in distributed.as_completed(list(unfinished), loop=client.loop):
                job = unfinished.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:  # the cluster's own failures, such as workers that keep dying
                    outcome = Outcome(job.name, f"Dask could not run it. {type(error).__name__}: {error}")
                yield job, outcome
    finally:
        _until_stopped(unfinished.values())


def _on_worker(order: Order) -> Outcome | None:
    """A Dask thread is one slot: it gets its share of the worker's memory, and one core.

    Dask cannot stop a running task. It only marks it as cancelled when its client is gone, so we look for that mark.
    """
    from distributed import get_worker

    job, workers, memory, wait_for_lock = order
    worker = get_worker()
    slot = (worker.memory_manager.memory_limit or usable_memory()) // worker.state.nthreads
    order = job, workers or 1, memory or max(min(slot, DEFAULT_MEMORY), LEAST_MEMORY), wait_for_lock
    task = worker.state.tasks[worker.get_current_task()]
    with closing(Child()) as child, ThreadPoolExecutor(1) as thread:
        running = thread.submit(child.run, order)
        while wait([running], _GLANCE).not_done:
            if task.state == "cancelled":
                child.stop()
        return running.result()


def _until_stopped(jobs: Iterable[Job]) -> None:
    """A scene's lock is free once its worker has cleaned up."""
    deadline = time.monotonic() + _LONGEST_STOP
    for lock in (lock_file(job.folder, job.name) for job in jobs):
        while lock.exists() and time.monotonic() < deadline:
            with suppress(BlockingIOError), locked(lock):
                break
            time.sleep(_GLANCE)
