"""What the report and `inspect` say of an input."""

from typing import Any

import numpy as np

from hsmsfuse.base.cube import Cube, Grid
from hsmsfuse.report.text import Rows, figures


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
        "files": [str(path) for path in cube.files],
        "dtype": cube.dtype,
        "nodata": cube.nodata,
        "scale": [band.scale for band in cube.bands],
        "offset": [band.offset for band in cube.bands],
        "wavelengths": cube.wavelengths,
        "fwhm": [band.fwhm for band in cube.bands],
        "unused_bands": np.setdiff1d(np.arange(len(cube.bands)), live) + 1,
    }


def size_of(image: dict[str, Any]) -> str:
    crs = image["crs"] if image["crs"] is None or len(image["crs"]) < 30 else "its own CRS"
    place = "not georeferenced" if image["transform"] is None else crs or "no CRS"
    return f"{image['rows']} x {image['columns']} pixels, {image['bands']} bands, {image['dtype']}, {place}"


def input_rows(report: dict[str, Any]) -> Rows:
    rows = []
    for role, image in report["inputs"].items():
        notes = [f"{min(image['wavelengths']):g} to {max(image['wavelengths']):g} nm"] if image["wavelengths"] else []
        notes += [f"scale {figures(sorted(set(image['scale']))[:4])}"] if set(image["scale"]) != {1} else []
        notes += [f"nodata {image['nodata']:g}"] if image["nodata"] is not None else []
        notes += [f"unused bands {figures(image['unused_bands'], 4)}"] if image["unused_bands"] else []
        notes += [f"{image['valid_pixels']} valid pixels"] if "valid_pixels" in image else []
        rows += [(role.upper(), image["name"]), ("", "; ".join([size_of(image), *notes]))]
    return rows
