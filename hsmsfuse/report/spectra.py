"""The page of an extraction: each feature's fused spectrum beside the HS's own."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hsmsfuse.report.charts import BandAxis
from hsmsfuse.report.document import Report
from hsmsfuse.report.meanings import explained
from hsmsfuse.report.page import run_rows
from hsmsfuse.report.pictures import Picture
from hsmsfuse.report.sheet import drawn
from hsmsfuse.report.tables import check_rows, quality_rows, sensor_rows
from hsmsfuse.report.templates import render
from hsmsfuse.report.text import figure

_SIZE = 3.6, 2.4


@dataclass(frozen=True)
class Plot:
    name: str
    fused: np.ndarray  # over all of the HS's bands, with NaN in those that were left out
    hs: np.ndarray
    pixels: int
    uncertainty: float
    weight: float


def spectra_page(name: str, report: Report, plots: list[Plot]) -> str:
    features = report["features"]
    return render(
        "spectra.html",
        name=name,
        verdict=report["verdict"],
        warnings=report["warnings"],
        quality=explained(quality_rows(report)),
        spectra=[Picture(plot.name, drawn(partial(_draw, report, plot), _SIZE), _note(plot)) for plot in plots],
        with_data=features["count"] - len(features["empty"]),
        band_charts=[],
        checks=explained(check_rows(report)),
        sensors=explained(sensor_rows(report)),
        estimate_charts=[],
        run=[("Features", features["path"]), *(row for row in run_rows(report) if row[0] != "Output")],
    )


def _note(plot: Plot) -> str:
    pixels = "1 pixel" if plot.pixels == 1 else f"{plot.pixels} pixels"
    return f"{pixels}, predicted uncertainty {figure(plot.uncertainty, 2)}, MS weight {plot.weight:.2f}"


def _draw(report: Report, plot: Plot, axes: Axes) -> None:
    bands = BandAxis(report)
    bands.shade_observed(axes)
    bands.line(axes, plot.hs, color="#444", linestyle=":")
    bands.line(axes, plot.fused, color="C0")
    if report["settings"]["output_bands"]:  # a band that stands alone makes no line
        axes.plot(bands.centres, plot.fused[bands.order], ".", color="C0", markersize=4)
    axes.locator_params(axis="x", nbins=5)
