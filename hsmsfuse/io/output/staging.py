"""Outputs appear whole or not at all. They are built in a hidden folder beside their place, then renamed."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from hsmsfuse.base.errors import InputError, OutputError

_PREFIX = ".hsmsfuse-partial-"


def check_targets(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    inputs = [path for path in inputs if os.path.exists(path)]
    for target in filter(os.path.exists, targets):
        if any(target.samefile(path) for path in inputs):
            raise InputError(f"{target} is an input, and would be overwritten. Choose another output name.")
        if not target.is_file():
            raise InputError(f"{target} exists and is not a file. Choose another output name.")


def sweep(folder: Path) -> None:
    """Remove what killed runs left behind. A live run holds the lock in its own staging folder."""
    for stage in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError), FileLock(stage / ".lock", timeout=0):
            shutil.rmtree(stage)


@contextmanager
def staged(folder: Path, outdated: Iterable[Path] = ()) -> Iterator[Path]:
    """A folder whose files move into `folder` if the block ends well, the largest last. `outdated` files then go."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        sweep(folder)
        stage, lock = _claim(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}). Choose another output.") from None
    try:
        yield stage
        files = sorted((file for file in stage.iterdir() if file.name != ".lock"), key=lambda file: file.stat().st_size)
        for file in files:
            with open(file, "rb+") as written:
                os.fsync(written.fileno())
        with _signals_held():
            for path in outdated:
                if not (stage / path.name).exists():
                    path.unlink(missing_ok=True)
            for file in files:
                os.replace(file, folder / file.name)
    except OutputError:
        raise
    except OSError as error:
        reason = error.strerror or error.__cause__ or error
        raise OutputError(f"Writing in {folder} failed ({reason}). Is the disk full? Nothing was replaced.") from None
    finally:
        with _signals_held():
            shutil.rmtree(stage, ignore_errors=True)
            lock.release()
            shutil.rmtree(stage, ignore_errors=True)  # where a file that is open cannot be removed


def _claim(folder: Path) -> tuple[Path, FileLock]:
    """Another run's sweep can take a new folder in the instant before it is locked, so make sure, and try again."""
    attempts = 0
    while True:
        stage = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
        lock = FileLock(stage / ".lock", timeout=0)
        try:
            lock.acquire()
            (stage / ".lock").stat()
        except OSError:
            lock.release()
            if (attempts := attempts + 1) == 5:
                raise
        else:
            return stage, lock


@contextmanager
def _signals_held() -> Iterator[None]:
    """Ctrl-C and SIGTERM wait until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = {
        kind: signal.signal(kind, lambda kind, _: caught.append(kind)) for kind in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler or signal.SIG_DFL)
        if caught:
            signal.raise_signal(caught[0])


def write_text(path: Path, text: str) -> None:
    with staged(path.parent) as stage:
        (stage / path.name).write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
