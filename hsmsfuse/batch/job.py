"""One scene's work order, and whether it still needs doing. Nothing here opens a raster, so a rerun is quick."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hsmsfuse._version import VERSION
from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.base.errors import InputError
from hsmsfuse.batch.manifest import Row, read_manifest
from hsmsfuse.batch.state import Outcome, Record, load_record, stamp
from hsmsfuse.io.output.target import Target, make_target
from hsmsfuse.io.paths import expand


@dataclass(frozen=True)
class Request:
    """The command's options, which hold for every scene."""

    config: str | None
    settings: dict[str, Any]
    format: str
    dtype: str | None
    options: dict[str, str]
    wald: bool
    html: bool
    force: bool


@dataclass(frozen=True)
class Job:
    name: str
    folder: Path
    request: Request
    hs: tuple[str, ...] = ()
    ms: tuple[str, ...] = ()
    reference: tuple[str, ...] = ()
    config: Config | None = None
    problem: str | None = None  # why it cannot be run
    reason: str = ""  # why it must be
    known_token: str | None = None  # of the record that was there when this was planned

    @property
    def target(self) -> Target:
        request = self.request
        name = self.name + (".img" if request.format == "ENVI" else ".tif")
        return make_target(self.folder / name, request.format, request.dtype, request.options)

    @property
    def recipe(self) -> dict[str, Any]:
        """All that decides the result, but for the content of the files."""
        request = self.request
        settings = (
            {key: value for key, value in self.config.plain().items() if value is not None} if self.config else {}
        )
        recipe = {
            "version": VERSION,
            "inputs": [self.hs, self.ms, self.reference],
            "settings": [settings, request.format, request.dtype, request.options],
        }
        return json.loads(json.dumps(recipe))

    def stale_because(self, record: Record | None) -> str | None:
        """None if the record shows a result that is still good."""
        if self.problem or record is None:
            return self.problem or "new"
        if record.outcome.error:
            return "it failed before"
        for key, value in self.recipe.items():
            if record.recipe.get(key) != value:
                return f"the {key} changed"
        if self.request.html > bool(record.outcome.page) or self.request.wald > ("wald_rmse" in record.outcome.figures):
            return "more reports are wanted"
        for base, stamps in [(Path(), record.inputs), (self.folder, record.outputs)]:
            for path, before in stamps.items():
                if stamp(base / path) != before:
                    return f"{path} changed or is missing"
        return None


def plan_jobs(manifest: Path, folder: Path, request: Request) -> list[tuple[Job, Outcome | None]]:
    """Each scene's job, with its outcome if it is up to date."""
    rows, base = read_manifest(manifest), manifest.absolute().parent
    shared = load_config(request.config, request.settings)
    jobs = [_job(row, base, folder, request, shared) for row in rows]
    inputs = {Path(path).resolve() for job in jobs for path in (*job.hs, *job.ms, *job.reference)}
    inputs |= {path.resolve() for job in jobs if job.config for path in job.config.files()}
    planned = []
    for job in jobs:
        for path in [] if job.problem else job.target.files:
            if path.resolve() in inputs:
                raise InputError(f"{manifest}: scene {job.name!r} would overwrite {path}, an input. Rename the scene.")
        record = load_record(folder, job.name)
        reason = "forced" if request.force else job.stale_because(record)
        outcome = replace(record.outcome, fused=False) if record and not reason else None
        planned.append((replace(job, reason=reason or "", known_token=record.token if record else None), outcome))
    return planned


def _job(row: Row, base: Path, folder: Path, request: Request, shared: Config) -> Job:
    job = Job(row.name, folder, request)
    try:
        for key in ("hs", "ms", "reference"):
            if cell := getattr(row, key):
                job = replace(job, **{key: tuple(expand(cell, base))})  # type: ignore[arg-type]
        config = load_config(request.config, base / row.config, request.settings) if row.config else shared
        _ = job.target
        return replace(job, config=config)
    except InputError as error:
        return replace(job, problem=str(error))
