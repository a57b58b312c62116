"""A report's headline figures as rows of text, for the terminal and the page."""

from statistics import median
from typing import Any

Rows = list[tuple[str, str]]

_LABELS = {"rmse": "RMSE", "sam": "SAM (deg)", "uiqi": "UIQI", "ergas": "ERGAS", "dd": "DD", "psnr": "PSNR (dB)"}


def figure(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def _figures(values: list[float | None], digits: int = 3) -> str:
    return ", ".join(figure(value, digits) for value in values)


def _span(values: list[float | None]) -> str:
    known = [value for value in values if value is not None]
    return f"{median(known):.1f} dB (from {min(known):.1f} to {max(known):.1f})"


def _size(image: dict[str, Any]) -> str:
    crs = image["crs"] if image["crs"] is None or len(image["crs"]) < 30 else "its own CRS"
    place = "not georeferenced" if image["transform"] is None else crs or "no CRS"
    return f"{image['rows']} x {image['columns']} pixels, {image['bands']} bands, {image['dtype']}, {place}"


def input_rows(report: dict[str, Any]) -> Rows:
    rows = []
    for role, image in report["inputs"].items():
        notes = [f"{min(image['wavelengths']):g} to {max(image['wavelengths']):g} nm"] if image["wavelengths"] else []
        notes += [f"scale {_figures(sorted(set(image['scale']))[:4])}"] if set(image["scale"]) != {1} else []
        notes += [f"nodata {image['nodata']:g}"] if image["nodata"] is not None else []
        notes += [f"unused bands {_figures(image['unused_bands'], 4)}"] if image["unused_bands"] else []
        notes += [f"{image['valid_pixels']} valid pixels"] if "valid_pixels" in image else []
        rows += [(role.upper(), image["name"]), ("", "; ".join([_size(image), *notes]))]
    return rows


def scene_rows(report: dict[str, Any]) -> Rows:
    sensors = report["sensors"]

    def origin(key: str) -> str:
        return "estimated" if key in sensors["estimated"] else "given"

    psf = ", ".join(
        f"{key} {_figures(value) if isinstance(value, list) else value}" for key, value in sensors["psf"].items()
    )
    agreement = "unknown" if sensors["agreement"] is None else f"{sensors['agreement']:.1%} of the MS's detail"
    curves = f"; curves {', '.join(sensors['srf_bands'])}" if sensors["srf_bands"] else ""
    return [
        *input_rows(report),
        ("Output", _size(report["output"])),
        ("Ratio", f"{_figures(sensors['ratio'], 4)}; rotation {sensors['rotation'] + 0.0:.1f} deg"),
        ("Shift", f"{sensors['shift'][0]:.2f} rows, {sensors['shift'][1]:.2f} columns of the MS ({origin('shift')})"),
        ("PSF", f"deviation {_figures(sensors['psf_deviation'])} MS pixels; {psf} ({origin('psf')})"),
        ("SRF", f"{origin('srf')}{curves}"),
        ("MS gain", _figures(sensors["ms_gain"], 4)),
        ("MS offset", _figures(sensors["ms_offset"], 4)),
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


def as_text(rows: Rows) -> str:
    width = max(len(label) for label, _ in rows)
    lines = (f"{label:{width}}  {value}" for label, value in rows)
    return "\n".join(map(printable, lines))


def printable(line: str) -> str:
    """Control characters in a file's name or header must not reach the terminal."""
    return "".join(c if c.isprintable() else "?" for c in line)
