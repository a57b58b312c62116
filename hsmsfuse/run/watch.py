"""An input that changes while it is read would give a cube of two scenes that looks like one."""

import os
from collections.abc import Iterable
from pathlib import Path

from hsmsfuse.base.errors import InputError


class Watch:
    def __init__(self) -> None:
        self._seen: dict[Path, tuple[int, ...] | None] = {}

    def add(self, files: Iterable[Path]) -> None:
        for file in files:
            self._seen.setdefault(file, _state(file))

    def check(self) -> None:
        for file, before in self._seen.items():
            if _state(file) != before:
                raise InputError(f"{file} changed while it was being read. Run again once it is whole.") from None


def _state(file: Path) -> tuple[int, ...] | None:
    """With the time of the last change of status, which a copy that keeps dates cannot set."""
    if not os.path.isfile(file):
        return None
    status = os.stat(file)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
