"""No scene may overwrite what another scene reads or writes."""

import os
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.filenames import identity
from hsmsfuse.batch.job import Job
from hsmsfuse.batch.summary import SUMMARY_FILES
from hsmsfuse.io.output.target import COLLECTION
from hsmsfuse.io.paths import on_disk


def check_collisions(manifest: Path, folder: Path, jobs: list[Job]) -> None:
    shared = [*SUMMARY_FILES, *[COLLECTION] * any(job.request.stac for job in jobs)]
    writers: dict[str, tuple[str, Path]] = {name: ("the summary", folder / name) for name in shared}
    replaces_others = False
    for job in (job for job in jobs if not job.problem):
        target, writer = job.target, f"scene {job.name!r}"
        for path in target.files:
            first, _ = writers.setdefault(unicodedata.normalize("NFC", path.name).casefold(), (writer, path))
            if first != writer:
                raise InputError(f"{manifest}: {first} and {writer} would both write {path}. Rename one.")
        replaces_others |= not os.path.exists(target.report) and any(map(os.path.exists, target.files))
    named = {manifest, *(path for job in jobs for path in _named_inputs(job))}
    named = named.union(_files_behind(jobs) if replaces_others else [])
    stores = {folder for path in named for folder in path.parents if folder.suffix == ".zarr"}  # round an array
    inputs = set(map(identity, named | stores))
    for writer, path in writers.values():
        if identity(path) in inputs:
            raise InputError(f"{manifest}: {writer} would overwrite {path}, an input. Choose another name or folder.")


def _named_inputs(job: Job) -> list[Path]:
    return [
        *filter(None, map(on_disk, (*job.hs, *job.ms, *job.reference))),
        *(job.config.files() if job.config else []),
    ]


def _files_behind(jobs: list[Job]) -> Iterator[Path]:
    """Opens every input, which is worth its time only when a file that we did not write is about to be replaced."""
    from hsmsfuse.io.image import open_image

    images = {(getattr(job, role), role): job.config for job in jobs for role in ("hs", "ms", "reference")}
    for (names, role), config in images.items():
        with suppress(InputError), open_image(names, config, "" if role == "reference" else role) as cube:
            yield from cube.files
