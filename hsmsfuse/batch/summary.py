"""summary.json, summary.csv and index.html."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from hsmsfuse._version import VERSION
from hsmsfuse.base.errors import InputError
from hsmsfuse.batch.state import STATE_FOLDER, Outcome
from hsmsfuse.io.output.staging import check_targets, sweep, write_text

SCHEMA_VERSION = 1
FIGURES = ["agreement", "hs_over_noise", "ms_over_noise", "rmse", "sam", "uiqi", "ergas", "dd", "psnr"]
FIGURES += ["wald_rmse", "wald_cubic_rmse"]
_FILES = ("summary.json", "summary.csv", "index.html")


def check_folder(folder: Path, manifest: Path) -> None:
    check_targets([folder / name for name in _FILES], [manifest])
    try:
        (folder / STATE_FOLDER).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}). Choose another folder.") from None


def write_summary(folder: Path, outcomes: list[Outcome], html: bool) -> None:
    scenes = [_scene(outcome) for outcome in outcomes]
    texts = [json.dumps({"schema_version": SCHEMA_VERSION, "version": VERSION, "scenes": scenes}, indent=1) + "\n"]
    texts.append(_table(scenes))
    if html or any(outcome.page for outcome in outcomes):
        from hsmsfuse.report.templates import render

        ranked = sorted(outcomes, key=lambda outcome: (not outcome.error, not outcome.warnings))
        texts.append(render("index.html", scenes=ranked))
    for name, text in zip(_FILES, texts):
        write_text(folder / name, text)
    sweep(folder / STATE_FOLDER)


def _scene(outcome: Outcome) -> dict[str, Any]:
    return {
        "name": outcome.name,
        "status": "failed" if outcome.error else "done",
        "fused_now": outcome.fused and not outcome.error,
        "error": outcome.error,
        "seconds": round(outcome.seconds, 2),
        "warnings": outcome.warnings,
        "output": outcome.output,
    } | {key: outcome.figures.get(key) for key in FIGURES}


def _table(scenes: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_scene(Outcome("")))
    writer.writerows(map(_cell, scene.values()) for scene in scenes)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    value = " | ".join(value) if isinstance(value, list) else value
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
