"""What can be said of the inputs without fusing them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.resources import make_resources
from hsmsfuse.base.yaml_file import to_yaml
from hsmsfuse.calibration.scene import calibrate_scene
from hsmsfuse.io.image import open_image
from hsmsfuse.io.output.staging import check_targets, write_text
from hsmsfuse.io.paths import Source
from hsmsfuse.report.document import SCHEMA_VERSION, Report, describe_scene, jsonable
from hsmsfuse.report.inputs import count_pixels
from hsmsfuse.run.inputs import limited, open_run


def inspect_file(source: Source, config: Config) -> Report:
    with limited(make_resources()), open_image(source, config, "hs") as cube:
        image = count_pixels(cube)
    return jsonable({"schema_version": SCHEMA_VERSION, "warnings": cube.warnings, "inputs": {"hs": image}})


def inspect_pair(hs: Source, ms: Source, config: Config, save_as: Path | None) -> Report:
    with open_run(hs, ms, None, config, make_resources()) as run:
        check_targets([save_as] if save_as else [], run.files)
        # A pair that fuse would refuse is the one most worth looking at.
        scene, _ = calibrate_scene(run.hs, run.ms, replace(config, mismatch="warn"), run.progress)
        report = jsonable(describe_scene(replace(scene, config=replace(scene.config, mismatch=config.mismatch))))
    output = report["output"]
    size = output["bands"] * output["rows"] * output["columns"] * np.dtype(run.hs.dtype).itemsize
    output |= {"dtype": run.hs.dtype, "bytes": size}
    if save_as:
        write_text(save_as, to_yaml(_reusable_config(report)))
    return report


def _reusable_config(report: Report) -> dict[str, Any]:
    """The estimates as config keys, after the keys that say how the inputs were read."""
    sensors, settings = report["sensors"], report["settings"]
    reading = ("hs_", "ms_", "wavelengths", "bounds", "decimation", "sampling_offset", "boundary", "mismatch")
    config = {key: value for key, value in settings.items() if key.startswith(reading) and value is not None}
    config |= {key: settings[key] for key in ("local_shift", "band_shifts")}  # which a given shift would switch off
    config |= {"shift": _rounded(sensors["shift"]), "psf": _rounded(sensors["psf"])}
    for key in ("snr_hs", "snr_ms"):
        config[key] = _rounded([min(value or 0.0, 200) for value in sensors[key]])
    return config | {"srf": _rounded(sensors["srf"])}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.5g}") if isinstance(value, float) else value
