"""Scenes run in other processes, so that a crash takes only one. Threads or Dask decide where and when."""

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from queue import LifoQueue

from hsmsfuse.base.resources import LEAST_MEMORY, default_memory, parse_memory, usable_cores
from hsmsfuse.batch.child import Child, Order
from hsmsfuse.batch.cluster import on_cluster
from hsmsfuse.batch.job import Job
from hsmsfuse.batch.state import Outcome


def share(jobs: int, workers: int | None, memory: str | None, remote: bool) -> tuple[int, int | None, int | None]:
    """How many scenes run at once here, and the workers and memory of each. None lets a Dask worker decide."""
    total = parse_memory(memory) if memory else None
    if remote:
        return 1, workers, total
    total = total or default_memory(workers or max(usable_cores() // jobs, 1), jobs)
    jobs = min(jobs, total // LEAST_MEMORY)
    return jobs, workers or max(usable_cores() // jobs, 1), total // jobs


def run_jobs(
    jobs: list[Job], side_by_side: int, workers: int | None, memory: int | None, scheduler: str | None
) -> Generator[Outcome, None, None]:
    """Scenes that another run holds are passed over at first, and waited for at the end. Closing this stops all."""
    yield from (Outcome(job.name, job.problem) for job in jobs if job.problem)
    jobs = [job for job in jobs if not job.problem]
    for wait in (False, True):
        if jobs:
            orders = [(job, workers, memory, wait) for job in jobs]
            jobs = []
            with closing(on_cluster(orders, scheduler) if scheduler else _here(orders, side_by_side)) as answers:
                for job, outcome in answers:
                    if outcome:
                        yield outcome
                    else:
                        jobs.append(job)


def _here(orders: list[Order], side_by_side: int) -> Generator[tuple[Job, Outcome | None], None, None]:
    children = [Child() for _ in range(side_by_side)]
    idle: LifoQueue[Child] = LifoQueue()
    for child in children:
        idle.put(child)

    def run(order: Order) -> Outcome | None:
        child = idle.get()
        try:
            return child.run(order)
        finally:
            idle.put(child)

    pool = ThreadPoolExecutor(side_by_side)
    try:
        futures = {pool.submit(run, order): order[0] for order in orders}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for child in children:
            child.stop()
        pool.shutdown()
        for child in children:
            child.close()
