"""The two errors that the package exports, and help with wording them."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An input file, option or config key is at fault. The command exits 2."""


class OutputError(OSError):
    """The output could not be written. The command exits 1."""


def suggestion(word: str, choices: Iterable[str], likeness: float = 0.6) -> str:
    """A sentence that offers the nearest choice, or all of them when none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=likeness)
    return f"Did you mean '{by_lower[nearest[0]]}'?" if nearest else f"Choose from: {', '.join(by_lower.values())}."
