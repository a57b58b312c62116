"""Names of files, as the operating system understands them."""

import os
from pathlib import Path


def absolute(name: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """`name` as seen from `folder`. Links keep their names, except before `..`, which leaves the link's target."""
    parts = (folder / os.path.expanduser(name)).absolute().parts
    if ".." not in parts:
        return Path(*parts)
    after = len(parts) - parts[::-1].index("..")
    return Path(os.path.realpath(Path(*parts[:after])), *parts[after:])


def identity(path: Path) -> tuple[int, int] | str:
    """Equal for all the names of one file: through links, and in any letter case that the disk ignores."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return str(absolute(path))
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path).casefold()


def is_utf8(name: str | os.PathLike[str]) -> bool:
    """Whether GDAL, which takes every name as UTF-8, would reach the same file as Python."""
    try:
        return os.fsencode(name) == os.fspath(name).encode() or os.name == "nt"
    except UnicodeError:
        return False
