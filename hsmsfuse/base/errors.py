"""The errors that end a command, and help with wording them."""

import difflib
from collections.abc import Iterable

from hsmsfuse.base.redaction import redacted


class InputError(ValueError):
    """An input file, option or config key is at fault. The command exits 2."""

    def __str__(self) -> str:
        return redacted(super().__str__())


class OutputError(OSError):
    """The output could not be made: writing it failed, or the server of an input did. The command exits 1."""

    def __str__(self) -> str:
        return redacted(super().__str__())


class RemoteError(OutputError):
    """A server went on failing, through no fault of the user's."""


def suggestion(word: str, choices: Iterable[str], likeness: float = 0.6) -> str:
    """A sentence that offers the nearest choice, or all of them when none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=likeness)
    return f"Did you mean '{by_lower[nearest[0]]}'?" if nearest else f"Choose from: {', '.join(by_lower.values())}."
