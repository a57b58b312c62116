"""Iterations that ran out of steps before they converged, counted so that the report can say so."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_STALLS: ContextVar[list[None]] = ContextVar("stalls")


@contextmanager
def stalls_counted() -> Iterator[list[None]]:
    """A list that gains an item for each stall in this thread."""
    token = _STALLS.set([])
    try:
        yield _STALLS.get()
    finally:
        _STALLS.reset(token)


def note_stall() -> None:
    _STALLS.get([]).append(None)
