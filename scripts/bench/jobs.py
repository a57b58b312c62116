"""Measurements made side by side, each in a process that keeps to one core."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import click
from threadpoolctl import threadpool_limits

Task = tuple[str, Callable[[], Any]]  # a name, and what to call

option = click.option(
    "--jobs", "processes", type=click.IntRange(1), default=1, show_default=True, help="Processes to use."
)


def _run(name: str, task: Callable[[], Any]) -> Any:
    start = time.process_time()
    with threadpool_limits(1):
        result = task()
    click.echo(f"{name}: {time.process_time() - start:.0f} s of CPU", err=True)
    return result


def run_all(tasks: list[Task], jobs: int) -> list[Any]:
    """The tasks' results, in their order."""
    if jobs == 1:
        return [_run(name, task) for name, task in tasks]
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(_run, *zip(*tasks)))
