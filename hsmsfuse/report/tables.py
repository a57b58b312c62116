"""A report's headline figures as rows of text, for the terminal and the page."""

from statistics import median
from typing import Any

from hsmsfuse.report.inputs import input_rows, size_of
from hsmsfuse.report.text import Rows, figure, figures

_LABELS = {"rmse": "RMSE", "sam": "SAM (deg)", "uiqi": "UIQI", "ergas": "ERGAS", "dd": "DD", "psnr": "PSNR (dB)"}


def _span(values: list[float | None]) -> str:
    known = [value for value in values if value is not None]
    return f"{median(known):.1f} dB (from {min(known):.1f} to {max(known):.1f})"


def scene_rows(report: dict[str, Any]) -> Rows:
    sensors = report["sensors"]

    def origin(key: str) -> str:
        return "estimated" if key in sensors["estimated"] else "given"

    psf = ", ".join(
        f"{key} {figures(value) if isinstance(value, list) else value}" for key, value in sensors["psf"].items()
    )
    agreement = "unknown" if sensors["agreement"] is None else f"{sensors['agreement']:.1%} of the MS's detail"
    curves = f"; curves {', '.join(sensors['srf_bands'])}" if sensors["srf_bands"] else ""
    return [
        *input_rows(report),
        ("Output", size_of(report["output"])),
        ("Ratio", f"{figures(sensors['ratio'], 4)}; rotation {sensors['rotation'] + 0.0:.1f} deg"),
        ("Shift", f"{sensors['shift'][0]:.2f} rows, {sensors['shift'][1]:.2f} columns of the MS ({origin('shift')})"),
        ("PSF", f"deviation {figures(sensors['psf_deviation'])} MS pixels; {psf} ({origin('psf')})"),
        ("SRF", f"{origin('srf')}{curves}"),
        ("MS gain", figures(sensors["ms_gain"], 4)),
        ("MS offset", figures(sensors["ms_offset"], 4)),
        ("HS SNR", f"{_span(sensors['snr_hs'])}, {origin('snr_hs')}"),
        ("MS SNR", f"{_span(sensors['snr_ms'])}, {origin('snr_ms')}"),
        ("Agreement", agreement),
    ]


def metric_rows(metrics: dict[str, Any]) -> Rows:
    return [(label, figure(metrics[key])) for key, label in _LABELS.items()]


def result_rows(report: dict[str, Any]) -> Rows:
    rows = [
        (f"{role.upper()} residual", f"{figure(fit['rmse'])} ({figure(fit['over_noise'], 3)} x its noise)")
        for role, fit in report["consistency"].items()
    ]
    rows += metric_rows(report["metrics"]) if report["metrics"] else []
    if wald := report["wald"]:
        for key in ("rmse", "sam"):
            rows.append((f"Wald {_LABELS[key]}", f"{figure(wald['fused'][key])} (cubic: {figure(wald['cubic'][key])})"))
    return [*rows, ("Time", f"{report['seconds']['total']:.1f} s")]
