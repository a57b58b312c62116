"""Artefacts are found, kept out of the cube and reported. Ground that resembles them is kept."""

import numpy as np
import pytest
from patchwork import cost, error, fused, ground, observed

from hsmsfuse import fuse_arrays
from hsmsfuse.calibration.artefacts.ms_bands import near_copies, saturation_levels
from hsmsfuse.calibration.artefacts.spikes import fit_spike_filter
from hsmsfuse.calibration.artefacts.stripes import posterior_mean


def found_in(*degradations):
    return fused(*degradations)[1]["sensors"]["artefacts"]


def test_a_clean_pair_has_none_and_is_fused_as_if_none_were_sought():
    assert not any(found_in().values())
    np.testing.assert_array_equal(fused()[0], fused(artefacts=False)[0])


@pytest.mark.parametrize(
    ("degradation", "key", "most"),
    [
        ("stripes", "stripes", 1.25),
        ("shared-stripes", "stripes", 1.15),
        ("turned-stripes", "stripes", 1.4),
        ("dead-columns", "wild_bands", 1.03),
        ("spikes", "wild_bands", 1.03),
        ("picture", "ms_copies", 1.001),
        ("saturated=0.08", "ms_saturated_bands", 1.6),
    ],
)
def test_an_artefact_is_reported_and_costs_little_and_more_with_its_key_off(degradation, key, most):
    assert found_in(degradation)[key]
    assert cost(degradation) < min(most, 0.97 * cost(degradation, artefacts=False, mismatch="warn"))


def test_the_report_gives_the_stripes_angle_and_size():
    assert found_in("turned-stripes")["stripes"] == pytest.approx({"angle": 12, "size": 0.02}, rel=0.2)


def test_roads_along_the_columns_are_ground():
    cube = ground().copy()
    cube[:, :, [20, 21, 22, 23, 48, 49, 50, 51, 80, 81]] = np.linspace(0.5, 0.2, 30)[:, None, None]
    pair = observed(cube)
    found, report = fuse_arrays(pair.hs, pair.ms)
    assert report["sensors"]["artefacts"]["stripes"] is None
    assert error(found, cube) < 1.5 * error(fused()[0])


def test_a_lines_gains_are_their_conditional_mean():
    random = np.random.default_rng(0)
    design, residual, root = random.uniform(1, 2, (6, 3)), random.standard_normal((6, 3)), random.random((3, 3))
    within, own, shared = root @ root.T + np.eye(3), np.array([0.2, 0, 0.5]), 0.3
    prior, matrix = np.diag(own) + shared, np.concatenate([np.diag(row) for row in design])
    expected = (
        prior @ matrix.T @ np.linalg.solve(matrix @ prior @ matrix.T + np.kron(np.eye(6), within), residual.ravel())
    )
    precision = np.linalg.inv(within)
    found = posterior_mean(design, (design * (residual @ precision)).sum(0), precision, np.r_[own, shared])
    np.testing.assert_allclose(found, expected)


def test_a_wild_value_is_replaced_and_an_emission_line_under_the_psf_is_not():
    clean = np.moveaxis(fused()[3].hs, 0, -1).copy()
    clean[9:12, 9:12, 20] += 3 * np.outer([0.15, 1, 0.15], [0.15, 1, 0.15])
    image = clean.copy()
    image[20, 5, 7] = 40
    counts = fit_spike_filter(image.reshape(-1, 30), np.zeros(30)).repair(image)
    assert counts.tolist() == np.eye(30)[7].tolist()
    np.testing.assert_allclose(image, clean, atol=0.02)


def test_a_tone_mapped_copy_is_found_and_a_band_with_ground_of_its_own_is_not():
    ms = np.moveaxis(fused()[3].ms, 0, -1)
    picture = np.rint(255 * (ms[..., 1] / np.quantile(ms[..., 1], 0.97)).clip(0, 1) ** 0.6)
    assert near_copies([np.dstack([picture, ms])]) == {0: 2}
    assert saturation_levels(np.dstack([picture, ms]).reshape(-1, 5)).tolist() == [255] + [np.inf] * 4
