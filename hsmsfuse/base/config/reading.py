"""The keys that say how the two inputs are read."""

import re
import reprlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsmsfuse.base.config.parsers import (
    Parser,
    band_names,
    band_numbers,
    existing_file,
    file_or_numbers,
    key_field,
    list_of,
    one_of,
    real_number,
    switch,
    whole_number,
)

AXES = ("bands", "rows", "columns")
_AXIS_WORDS = {"bands": "bands?|b|wavelengths?", "rows": "rows?|lines?|y", "columns": "columns?|cols?|samples?|x"}


def _words(value: Any) -> Any:
    return re.split(r"[\s,;]+", value.strip()) if isinstance(value, str) else value


def _codes(low: int, high: int) -> Parser:
    """Whole numbers. A comma always separates two of them, since it cannot be a decimal one."""
    return lambda value, folder: list_of(whole_number(low, high))(_words(value), folder)


def _axis_order(value: Any, folder: Path) -> tuple[str, ...]:
    words = [word.lower() for word in band_names(_words(value), folder)]
    axes = tuple(axis for word in words for axis, forms in _AXIS_WORDS.items() if re.fullmatch(forms, word))
    if len(axes) != len(words) or sorted(axes) != sorted(AXES):
        raise ValueError(f"{reprlib.repr(value)} is not an order of the three axes, such as [rows, columns, bands].")
    return axes


@dataclass(frozen=True)
class ReadingKeys:
    hs_bands: tuple[int, ...] | None = key_field(band_numbers)
    ms_bands: tuple[int, ...] | None = key_field(band_numbers)
    ms_combine: str | None = key_field(one_of("auto", "stack", "mosaic"))
    hs_variable: tuple[str, ...] | None = key_field(band_names)
    ms_variable: tuple[str, ...] | None = key_field(band_names)
    hs_axes: tuple[str, ...] | None = key_field(_axis_order)
    ms_axes: tuple[str, ...] | None = key_field(_axis_order)
    hs_flags: bool | None = key_field(switch)
    ms_flags: bool | None = key_field(switch)
    hs_mask: Path | None = key_field(existing_file)
    ms_mask: Path | None = key_field(existing_file)
    hs_mask_values: tuple[int, ...] | None = key_field(_codes(-(2**31), 2**32))
    ms_mask_values: tuple[int, ...] | None = key_field(_codes(-(2**31), 2**32))
    hs_mask_bits: tuple[int, ...] | None = key_field(_codes(0, 31))
    ms_mask_bits: tuple[int, ...] | None = key_field(_codes(0, 31))
    hs_nodata: float | None = key_field(real_number(-1.8e308, 1.8e308))
    ms_nodata: float | None = key_field(real_number(-1.8e308, 1.8e308))
    wavelengths: Path | tuple[float, ...] | None = key_field(file_or_numbers)
