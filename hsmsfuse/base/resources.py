"""How many cores and how much memory a run may use."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from hsmsfuse.base.errors import InputError

DEFAULT_MEMORY = 2 * 10**9
LEAST_MEMORY = 800 * 10**6
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Resources:
    workers: int
    memory: int  # bytes

    @property
    def gdal_cache(self) -> int:
        return self.memory // 10


def make_resources(workers: int | None = None, memory: int | str | None = None) -> Resources:
    if workers is not None and workers < 1:
        raise InputError(f"workers: {workers} is not a count. Use 1 or more.")
    budget = min(DEFAULT_MEMORY, max(usable_memory(), LEAST_MEMORY)) if memory is None else parse_memory(memory)
    return Resources(min(workers or usable_cores(), 256), budget)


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
    return min([psutil.virtual_memory().total, *limits]) * 4 // 5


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
