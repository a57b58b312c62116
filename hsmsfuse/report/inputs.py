"""What the report and `inspect` say of an input."""

from typing import Any

import numpy as np

from hsmsfuse.base.cube import Cube, Grid, windows
from hsmsfuse.report.text import Rows, figures

_COVERED = 0.98  # of the HS's ground; a shift alone may uncover a row or two
_PLACED_BY = {
    "first": "the others are made to agree with it",
    "overlap": "made to agree on its clear overlap",
    "hs": "made to agree through the HS",
    "metadata": "as it was delivered, in gaps only",
}


def describe_grid(grid: Grid, bands: int) -> dict[str, Any]:
    return {
        "bands": bands,
        "rows": grid.shape[0],
        "columns": grid.shape[1],
        "crs": grid.crs.to_string() if grid.crs else None,
        "transform": grid.transform[:6] if grid.transform else None,
    }


def describe_input(cube: Cube, live: np.ndarray) -> dict[str, Any]:
    return describe_grid(cube.grid, len(cube.bands)) | {
        "name": cube.name,
        "product": cube.product,
        "acquired": cube.acquired,
        "applied": cube.applied,
        "swath": cube.grid.swath is not None,
        "pixel_sizes": [_pixel_size(band.native or cube.grid) for band in cube.bands],
        "files": [str(path) for path in cube.files],
        "dtype": cube.dtype,
        "nodata": cube.nodata,
        "scale": [band.scale for band in cube.bands],
        "offset": [band.offset for band in cube.bands],
        "wavelengths": cube.wavelengths,
        "fwhm": [band.fwhm for band in cube.bands],
        "unused_bands": np.setdiff1d(np.arange(len(cube.bands)), live) + 1,
    }


def _pixel_size(grid: Grid) -> float | None:
    return float(f"{abs(grid.transform.determinant) ** 0.5:.9g}") if grid.transform else None


def count_pixels(cube: Cube) -> dict[str, Any]:
    """`describe_input`, with what only a reading of every pixel tells."""
    counts = np.zeros(len(cube.bands), int)
    clouded = clear = 0
    for window in windows(cube.grid.whole, 256):
        valid = np.isfinite(cube.read(window))
        counts += valid.sum((1, 2))
        if (clouds := cube.clouds(window)) is not None:
            clouded += int(clouds.sum())
            clear += int((valid.any(0) & ~clouds).sum())
    counts *= np.array([band.good for band in cube.bands])
    share = clouded / (clouded + clear) if clouded + clear else None
    return describe_input(cube, np.flatnonzero(counts)) | {"valid_pixels": counts.max(), "cloud_share": share}


def size_of(image: dict[str, Any]) -> str:
    crs = image["crs"] if image["crs"] is None or len(image["crs"]) < 30 else "its own CRS"
    place = "not georeferenced" if image["transform"] is None else crs or "no CRS"
    place = "a swath" if image.get("swath") else place
    return f"{image['rows']} x {image['columns']} pixels, {image['bands']} bands, {image['dtype']}, {place}"


def input_rows(report: dict[str, Any]) -> Rows:
    """A stored report may lack the fields that are read with `get`."""
    rows = []
    for role, image in report["inputs"].items():
        rows.append((role.upper(), image["name"]))
        origin = [image.get("product"), image.get("acquired") and f"acquired {image['acquired']}"]
        rows += [("", ", ".join(filter(None, origin)))] if any(origin) else []
        rows.append(("", "; ".join([size_of(image), *_notes(image)])))
        rows += [("", f"applied: {'; '.join(image['applied'])}")] if image.get("applied") else []
        for number, scene in enumerate(image.get("scenes", []), 1):
            rows += [(f"MS scene {number}", scene["name"]), *(("", text) for text in _scene_notes(scene))]
    if (coverage := report.get("output", {}).get("hs_coverage")) is not None:
        rows.append(("HS covered", f"{coverage:.0%} of its valid ground"))
    return rows


def _scene_notes(scene: dict[str, Any]) -> list[str]:
    if scene["left_out"]:
        return [f"left out: {scene['left_out']}"]
    share = f"guides {scene['share']:.0%} of the HS; {_PLACED_BY[scene['placed_by']]}"
    if scene["placed_by"] in ("first", "metadata"):
        return [share]
    down, across = (round(part, 2) + 0.0 for part in scene["shift"])  # never -0.00
    gain, offset = (figures([value for value in scene[key] if value is not None], 4) for key in ("gain", "offset"))
    resampled = ", resampled" if scene["resampled"] else ""
    return [share, f"shift {down:.2f} rows, {across:.2f} columns{resampled}", f"gain {gain}; offset {offset}"]


def mosaic_reasons(report: dict[str, Any]) -> list[str]:
    """For the verdict: that the MS inputs were taken as scenes."""
    shares = [f"{scene['share']:.0%}" for scene in report["inputs"]["ms"].get("scenes", [])]
    return [f"The MS is a mosaic of {len(shares)} scenes, which guide {', '.join(shares)} of the HS."] if shares else []


def coverage_cautions(report: dict[str, Any]) -> list[str]:
    coverage = report["output"].get("hs_coverage", 1)
    if coverage >= _COVERED:
        return []
    return [f"The cube covers only {coverage:.0%} of the HS's ground. Add the MS scenes that cover the rest."]


def _notes(image: dict[str, Any]) -> list[str]:
    centres = list(filter(None, image["wavelengths"] or []))
    sizes = sorted(set(filter(None, image.get("pixel_sizes", []))))
    notes = [f"pixel sizes {figures(sizes)}"] if len(sizes) > 1 else []
    notes += [f"{min(centres):g} to {max(centres):g} nm"] if centres else []
    for key, neutral in [("scale", 1), ("offset", 0)]:
        values = sorted(set(image[key]))
        if values != [neutral]:
            notes.append(
                f"{key} {figures(values)}" if len(values) <= 4 else f"{key} {values[0]:.3g} to {values[-1]:.3g}"
            )
    notes += [f"nodata {image['nodata']:g}"] if image["nodata"] is not None else []
    notes += [f"unused bands {figures(image['unused_bands'], 4)}"] if image["unused_bands"] else []
    notes += [f"{image['valid_pixels']} valid pixels"] if "valid_pixels" in image else []
    notes += [f"{image['cloud_share']:.1%} flagged as cloud or shadow"] if image.get("cloud_share") is not None else []
    return notes
