"""How many cores and how much memory a run may use."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hsmsfuse.base.errors import InputError

DEFAULT_MEMORY = 2 * 10**9
LEAST_MEMORY = 800 * 10**6
BUDGET_OVER_CACHE = 20  # GDAL's cache can be small, since `io.rasters.decoded` keeps what was decoded
_WORKER_MEMORY = 10**9  # holds a tile of the default size and its share of the caches
_CGROUPS, _MEMBERSHIP, _MEMINFO = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup"), Path("/proc/meminfo")


@dataclass(frozen=True)
class Resources:
    workers: int
    memory: int  # bytes

    @property
    def gdal_cache(self) -> int:
        return self.memory // BUDGET_OVER_CACHE


def make_resources(workers: int | None = None, memory: int | str | None = None) -> Resources:
    if workers is not None and workers < 1:
        raise InputError(f"workers: {workers} is not a count. Use 1 or more.")
    workers = min(workers or usable_cores(), 256)
    return Resources(workers, default_memory(workers) if memory is None else parse_memory(memory))


def default_memory(workers: int, scenes: int = 1) -> int:
    """The budget of `scenes` runs together, each with `workers`: 2 GB each, and more for more workers if it is free.

    Only the first 2 GB of a run decide its tiles, so what happens to be free cannot change the result.
    """
    usable = max(usable_memory(), LEAST_MEMORY)
    plain, wanted = min(scenes * DEFAULT_MEMORY, usable), min(scenes * workers * _WORKER_MEMORY, usable)
    return plain if wanted <= plain else max(min(wanted, free_memory()), plain)


def parse_memory(size: int | str) -> int:
    """Bytes, or text such as 2G, 1.5GB or 900MiB."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", str(size).strip().lower())
    value = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ") if match else 0
    if value < LEAST_MEMORY:
        raise InputError(f"memory: '{size}' is not a size of at least {LEAST_MEMORY // 10**6}M. Write it like 2G.")
    return int(value)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [values for values in _limits("", "cpu.max") if len(values) == 2]
    quotas += [q + p for q, p in zip(_limits("cpu", "cpu.cfs_quota_us"), _limits("cpu", "cpu.cfs_period_us")) if q]
    return min([cores] + [math.ceil(quota / period) for quota, period in quotas])


def usable_memory() -> int:
    """Four fifths of the machine's memory, or of the container's."""
    limits = [
        values[0] for values in [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")] if values
    ]
    return min([_machine_memory()[0], *limits]) * 4 // 5


def free_memory() -> int:
    """Four fifths of what other programs have left."""
    return _machine_memory()[1] * 4 // 5


def _machine_memory() -> tuple[int, int]:
    """Total and available bytes. Linux is asked directly, since psutil is slow to import."""
    if len(found := re.findall(r"(?m)^Mem(?:Total|Available): +(\d+) kB", _text(_MEMINFO))) == 2:
        return 1024 * int(found[0]), 1024 * int(found[1])
    import psutil

    memory = psutil.virtual_memory()
    return memory.total, memory.available


def _limits(controller: str, name: str) -> Iterator[list[int]]:
    """The whole numbers in a cgroup file, for this process's group and those above. Version 2 has no controller."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if controller in controllers.split(","):
            for level in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                yield [int(word) for word in _text(_CGROUPS / controller / level / name).split() if word.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
