"""What was found in the inputs and kept out of the cube, in words."""

from typing import Any

from hsmsfuse.report.text import Rows, ranges


def artefact_rows(report: dict[str, Any]) -> Rows:
    """A row for each kind that was found."""
    found, rows = report["sensors"]["artefacts"], []
    if stripes := found["stripes"]:
        angle = round(stripes["angle"]) + 0
        rows.append(("HS stripes", f"{stripes['size']:.1%} of the signal, at {angle} deg to the columns; removed"))
    if found["wild_bands"]:
        rows.append(("HS outliers", f"{found['wild_share']:.2g} of the values, in bands {ranges(found['wild_bands'])}"))
    if copies := found["ms_copies"]:
        rows.append(("MS copies", "; ".join(f"band {copy['band']} repeats {copy['of']}" for copy in copies)))
    if found["ms_saturated_bands"]:
        rows.append(("MS saturation", f"in bands {ranges(found['ms_saturated_bands'])}"))
    if found.get("glint_share", 0) >= 0.001:
        rows.append(("MS glint", f"over {found['glint_share']:.1%} of the scene"))
    if unguided := unguided_bands(report):
        rows.append(("Unguided bands", f"{ranges(unguided)}, which keep the HS's resolution"))
    return rows


def unguided_bands(report: dict[str, Any]) -> list[int]:
    """Those in use that took no detail from the MS, by their place in the report's lists."""
    by_band = report["quality"]["by_band"] if "quality" in report else {"guided": [], "cubic_rmse": []}
    used = enumerate(zip(by_band["guided"], by_band["cubic_rmse"]), 1)
    return [number for number, (guided, error) in used if not guided and error is not None]
