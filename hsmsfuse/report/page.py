"""One scene's self-contained HTML page."""

import base64
import io

import numpy as np
from matplotlib import image as mpl_image
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hsmsfuse.base.config.keys import METHOD_KEYS
from hsmsfuse.report.document import Report
from hsmsfuse.report.tables import result_rows, scene_rows
from hsmsfuse.report.templates import render
from hsmsfuse.report.text import figure
from hsmsfuse.tiles.preview import Preview, View

_TRUE, _FALSE = [0, 1, 2], [3, 0, 1]  # of the preview's red, green, blue and near infrared


def scene_page(name: str, report: Report, preview: Preview) -> tuple[str, str]:
    """The page, and a thumbnail as a data URI."""
    colour = "True colour" if preview.true_colour else "Three early bands"
    pictures = [
        (colour, _panels(preview.overview, _TRUE)),
        ("False colour", _panels(preview.overview, _FALSE)),
        (
            f"Full resolution, from MS pixel {preview.crop.rows[0]}, {preview.crop.columns[0]}",
            _panels(preview.crop, _TRUE),
        ),
    ]
    settings = {key: report["settings"][key] for key in (key.rstrip("_") for key in METHOD_KEYS)}
    html = render(
        "scene.html",
        name=name,
        warnings=report["warnings"],
        results=result_rows(report),
        scene=scene_rows(report),
        pictures=pictures,
        charts=_charts(report, preview),
        settings=" · ".join(f"{key} {figure(v) if isinstance(v, float) else v}" for key, v in settings.items() if v),
    )
    fused = preview.overview.images["fused"][..., _TRUE]
    step = -(-max(fused.shape) // 120)
    return html, _picture(fused[::step, ::step], fused)


def _uri(content: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _picture(image: np.ndarray, basis: np.ndarray) -> str:
    """Stretched between the 2nd and 98th percentiles of `basis`, and clear in gaps."""
    known = basis[np.isfinite(basis).all(-1)]
    low, high = np.percentile(known, [2, 98], axis=0) if len(known) else (0, 1)
    colours = np.nan_to_num((image - low) / np.maximum(high - low, 1e-30)).clip(0, 1) ** 0.8
    content = io.BytesIO()
    mpl_image.imsave(content, np.dstack([colours, np.isfinite(image).all(-1)]), format="png")
    return _uri(content)


def _panels(view: View, channels: list[int]) -> list[tuple[str, str]]:
    hs, ms, fused = (view.images[key][..., channels] for key in ("hs", "ms", "fused"))
    return [("HS", _picture(hs, fused)), ("MS", _picture(ms, ms)), ("Fused", _picture(fused, fused))]


def _charts(report: Report, preview: Preview) -> str:
    sheet = Figure((12, 9.5), layout="constrained")
    axes = sheet.subplot_mosaic("SSM;BBM;CNP", width_ratios=[1, 1, 1.15])
    wavelengths = report["inputs"]["hs"]["wavelengths"]
    axis = np.array(wavelengths or range(1, report["inputs"]["hs"]["bands"] + 1), float)

    def by_band(plot: Axes, values: object, **style: object) -> None:
        """In order of wavelength, and broken where bands are missing."""
        order = np.argsort(axis)
        steps = np.diff(axis[order])
        gaps = np.flatnonzero(steps > 5 * np.median(steps) if len(steps) > 10 else []) + 1
        x, y = (np.insert(np.array(line, float)[order], gaps, np.nan) for line in (axis, values))
        plot.plot(x, y, marker="o" if len(axis) < 15 else None, **style)  # type: ignore[arg-type]
        plot.set_xlabel("wavelength (nm)" if wavelengths else "band")

    hs, fused = (preview.spectra.images[key].reshape(-1, len(preview.spectra.hs_bands)) for key in ("hs", "fused"))
    valid = np.flatnonzero(np.isfinite(hs + fused).all(1))
    ranked = valid[np.argsort(fused[valid].sum(1))]
    for index, pixel in enumerate(
        ranked[(np.array([0.03, 0.5, 0.97]) * len(ranked)).astype(int)] if len(ranked) else []
    ):
        for cube, label, style in [(hs, "HS pixel", ":"), (fused, "fused pixel", "-")]:
            spectrum = np.full(len(axis), np.nan)
            spectrum[preview.scene.pair.hs_bands] = cube[pixel]
            by_band(axes["S"], spectrum, color=f"C{index}", linestyle=style, label=None if index else label)
    axes["S"].set_title("A dark, a middling and a bright pixel of the crop")
    if len(ranked):
        axes["S"].legend()

    if report["metrics"]:
        by_band(axes["B"], report["metrics"]["by_band"]["rmse"], color="C3", label="error against the reference")
    by_band(axes["B"], report["consistency"]["hs"]["by_band"]["rmse"], label="residual against the HS")
    by_band(axes["B"], report["sensors"]["hs_noise"], color="grey", linestyle=":", label="HS noise")
    axes["B"].set(title="RMS by band", ylim=0)
    axes["B"].legend()

    shown = axes["M"].imshow(preview.overview.images["disagreement"][..., 0], cmap="magma", vmin=0, vmax=6)
    axes["M"].set(title="Where the result disagrees with the MS", xticks=[], yticks=[])
    sheet.colorbar(shown, label="residual over its expected size", location="bottom", extend="max")

    axes["C"].plot(range(1, len(report["objective"]) + 1), report["objective"], "o-")
    axes["C"].set(title="Objective", xlabel="U step", xlim=(0.5, max(len(report["objective"]), 1) + 0.5))
    axes["C"].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    by_band(axes["N"], report["sensors"]["snr_hs"])
    axes["N"].set_title("HS SNR (dB)")
    _draw_psf(axes["P"], preview)
    content = io.BytesIO()
    sheet.savefig(content, format="png", dpi=90)
    return _uri(content)


def _draw_psf(plot: Axes, preview: Preview) -> None:
    sensors = preview.scene.sensors
    kernel, (down, across) = sensors.psf.kernel, sensors.geometry.shift
    height, width = np.array(kernel.shape) / 2
    plot.imshow(kernel, cmap="Blues", vmin=0, extent=(across - width, across + width, down + height, down - height))
    plot.plot([0, across], [0, down], "r-", marker="+", markevery=[0], markersize=12)
    plot.set(title="PSF, and its shift from + (MS pixels)")
