"""A run's cube and report, written to files or returned."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hsmsfuse import pipeline
from hsmsfuse.base.cube import Band, Cube, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.image import open_image
from hsmsfuse.io.output import stac
from hsmsfuse.io.output.bands import AmongAllBands, band_numbers, output_bands
from hsmsfuse.io.output.description import Description, Origin
from hsmsfuse.io.output.encoding import Encoding, has_one_scale
from hsmsfuse.io.output.footprint import Footprint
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
from hsmsfuse.tiles.tally import Tally


def fuse_to_file(run: Run, target: Target, command: str | None = None) -> tuple[Report, str | None]:
    """Writes all of the target's files. Returns the report, and the page's thumbnail as a data URI."""
    outdated, chosen = target.outdated, output_bands(run.hs, run.config)
    check_targets(target.files + outdated, run.files, target.path if target.format == "Zarr" else None)
    rescaled = not _holds_scales(target, run.hs.bands)
    dtype = target.dtype or ("float32" if rescaled else None)
    nominal = run.ms.grid.cropped(relate(run.hs, run.ms, run.config, []).overlap())
    check_writable(target, nominal, len(chosen), dtype or run.hs.dtype)
    with staged(target.path.parent, outdated, near=target.path) as stage:
        whole = pipeline.fit(run.hs, run.ms, run.config, dtype, run.resources, run.progress)
        whole = replace(whole, encoding=whole.encoding.with_one_scale()) if rescaled else whole
        plan = for_bands(whole, chosen)
        cube = Description(plan.scene.grid, plan.encoding, _origin(run, plan, chosen))
        preview = Preview(plan.scene, whole.encoding) if target.with_page else None
        footprint = Footprint(cube.grid, cube.encoding)
        with ExitStack() as rasters:
            write_cube, write_quality = _writers(run, plan, cube.origin, target, stage, rasters)

            def write(window: Window, stored: np.ndarray) -> None:
                stored = stored[chosen] if preview and plan.encoding.chosen else stored
                write_cube(window, stored)
                footprint.add(window, stored)

            # The page shows whole spectra, so for its sake every band is expanded.
            tally = pipeline.apply(whole if preview else plan, run.progress, write, preview, write_quality)
        with open_image(stage / target.path.name) as fused:
            report = finished_report(run, plan, tally, fused, command)
        companions = {"quality": target.with_quality and target.quality, "stac": target.with_item and target.item}
        report["output"] |= {"path": str(target.path), "format": target.format}
        report["output"] |= {key: str(path) if path else None for key, path in companions.items()}
        if target.with_item and not run.hs.acquired:
            report["warnings"].append(f"{run.hs.name} states no time, so the STAC item spans from 1970 to now.")
        thumbnail = _write_page(stage / target.page.name, target, report, preview) if preview else None
        if target.with_item:
            quality = _quality(plan) if target.with_quality else None
            item = stac.make_item(target, cube, footprint.in_degrees(), run.names, quality, bool(thumbnail))
            (stage / target.item.name).write_text(stac.as_text(item), encoding="utf-8")
        (stage / target.report.name).write_text(to_json(report), encoding="utf-8")
        run.watch.check()
    return report, thumbnail


def fuse_to_array(run: Run, quality: bool = False) -> tuple[np.ndarray, Report, np.ndarray | None]:
    """For inputs that are arrays: physical values in float32 with NaN in gaps, the report, and the quality layers."""
    chosen = output_bands(run.hs, run.config)
    plan = for_bands(pipeline.fit(run.hs, run.ms, run.config, "float32", run.resources, run.progress), chosen)
    physical = [replace(band, scale=1.0, offset=0.0) for band in plan.encoding.bands]
    plan = replace(plan, encoding=replace(plan.encoding, nodata=np.nan, bands=physical))
    cube, write = blank_cube(plan)
    layers, write_quality = blank_cube(replace(plan, encoding=_quality(plan))) if quality else (None, None)
    tally = pipeline.apply(plan, run.progress, write, None, write_quality and with_sources(write_quality, plan.scene))
    report = finished_report(run, plan, tally, ArrayCube(cube, "the output", plan.scene.grid), None)
    run.watch.check()
    return cube, report, layers


def for_bands(plan: Plan, chosen: list[int]) -> Plan:
    """The same fit and the same tiles, so the same values, of these bands alone."""
    encoding = plan.encoding.only(chosen)
    if not any(band.good for band in encoding.bands):
        raise InputError(f"output_bands: {plan.scene.pair.hs.name} has no data in any of these bands. Choose others.")
    return replace(plan, encoding=encoding)


def finished_report(run: Run, plan: Plan, tally: Tally, fused: Cube | None, command: str | None) -> Report:
    """`fused` is the output, to be held against the reference."""
    if fused and plan.encoding.chosen:
        fused = AmongAllBands(fused, plan.encoding.chosen, len(run.hs.bands))
    report = run_report(run, plan, tally, fused)
    report["output"]["band_numbers"] = _numbers(run, output_bands(run.hs, run.config))
    return report | {"date": datetime.now(UTC).isoformat(timespec="seconds"), "command": command}


def _numbers(run: Run, chosen: list[int]) -> list[int]:
    numbers = band_numbers(run.hs, run.config)
    return [numbers[band] for band in chosen]


def _holds_scales(target: Target, bands: list[Band]) -> bool:
    """ENVI holds one scale for all bands, and Zarr one scale and one offset."""
    if target.format == "Zarr":
        return len({(band.scale, band.offset) for band in bands}) == 1
    return target.format != "ENVI" or has_one_scale(bands)


def _writers(
    run: Run, plan: Plan, origin: Origin, target: Target, stage: Path, rasters: ExitStack
) -> tuple[Write, Write | None]:
    scene = plan.scene

    def writer(raster: Target, encoding: Encoding) -> Write:
        form = scene.grid, encoding, plan.tiling.side, origin
        return rasters.enter_context(raster_writer(raster, stage, *form, run.resources, scene.warnings))

    write = writer(target, plan.encoding)
    return write, with_sources(writer(Target(target.quality), _quality(plan)), scene) if target.with_quality else None


def _quality(plan: Plan) -> Encoding:
    error, weight = QUALITY_BANDS
    bands = [Band(error, unit=plan.encoding.bands[0].unit), Band(weight), *source_bands(plan.scene)]
    return Encoding(np.dtype("float32"), np.nan, bands)


def _origin(run: Run, plan: Plan, chosen: list[int]) -> Origin:
    """Files go by their names alone, so that the cube is the same wherever they are kept."""
    names = {str(path): path.name for path in run.config.files()}

    def portable(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: portable(item) for key, item in value.items() if item is not None}
        return names.get(value, value) if isinstance(value, str) else value

    inputs = {role: list(map(without_folder, given)) for role, given in run.names.items()}
    return Origin(run.hs.acquired, inputs, portable(plan.scene.config.plain()), _numbers(run, chosen))


def _write_page(path: Path, target: Target, report: Report, preview: Preview) -> str | None:
    """Returns the thumbnail."""
    with page_may_fail(path, report):
        from hsmsfuse.report.page import scene_page

        html, thumbnail = scene_page(target.path.name, report, preview)
        path.write_text(html, encoding="utf-8", errors="backslashreplace")
        return thumbnail
    return None


@contextmanager
def page_may_fail(path: Path, report: Report) -> Iterator[None]:
    """A page that fails costs a warning, and never the output."""
    try:
        yield
    except Exception as error:
        path.unlink(missing_ok=True)
        report["warnings"].append(f"The page could not be made ({type(error).__name__}: {error}). The output is whole.")
