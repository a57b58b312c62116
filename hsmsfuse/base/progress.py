"""Stage timing, and work spread over threads with results in a fixed order."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_PART_BYTES = 2**20  # less is not worth a thread


class Progress:
    """Keeps the time of each stage and shows nothing. The command line's subclass draws."""

    def __init__(self, workers: int = 1) -> None:
        self.workers = workers
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def track(self, items: Iterable[Item], total: int, name: str) -> Iterable[Item]:
        return items

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        pool = ThreadPoolExecutor(self.workers)
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)


def in_order(function: Callable[[Item], Result], items: Iterable[Item], workers: int) -> Generator[Result, None, None]:
    """Like `map`, on threads, with at most one result more than `workers` alive at a time."""
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Parts:
    """Shares a job on many items among threads, in slices. The threads end with it."""

    def __init__(self, workers: int) -> None:
        self._workers, self._pool = workers, ThreadPoolExecutor(workers)

    def run(self, function: Callable[[slice], object], count: int, size: int) -> None:
        """`size` is the bytes of all `count` items."""
        parts = min(self._workers, count, size // _PART_BYTES)
        if parts < 2:
            function(slice(0, count))
            return
        edges = [count * at // parts for at in range(parts + 1)]
        list(self._pool.map(function, map(slice, edges, edges[1:])))
