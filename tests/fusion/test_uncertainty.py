import numpy as np
import pytest
from patchwork import cubic, error, fused, ground
from scipy import ndimage

from hsmsfuse import fuse_arrays
from hsmsfuse.fusion import conjugate
from hsmsfuse.fusion.uncertainty import power_law_growth


@pytest.mark.parametrize("degradations", [(), ("cloud",), ("warp", "bilinear", "detectors", "haze")])
def test_the_predicted_error_has_the_size_and_the_place_of_the_true_one(degradations):
    cube, report, (predicted, _), pair = fused(*degradations)
    quality = report["quality"]
    assert 0.6 < np.sqrt(np.mean(predicted**2)) / error(cube) < 1.7
    worst, best = (
        predicted > np.quantile(predicted, 0.9),
        predicted < np.median(predicted),
    )
    assert error(cube, where=worst) > 1.5 * error(cube, where=best)
    assert quality["expected_rmse"] == pytest.approx(np.sqrt(np.mean(predicted**2)), rel=0.1)
    assert quality["cubic_rmse"] == pytest.approx(error(cubic(pair.hs)), rel=0.3)


@pytest.mark.parametrize(("slope", "ratio"), [(1, 3), (2, 3), (2, 6), (3, 4)])
def test_the_growth_is_that_of_ground_with_a_power_law(slope, ratio):
    random, side = np.random.default_rng(0), 200 * ratio
    frequency = ratio * np.hypot(*np.ix_(np.fft.fftfreq(side), np.fft.fftfreq(side)))
    spectrum = np.fft.fft2(random.standard_normal((side, side))) * np.hypot(frequency, 0.03) ** (-slope / 2)
    hs = ndimage.gaussian_filter(np.fft.ifft2(spectrum).real, 0.45 * ratio, mode="wrap")[::ratio, ::ratio]

    def energies(image):
        return [np.var(image - ndimage.gaussian_filter(image, sigma, mode="wrap", truncate=2.5)) for sigma in (0.8, 2)]

    noise = energies(hs)[0]
    found = power_law_growth(energies(hs + np.sqrt(noise) * random.standard_normal(hs.shape)), noise, ratio, 0.45)
    assert found == pytest.approx(np.fft.ifft2(spectrum * (frequency > 0.42)).real.var() / noise, rel=0.25)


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
