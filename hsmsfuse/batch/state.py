"""What a folder remembers of each scene: what it was made from, and how that went."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from hsmsfuse.base.filenames import identity
from hsmsfuse.io.output.staging import write_text
from hsmsfuse.io.remote.url import RemotePath

STATE_VERSION = 1
STATE_FOLDER = ".hsmsfuse"
_HASHED_BYTES = 2**18
_REMOTE = "remote_version"


@dataclass(frozen=True)
class Outcome:
    """With neither an error nor an output, the scene is still to be fused."""

    name: str
    error: str | None = None
    fused: bool = False  # by this run
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, float | None] = field(default_factory=dict)
    output: str | None = None
    page: str | None = None
    thumbnail: str | None = None
    verdict: dict[str, Any] | None = None  # the report's
    quality: str | None = None


@dataclass(frozen=True)
class Record:
    outcome: Outcome
    recipe: dict[str, Any]
    inputs: dict[str, Any]  # stamps by path
    outputs: dict[str, Any]  # stamps by name
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # tells one attempt from another


def stamp(path: Path, outputs: Path | None = None) -> Any:
    """Something that changes when the file does: the content of a small one, the size and time of a large one.

    A folder's stands for every file in it, but for those in the folder `outputs`. A remote file's is the version
    that was read.
    """
    if isinstance(path, RemotePath):
        return {_REMOTE: path.version}
    try:
        status = path.stat()
        if path.is_dir():
            inside = sorted((str(file.relative_to(path)), stamp(file)) for file in _files_in(path, outputs))
            return hashlib.sha256(json.dumps(inside).encode()).hexdigest()
        if status.st_size <= _HASHED_BYTES and path.is_file():
            return hashlib.sha256(path.read_bytes()).hexdigest()
    except (OSError, ValueError):
        return None
    return [status.st_size, status.st_mtime_ns]


def first_change(record: Record, folder: Path, names: Iterable[str]) -> str | None:
    """In words, a file that is not as the record has it. `names` are the scene's inputs. Servers are asked last."""
    remote = remote_versions(record)
    local = {path: before for path, before in record.inputs.items() if path not in remote}
    for base, stamps in [(Path(), local), (folder, record.outputs)]:
        for path, before in stamps.items():
            if stamp(base / path, folder) != before:
                return f"{path} changed or is missing"
    if not remote:
        return None
    from hsmsfuse.io.remote import versions  # which local scenes need not wait for

    return versions.first_change(remote, names, map(Path, local))


def remote_versions(record: Record) -> dict[str, str]:
    return {url: before[_REMOTE] for url, before in record.inputs.items() if isinstance(before, dict)}


def _files_in(folder: Path, outputs: Path | None) -> Iterator[Path]:
    """Through links, each folder once."""
    seen = {identity(outputs)} if outputs else set()
    for place, folders, names in os.walk(folder, followlinks=True):
        if (here := identity(Path(place))) in seen:
            folders.clear()
        else:
            seen.add(here)
            folders.sort()
            yield from (Path(place, name) for name in names)


def lock_file(folder: Path, name: str) -> Path:
    return folder / STATE_FOLDER / f"{name}.lock"


def load_record(folder: Path, name: str) -> Record | None:
    """None if there is none that this version can use, so that the scene is fused again."""
    try:
        content = json.loads((folder / STATE_FOLDER / f"{name}.json").read_text(encoding="utf-8"))
        if content.pop("state_version") != STATE_VERSION:
            return None
        return Record(**content | {"outcome": Outcome(**content["outcome"])})
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def save_record(folder: Path, record: Record) -> None:
    content = {"state_version": STATE_VERSION} | asdict(record)
    write_text(folder / STATE_FOLDER / f"{record.outcome.name}.json", json.dumps(content))
