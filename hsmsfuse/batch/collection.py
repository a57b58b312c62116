"""The STAC collection of a batch's items."""

import os
from pathlib import Path

from hsmsfuse.base.errors import InputError
from hsmsfuse.batch.job import Job
from hsmsfuse.batch.state import Outcome
from hsmsfuse.io.output.staging import write_text
from hsmsfuse.io.output.target import COLLECTION, is_our_stac


def check_collection(folder: Path) -> None:
    if os.path.lexists(path := folder / COLLECTION) and not is_our_stac(path):
        raise InputError(f"{path} was not written by hsmsfuse, and would be overwritten. Choose another folder.")


def write_collection(folder: Path, jobs: list[Job], outcomes: dict[str, Outcome], wanted: bool) -> None:
    """It lists the scenes that are done. One from an earlier run is kept true, though this run does not ask for it."""
    if wanted or is_our_stac(folder / COLLECTION):
        from hsmsfuse.io.output.stac import as_text, make_collection

        done = [job for job in jobs if outcomes[job.name].output and not outcomes[job.name].error]
        write_text(folder / COLLECTION, as_text(make_collection(folder.name, (job.target.item for job in done))))
