"""Whether a cube can be used, in plain words. The page, the terminal and the batch summary all give this one answer."""

from typing import Any

from hsmsfuse.report.artefacts import artefact_rows
from hsmsfuse.report.inputs import coverage_cautions, mosaic_reasons
from hsmsfuse.report.text import percent

_MOSTLY, _HALF = 0.95, 0.5  # of the scene, sharpened
_WORTHWHILE, _NO_BETTER = 0.75, 0.95  # the predicted RMSE over bicubic interpolation's
_MOST_OVER_PREDICTED = 2  # the measured RMSE over the predicted one
_PASTED = 0.01  # of the scene, where land-cover change went into the cube
BIASED, _BADLY_BIASED = 0.03, 0.1  # the 99th percentile of the bias on uniform ground
LARGE_MODEL_ERROR = 0.15  # docs/report.md has the usual values

_SUMMARIES = {
    "good": "Good: the cube is sharper than the HS, and no check found a fault.",
    "check": "Usable with care: check the points below before you rely on the fine detail.",
    "poor": "Do not rely on the fine detail: this cube may be no better than the HS upsampled.",
}


def verdict(report: dict[str, Any]) -> dict[str, Any]:
    """The `level` (good, check or poor), a one-sentence `summary` and the `reasons`, from a finished report."""
    quality, sensors = report["quality"], report["sensors"]
    sharpened, relative = quality["guide_weight"], quality["over_cubic"]
    reasons = [f"{percent(sharpened)} of the scene was sharpened."]
    if relative is not None:
        side = "lower" if relative <= 1 else "higher"
        reasons.append(f"The predicted RMSE is {abs(1 - relative):.0%} {side} than with bicubic interpolation.")
    reasons += [f"{label}: {found}." for label, found in artefact_rows(report)]
    grave: list[str] = []
    cautions: list[str] = []
    if "shift" in sensors["assumed"] or not sensors["matched"]:
        grave.append("The two images could not be matched. Check that they show the same ground.")
    if (bias := quality["bias"]["p99"] or 0) > BIASED:
        (grave if bias > _BADLY_BIASED else cautions).append(
            f"On uniform ground the cube's spectra are up to {bias:.0%} off the HS's. See the map of the bias."
        )
    if sharpened < _MOSTLY:
        (grave if sharpened < _HALF else cautions).append(
            "Where the MS shows cloud or land-cover change, the cube has the HS's resolution. See the MS's weight."
        )
    if not report["settings"]["fallback"] and (changed := sensors["disagreeing_share"]) > _PASTED:
        (grave if changed > _HALF else cautions).append(
            f"The MS shows cloud or land-cover change over {changed:.0%} of the scene. "
            "With fallback off, the cube does too."
        )
    if relative is None:
        cautions.append("The uncertainty could not be predicted. Check a few known targets.")
    elif relative > _WORTHWHILE:
        (grave if relative > _NO_BETTER else cautions).append(
            "The improvement is small: the MS says little about most of the HS's bands, or of its ground."
        )
    if sensors["model_error"] > LARGE_MODEL_ERROR:
        cautions.append(
            f"The images differ in {sensors['model_error']:.0%} of their high-pass variance, so the HS cannot confirm "
            "the finest detail. Check a few known targets."
        )
    measured, expected = report["metrics"] and report["metrics"]["rmse"], quality["expected_rmse"]
    if measured and expected and measured > _MOST_OVER_PREDICTED * expected:
        cautions.append(f"Against the reference, the RMSE is {measured / expected:.1f} times the predicted one.")
    if report["wald"] and report["wald"]["fused"]["rmse"] > report["wald"]["cubic"]["rmse"]:
        grave.append("Wald's test did worse than bicubic interpolation.")
    reasons += mosaic_reasons(report)
    cautions += coverage_cautions(report)
    if count := len(report["warnings"]):
        cautions.append("Read the warning." if count == 1 else f"Read the {count} warnings.")
    level = "poor" if grave else "check" if cautions else "good"
    return {"level": level, "summary": _SUMMARIES[level], "reasons": reasons + grave + cautions}
