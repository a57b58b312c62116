"""A rule that tells make every file that an output was made from."""

import os
import re
from pathlib import Path

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.filenames import identity
from hsmsfuse.io.output.staging import check_targets, staged


def write_depfile(path: Path, output: str, inputs: list[Path], written: list[Path]) -> None:
    """Each input also gets an empty rule, so that one which is gone makes the output stale instead of stopping make."""
    if identity(path) in map(identity, written):
        raise InputError(f"--depfile: {path} is one of the outputs. Choose another name.")
    check_targets([path], inputs)
    names = [_quoted(str(file)) for file in dict.fromkeys(inputs) if os.path.exists(file)]
    rules = [f"{_quoted(output)}: {' '.join(names)}", *(f"{name}:" for name in names)]
    with staged(path.parent) as stage:
        (stage / path.name).write_bytes(os.fsencode("\n".join(rules) + "\n"))


def _quoted(name: str) -> str:
    name = name.replace(os.sep, "/")
    if odd := re.search(r"[\x00-\x1f\\;|%]|\)$", name):
        raise InputError(f"--depfile: make cannot name {name!r}, which holds {odd[0]!r}. Rename it.")
    return re.sub(r"([ #:*?\[])", r"\\\1", name).replace("$", "$$").replace("=", "$(firstword =)")
