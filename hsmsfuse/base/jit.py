"""The one way in which loops are compiled."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
from filelock import FileLock

# Reordered sums let loops vectorise. The flags that assume away NaN and infinity stay off.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install, run by a user with no home folder
        return numba.njit(**_OPTIONS)(function)
    if cache := getattr(dispatcher, "_cache", None):
        cache.save_overload = partial(_save_alone, cache.save_overload, cache.cache_path)
    return dispatcher


def _save_alone(save: Callable[..., None], folder: str, *entry: Any) -> None:
    """Numba numbers its cache files with no lock, so two first runs at once could file one type's code as another's."""
    with suppress(OSError), FileLock(os.path.join(folder, "hsmsfuse.lock"), timeout=30):
        save(*entry)
