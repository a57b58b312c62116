"""Internal. A whole run, from inputs to the cube and its report."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from hsmsfuse import engine
from hsmsfuse.config import Config
from hsmsfuse.cube import Cube
from hsmsfuse.io.paths import Source
from hsmsfuse.io.raster import open_image
from hsmsfuse.io.staging import check_targets, staged
from hsmsfuse.io.stored import ArrayCube
from hsmsfuse.io.target import Target
from hsmsfuse.io.writer import check_writable, raster_writer
from hsmsfuse.progress import Progress
from hsmsfuse.quality import metrics
from hsmsfuse.quality.consistency import Tally, consistency
from hsmsfuse.quality.preview import Preview
from hsmsfuse.quality.report import Report, describe_scene, jsonable, to_json
from hsmsfuse.resources import Resources
from hsmsfuse.sensors.geometry import relate
from hsmsfuse.wald import wald_test

Image = Source | np.ndarray


@dataclass(frozen=True)
class Run:
    """The open inputs, and how they are to be fused."""

    hs: Cube
    ms: Cube
    reference: Cube | None
    config: Config
    resources: Resources
    progress: Progress
    wald: bool
    started: float

    @property
    def files(self) -> list[Path]:
        cubes = filter(None, (self.hs, self.ms, self.reference))
        return [file for cube in cubes for file in cube.files] + self.config.files()


@contextmanager
def open_run(
    hs: Image,
    ms: Image,
    reference: Image | None,
    config: Config,
    resources: Resources,
    progress: Progress | None = None,
    wald: bool = False,
) -> Iterator[Run]:
    started = perf_counter()
    with engine.limited(resources), ExitStack() as opened:
        cubes = [opened.enter_context(open_image(image, config, role)) for image, role in [(hs, "hs"), (ms, "ms")]]
        truth = None
        if reference is not None:
            truth = opened.enter_context(open_image(reference))
            if config.hs_bands and len(truth.bands) == cubes[0].file_bands:
                truth = opened.enter_context(open_image(reference, Config(hs_bands=config.hs_bands), "hs"))
            metrics.placement(cubes[1].grid, "the output", len(cubes[0].bands), truth)
        yield Run(cubes[0], cubes[1], truth, config, resources, progress or Progress(resources.workers), wald, started)


def fuse_to_file(run: Run, target: Target, page: bool = False) -> tuple[Report, str | None]:
    """Writes the cube, the report and perhaps the page. Returns the report, and the page's thumbnail as a data URI."""
    check_targets(target.files + target.outdated, run.files)
    nominal = run.ms.grid.cropped(relate(run.hs, run.ms, run.config, []).overlap())
    check_writable(target, nominal, len(run.hs.bands), target.dtype or run.hs.dtype)
    with staged(target.path.parent, target.outdated) as stage:
        plan = engine.fit(run.hs, run.ms, run.config, target.dtype, run.resources, run.progress)
        preview = Preview(plan.scene, plan.encoding) if page else None
        with raster_writer(target, stage, plan.scene.grid, plan.encoding, plan.tiling.side) as write:
            tally = engine.apply(plan, run.progress, write, preview)
        with open_image(stage / target.path.name) as fused:
            report = _report(run, plan, tally, fused)
        report["output"] |= {"path": str(target.path), "format": target.format}
        thumbnail = None
        if preview:
            from hsmsfuse.quality.page import scene_page

            html, thumbnail = scene_page(target.path.name, report, preview)
            (stage / target.page.name).write_text(html, encoding="utf-8", errors="backslashreplace")
        (stage / target.report.name).write_text(to_json(report), encoding="utf-8")
    return report, thumbnail


def fuse_to_array(run: Run) -> tuple[np.ndarray, Report]:
    """For inputs that are arrays: float32, with NaN in gaps."""
    plan = engine.fit(run.hs, run.ms, run.config, "float32", run.resources, run.progress)
    plan = replace(plan, encoding=replace(plan.encoding, nodata=np.nan))
    cube, write = engine.blank_cube(plan)
    tally = engine.apply(plan, run.progress, write)
    return cube, _report(run, plan, tally, ArrayCube(cube, "the output"))


def _report(run: Run, plan: engine.Plan, tally: Tally, fused: Cube) -> Report:
    scene, sensors, pair = plan.scene, plan.scene.sensors, plan.scene.pair
    clipped = tally.clipped / (tally.ms_pixels * len(pair.hs_bands))
    if clipped > 1e-3:
        scene.warnings.append(
            f"{clipped:.1%} of the values were clipped to {plan.encoding.dtype}. Try --dtype float32."
        )
    results: Report = {"metrics": None, "wald": None}
    if run.reference:
        with run.progress.stage("metrics"):
            results["metrics"] = metrics.evaluate(fused, run.reference, sensors.geometry.mean_ratio)
    if run.wald:
        with run.progress.stage("wald"):
            results["wald"] = wald_test(scene, run.config, run.resources)
    report = describe_scene(scene) | results
    report["output"] |= {
        "dtype": plan.encoding.dtype.name,
        "nodata": plan.encoding.nodata,
        "valid_pixels": tally.ms_pixels,
        "clipped_values": tally.clipped,
        "tiles": len(plan.tiling.cores),
        "workers": plan.tiling.workers,
    }
    report["objective"] = tally.objective
    report["consistency"] = {
        "hs": consistency(tally.hs_squares, tally.hs_pixels, sensors.hs_noise, pair.hs_bands, len(pair.hs.bands)),
        "ms": consistency(tally.ms_squares, tally.ms_pixels, sensors.ms_noise, pair.ms_bands, len(pair.ms.bands)),
    }
    residual, signal = report["consistency"]["hs"], np.sqrt(np.mean(sensors.hs_noise**2 * 10 ** (sensors.hs_snr / 10)))
    if residual["over_noise"] > 3 and residual["rmse"] > 0.05 * signal:
        scene.warnings.append(
            f"Reduced again, the result is {residual['rmse'] / signal:.0%} off the HS. Check subspace, lambda and psf."
        )
    report["seconds"] = run.progress.seconds | {"total": perf_counter() - run.started}
    return jsonable(report)
