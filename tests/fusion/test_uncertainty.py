import numpy as np
import pytest
from patchwork import cubic, error, fused, ground

from hsmsfuse import fuse_arrays
from hsmsfuse.fusion import conjugate


@pytest.mark.parametrize("degradations", [(), ("cloud",), ("warp", "bilinear", "detectors", "haze")])
def test_the_predicted_error_has_the_size_and_the_place_of_the_true_one(degradations):
    cube, report, (predicted_squares, _), pair = fused(*degradations)
    quality = report["quality"]
    assert 0.6 < np.sqrt(np.mean(predicted_squares**2)) / error(cube) < 1.7
    worst, best = (
        predicted_squares > np.quantile(predicted_squares, 0.9),
        predicted_squares < np.median(predicted_squares),
    )
    assert error(cube, where=worst) > 1.5 * error(cube, where=best)
    assert quality["expected_rmse"] == pytest.approx(np.sqrt(np.mean(predicted_squares**2)), rel=0.1)
    assert quality["cubic_rmse"] == pytest.approx(error(cubic(pair.hs)), rel=0.3)


def test_the_error_by_band_tells_the_observed_from_the_inferred():
    cube, report, _, _ = fused()
    by_band, measured = report["quality"]["by_band"], np.sqrt(np.mean((cube - ground()) ** 2, (1, 2)))
    assert np.corrcoef(by_band["expected_rmse"], measured)[0, 1] > 0.9
    assert np.flatnonzero(by_band["observed"]).max() < 16 and sum(by_band["observed"]) >= 8


def test_asking_for_the_quality_changes_nothing():
    cube, report, _, pair = fused()
    plain, plain_report = fuse_arrays(pair.hs, pair.ms)
    np.testing.assert_array_equal(cube, plain)
    assert report["quality"] == plain_report["quality"]


def test_a_solver_that_runs_out_of_steps_says_so(monkeypatch):
    _, report, _, pair = fused()
    assert report["warnings"] == []
    monkeypatch.setattr(conjugate, "_MOST_STEPS", 1)
    assert any("ran out of steps" in warning for warning in fuse_arrays(pair.hs, pair.ms)[1]["warnings"])
