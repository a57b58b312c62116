"""The JSON report, as docs/report.md describes it."""

import json
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np
import rasterio

from hsmsfuse._version import VERSION
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.io.output.bands import output_bands
from hsmsfuse.report.estimates import describe_sensors
from hsmsfuse.report.inputs import describe_grid, describe_input
from hsmsfuse.report.mosaics import with_coverage

SCHEMA_VERSION = 1

Report = dict[str, Any]


def jsonable(value: Any) -> Any:
    """Plain Python, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def to_json(report: Report) -> str:
    return json.dumps(jsonable(report), indent=1, allow_nan=False) + "\n"


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def describe_scene(scene: Scene) -> Report:
    """What was understood and estimated. It is all that `inspect` reports, and the first part of a full report."""
    pair, config = scene.pair, scene.config
    guides = np.r_[pair.ms_bands, pair.coarse_bands]
    libraries = {name: _version(name) for name in ("numpy", "scipy", "numba", "rasterio", "spams-bin", "scikit-learn")}
    report = {
        "schema_version": SCHEMA_VERSION,
        "versions": {"hsmsfuse": VERSION, "python": python_version(), "gdal": rasterio.__gdal_version__} | libraries,
        "warnings": scene.warnings,
        "inputs": {"hs": describe_input(pair.hs, pair.hs_bands), "ms": describe_input(pair.ms, guides)},
        "output": describe_grid(scene.grid, len(output_bands(pair.hs, config))),
        "settings": config.plain(),
        "sensors": describe_sensors(scene),
    }
    return with_coverage(report, scene)
