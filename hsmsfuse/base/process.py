"""Settings for a process that is ours alone, as the command's is. The library leaves them be."""

import atexit
import gc
import importlib.util
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_NEVER_USED = ("numpy.f2py", "numpy.testing")  # scipy asks numpy for every name that it has, which imports these
_REPEAT = 0.1  # seconds
_own_process = False


def own_process() -> None:
    """Call first of all, before numpy is imported."""
    global _own_process
    _own_process = True
    if sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions:  # GDAL takes names as UTF-8
        os.execv(sys.executable, [*python_command(), *sys.orig_argv[1:]])
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # or each BLAS starts a thread for every core
        os.environ[name] = "1"
    atexit.register(gc.freeze)  # or Python would search every loaded module for cycles on its way out


def python_command() -> list[str]:
    """What starts another Python that reads the names of files as this one does, or as UTF-8 if that is ASCII."""
    return [sys.executable, "-X", "utf8"] if sys.getfilesystemencoding() in ("ascii", "utf-8") else [sys.executable]


@contextmanager
def quick_imports() -> Iterator[None]:
    """For the imports of the numerical libraries, which are much of a small run's time, and make no garbage."""
    if not _own_process or "scipy" in sys.modules:
        yield
        return
    gc.disable()
    try:
        for name in _NEVER_USED:
            _import_on_first_use(name)
        yield
    finally:
        gc.freeze()
        gc.enable()


def _import_on_first_use(name: str) -> None:
    spec = importlib.util.find_spec(name)
    if spec and spec.loader and name not in sys.modules:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        package, _, attribute = name.rpartition(".")
        setattr(sys.modules[package], attribute, module)


@contextmanager
def stops_unwind() -> Iterator[None]:
    """SIGTERM and SIGHUP unwind like Ctrl-C, so that nothing is left behind. Under nohup, SIGHUP stays ignored.

    Python drops an exception that arises in a finaliser or a callback from C, so a stop is repeated until it takes.
    Once it has, no further signal cuts the cleaning short.
    """
    before = {kind: signal.getsignal(kind) for kind in STOP_SIGNALS}

    def unwind(kind: int, frame: object) -> None:
        if hasattr(signal, "setitimer") and signal.SIGALRM not in before:
            before[signal.SIGALRM] = signal.signal(signal.SIGALRM, unwind)
            signal.setitimer(signal.ITIMER_REAL, _REPEAT, _REPEAT)
        error = sys.exception()
        while error and not isinstance(error, KeyboardInterrupt):
            error = error.__context__
        if error is None:
            raise KeyboardInterrupt

    def unless_stop(dropped: Any) -> None:
        if dropped.exc_type is not KeyboardInterrupt:
            complain(dropped)

    complain, sys.unraisablehook = sys.unraisablehook, unless_stop
    for kind in STOP_SIGNALS:
        if before[kind] != signal.SIG_IGN or kind == signal.SIGTERM:
            signal.signal(kind, unwind)
    try:
        yield
    finally:
        sys.unraisablehook = complain
        if len(before) > len(STOP_SIGNALS):
            signal.setitimer(signal.ITIMER_REAL, 0)
        for kind, handler in before.items():
            signal.signal(kind, signal.SIG_DFL if handler is None else handler)
