"""summary.json, summary.csv and index.html."""

import csv
import io
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from hsmsfuse._version import VERSION
from hsmsfuse.base.errors import InputError
from hsmsfuse.batch.state import STATE_FOLDER, Outcome
from hsmsfuse.io.output.staging import check_targets, staged, sweep
from hsmsfuse.io.output.table import inert

SCHEMA_VERSION = 1
FIGURES = ["agreement", "hs_over_noise", "ms_over_noise", "rmse", "sam", "uiqi", "ergas", "dd", "psnr"]
FIGURES += ["wald_rmse", "wald_cubic_rmse"]
SUMMARY_FILES = ("summary.json", "summary.csv", "index.html")
# How a scene stands, the worst first, in the words of the index and the terminal.
STANDINGS = {
    "failed": "failed",
    "poor": "poor",
    "check": "to be checked",
    "pending": "not finished",
    "unjudged": "without a verdict",
    "good": "good",
}


def standing(outcome: Outcome) -> str:
    if outcome.error or not outcome.output:
        return "failed" if outcome.error else "pending"
    return outcome.verdict["level"] if outcome.verdict else "unjudged"


def tally(outcomes: list[Outcome]) -> str:
    """Such as '1 poor, 2 to be checked, 7 good'."""
    standings = list(map(standing, outcomes))
    return ", ".join(f"{standings.count(key)} {words}" for key, words in STANDINGS.items() if key in standings)


def line(outcome: Outcome) -> str:
    """For the terminal, when a scene ends."""
    if outcome.error:
        return f"{outcome.name}: failed. {outcome.error}"
    done = f"{outcome.name}: done in {outcome.seconds:.1f} s, with {len(outcome.warnings)} warnings"
    if not outcome.verdict:
        return done
    reasons = outcome.verdict["reasons"] + outcome.warnings if standing(outcome) != "good" else []
    return "\n    ".join([f"{done}; {STANDINGS[standing(outcome)]}. {outcome.verdict['summary']}", *reasons])


def check_folder(folder: Path) -> None:
    check_targets([folder / name for name in SUMMARY_FILES], [])
    try:
        (folder / STATE_FOLDER).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}). Choose another folder.") from None


def write_summary(folder: Path, outcomes: list[Outcome], html: bool) -> None:
    scenes = [_scene(outcome) for outcome in outcomes]
    texts = [json.dumps({"schema_version": SCHEMA_VERSION, "version": VERSION, "scenes": scenes}, indent=1) + "\n"]
    texts.append(_table(scenes))
    if html or any(outcome.page for outcome in outcomes) or _has_index(folder):
        texts.append(_index(outcomes))
    with staged(folder) as stage:
        for name, text in zip(SUMMARY_FILES, texts):
            (stage / name).write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
    sweep(folder / STATE_FOLDER)


def _has_index(folder: Path) -> bool:
    """One of ours, which must not go on describing cubes that were replaced."""
    with suppress(OSError):
        page = (folder / "index.html").read_bytes()
        return b"hsmsfuse " in page and b'<div class="scene ' in page
    return False


def _index(outcomes: list[Outcome]) -> str:
    from hsmsfuse.report.templates import render

    ranked = sorted(outcomes, key=lambda outcome: (list(STANDINGS).index(standing(outcome)), not outcome.warnings))
    scenes = [(outcome, standing(outcome)) for outcome in ranked]
    return render("index.html", scenes=scenes, words=STANDINGS, tally=tally(outcomes))


def _scene(outcome: Outcome) -> dict[str, Any]:
    verdict = outcome.verdict or {}
    return {
        "name": outcome.name,
        "status": "failed" if outcome.error else "done" if outcome.output else "pending",
        "fused_now": outcome.fused and not outcome.error,
        "error": outcome.error,
        "seconds": round(outcome.seconds, 2),
        "warnings": outcome.warnings,
        "output": outcome.output,
        **{key: outcome.figures.get(key) for key in FIGURES},
        "verdict": verdict.get("level"),
        "verdict_summary": verdict.get("summary"),
        "verdict_reasons": verdict.get("reasons", []),
        "quality": outcome.quality,
    }


def _table(scenes: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_scene(Outcome("")))
    writer.writerows(map(_cell, scene.values()) for scene in scenes)
    return text.getvalue()


def _cell(value: Any) -> Any:
    return inert(" | ".join(value) if isinstance(value, list) else value)
