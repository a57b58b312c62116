"""How much of a run cannot be spread over more cores, from py-spy's samples."""

import subprocess
import sys
from collections import Counter
from pathlib import Path

from bench.markdown import heading, row

_RATE = 25  # samples a second
_CORES = 16


def _sampled(command: list[object], folder: Path, *options: str) -> Counter[str]:
    """The sampled seconds of the main thread, the scan's workers and the other workers."""
    samples, seconds = folder / "samples.txt", Counter[str]()
    spy = [Path(sys.executable).with_name("py-spy"), "record", "--nonblocking", "-f", "raw", "-r", _RATE, "-o", samples]
    subprocess.run([str(word) for word in (*spy, *options, "--", *command)], stdout=subprocess.DEVNULL, check=False)
    for line in samples.read_text().splitlines():
        stack, count = line.rsplit(" ", 1)
        part = (
            "main" if "_bootstrap (threading" not in stack else "scan" if "calibration/scan.py" in stack else "workers"
        )
        seconds[part] += int(count) / _RATE
    return seconds


def print_serial_share(command: list[object], folder: Path) -> None:
    """The command runs twice: once for the threads that are busy, and once for the one that holds Python's lock."""
    busy, locked = _sampled(command, folder), _sampled(command, folder, "--gil")
    serial = (busy["main"] + locked["scan"] + locked["workers"]) / busy.total()
    titles = "Main thread", "Workers holding the lock", "Serial in all", "The scan's own lock share"
    heading("Shares of the threads' busy time", *titles, f"Amdahl's speed-up on {_CORES} cores")
    shares = (
        busy["main"] / busy.total(),
        serial - busy["main"] / busy.total(),
        serial,
        locked["scan"] / (busy["scan"] or 1),
    )
    row(*(f"{share:.0%}" for share in shares), f"{1 / (serial + (1 - serial) / _CORES):.1f}")
