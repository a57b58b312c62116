"""How a Zarr store that we wrote is told from any other folder.

The sign is a file among the cube's chunks. An attribute would not do: xarray hands those on to a user's own stores.
"""

import json
import os
from pathlib import Path

CUBE = "cube"  # the array's name
_SEAL = Path(CUBE, ".hsmsfuse")
_DROPPINGS = (".DS_Store", "Thumbs.db", "pam.aux.xml")  # of file managers, and GDAL's statistics


def seal(store: Path) -> None:
    """Notes what a finished store holds."""
    content = {"members": sorted(_members(store)), "chunks": _chunks(store)}
    (store / _SEAL).write_text(json.dumps(content), encoding="utf-8")


def is_ours(store: Path) -> bool:
    """Whether we wrote it, and no array or file was added since."""
    return (sealed := _sealed(store)) is not None and _members(store) <= sealed[0]


def missing_chunks(store: Path) -> int:
    """Zarr reads a chunk that is missing as nodata. We write every one, so that a copy which was cut short shows."""
    return max(sealed[1] - _chunks(store), 0) if (sealed := _sealed(store)) else 0


def _sealed(store: Path) -> tuple[set[str], int] | None:
    try:
        content = json.loads((store / _SEAL).read_bytes())
        return set(content["members"]), int(content["chunks"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _members(store: Path) -> set[str]:
    return {name for name in os.listdir(store) if name not in _DROPPINGS}


def _chunks(store: Path) -> int:
    return sum(name[0].isdigit() for name in os.listdir(store / CUBE))
