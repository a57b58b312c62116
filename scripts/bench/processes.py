"""The time and memory of a command, seen from outside."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

_GLANCE = 0.03  # seconds between looks at the memory; a shorter peak can be missed


class Cost(NamedTuple):
    seconds: float  # by the wall clock
    memory: int  # the peak resident bytes of the process and its children


def cost_of(command: list[Any]) -> Cost:
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([str(word) for word in command])
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        time.sleep(_GLANCE)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(time.perf_counter() - start, peak)


def cost_of_fusing(hs: Path, guides: list[Path], *options: str) -> tuple[Cost, dict[str, Any], int]:
    """With the run's report, and the bytes of its cube. The cube is deleted."""
    output = hs.with_name("fused.tif")
    cost = cost_of([sys.executable, "-m", "hsmsfuse", "fuse", hs, *guides, "-o", output, "-q", *options])
    size = output.stat().st_size
    output.unlink()
    return cost, json.loads(output.with_suffix(".report.json").read_bytes()), size
