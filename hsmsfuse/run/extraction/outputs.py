"""An extraction from its start to its table, report and page."""

from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

import numpy as np
import shapely

from hsmsfuse import pipeline
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.features.layer import Layer
from hsmsfuse.io.output.bands import output_bands
from hsmsfuse.io.output.staging import check_targets, staged
from hsmsfuse.io.output.table import write_csv, write_workbook
from hsmsfuse.io.output.target import Target
from hsmsfuse.report.document import Report, to_json
from hsmsfuse.run.extraction.means import Means, hs_spectrum, zonal_means
from hsmsfuse.run.extraction.rows import Spectra
from hsmsfuse.run.extraction.zones import Zone, shapes_on_grid, zone_of
from hsmsfuse.run.inputs import Run
from hsmsfuse.run.outputs import finished_report, for_bands, page_may_fail
from hsmsfuse.sensors.relation import relate
from hsmsfuse.tiles.plan import Plan

_MAX_BUFFER = 1e6
_PLOTTED, _NAMED = 24, 5  # features on the page, and in a warning


def extract_spectra(
    run: Run, layer: Layer, buffer: float, target: Target | None, command: str | None = None
) -> tuple[Spectra, Report]:
    """Writes the target's files, if there is one. All that can be refused is refused before the fit."""
    if not 0 <= buffer <= _MAX_BUFFER:
        raise InputError(f"--buffer: {buffer:g} is not a radius from 0 to {_MAX_BUFFER:.0f} metres.")
    chosen, geometry = output_bands(run.hs, run.config), relate(run.hs, run.ms, run.config, [])
    shapes = shapes_on_grid(layer, geometry.ms if geometry.georeferenced else run.ms.grid, run.ms.name, buffer)
    if target:
        check_targets(target.files + target.outdated, run.files + layer.files)
    with staged(target.path.parent, target.outdated, near=target.path) if target else nullcontext() as stage:
        plan = for_bands(pipeline.fit(run.hs, run.ms, run.config, None, run.resources, run.progress), chosen)
        zones = [zone_of(shape, plan.scene.area) for shape in shapes]
        means = zonal_means(plan, zones, run.progress)
        plan.scene.warnings.extend(_warnings(layer, zones, means))
        report = finished_report(run, plan, means.tally, None, command)
        spectra = Spectra(layer, means, plan.encoding.bands, report["output"]["band_numbers"])
        report["output"] |= {"tiles": means.windows, "path": None, "format": None, "quality": None, "stac": None}
        report["features"] = {
            "path": str(layer.path),
            "crs": layer.crs.to_string() if layer.crs else None,
            "buffer": buffer,
            "count": len(zones),
            "empty": (np.flatnonzero(means.pixels == 0) + 1).tolist(),
            "partial": (np.flatnonzero(means.is_partial) + 1).tolist(),
        }
        if target and stage:
            report["output"] |= {"path": str(target.path), "format": target.format}
            write = write_csv if target.format == "CSV" else write_workbook
            write(stage / target.path.name, chain([spectra.titles], spectra.rows()))
            if target.with_page:
                _write_page(stage / target.page.name, target, report, plan, spectra, zones)
            (stage / target.report.name).write_text(to_json(report), encoding="utf-8")
        run.watch.check()
    return spectra, report


def _warnings(layer: Layer, zones: list[Zone | None], means: Means) -> Iterator[str]:
    has_shape = ~(shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes))
    inside = np.array([zone is not None for zone in zones])
    for which, problem in [
        (~has_shape, "No coordinates, so no spectrum"),
        (has_shape & ~inside, "Outside the scene, so no spectrum"),
        (inside & (means.pixels == 0), "On pixels with no data, so no spectrum"),
        (means.is_partial, "Partly outside the scene or on pixels with no data, so the mean is of the rest"),
    ]:
        if count := which.sum():
            names = ", ".join(repr(layer.ids[at])[:40] for at in np.flatnonzero(which)[:_NAMED])
            yield f"{problem}: {count} of {len(zones)} features ({names}{', ...' if count > _NAMED else ''})."
    if has_shape.any() and not inside.any():
        taken = f"in {layer.crs.to_string()[:40]}" if layer.crs else "in the MS's coordinates"
        yield f"{layer.path} was read as being {taken}. If that is wrong, give --crs."


def _write_page(
    path: Path, target: Target, report: Report, plan: Plan, spectra: Spectra, zones: list[Zone | None]
) -> None:
    with page_may_fail(path, report):
        from hsmsfuse.report.spectra import Plot, spectra_page

        means, scene, plots = spectra.means, plan.scene, []
        for at in np.flatnonzero(means.pixels)[:_PLOTTED]:
            zone, (fused, hs) = zones[at], np.full((2, len(scene.pair.hs.bands)), np.nan)
            assert zone is not None
            fused[plan.encoding.chosen or slice(None)] = means.spectra[at]
            hs[scene.pair.hs_bands] = hs_spectrum(scene, zone)[scene.pair.hs_bands]
            figures = int(means.pixels[at]), means.uncertainty[at], means.weight[at]
            plots.append(Plot(str(spectra.layer.ids[at]), fused, hs, *figures))
        path.write_text(spectra_page(target.path.name, report, plots), encoding="utf-8", errors="backslashreplace")
