"""How the value of each kind of key is read and checked."""

import os
import re
import reprlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from hsmsfuse.base.errors import suggestion
from hsmsfuse.base.filenames import absolute
from hsmsfuse.base.text import to_number

MAX_BANDS = 4096
MAX_PSF_SIZE = 201

PerAxis = tuple[float, float]  # along rows, along columns
Parser = Callable[[Any, Path], Any]  # a value, and the folder that its paths are relative to


def _wrong(value: object, wanted: str) -> ValueError:
    return ValueError(f"{reprlib.repr(value)} is not {wanted}.")


def _number(value: Any, folder: Path, low: float, high: float, whole: bool = False) -> float:
    number = None if isinstance(value, list | tuple | Mapping) else to_number(str(value))
    if number is None or not low <= number <= high or (whole and number != int(number)):
        raise _wrong(value, f"a {'whole ' if whole else ''}number from {low:g} to {high:g}")
    return int(number) if whole else number


def real_number(low: float, high: float) -> Parser:
    return partial(_number, low=low, high=high)


def whole_number(low: int, high: int) -> Parser:
    return partial(_number, low=low, high=high, whole=True)


def _listed(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not 1 <= len(items) <= MAX_BANDS:
        raise _wrong(value, f"a list of 1 to {MAX_BANDS} values")
    return items


def _words(text: str) -> list[str]:
    """The items of a list that was typed as text. Commas part them only where nothing else does."""
    text = text.strip("()[] \t")
    words = re.split(r"\s*;\s*|\s*,\s+|\s+,?", text)
    return words if len(words) > 1 else text.split(",")


def list_of(item: Parser) -> Parser:
    """One value or several. Text that reads both as one number and as a list, such as 1,2, is refused."""

    def parse(value: Any, folder: Path) -> tuple[Any, ...]:
        if not isinstance(value, str):
            return tuple(item(one, folder) for one in _listed(value))
        words, number = _words(value), to_number(value)
        if number is None:
            return parse(words, folder)
        as_one = as_list = None
        with suppress(ValueError):
            as_one = parse([value], folder)
        with suppress(ValueError):
            as_list = None if re.search(r"[, ]0\d", value) else parse(words, folder)
        if as_one and as_list and len(as_list) > 1:
            listed = ", ".join(words)
            raise ValueError(f"'{value}' may be one number or several. Write [{listed}] for a list, or {number:g}.")
        return as_one or as_list or parse([value], folder)

    return parse


def per_axis(item: Parser) -> Parser:
    def parse(value: Any, folder: Path) -> tuple[Any, Any]:
        values = list_of(item)(value, folder)
        if len(values) > 2:
            raise _wrong(value, "one number, or [rows, columns]")
        return values[0], values[-1]

    return parse


def _text(value: Any, folder: Path) -> str:
    if not isinstance(value, str | int | os.PathLike):
        raise _wrong(value, "a name")
    return str(value).strip()


def one_of(*choices: str) -> Parser:
    def parse(value: Any, folder: Path) -> str:
        word = _text(value, folder).lower()
        if word not in choices:
            raise ValueError(f"{reprlib.repr(value)} is unknown. {suggestion(word, choices)}")
        return word

    return parse


def switch(value: Any, folder: Path) -> bool:
    word = _text(value, folder).lower()
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise _wrong(value, "true or false")
    return word in ("true", "yes", "on")


def existing_file(value: Any, folder: Path) -> Path:
    path = absolute(_text(value, folder), folder)
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}. A path in a config is relative to that config.")
    return path


def file_or_numbers(value: Any, folder: Path) -> Path | tuple[float, ...]:
    typed = isinstance(value, str) and len(_words(value)) > 1 and None not in map(to_number, _words(value))
    if isinstance(value, str | os.PathLike) and not typed:
        return existing_file(value, folder)
    return list_of(real_number(0, 1e9))(value, folder)


def band_numbers(value: Any, folder: Path) -> tuple[int, ...]:
    bands: list[int] = []
    for part in ",".join(_text(item, folder) for item in _listed(value)).split(","):
        ends = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", part)
        if not ends or not 1 <= int(ends[1]) <= int(ends[2] or ends[1]) <= MAX_BANDS or len(bands) > MAX_BANDS:
            raise _wrong(part, "a band number or a range such as 5-20, counted from 1")
        bands.extend(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    if len(set(bands)) < len(bands):
        raise ValueError("a band is listed twice.")
    return tuple(bands)


def band_names(value: Any, folder: Path) -> tuple[str, ...]:
    return tuple(name.strip() for item in _listed(value) for name in _text(item, folder).split(","))


def shift_or_off(value: Any, folder: Path) -> PerAxis | None:
    if isinstance(value, str | bool) and not re.search(r"\d", str(value)):
        return None if switch(value, folder) else (0.0, 0.0)
    return per_axis(real_number(-1e4, 1e4))(value, folder)


def map_bounds(value: Any, folder: Path) -> tuple[float, ...]:
    edges = list_of(real_number(-1e12, 1e12))(_words(value) if isinstance(value, str) else value, folder)
    if len(edges) != 4 or edges[0] >= edges[2] or edges[1] >= edges[3]:
        raise _wrong(value, "[left, bottom, right, top]")
    return edges


def parse_keys(raw: Mapping[Any, Any], parsers: Mapping[str, Parser], folder: Path) -> dict[str, Any]:
    """Keys match in any letter case. An empty value, or `auto`, becomes None."""
    names = {name.lower(): name for name in parsers}
    values: dict[str, Any] = {}
    for written, value in raw.items():
        key = names.get(re.sub(r"[- ]", "_", str(written).strip().lower()))
        if key is None and to_number(str(written)) is not None:
            raise ValueError(f"{reprlib.repr(written)} is not a key. Write a pair as [1, 2], and a decimal as 1.2.")
        if key is None:
            raise ValueError(f"unknown key {reprlib.repr(written)}. {suggestion(str(written)[:80], parsers)}")
        if key in values:
            raise ValueError(f"{key} is given twice. Keep one.")
        absent = value is None or (isinstance(value, str) and value.strip().lower() in ("", "~", "null", "auto"))
        try:
            values[key] = None if absent else parsers[key](value, folder)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return values


@dataclass(frozen=True)
class PsfSpec:
    """The HS's PSF, in MS pixels."""

    type: str
    sigma: PerAxis | None = None
    size: tuple[int, int] | None = None
    width: PerAxis | None = None
    nyquist: PerAxis | None = None
    file: Path | None = None


_SIGMA = per_axis(real_number(0, MAX_PSF_SIZE / 7))
_PSF_KEYS: dict[str, dict[str, Parser]] = {
    "gaussian": {"sigma": _SIGMA, "size": per_axis(whole_number(1, MAX_PSF_SIZE))},
    "box": {
        "width": per_axis(real_number(1, MAX_PSF_SIZE)),
        "size": per_axis(whole_number(1, MAX_PSF_SIZE)),
        "sigma": _SIGMA,
    },
    "mtf": {"nyquist": per_axis(real_number(0.01, 0.99))},
    "kernel": {"file": existing_file},
}


def psf_spec(value: Any, folder: Path) -> PsfSpec:
    if not isinstance(value, Mapping):
        is_type = _text(value, folder).lower() in _PSF_KEYS
        value = {"type": value} if is_type else {"type": "kernel", "file": value}
    kinds = [kind for key, kind in value.items() if str(key).strip().lower() == "type"]
    if not kinds:
        raise ValueError("needs a type, as in {type: gaussian, sigma: 2}.")
    kind = one_of(*_PSF_KEYS)(kinds[0], folder)
    values = parse_keys(value, {"type": one_of(kind)} | _PSF_KEYS[kind], folder)
    needed = next(iter(_PSF_KEYS[kind]))
    if kind != "box" and values.get(needed) is None:
        raise ValueError(f"type {kind} needs the key '{needed}'.")
    if values.get("width") and values.get("size"):
        raise ValueError("width and size mean the same for a box. Keep one.")
    return PsfSpec(**values)


@dataclass(frozen=True)
class GaussianBands:
    """MS bands by centre and full width at half maximum."""

    centres: tuple[float, ...]
    fwhm: tuple[float, ...]


Srf = Path | str | GaussianBands | tuple[tuple[float, ...], ...]


def srf_spec(value: Any, folder: Path) -> Srf:
    if isinstance(value, Mapping):
        positive = list_of(real_number(1e-6, 1e6))
        given = parse_keys(value, {"centres": positive, "fwhm": positive}, folder)
        if not given.get("centres") or len(given["centres"]) != len(given.get("fwhm") or ()):
            raise ValueError("centres and fwhm must each list one number for every MS band.")
        return GaussianBands(**given)
    if isinstance(value, str | os.PathLike):
        name = _text(value, folder)
        return existing_file(name, folder) if re.search(r"[./\\]", name) or os.path.isfile(folder / name) else name
    rows = _listed(value)
    if len(rows) > 64 or len({len(_listed(row)) for row in rows}) > 1:
        raise _wrong(value, "a matrix with one row for each MS band")
    return list_of(list_of(real_number(-1e12, 1e12)))(rows, folder)


def key_field(parser: Parser, default: Any = None) -> Any:
    return field(default=default, metadata={"parser": parser})
