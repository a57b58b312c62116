"""The page's charts: spectra, errors by band, and the estimates. A chart that would have one point is left out."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hsmsfuse.report.document import Report
from hsmsfuse.report.pictures import Picture
from hsmsfuse.report.sheet import drawn
from hsmsfuse.report.tables import origin
from hsmsfuse.tiles.preview import Preview

_WIDE, _SMALL = (11, 3.2), (3.6, 2.9)

_SPECTRA = (
    "A dark, a middling and a bright pixel of the part above, each beside the HS pixel that holds it. They should "
    "have the same shape."
)
_SHADED = "The MS covers the shaded bands; in the others, fine detail is inferred and was not observed."
_UNSHADED = "Which bands the MS covers could not be told. In any that it lacks, fine detail is inferred."
_APPROXIMATE = "The MS's response was estimated, so the shading is approximate and may have stray bands."
_ERRORS = "In the cube's units. The further the cube's line lies under bicubic interpolation's, the better."
_RESIDUAL = "The cube, degraded to the HS's resolution, less the HS. It is near the noise on an ideal pair."
_PSF = "The weights with which an HS pixel sees the ground. The line runs from where its grid puts it, at +."
_OBJECTIVE = "What the fusion minimises. It should fall and level off."


class BandAxis:
    """The HS's bands along a chart's axis: in order of wavelength, and broken where some are missing."""

    def __init__(self, report: Report) -> None:
        hs = report["inputs"]["hs"]
        centres = np.array(hs["wavelengths"] or range(1, hs["bands"] + 1), float)
        placed = np.flatnonzero(centres > 0)
        self.label = "wavelength (nm)" if hs["wavelengths"] else "band"
        self.count, self.order = len(centres), placed[np.argsort(centres[placed])]
        self.centres = centres[self.order]
        steps = np.diff(self.centres)
        self.step = float(np.median(steps))
        self.breaks = np.flatnonzero((steps > 5 * self.step) & (len(steps) > 10)) + 1
        self.observed = np.array(report["quality"]["by_band"]["observed"])[self.order]

    def line(self, plot: Axes, values: Sequence[float | None] | np.ndarray, **style: Any) -> None:
        x, y = (np.insert(line, self.breaks, np.nan) for line in (self.centres, np.array(values, float)[self.order]))
        plot.plot(x, y, marker="o" if self.count < 15 else None, **style)
        plot.set_xlabel(self.label)
        plot.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))

    def shade_observed(self, plot: Axes) -> None:
        for part in np.split(np.arange(len(self.centres)), self.breaks):
            edges = np.flatnonzero(np.diff(np.r_[0, self.observed[part], 0]))
            for first, last in zip(part[edges[::2]], part[edges[1::2] - 1]):
                label = None if plot.patches else "covered by the MS"
                span = self.centres[first] - self.step / 2, self.centres[last] + self.step / 2
                plot.axvspan(*span, color="#e3e9f0", linewidth=0, label=label)


def band_charts(report: Report, preview: Preview) -> list[Picture]:
    if len(preview.scene.pair.hs_bands) < 2:
        return []
    bands, pictures = BandAxis(report), []
    if spectra := _spectra(preview, bands.count):
        note = f"{_SPECTRA} {_coverage_note(report)}"
        pictures.append(Picture("Spectra", drawn(partial(_draw_spectra, bands, spectra), _WIDE), note))
    return [*pictures, Picture("Predicted RMSE by band", drawn(partial(_draw_errors, bands, report), _WIDE), _ERRORS)]


def estimate_charts(report: Report, preview: Preview) -> list[Picture]:
    psf = drawn(partial(_draw_psf, preview), _SMALL)
    pictures = [Picture(f"The HS's PSF ({origin(report['sensors'], 'psf')})", psf, _PSF)]
    if len(preview.scene.pair.hs_bands) > 1:
        residual = drawn(partial(_draw_residual, BandAxis(report), report), _SMALL)
        pictures.append(Picture("HS residual by band", residual, _RESIDUAL))
    if len(report["objective"]) > 1:
        pictures.append(Picture("Objective", drawn(partial(_draw_objective, report["objective"]), _SMALL), _OBJECTIVE))
    return pictures


def _coverage_note(report: Report) -> str:
    if not any(report["quality"]["by_band"]["observed"]):
        return _UNSHADED
    return f"{_SHADED} {_APPROXIMATE}" if "srf" in report["sensors"]["estimated"] else _SHADED


def _spectra(preview: Preview, count: int) -> list[np.ndarray]:
    """A dark, a middling and a bright pixel, each as the HS's spectrum and the cube's over all `count` bands."""
    view = preview.spectra
    valid = np.isfinite(view.hs + view.fused).all(-1)
    pixels = np.full((valid.sum(), 2, count), np.nan)
    pixels[..., preview.scene.pair.hs_bands] = np.stack([view.hs[valid], view.fused[valid]], 1)
    ranked = np.argsort(view.fused[valid].sum(1))
    return [pixels[ranked[int(share * len(ranked))]] for share in (0.03, 0.5, 0.97) if len(ranked)]


def _draw_spectra(bands: BandAxis, spectra: list[np.ndarray], plot: Axes) -> None:
    bands.shade_observed(plot)
    for index, (hs, fused) in enumerate(spectra):
        bands.line(plot, fused, color=f"C{index}", label=None if index else "fused pixel")
        bands.line(plot, hs, color=f"C{index}", linestyle=":", label=None if index else "HS pixel")
    _legend_above(plot)


def _draw_errors(bands: BandAxis, report: Report, plot: Axes) -> None:
    expected = report["quality"]["by_band"]
    bands.shade_observed(plot)
    bands.line(plot, expected["expected_rmse"], label="this cube, predicted")
    bands.line(plot, expected["cubic_rmse"], color="grey", linestyle="--", label="bicubic, predicted")
    if report["metrics"]:
        bands.line(plot, report["metrics"]["by_band"]["rmse"], color="C3", label="this cube, against the reference")
    plot.set(ylabel="RMS error", ylim=0)
    _legend_above(plot)


def _draw_residual(bands: BandAxis, report: Report, plot: Axes) -> None:
    bands.line(plot, report["consistency"]["hs"]["by_band"]["rmse"], label="residual")
    bands.line(plot, report["sensors"]["hs_noise"], color="grey", linestyle=":", label="noise")
    plot.set(ylabel="RMS", ylim=0)
    _legend_above(plot)


def _draw_objective(objective: list[float], plot: Axes) -> None:
    plot.plot(range(1, len(objective) + 1), objective, "o-")
    plot.set_xlabel("step")
    plot.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_psf(preview: Preview, plot: Axes) -> None:
    sensors = preview.scene.sensors
    kernel, (down, across) = sensors.psf.kernel, sensors.geometry.shift
    height, width = np.array(kernel.shape) / 2
    plot.imshow(kernel, cmap="Blues", vmin=0, extent=(across - width, across + width, down + height, down - height))
    plot.plot([0, across], [0, down], "r-", marker="+", markevery=[0], markersize=12)
    plot.set_xlabel("MS pixels")


def _legend_above(plot: Axes) -> None:
    plot.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, borderaxespad=0)
