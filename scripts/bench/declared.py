"""Each scene's own pair, with its sensors declared: the paper's table, the peers' scores, and what each stage adds."""

import csv
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

import click

import hsmsfuse
from bench.baselines import cubic, geometry_of, hypersharpening
from bench.markdown import heading, mean, row
from bench.rasters import read
from bench.scenes import Scene
from hsmsfuse.report.metrics import Scores

Results = dict[str, dict[str, Any]]  # the metrics of each method

METRICS = ("rmse", "uiqi", "sam", "ergas", "dd")
BASELINES = {"bicubic": cubic, "hypersharpening": hypersharpening}
METHODS: dict[str, dict[str, Any]] = {
    "Hardie's estimate": {"preset": "paper", "iterations": 0},
    "paper": {"preset": "paper"},
    "auto": {},
}
PLAIN = {"rough": "hardie", "denoise": False, "iterations": 0, "remainder": False}
STAGES: dict[str, dict[str, Any]] = {
    "Hardie's estimate, paper's subspace": PLAIN | {"whiten": False},
    "+ whitened subspace": PLAIN,
    "+ denoised MS": PLAIN | {"denoise": True},
    "+ nonlinear hypersharpening": {"iterations": 0, "remainder": False},
    "+ kriging": {"remainder": False},
    "+ restoration (= auto)": {},
    "auto with 3 U steps": {"iterations": 3},
    "auto without denoising": {"denoise": False},
    "auto with the paper's prior": {"prior": "patches"},
}
PAPERS_CODE = "wei2015"  # its name in peers.csv


def _fused_scores(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    inputs, reference = (folder / "hs.tif", folder / "ms.tif"), folder / "reference.tif"
    with tempfile.TemporaryDirectory() as work:
        output, config = Path(work) / "out.tif", folder / "sensor.yaml"
        report = hsmsfuse.fuse(*inputs, output, config, settings=settings, reference=reference, workers=1)
    return report["metrics"] | {"seconds": report["seconds"]["total"] - report["seconds"]["metrics"]}


@cache
def _warm_up() -> None:
    """Loads the compiled code, which is not to be timed."""
    for settings in ({}, {"preset": "paper", "atoms": 16}):
        _fused_scores(Path(__file__).parents[2] / "data-samples", settings)


@cache
def measure_methods(scene: Scene) -> Results:
    _warm_up()
    hs, ms, truth = (read(scene.folder / f"{name}.tif") for name in ("hs", "ms", "reference"))
    results = {}
    for name, baseline in BASELINES.items():
        start = time.perf_counter()
        cube = baseline(hs, ms)
        seconds = time.perf_counter() - start
        scores = Scores(len(cube)).add(truth.data, cube).result(geometry_of(hs, ms).mean_ratio)
        results[name] = scores | {"seconds": seconds}
    return results | {name: _fused_scores(scene.folder, settings) for name, settings in METHODS.items()}


def print_methods(results: dict[Scene, Results]) -> None:
    heading("The paper's table", "Scene", "Method", "RMSE", "UIQI", "SAM", "ERGAS", "DD", "Seconds")
    for scene, methods in results.items():
        for name, scores in methods.items():
            row(scene.name, name, *(scores[key] for key in METRICS), f"{scores['seconds']:.1f}")


def _peers(scene: Scene) -> Results:
    """From the peers.csv beside the scene's folder, with the columns scene, method, rmse and sam."""
    path = scene.folder.parent / "peers.csv"
    if not path.is_file():
        return {}
    lines = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    try:
        own = (line for line in lines if line["scene"] == scene.name)
        return {line["method"]: {key: float(line[key]) for key in ("rmse", "sam")} for line in own}
    except (KeyError, TypeError, ValueError):
        raise click.ClickException(f"{path}: each line needs a scene, a method, an rmse and a sam.") from None


def print_peers(results: dict[Scene, Results]) -> None:
    peers = {scene: quoted for scene in results if (quoted := _peers(scene))}
    if not peers:
        click.echo("\nNo peers.csv has scores for these scenes.")
        return

    def ratio_row(title: str, method: str, metric: str, only: str | None = None) -> None:
        cells, ratios = [], []
        for scene, quoted in peers.items():
            rivals = [scores[metric] for name, scores in quoted.items() if only in (None, name)]
            ratios += [results[scene][method][metric] / min(rivals)] if rivals else []
            cells.append(f"{ratios[-1]:.3f}" if rivals else "")
        row(title, *cells, mean(ratios))

    heading("Against public methods", "RMSE", *(scene.name for scene in peers), "Mean ratio")
    for name in dict.fromkeys(name for quoted in peers.values() for name in quoted):
        row(f"{name}, as quoted", *(quoted.get(name, {}).get("rmse", "") for quoted in peers.values()), "")
    ratio_row(f"paper over {PAPERS_CODE}", "paper", "rmse", PAPERS_CODE)
    ratio_row("hypersharpening over the best peer", "hypersharpening", "rmse")
    ratio_row("auto over the best peer", "auto", "rmse")
    ratio_row("auto over the best peer, in SAM", "auto", "sam")


def measure_stages(scene: Scene) -> Results:
    _warm_up()
    return {name: _fused_scores(scene.folder, settings) for name, settings in STAGES.items()}


def print_stages(results: dict[Scene, Results]) -> None:
    heading("What each stage adds", "Stages", "RMSE", "SAM", "Time")
    first, keys = next(iter(STAGES)), ("rmse", "sam", "seconds")
    for name in next(iter(results.values())):
        row(name, *(mean(one[name][key] / one[first][key] for one in results.values()) for key in keys))
