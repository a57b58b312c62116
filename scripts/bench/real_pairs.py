"""The table that names real pairs, and says what can be measured on each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from hsmsfuse.base.yaml_file import read_yaml


@dataclass(frozen=True)
class RealPair:
    """Bands count from 1. scripts/real_pairs.yaml explains the keys."""

    name: str
    hs: Path
    ms: Path
    visible: Sequence[int] | None = None
    withheld: Sequence[Sequence[int]] | None = None
    reference: Path | None = None
    reference_offset: Sequence[float] | None = None
    quoted_rmse: float | None = None


def read_pairs(table: Path, folder: Path, only: Sequence[str]) -> list[RealPair]:
    listed = {str(name): keys for name, keys in read_yaml(table).items()}
    if unknown := [name for name in only if name not in listed]:
        raise click.ClickException(f"{table} has no pair {unknown[0]}. It has {', '.join(listed)}.")
    return [_pair(name, listed[name], table, folder) for name in only or listed]


def _pair(name: str, keys: Any, table: Path, folder: Path) -> RealPair:
    def existing(value: Any) -> Path:
        if not (folder / value).exists():
            raise ValueError(f"{folder / value} does not exist. Check --data")
        return folder / value

    parsers: dict[str, Callable[[Any], Any]] = dict.fromkeys(("hs", "ms", "reference"), existing) | {
        "visible": lambda value: _two(int, value),
        "withheld": lambda value: [_two(int, bands) for bands in value],
        "reference_offset": lambda value: _two(float, value),
        "quoted_rmse": float,
    }
    if not isinstance(keys, dict) or not {"hs", "ms"} <= keys.keys() <= parsers.keys():
        raise click.ClickException(f"{table}: {name} needs hs and ms. Its keys may be {', '.join(parsers)}.")
    values = {}
    for key, value in keys.items():
        try:
            values[key] = parsers[key](value)
        except (TypeError, ValueError) as error:
            raise click.ClickException(f"{table}: {name}: {key}: {error}.") from None
    return RealPair(name, **values)


def _two(kind: type, value: Any) -> list[Any]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"{value} is not a list of two numbers")
    return [kind(number) for number in value]
