"""The features of one file, in its order."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS

from hsmsfuse.base.errors import InputError

MAX_FEATURES = 100_000
Column = tuple[str, list[Any]]  # its title, and a value for each feature; None where there is none


@dataclass(frozen=True)
class Layer:
    path: Path
    shapes: np.ndarray  # shapely's geometries; None for a feature that has none
    crs: CRS | None  # None: they are in the MS's coordinates
    ids: list[Any]
    attributes: list[Column]
    files: list[Path]


def with_ids(columns: list[Column], own: list[Any]) -> tuple[list[Any], list[Column]]:
    """The column titled id and the other columns. Without one that is filled, the ids are the file's `own` numbers."""
    titles = [title.strip().lower() for title, _ in columns]
    if "id" not in titles:
        return own, columns
    at = titles.index("id")
    ids = columns[at][1]
    return own if set(ids) == {None} else ids, columns[:at] + columns[at + 1 :]


def check_count(path: Path, count: int) -> None:
    if not 0 < count <= MAX_FEATURES:
        problem = f"more than {MAX_FEATURES} features. Split it, or fuse the whole cube" if count else "no features"
        raise InputError(f"{path}: it holds {problem}.")
