"""From a manifest to a job for each scene."""

from dataclasses import replace
from pathlib import Path

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.filenames import absolute, identity
from hsmsfuse.base.progress import in_order
from hsmsfuse.batch.collisions import check_collisions
from hsmsfuse.batch.job import Job, Request
from hsmsfuse.batch.manifest import Row, read_manifest
from hsmsfuse.batch.state import Outcome, Record, load_record, remote_versions
from hsmsfuse.io.paths import expand
from hsmsfuse.io.patterns import Listings

_CHECKED_AT_ONCE = 8  # scenes, where that means waiting for servers


def plan_jobs(manifest: Path, folder: Path, request: Request) -> list[tuple[Job, Outcome | None]]:
    """Each scene's job, with its outcome if it is up to date."""
    rows, base, listings = read_manifest(manifest), absolute(manifest).parent, Listings()
    shared = load_config(request.config, request.settings)
    jobs = [_job(Job(row.name, folder, request), row, base, shared, listings) for row in rows]
    check_collisions(manifest, folder, jobs)
    records = [load_record(folder, job.name) for job in jobs]
    if any(record and remote_versions(record) for record in records):
        return list(in_order(lambda pair: _judged(*pair), zip(jobs, records), _CHECKED_AT_ONCE))
    return list(map(_judged, jobs, records))


def _judged(job: Job, record: Record | None) -> tuple[Job, Outcome | None]:
    reason = "forced" if job.request.force else job.stale_because(record)
    outcome = replace(record.outcome, fused=False) if record and not reason else None
    return replace(job, reason=reason or "", known_token=record.token if record else None), outcome


def _job(job: Job, row: Row, base: Path, shared: Config, listings: Listings) -> Job:
    request = job.request
    try:
        for key in ("hs", "ms", "reference"):
            if cell := getattr(row, key):
                job = replace(job, **{key: tuple(expand(cell, base, listings))})  # type: ignore[arg-type]
        if identity(job.folder) in (identity(Path(name)) for name in (*job.hs, *job.ms)):
            raise InputError(f"{job.folder} is an input, and cannot hold the outputs too. Choose another folder.")
        own = [row.config and absolute(row.config, base), row.bounds and {"bounds": row.bounds}]
        config = load_config(request.config, *own, request.settings) if any(own) else shared
        _ = job.target
        return replace(job, config=config)
    except InputError as error:
        return replace(job, problem=str(error))
