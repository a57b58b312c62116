"""Progress on stderr: bars on a terminal, and plain lines in a log."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

from hsmsfuse.base.progress import Item, Progress
from hsmsfuse.base.redaction import redacted
from hsmsfuse.report.text import printable


def say(text: str) -> None:
    click.echo("\n".join(map(printable, redacted(text).split("\n"))), err=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def _bar(items: Iterable[Item] | None, name: str, **style: Any) -> Any:
    from tqdm import tqdm  # slow to import, and only a terminal needs it

    return tqdm(items, name, leave=False, **style)


class Console(Progress):
    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        before = self.seconds.get(name, 0.0)
        with super().stage(name), _bar(None, name, bar_format="{desc} ...") if sys.stderr.isatty() else nullcontext():
            yield
        if (seconds := self.seconds[name] - before) >= 0.05:
            say(f"{name}: {seconds:.1f} s")

    def track(self, items: Iterable[Item], total: int, name: str) -> Iterable[Item]:
        return _bar(items, name, total=total) if sys.stderr.isatty() else self._logged(items, total, name)

    def _logged(self, items: Iterable[Item], total: int, name: str) -> Iterator[Item]:
        for done, item in enumerate(items, 1):
            yield item
            if total > 1 and 10 * done // total > 10 * (done - 1) // total:
                say(f"{name}: {done} of {total}")
