"""Outputs appear whole or not at all. They are built in a hidden folder beside their place, then renamed."""

import errno
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hsmsfuse.base.errors import InputError, OutputError
from hsmsfuse.base.filenames import identity
from hsmsfuse.base.locks import locked
from hsmsfuse.base.process import STOP_SIGNALS
from hsmsfuse.io.output.store import is_ours

_PREFIX, _LOCK, _NO_LOCK = ".hsmsfuse-partial-", ".lock", ".unlocked"
_ABANDONED_AFTER = 24 * 3600  # seconds without a write, where no lock can tell
_FLUSHES = 16  # at once, so that the thousands of files of a store share their waits for the disk


def check_targets(targets: Iterable[Path], inputs: Iterable[Path], store: Path | None = None) -> None:
    """`store` is the one of the targets that is to be a Zarr store, and so may be a folder already."""
    inputs = list(inputs)
    read = set(map(identity, inputs))
    for target in filter(os.path.exists, targets):
        if identity(target) in read:
            raise InputError(f"{target} is an input, and would be overwritten. Choose another output name.")
        if target == store:
            _check_store(target, inputs)
        elif not target.is_file():
            raise InputError(f"{target} exists and is not a file. Choose another output name.")


def _check_store(store: Path, inputs: Iterable[Path] = ()) -> None:
    """Replacing a folder deletes all that is in it."""
    if not is_ours(store) and not (store.is_dir() and not os.listdir(store)):
        raise InputError(
            f"{store} exists, and is not a Zarr store as hsmsfuse wrote it. Remove it, or choose another output name."
        )
    for file in inputs:
        if identity(store) in map(identity, Path(os.path.realpath(file)).parents):
            raise InputError(f"{store} holds the input {file}, and would be overwritten. Choose another output name.")


def sweep(folder: Path) -> None:
    """Remove what killed runs left behind. A live run holds the lock in its own staging folder."""
    for stage in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError, ValueError), locked(stage / _LOCK) as held:
            idle = time.time() - max(file.stat().st_mtime for file in stage.iterdir())
            if (held and not (stage / _NO_LOCK).exists()) or idle > _ABANDONED_AFTER:
                shutil.rmtree(stage)


@contextmanager
def staged(folder: Path, outdated: Iterable[Path] = (), near: Path | None = None) -> Iterator[Path]:
    """A folder whose files move into `folder` if the block ends well, the largest last. `outdated` files then go.

    A folder among them is a Zarr store. A link in `folder` stays, and what it points to is replaced. The stage is
    on the disk that holds the file `near`.
    """
    with ExitStack() as stages:
        stage = stages.enter_context(_stage(Path(os.path.realpath(near)).parent if near else folder))
        try:
            yield stage
            moves = _moves(stage, folder, stages)
            renewed = {identity(place) for _, place in moves}
            with _signals_held():
                for path in outdated:
                    if identity(path) not in renewed:
                        path.unlink(missing_ok=True)
                for file, place in moves:
                    _replace(file, place)
        except OutputError:
            raise
        except OSError as error:
            reason = error.strerror or error.__cause__ or error
            raise OutputError(
                f"Writing in {folder} failed ({reason}). Is the disk full? Nothing was replaced."
            ) from None


def _replace(file: Path, place: Path) -> None:
    """A folder cannot be renamed over another, so the old store first moves into the stage, and goes with that."""
    if not (file.is_dir() and place.exists()):
        return os.replace(file, place)
    old = Path(tempfile.mkdtemp(dir=file.parent), place.name)
    os.replace(place, old)
    try:
        os.replace(file, place)
    except OSError:
        os.replace(old, place)
        raise


def _moves(stage: Path, folder: Path, stages: ExitStack) -> list[tuple[Path, Path]]:
    """Each finished file, safely on the disk of its place, with that place."""
    moves = []
    for file in sorted(stage.iterdir(), key=lambda file: (file.is_dir(), file.stat().st_size)):
        if file.name in (_LOCK, _NO_LOCK):
            continue
        place = Path(os.path.realpath(folder / file.name))
        if identity(place.parent) != identity(stage.parent):
            file = Path(shutil.move(file, stages.enter_context(_stage(place.parent))))
        if file.is_dir():
            with ThreadPoolExecutor(_FLUSHES) as pool:
                list(pool.map(_flush, filter(Path.is_file, file.rglob("*"))))
            if place.exists():  # again, since the run may have taken long
                _check_store(place)
        else:
            _flush(file)
        moves.append((file, place))
    return moves


def _flush(file: Path) -> None:
    with open(file, "rb+") as written:
        os.fsync(written.fileno())


@contextmanager
def _stage(folder: Path) -> Iterator[Path]:
    held = ExitStack()
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            sweep(folder)
            with _signals_held():
                stage = _claim(folder, held)
        except OSError as error:
            kind = OutputError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
            raise kind(f"{folder}: cannot be written to ({error.strerror}). Choose another output.") from None
        yield stage
    finally:
        with _signals_held():
            held.close()


def _claim(folder: Path, held: ExitStack, attempts: int = 5) -> Path:
    """Another run's sweep can take a new folder in the instant before it is locked, so make sure, and try again."""
    stage = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
    held.callback(shutil.rmtree, stage, ignore_errors=True)
    try:
        if not held.enter_context(locked(stage / _LOCK)):
            (stage / _NO_LOCK).touch()
        (stage / _LOCK).stat()
    except (BlockingIOError, FileNotFoundError):
        if attempts == 1:
            raise
        return _claim(folder, held, attempts - 1)
    return stage


@contextmanager
def _signals_held() -> Iterator[None]:
    """Ctrl-C, SIGTERM and SIGHUP wait until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = {kind: signal.signal(kind, lambda kind, _: caught.append(kind)) for kind in STOP_SIGNALS}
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
