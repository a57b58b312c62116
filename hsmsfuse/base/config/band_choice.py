"""The key `output_bands`: band numbers, and wavelengths."""

import re
import reprlib
from pathlib import Path
from typing import Any

from hsmsfuse.base.config.parsers import band_names, band_numbers

BandChoice = tuple[int | str, ...]  # a number counted from 1, or a text such as "2000-2400 nm" or "865 nm"

_NUMBER, _UNIT = r"(\d{1,6}(?:\.\d{1,9})?)", r"\s*([nuµμ])m"
_WAVELENGTHS = re.compile(rf"{_NUMBER}(?:(?:{_UNIT})?\s*[-–]\s*{_NUMBER})?{_UNIT}", re.IGNORECASE)
_FORMS = "a band number, a range such as 5-20, or wavelengths such as 2000-2400 nm"


def band_choice(value: Any, folder: Path) -> BandChoice:
    items: list[int | str] = []
    try:
        parts = band_names(list(value) if isinstance(value, range) else value, folder)
    except ValueError:
        raise ValueError(f"{reprlib.repr(value)} is not a list in which each item is {_FORMS}.") from None
    for part in parts:
        if re.fullmatch(r"[\d\s-]+", part):
            items += band_numbers(part, folder)
        else:
            low, high = nanometres(part)
            items.append(f"{low:.9g} nm" if low == high else f"{low:.9g}-{high:.9g} nm")
        if len(set(items)) < len(items):
            raise ValueError(f"{reprlib.repr(part)} is listed twice.")
    return tuple(items)


def nanometres(text: str) -> tuple[float, float]:
    """The ends of a range of wavelengths. They are equal for a single one."""
    found = _WAVELENGTHS.fullmatch(text)
    if not found:
        raise ValueError(f"{reprlib.repr(text)} is not {_FORMS}.")
    ends = (found[1], found[2] or found[4]), (found[3] or found[1], found[4])
    low, high = (float(number) * (1 if unit.lower() == "n" else 1000) for number, unit in ends)
    if low > high:
        raise ValueError(f"{reprlib.repr(text)} ends before it starts.")
    return low, high
