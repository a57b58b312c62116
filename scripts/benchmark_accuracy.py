"""Accuracy on a folder of scenes, as Markdown tables.

A scene is a folder with reference.tif and what `hsmsfuse simulate` makes from it: hs.tif, ms.tif and sensor.yaml.
FOLDER is one scene, or holds several.
"""

import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import click

import hsmsfuse
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.io.image import open_image
from hsmsfuse.report.metrics import Scores
from hsmsfuse.sensors.relation import relate
from hsmsfuse.sensors.resampling import cubic_upsampling
from hsmsfuse.simulation import observe as simulation

METRICS = ("rmse", "uiqi", "sam", "ergas", "dd")
METHODS: dict[str, dict[str, Any] | None] = {
    "cubic upsampling": None,
    "rough estimate (Hardie)": {"preset": "paper", "iterations": 0},
    "paper": {"preset": "paper"},
    "auto": {},
}
PLAIN = {"rough": "hardie", "denoise": False, "iterations": 0, "remainder": False}
STAGES = {
    "Hardie's estimate, paper's subspace": PLAIN | {"whiten": False},
    "+ whitened subspace": PLAIN,
    "+ MS denoised by dictionaries": PLAIN | {"denoise": True},
    "+ adaptive gains": {"iterations": 0, "remainder": False},
    "+ U step with the field prior": {"remainder": False},
    "+ remainder (= auto)": {},
    "auto with 3 U steps": {"iterations": 3},
    "auto without the dictionaries": {"denoise": False},
    "auto with the paper's prior": {"prior": "patches"},
}
FOUR_BANDS = {"srf": "sentinel-2a", "srf_bands": "B2,B3,B4,B8"}
CONDITIONS: dict[str, dict[str, Any]] = {
    "ratio 4, 35 dB, Gaussian, 4 bands": {},
    **{f"ratio {ratio}": {"decimation": ratio, "psf": {"type": "mtf", "nyquist": 0.3}} for ratio in (2, 3, 6, 8)},
    **{f"{snr} dB": {"snr_hs": snr, "snr_ms": snr} for snr in (20, 50)},
    "box blur": {"psf": "box"},
    "PAN": {"srf": None, "srf_bands": None},
    "RGB": {"srf_bands": "B2,B3,B4"},
    "10 bands": {"srf_bands": "B2,B3,B4,B5,B6,B7,B8,B8A,B11,B12"},
}


def score(scene: Path, reference: Path, settings: dict[str, Any] | None) -> dict[str, float]:
    hs, ms, config = scene / "hs.tif", scene / "ms.tif", scene / "sensor.yaml"
    if settings is not None:
        with tempfile.TemporaryDirectory() as work:
            report = hsmsfuse.fuse(hs, ms, Path(work) / "out.tif", config, settings=settings, reference=reference)
        return report["metrics"] | {"seconds": report["seconds"]["total"] - report["seconds"]["metrics"]}
    with open_image(hs) as coarse, open_image(ms) as fine, open_image(reference) as truth:
        start = time.perf_counter()
        geometry = relate(coarse, fine, load_config(config), [])
        cube = cubic_upsampling(coarse.read(coarse.grid.whole), geometry)
        seconds = time.perf_counter() - start
        return Scores(len(cube)).add(truth.read(truth.grid.whole), cube).result(geometry.mean_ratio) | {
            "seconds": seconds
        }


def row(*cells: object) -> None:
    click.echo("| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |")


def heading(*titles: str) -> None:
    row(*titles)
    row(*["---"] * len(titles))


def ratio(values: Iterable[float], bases: Iterable[float]) -> str:
    return f"{geometric_mean(value / base for value, base in zip(values, bases)):.3f}"


def methods(scenes: list[Path]) -> None:
    heading("Scene", "Method", "RMSE", "UIQI", "SAM", "ERGAS", "DD", "Seconds")
    for scene in scenes:
        for name, settings in METHODS.items():
            scores = score(scene, scene / "reference.tif", settings)
            row(scene.name, name, *(float(scores[key]) for key in METRICS), f"{scores['seconds']:.1f}")


def ablation(scenes: list[Path]) -> None:
    heading("Stages", "RMSE", "SAM", "Time")
    results = {name: [score(s, s / "reference.tif", settings) for s in scenes] for name, settings in STAGES.items()}
    first = next(iter(results.values()))
    for name, scores in results.items():
        row(name, *(ratio((s[key] for s in scores), (s[key] for s in first)) for key in ("rmse", "sam", "seconds")))


def sweep(scenes: list[Path]) -> None:
    heading("Condition", "Scenes", "auto / paper", "worst", "auto / cubic", "worst")
    base = FOUR_BANDS | {"decimation": 4, "psf": {"type": "mtf", "nyquist": 0.3}, "snr_hs": 35, "snr_ms": 35}
    for name, condition in CONDITIONS.items():
        errors = []
        for reference in (scene / "reference.tif" for scene in scenes):
            with tempfile.TemporaryDirectory() as work, open_image(reference) as cube:
                try:
                    pair = simulation.simulate(cube, load_config(base, condition), seed=0)
                except hsmsfuse.InputError as error:  # as when a VNIR cube cannot give SWIR bands
                    click.echo(f"{name}: skipped {reference}: {error}", err=True)
                    continue
                simulation.write_simulated(pair, Path(work), [])
                trio = (METHODS[method] for method in ("auto", "paper", "cubic upsampling"))
                errors.append([score(Path(work), reference, settings)["rmse"] for settings in trio])
        cells = []
        for other in (1, 2) if errors else ():
            shares = [each[0] / each[other] for each in errors]
            cells += [f"{geometric_mean(shares):.2f}", f"{max(shares):.2f}"]
        row(name, len(errors), *cells)


TABLES = {"methods": methods, "ablation": ablation, "sweep": sweep}


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--table", type=click.Choice(list(TABLES)), default="methods", show_default=True)
def main(folder: Path, table: str) -> None:
    scenes = sorted(path.parent for pattern in ("sensor.yaml", "*/sensor.yaml") for path in folder.glob(pattern))
    if not scenes:
        raise click.UsageError(f"{folder} holds no sensor.yaml")
    for settings in ({}, {"preset": "paper", "atoms": 16}):  # loads the compiled code, which is not to be timed
        score(scenes[0], scenes[0] / "reference.tif", settings)
    TABLES[table](scenes)


if __name__ == "__main__":
    main()
