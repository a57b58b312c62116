"""A report's figures as rows of text, for the terminal and the page. `meanings` explains each label."""

from statistics import median
from typing import Any

from hsmsfuse.report.artefacts import artefact_rows
from hsmsfuse.report.inputs import input_rows, size_of
from hsmsfuse.report.text import Rows, figure, figures, percent, ranges, under_one_label

_LABELS = {"rmse": "RMSE", "sam": "SAM (deg)", "uiqi": "UIQI", "ergas": "ERGAS", "dd": "DD", "psnr": "PSNR (dB)"}
_WALD_LIMIT = "Wald's test flatters real pairs: it cannot see misregistration or the MS's fine-scale errors."


def scene_rows(report: dict[str, Any]) -> Rows:
    """What `inspect` prints."""
    return [*input_rows(report), ("Output", size_of(report["output"])), *sensor_rows(report)]


def result_rows(report: dict[str, Any]) -> Rows:
    """What `fuse` prints."""
    verdict = report["verdict"]
    return [
        *under_one_label("Verdict", [verdict["summary"], *verdict["reasons"]]),
        _expected_error(report["quality"]),
        *check_rows(report),
        *under_one_label("", [_WALD_LIMIT] if report["wald"] else []),
        ("Time", f"{report['seconds']['total']:.1f} s"),
    ]


def quality_rows(report: dict[str, Any]) -> Rows:
    quality, hs = report["quality"], report["inputs"]["hs"]
    covered, used = sum(quality["by_band"]["observed"]), hs["bands"] - len(hs["unused_bands"])
    return [
        ("Sharpened", f"{percent(quality['guide_weight'])} of the scene"),
        ("Cloud or change", f"{report['sensors']['disagreeing_share']:.1%} of the scene"),
        _expected_error(quality),
        ("Bands covered", f"{covered} of {used}" if covered else "unknown"),
    ]


def check_rows(report: dict[str, Any]) -> Rows:
    """The cube against its inputs, the reference and Wald's test."""
    rows = [
        (f"{role.upper()} residual", f"{figure(fit['rmse'])} ({figure(fit['over_noise'], 3)} x its noise)")
        for role, fit in report["consistency"].items()
    ]
    if (bias := report["quality"]["bias"])["p99"] is not None:
        rows.append(("Bias", f"{bias['p99']:.1%} at most on 99% of uniform ground; median {bias['median']:.1%}"))
    rows += metric_rows(report["metrics"]) if report["metrics"] else []
    if wald := report["wald"]:
        for key in ("rmse", "sam"):
            rows.append(
                (f"Wald {_LABELS[key]}", f"{figure(wald['fused'][key])} (bicubic: {figure(wald['cubic'][key])})")
            )
    return rows


def metric_rows(metrics: dict[str, Any]) -> Rows:
    return [(label, figure(metrics[key])) for key, label in _LABELS.items()]


def sensor_rows(report: dict[str, Any]) -> Rows:
    sensors = report["sensors"]
    agreement = (
        "unknown" if sensors["agreement"] is None else f"{sensors['agreement']:.1%} of the MS's high-pass variance"
    )
    return [
        ("Ratio", f"{figures(sensors['ratio'], 4)}; rotation {round(sensors['rotation'], 1) + 0.0:.1f} deg"),
        ("Shift", f"{_move(sensors['shift'])} of the MS ({origin(sensors, 'shift')})"),
        ("Local shift", _local_shift(report)),
        *_correction_rows(sensors),
        *artefact_rows(report),
        ("PSF", _psf(sensors)),
        ("Spectral response", _response(report)),
        ("MS gain", figures(sensors["ms_gain"], 4)),
        ("MS offset", figures(sensors["ms_offset"], 4)),
        ("HS signal to noise", f"{_span(sensors['snr_hs'])}, {origin(sensors, 'snr_hs')}"),
        ("MS signal to noise", f"{_span(sensors['snr_ms'])}, {origin(sensors, 'snr_ms')}"),
        ("Agreement", agreement),
        ("Unexplained variance", f"{sensors['model_error']:.3f} of the high-pass variance"),
    ]


def origin(sensors: dict[str, Any], key: str) -> str:
    """Where the value of a config key came from."""
    return next((word for word in ("assumed", "estimated") if key in sensors[word]), "given")


def _expected_error(quality: dict[str, Any]) -> tuple[str, str]:
    fused, cubic = figure(quality["expected_rmse"], 3), figure(quality["cubic_rmse"], 3)
    return "Predicted RMSE", f"{fused} (bicubic interpolation: {cubic})"


def _local_shift(report: dict[str, Any]) -> str:
    sensors = report["sensors"]
    size = sensors["local_shift"]
    if size["most"]:
        return f"{size['rms']:.2f} MS pixels RMS, {size['most']:.2f} at most"
    if not report["settings"]["local_shift"]:
        return "not looked for"
    return "none found" if sensors["matched"] else "none (assumed)"


def _correction_rows(sensors: dict[str, Any]) -> Rows:
    """A row for each degradation that was found, and none for the others."""
    jitter, tone = sensors["jitter"], sensors["ms_tone"]
    jitters = [f"moves of {jitter['shift']:.2f} HS pixels"] if jitter["shift"] else []
    jitters += [f"a PSF variance that varies by {jitter['blur']:.3f} squared HS pixels"] if jitter["blur"] else []
    groups = [f"{_bands(group['bands'])}: {_move(group['offset'])} of the HS" for group in sensors["hs_groups"]]
    moved = [
        f"band {band}: {_move(move)} of the MS"
        for band, move in enumerate(sensors["ms_band_shifts"], 1)
        if any(round(part, 2) for part in move)
    ]
    coarser = [
        f"{_bands(group['bands'])}: pixels {figure(max(group['factor']), 3)} times as large"
        + (", upsampled in the file" if group["upsampled"] else "")
        for group in sensors["ms_groups"]
    ]
    return [
        *under_one_label("Jitter", ["; ".join(jitters)] if jitters else []),
        *under_one_label("HS band group", groups),
        *under_one_label("MS band shift", moved),
        *under_one_label("Coarser MS bands", coarser),
        *under_one_label("MS tone", [f"radiance is the value to the power {tone:.2f}"] if tone != 1 else []),
        *under_one_label("Haze", ["found, and taken out of the MS"] if sensors["haze"] else []),
    ]


def _psf(sensors: dict[str, Any]) -> str:
    shape = [
        str(value) if isinstance(value, str) else f"{key} {figures(value if isinstance(value, list) else [value])}"
        for key, value in sensors["psf"].items()
    ]
    return f"sigma {figures(sensors['psf_deviation'])} MS pixels ({origin(sensors, 'psf')}); {'; '.join(shape)}"


def _response(report: dict[str, Any]) -> str:
    sensors = report["sensors"]
    source = origin(sensors, "srf")
    if source == "given" and report["settings"]["srf"] is None:
        source = "the product's own"
    return f"{source}; curves {', '.join(sensors['srf_bands'])}" if sensors["srf_bands"] else source


def _bands(numbers: list[int]) -> str:
    return f"{'band' if len(numbers) == 1 else 'bands'} {ranges(numbers)}"


def _move(move: list[float]) -> str:
    down, across = (round(part, 2) + 0.0 for part in move)  # never -0.00
    return f"{down:.2f} rows, {across:.2f} columns"


def _span(values: list[float | None]) -> str:
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return f"{known[0]:.1f} dB" if known else "unknown"
    return f"{median(known):.1f} dB (from {min(known):.1f} to {max(known):.1f})"
