import json

from support import ROOT
from tiny import rasters

from hsmsfuse import fuse_arrays

STORED = json.loads((ROOT / "tests/report-1.json").read_text())  # by version 1.0.0, of the same call


def kinds(value, path=()):
    """The type of each field that has a value."""
    if isinstance(value, dict):
        return {key: kind for name, item in value.items() for key, kind in kinds(item, (*path, name)).items()}
    return {} if value is None else {path: float if type(value) is int else type(value)}


def test_a_report_keeps_every_field_of_the_first_version_whose_settings_still_run():
    hs, ms, truth = (raster.data for raster in rasters())
    report = fuse_arrays(hs, ms, STORED["settings"], reference=truth)[1]
    assert kinds(STORED).items() <= kinds(report).items()
    assert report["schema_version"] == STORED["schema_version"]
    assert report["metrics"]["rmse"] < 1.02 * STORED["metrics"]["rmse"]
