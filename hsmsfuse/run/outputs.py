"""A run's cube and report, written to files or returned."""

from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hsmsfuse import pipeline
from hsmsfuse.base.cube import Band
from hsmsfuse.io.image import open_image
from hsmsfuse.io.output.description import Origin
from hsmsfuse.io.output.encoding import Encoding, has_one_scale
from hsmsfuse.io.output.staging import check_targets, staged
from hsmsfuse.io.output.target import QUALITY_BANDS, Target
from hsmsfuse.io.output.trial import check_writable
from hsmsfuse.io.output.writer import Write, raster_writer
from hsmsfuse.io.paths import without_folder
from hsmsfuse.io.rasters.stored import ArrayCube
from hsmsfuse.mosaic.quality import source_bands, with_sources
from hsmsfuse.report.document import Report, to_json
from hsmsfuse.run.inputs import Run
from hsmsfuse.run.summary import run_report
from hsmsfuse.sensors.relation import relate
from hsmsfuse.tiles.plan import Plan, blank_cube
from hsmsfuse.tiles.preview import Preview


def fuse_to_file(run: Run, target: Target, command: str | None = None) -> tuple[Report, str | None]:
    """Writes all of the target's files. Returns the report, and the page's thumbnail as a data URI."""
    outdated, envi = target.outdated, target.format == "ENVI"
    check_targets(target.files + outdated, run.files)
    dtype = target.dtype or ("float32" if envi and not has_one_scale(run.hs.bands) else None)
    nominal = run.ms.grid.cropped(relate(run.hs, run.ms, run.config, []).overlap())
    check_writable(target, nominal, len(run.hs.bands), dtype or run.hs.dtype)
    with staged(target.path.parent, outdated, near=target.path) as stage:
        plan = pipeline.fit(run.hs, run.ms, run.config, dtype, run.resources, run.progress)
        plan = replace(plan, encoding=plan.encoding.with_one_scale()) if envi else plan
        preview = Preview(plan.scene, plan.encoding) if target.with_page else None
        with ExitStack() as rasters:
            write, write_quality = _writers(run, plan, target, stage, rasters)
            tally = pipeline.apply(plan, run.progress, write, preview, write_quality)
        with open_image(stage / target.path.name) as fused:
            report = _dated(run_report(run, plan, tally, fused), command)
        quality = str(target.quality) if target.with_quality else None
        report["output"] |= {"path": str(target.path), "format": target.format, "quality": quality}
        thumbnail = _write_page(stage / target.page.name, target, report, preview) if preview else None
        (stage / target.report.name).write_text(to_json(report), encoding="utf-8")
        run.watch.check()
    return report, thumbnail


def fuse_to_array(run: Run, quality: bool = False) -> tuple[np.ndarray, Report, np.ndarray | None]:
    """For inputs that are arrays: physical values in float32 with NaN in gaps, the report, and the quality layers."""
    plan = pipeline.fit(run.hs, run.ms, run.config, "float32", run.resources, run.progress)
    physical = [replace(band, scale=1.0, offset=0.0) for band in plan.encoding.bands]
    plan = replace(plan, encoding=replace(plan.encoding, nodata=np.nan, bands=physical))
    cube, write = blank_cube(plan)
    layers, write_quality = blank_cube(replace(plan, encoding=_quality(plan))) if quality else (None, None)
    tally = pipeline.apply(plan, run.progress, write, None, write_quality and with_sources(write_quality, plan.scene))
    report = run_report(run, plan, tally, ArrayCube(cube, "the output", plan.scene.grid))
    run.watch.check()
    return cube, _dated(report, None), layers


def _writers(run: Run, plan: Plan, target: Target, stage: Path, rasters: ExitStack) -> tuple[Write, Write | None]:
    scene, origin = plan.scene, _origin(run, plan)

    def writer(raster: Target, encoding: Encoding) -> Write:
        form = scene.grid, encoding, plan.tiling.side, origin
        return rasters.enter_context(raster_writer(raster, stage, *form, run.resources, scene.warnings))

    write = writer(target, plan.encoding)
    return write, with_sources(writer(Target(target.quality), _quality(plan)), scene) if target.with_quality else None


def _quality(plan: Plan) -> Encoding:
    error, weight = QUALITY_BANDS
    bands = [Band(error, unit=plan.encoding.bands[0].unit), Band(weight), *source_bands(plan.scene)]
    return Encoding(np.dtype("float32"), np.nan, bands)


def _origin(run: Run, plan: Plan) -> Origin:
    """Files go by their names alone, so that the cube is the same wherever they are kept."""
    names = {str(path): path.name for path in run.config.files()}

    def portable(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: portable(item) for key, item in value.items() if item is not None}
        return names.get(value, value) if isinstance(value, str) else value

    inputs = {role: list(map(without_folder, given)) for role, given in run.names.items()}
    return Origin(run.hs.acquired, inputs, portable(plan.scene.config.plain()))


def _dated(report: Report, command: str | None) -> Report:
    return report | {"date": datetime.now(UTC).isoformat(timespec="seconds"), "command": command}


def _write_page(path: Path, target: Target, report: Report, preview: Preview) -> str | None:
    """Returns the thumbnail. A page that fails costs a warning, and never the cube."""
    try:
        from hsmsfuse.report.page import scene_page

        html, thumbnail = scene_page(target.path.name, report, preview)
        path.write_text(html, encoding="utf-8", errors="backslashreplace")
    except Exception as error:
        path.unlink(missing_ok=True)
        report["warnings"].append(f"The page could not be made ({type(error).__name__}: {error}). The cube is whole.")
        return None
    return thumbnail
