"""The table that names real pairs, and says what can be measured on each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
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
    known = [key.name for key in fields(RealPair)][1:]
    if not isinstance(keys, dict) or not {"hs", "ms"} <= keys.keys() <= set(known):
        raise click.ClickException(f"{table}: {name} needs hs and ms, and may have only {', '.join(known[2:])}.")
    paths = {key: folder / str(keys[key]) for key in ("hs", "ms", "reference") if key in keys}
    for path in paths.values():
        if not path.exists():
            raise click.ClickException(f"{table}: {name} needs {path}, which does not exist. Check --data.")
    return RealPair(name, **keys | paths)
