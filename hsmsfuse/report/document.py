"""The JSON report, as docs/report.md describes it."""

import json
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np
import rasterio

from hsmsfuse._version import VERSION
from hsmsfuse.base.config.keys import plain
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.report.inputs import describe_grid, describe_input
from hsmsfuse.tiles.tally import in_place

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


def describe_scene(scene: Scene) -> Report:
    """What was understood and estimated. It is all that `inspect` reports, and the first part of a full report."""
    pair, sensors, config = scene.pair, scene.sensors, scene.config
    geometry, response = sensors.geometry, sensors.response
    hs, ms = (pair.hs_bands, len(pair.hs.bands)), (pair.ms_bands, len(pair.ms.bands))
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "rasterio", "spams-bin")}
    return {
        "schema_version": SCHEMA_VERSION,
        "versions": {"hsmsfuse": VERSION, "python": python_version(), "gdal": rasterio.__gdal_version__} | libraries,
        "warnings": scene.warnings,
        "inputs": {"hs": describe_input(pair.hs, pair.hs_bands), "ms": describe_input(pair.ms, pair.ms_bands)},
        "output": describe_grid(scene.grid, len(pair.hs.bands)),
        "settings": config.plain(),
        "sensors": {
            "estimated": [key for key in ("shift", "psf", "srf", "snr_hs", "snr_ms") if getattr(config, key) is None],
            "ratio": geometry.ratio,
            "rotation": np.degrees(geometry.angle),
            "shift": geometry.shift,
            "psf": plain(sensors.psf.spec),
            "psf_deviation": sensors.psf.deviation,
            "srf": in_place(in_place(response.curves.T, *hs, 0).T, *ms, 0),
            "srf_bands": scene.curve_names or None,
            "ms_gain": in_place(response.gain, *ms),
            "ms_offset": in_place(response.offset, *ms),
            "hs_noise": in_place(sensors.hs_noise, *hs),
            "ms_noise": in_place(sensors.ms_noise, *ms),
            "snr_hs": in_place(sensors.hs_snr, *hs),
            "snr_ms": in_place(sensors.ms_snr, *ms),
            "agreement": None if sensors.placement.agreement is None else np.median(sensors.placement.agreement),
            "disagreeing_share": scene.changed_share,
        },
    }
