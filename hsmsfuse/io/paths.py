"""What a path on the command line or in a manifest stands for."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from hsmsfuse.base.errors import InputError

PathLike = str | os.PathLike[str]
Source = PathLike | Sequence[PathLike]

_DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")
_GDAL_NAME = re.compile(r"/vsi|[A-Za-z][\w+]+:")


def expand(source: Source, folder: Path = Path()) -> list[str]:
    """The files of one image: a name, a pattern (in natural order), or several of them."""
    if not isinstance(source, str | os.PathLike):
        return [name for part in source for name in expand(part, folder)]
    text = os.fspath(source)
    path = os.path.abspath(folder / os.path.expanduser(text))
    if os.path.exists(path):
        return [path]
    if _GDAL_NAME.match(text):
        return [text]
    if len(parts := [part.strip() for part in re.split(r"[;|,]", text) if part.strip()]) > 1:
        return expand(parts, folder)
    found = [os.path.abspath(folder / name) for name in glob.glob(os.path.expanduser(text), root_dir=folder)]
    if not found:
        raise InputError(f"{folder / text}: no such file. Check the path.")
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def _existing(base: Path, suffixes: Sequence[str]) -> list[Path]:
    names = dict.fromkeys(base.name + form for suffix in suffixes for form in (suffix, suffix.upper()))
    return [base.with_name(name) for name in names if os.path.isfile(base.with_name(name))]


def envi_data_files(header: Path) -> list[Path]:
    return _existing(header.with_suffix(""), [suffix + more for suffix in _DATA_SUFFIXES for more in ("", ".gz")])


def envi_headers(data: Path) -> list[Path]:
    plain = data.with_suffix("") if data.suffix.lower() == ".gz" else data
    return [found for base in (data, plain, plain.with_suffix("")) for found in _existing(base, [".hdr"])]


def sidecars(path: Path) -> list[Path]:
    """Files beside a raster that would change how GDAL reads it, whether or not they exist."""
    return [path.with_name(path.name + suffix) for suffix in (".aux.xml", ".msk", ".ovr", ".hdr")]
