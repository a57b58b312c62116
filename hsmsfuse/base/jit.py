"""The one way in which loops are compiled."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
from numba.core.runtime import rtsys
from numba.extending import register_jitable

# Reordered sums let loops vectorise. The flags that assume away NaN and infinity stay off.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS["no_cfunc_wrapper"] = True  # which nothing calls, and which takes time to compile
_LONGEST_SAVE = 20  # seconds; a lock that is older was left by a killed run

# For a function that only compiled loops call. It becomes a part of them, and may take and return lanes.
helper: Any = register_jitable(forceinline=True, **_OPTIONS)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install, run by a user with no home folder
        return numba.njit(**_OPTIONS)(function)
    if cache := getattr(dispatcher, "_cache", None):
        cache.save_overload = partial(_save_alone, cache.save_overload, cache.cache_path)
        if hasattr(cache, "_load_overload"):
            cache.load_overload = partial(_load_only, cache._load_overload)
    return dispatcher


def _load_only(load: Callable[..., Any], signature: Any, context: Any) -> Any:
    """Numba would first import all that it needs to compile. Code that is already compiled needs only its runtime."""
    rtsys.initialize(context)
    try:
        return load(signature, context)
    except OSError:
        return None


def _save_alone(save: Callable[..., None], folder: str, *entry: Any) -> None:
    """Numba numbers its cache files with no lock, so two first runs at once could file one type's code as another's.

    The lock is a folder, since making one is atomic even on a file system that has no locks.
    """
    lock = os.path.join(folder, "hsmsfuse.saving")
    with suppress(OSError):
        os.makedirs(folder, exist_ok=True)
        while not _made(lock):
            time.sleep(0.02)
        try:
            save(*entry)
        finally:
            os.rmdir(lock)


def _made(lock: str) -> bool:
    try:
        os.mkdir(lock)
    except FileExistsError:
        with suppress(FileNotFoundError):
            if abs(time.time() - os.stat(lock).st_mtime) > _LONGEST_SAVE:
                os.rmdir(lock)
        return False
    return True
