"""The compiled steps of the local co-registration, against their formulas in plain numpy."""

import numpy as np
import pytest
from scipy import ndimage

from hsmsfuse.calibration.registration.cosines import FIRST_CHOICE, Cosines
from hsmsfuse.calibration.registration.linearisation import Linearisation
from hsmsfuse.calibration.regression import cauchy

SHAPE = 15, 21


def linearisation(bands):
    random = np.random.default_rng(bands)
    usable = random.random(SHAPE) < 0.9
    fine = random.standard_normal((*SHAPE, 4, bands)) @ (np.eye(bands) + 0.3 * random.random((bands, bands)))
    fine[:, :, 1] = fine[:, :, 0] + 0.5 * fine[:, :, 1]
    return Linearisation(usable, (fine * usable[..., None, None]).astype("f4"))


def smoothed(image, sigma):
    return ndimage.gaussian_filter(image.astype(float), sigma, mode="constant", truncate=2.5)


@pytest.mark.parametrize("bands", [1, 4])
def test_the_products_are_those_of_the_whitened_residual_over_its_local_variance(bands):
    here = linearisation(bands)
    m, down, across = here.fine[:, :, 0] - here.fine[:, :, 1], here.fine[:, :, 2], here.fine[:, :, 3]
    precision = np.linalg.inv(np.atleast_2d(np.cov(m[here.usable].T, aweights=cauchy(m[here.usable]) ** 2, ddof=0)))

    def dot(first, second):
        return np.einsum("ija,ab,ijb->ij", first, precision, second)

    nearby = smoothed(dot(m, m) / bands, 1.2) / smoothed(here.usable, 1.2)
    variance = 2.5 * (0.8 * nearby + 0.2 * np.median(nearby[here.usable])) + 0.01
    wanted = [
        dot(*pair) / variance for pair in [(down, down), (down, across), (across, across), (down, m), (across, m)]
    ]
    np.testing.assert_allclose(here.products(), wanted, atol=0.02 * np.abs(wanted).max())


def test_the_agreement_is_a_correlation_that_one_wild_pixel_does_not_sway():
    here = linearisation(3)
    assert np.median(here.agreement()) == pytest.approx(1 / np.hypot(1, 0.5), abs=0.03)
    here.fine[:, :, 1] = -2 * here.fine[:, :, 0]
    np.testing.assert_allclose(here.agreement(), -1, atol=1e-5)
    here.fine[7, 10, 1] *= -30
    assert here.usable[7, 10] and here.agreement().max() < -0.9


def test_the_normal_equations_and_their_solution_are_the_dense_ones():
    basis, products = Cosines(SHAPE), linearisation(4).products()
    fields = np.array([basis.field(unit) for unit in np.eye(basis.count)])
    weights = products[[[0, 1], [1, 2]]]
    normal, right = basis.equations(products)
    np.testing.assert_allclose(
        normal, np.einsum("mija,abij,nijb->mn", fields, weights, fields, optimize=True), atol=1e-8
    )
    np.testing.assert_allclose(right, np.einsum("mija,aij->m", fields, products[3:]), atol=1e-8)

    coefficients, evidence = basis.solve(normal, right, FIRST_CHOICE)
    active = np.flatnonzero(coefficients)
    prior, own = basis._roots[FIRST_CHOICE][active] ** 2, normal[np.ix_(active, active)]
    wanted = np.linalg.solve(own + np.diag(1 / prior), right[active])
    assert 4 < len(active) < basis.count
    np.testing.assert_allclose(coefficients[active], wanted, atol=1e-6)
    spread = np.linalg.slogdet(np.eye(len(active)) + prior[:, None] * own)[1]
    assert evidence == pytest.approx((wanted @ right[active] - spread) / 2, abs=1e-3)
