import numpy as np
import pytest
from support import PairFiles, observe_hs, observe_ms, truth

from hsmsfuse import fuse_arrays

HS, MS = observe_hs(truth()).data[:, :16, :16], observe_ms(truth()).data[:, :64, :64]
KNOWN = {"psf": {"type": "gaussian", "sigma": 1.8}, "shift": "off", "subspace": 4}
PAPER = {"preset": "paper", "atoms": 16}


def fused(settings):
    return fuse_arrays(HS, MS, KNOWN, settings=settings)


def warned_keys(report):
    return sorted(warning.split(":")[0] for warning in report["warnings"])


def test_the_papers_keys_run_the_paper_and_say_so(tmp_path):
    pair = PairFiles.write(tmp_path, observe_hs(truth()), observe_ms(truth()))
    output = pair.fuse(**{"lambda": 25, "mu": 50, "K": 4, "atoms": 16, "subspace": 4}).output
    (warning,) = pair.report["warnings"]
    assert "paper's pipeline" in warning and warning in output
    assert (pair.report["settings"]["preset"], pair.report["settings"]["prior"]) == ("paper", "patches")


@pytest.mark.parametrize("settings", [{}, PAPER, {"solver": "salsa", "lambda": 2}])
def test_fitting_values_and_a_reports_own_settings_raise_no_warning(settings):
    report = fused(settings)[1]
    assert report["warnings"] == fused(report["settings"])[1]["warnings"] == []


@pytest.mark.parametrize(
    ("method", "idle"),
    [
        ({}, {"mu": 50}),
        ({}, {"K": 200}),
        ({"denoise": False}, {"K": 3, "patch_size": 4, "atoms": 9}),
        ({"iterations": 0}, {"lambda": 25, "mu": 3, "prior": "patches", "solver": "salsa"}),
        ({"preset": "paper", "lambda": 0, "solver": "direct"}, {"K": 3, "mu": 3, "prior": "field", "iterations": 3}),
    ],
)
def test_a_key_that_changes_nothing_is_named(method, idle):
    cube, report = fused(method | idle)
    np.testing.assert_array_equal(cube, fused(method)[0])
    assert warned_keys({"warnings": [one for one in report["warnings"] if "no effect" in one]}) == sorted(idle)
    assert len(report["warnings"]) == len(idle) + len(fused(method)[1]["warnings"])


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        ({"preset": "auto", "lambda": 25, "mu": 50, "K": 4}, ["K", "lambda", "mu"]),
        ({"lambda": 0.01}, ["lambda"]),
        (PAPER | {"mu": 0.05}, ["mu"]),
    ],
)
def test_values_far_from_what_the_data_supports_are_named(settings, keys):
    assert warned_keys(fused(settings)[1]) == keys
