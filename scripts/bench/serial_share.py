"""How much of a run cannot be spread over more cores, from py-spy's samples."""

import subprocess
import sys
from collections import Counter
from pathlib import Path

from bench.markdown import heading, row

_RATE = 50  # samples a second
_CORES = 16
# Runs the command line, and writes the CPU seconds of the main thread and of all threads, GDAL's decoders among them.
_TIMED = """
import atexit, pathlib, runpy, sys, time
path = pathlib.Path(sys.argv.pop(1))
atexit.register(lambda: path.write_text(f"{time.thread_time()} {time.process_time()}"))
runpy.run_module("hsmsfuse", run_name="__main__")
"""


def _sampled(arguments: list[object], folder: Path, *options: str) -> tuple[Counter[str], float, float]:
    """The sampled seconds of the scan's workers and of the other workers; the main thread's CPU seconds; and all's."""
    samples, times, seconds = folder / "samples.txt", folder / "times.txt", Counter[str]()
    spy = [Path(sys.executable).with_name("py-spy"), "record", "--nonblocking", "-f", "raw", "-r", _RATE, "-o", samples]
    command = *spy, *options, "--", sys.executable, "-c", _TIMED, times, *arguments
    subprocess.run([str(word) for word in command], stdout=subprocess.DEVNULL, check=False)
    for line in samples.read_text().splitlines():
        stack, count = line.rsplit(" ", 1)
        if "_bootstrap (threading" in stack:
            seconds["scan" if "calibration/scan.py" in stack else "other"] += int(count) / _RATE
    main, whole = map(float, times.read_text().split())
    return seconds, main, whole


def print_serial_share(arguments: list[object], folder: Path) -> None:
    """hsmsfuse runs twice: once for the threads that are busy, and once for the one that holds Python's lock."""
    busy = _sampled(arguments, folder)[0]
    locked, main, whole = _sampled(arguments, folder, "--gil")
    serial = (main + locked.total()) / whole
    titles = "Main thread", "Workers holding the lock", "Serial in all", "The scan's own lock share"
    heading(f"Shares of {whole:.0f} CPU seconds", *titles, f"Amdahl's speed-up on {_CORES} cores")
    shares = main / whole, locked.total() / whole, serial, locked["scan"] / (busy["scan"] or 1)
    row(*(f"{share:.1%}" for share in shares), f"{1 / (serial + (1 - serial) / _CORES):.1f}")
