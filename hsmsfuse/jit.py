"""Internal. The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Reordered sums let loops vectorise. The flags that assume away NaN and infinity stay off.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install, run by a user with no home folder
        return numba.njit(**_OPTIONS)(function)
