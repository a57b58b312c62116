"""A run's cube and report, written to files or returned."""

from dataclasses import replace

import numpy as np

from hsmsfuse import pipeline
from hsmsfuse.io.image import open_image
from hsmsfuse.io.output.staging import check_targets, staged
from hsmsfuse.io.output.target import Target
from hsmsfuse.io.output.writer import check_writable, raster_writer
from hsmsfuse.io.rasters.stored import ArrayCube
from hsmsfuse.report.document import Report, to_json
from hsmsfuse.run.inputs import Run
from hsmsfuse.run.summary import run_report
from hsmsfuse.sensors.relation import relate
from hsmsfuse.tiles.preview import Preview


def fuse_to_file(run: Run, target: Target, page: bool = False) -> tuple[Report, str | None]:
    """Writes the cube, the report and perhaps the page. Returns the report, and the page's thumbnail as a data URI."""
    check_targets(target.files + target.outdated, run.files)
    nominal = run.ms.grid.cropped(relate(run.hs, run.ms, run.config, []).overlap())
    check_writable(target, nominal, len(run.hs.bands), target.dtype or run.hs.dtype)
    with staged(target.path.parent, target.outdated) as stage:
        plan = pipeline.fit(run.hs, run.ms, run.config, target.dtype, run.resources, run.progress)
        preview = Preview(plan.scene, plan.encoding) if page else None
        with raster_writer(target, stage, plan.scene.grid, plan.encoding, plan.tiling.side) as write:
            tally = pipeline.apply(plan, run.progress, write, preview)
        with open_image(stage / target.path.name) as fused:
            report = run_report(run, plan, tally, fused)
        report["output"] |= {"path": str(target.path), "format": target.format}
        thumbnail = None
        if preview:
            from hsmsfuse.report.page import scene_page

            html, thumbnail = scene_page(target.path.name, report, preview)
            (stage / target.page.name).write_text(html, encoding="utf-8", errors="backslashreplace")
        (stage / target.report.name).write_text(to_json(report), encoding="utf-8")
    return report, thumbnail


def fuse_to_array(run: Run) -> tuple[np.ndarray, Report]:
    """For inputs that are arrays: float32, with NaN in gaps."""
    plan = pipeline.fit(run.hs, run.ms, run.config, "float32", run.resources, run.progress)
    plan = replace(plan, encoding=replace(plan.encoding, nodata=np.nan))
    cube, write = pipeline.blank_cube(plan)
    tally = pipeline.apply(plan, run.progress, write)
    return cube, run_report(run, plan, tally, ArrayCube(cube, "the output"))
