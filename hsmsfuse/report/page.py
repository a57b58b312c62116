"""One scene's self-contained HTML page, which answers: can I use this cube?"""

from hsmsfuse.base.config.keys import METHOD_KEYS
from hsmsfuse.report.charts import band_charts, estimate_charts
from hsmsfuse.report.document import Report
from hsmsfuse.report.inputs import input_rows, size_of
from hsmsfuse.report.maps import maps
from hsmsfuse.report.meanings import explained
from hsmsfuse.report.pictures import picture_rows, thumbnail
from hsmsfuse.report.tables import check_rows, quality_rows, sensor_rows
from hsmsfuse.report.templates import render
from hsmsfuse.report.text import Rows, figure
from hsmsfuse.tiles.preview import Preview


def scene_page(name: str, report: Report, preview: Preview) -> tuple[str, str]:
    """The page, and a thumbnail as a data URI."""
    html = render(
        "scene.html",
        name=name,
        verdict=report["verdict"],
        warnings=report["warnings"],
        quality=explained(quality_rows(report)),
        maps=maps(preview),
        pictures=picture_rows(preview),
        band_charts=band_charts(report, preview),
        checks=explained(check_rows(report)),
        sensors=explained(sensor_rows(report)),
        estimate_charts=estimate_charts(report, preview),
        run=run_rows(report),
    )
    return html, thumbnail(preview)


def run_rows(report: Report) -> Rows:
    method = {key: report["settings"][key] for key in (key.rstrip("_") for key in METHOD_KEYS)}
    settings = ", ".join(f"{key}: {_setting(value)}" for key, value in method.items() if value is not None)
    return [
        *input_rows(report),
        ("Output", size_of(report["output"])),
        *[(key.capitalize(), report[key]) for key in ("date", "command") if report.get(key)],
        ("Time", f"{report['seconds']['total']:.1f} s"),
        ("Method's config", settings),
    ]


def _setting(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return figure(value) if isinstance(value, float) else str(value)
