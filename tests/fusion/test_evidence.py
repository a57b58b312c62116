"""The regression, the random field and its damping, against dense linear algebra and data of known variances."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, stats
from windows import RATIO, observation_of

from hsmsfuse.base.progress import Progress
from hsmsfuse.fusion import solvers
from hsmsfuse.fusion.auto import evidence, field
from hsmsfuse.fusion.auto.damping import Damping, fit_damping
from hsmsfuse.fusion.auto.injection import reweighted
from hsmsfuse.fusion.auto.prior import FieldPrior
from hsmsfuse.fusion.auto.regression import Regression, Ridge
from hsmsfuse.fusion.initial import InitialEstimate


@pytest.mark.parametrize(("radial_variance", "spurious"), [(0, 0), (0.3, 0), (0.3, 0.2)])
def test_the_regression_is_generalised_least_squares_with_its_ridge(radial_variance, spurious):
    random = np.random.default_rng(0)
    design, target = np.c_[np.ones(200), random.standard_normal((200, 6))], 3 * random.standard_normal((200, 2))
    power, ms_power = random.choice([0.1, 1, 10], 200), np.array([50.0, 2.0])
    regression = Regression(design, target, power, Ridge(ms_power, spurious))
    regression.variances = np.array([4.0, 0.5])
    x = design if radial_variance else design[:, :3]
    for found, y, variance in zip(regression.solve(radial_variance, 2)[0].T, target.T, regression.variances):
        normal, size = x.T @ np.diag(1 / (variance * power + 1)) @ x, np.mean(y**2)
        linear = 1 / size + spurious * np.mean(np.diag(normal)[1:3] * ms_power) / ms_power
        ridge = np.r_[1e-3 / size, linear, np.full(x.shape[1] - 3, 1 / (radial_variance or 1) / variance)]
        np.testing.assert_allclose(found, np.linalg.solve(normal + np.diag(ridge), x.T @ (y / (variance * power + 1))))


def test_the_regression_does_not_depend_on_the_signs_of_its_rows():
    """They are those of eigenvectors, which differ from one LAPACK to the next."""
    random = np.random.default_rng(0)
    design, target = np.c_[np.ones(30), random.standard_normal((30, 6))], 9 + random.standard_normal((30, 2))
    power, found = random.uniform(0.1, 10, 30), []
    for signs in (np.ones((30, 1)), random.choice([-1, 1], (30, 1))):
        regression = Regression(design * signs, target * signs, power, Ridge(np.ones(2), 0))
        found.append(regression.solve(1.0, 2)[0])
    np.testing.assert_allclose(*found, rtol=1e-9)


def test_the_regression_finds_the_covariance_of_the_errors_and_the_size_of_the_radial_weights():
    random, rows = np.random.default_rng(1), 6000
    design, power = np.c_[np.ones(rows), random.standard_normal((rows, 61))], random.lognormal(0, 1, rows)
    root = np.array([[5.0, 3.0], [0.0, 2.0]])
    weights = np.r_[[[1, 2], [3, 4]], np.sqrt(0.05) * random.standard_normal((60, 2)) @ root]
    errors = np.sqrt(power)[:, None] * random.standard_normal((rows, 2)) @ root + random.standard_normal((rows, 2))
    regression = Regression(design, design @ weights + errors, power, Ridge(np.ones(1), 0))
    assert regression.settle(1.0) == pytest.approx(0.05, rel=0.3)
    np.testing.assert_allclose(
        regression.rotation * regression.variances @ regression.rotation.T, root.T @ root, rtol=0.15
    )


def test_the_pull_on_each_term_is_the_ratio_of_the_two_parts_of_the_likelihoods_slope():
    random, variances, mix = np.random.default_rng(2), np.array([3.0, 0.4]), np.array([0.5, 0.2, 0.3])
    terms = np.array([(root := random.standard_normal((25, rank))) @ root.T / rank for rank in (30, 5, 2)])
    residual = 2 * random.standard_normal((25, 2))

    def log_likelihood(mix, residual):
        covariances = (variance * np.tensordot(mix, terms, 1) + np.eye(25) for variance in variances)
        return sum(stats.multivariate_normal(cov=one).logpdf(r) for one, r in zip(covariances, residual.T))

    def slopes(residual):
        return np.array(
            [log_likelihood(mix + d, residual) - log_likelihood(mix - d, residual) for d in 1e-5 * np.eye(3)]
        )

    power, vectors = linalg.eigh(np.tensordot(mix, terms, 1))
    fit = SimpleNamespace(variances=variances, residual=vectors.T @ residual)
    of_determinant = slopes(0 * residual)
    expected = (slopes(residual) - of_determinant) / -of_determinant
    np.testing.assert_allclose(evidence._pull((terms,), [(power, vectors)], power, fit), expected, rtol=1e-4)


@pytest.mark.parametrize("term", range(3), ids=field.TERMS)
def test_the_evidence_finds_the_coefficients_and_the_term_that_made_the_error(term):
    random, observation = np.random.default_rng(term), observation_of(30)
    pixels, rows = observation.operator.shape[::-1]
    covariates, amplitude = random.standard_normal((pixels, 3)).astype("f4"), np.ones(pixels, "f4")
    matrices = [one.observation(observation.operator) for one in field.terms(observation, amplitude, covariates)]
    sizes = np.array([(matrix * matrix).sum() / rows for matrix in matrices])
    error = 8 / np.sqrt(sizes[term]) * matrices[term] @ random.standard_normal((matrices[term].shape[1], 3))
    design, weights = np.c_[np.ones(rows), 10 * random.standard_normal((rows, 2))], random.standard_normal((3, 3))
    target = design @ weights + error + random.standard_normal((rows, 3))
    ones = np.ones(rows, "f4")
    window = evidence.TrainingWindow(observation, ones > 0, ones, design, target, covariates, amplitude)
    fit = evidence.maximise([window], Ridge(np.ones(2), 0), 5, Progress())
    assert (fit.mix * sizes)[term] > 0.75
    np.testing.assert_allclose(fit.weights[1:], weights[1:], atol=0.04)
    np.testing.assert_allclose(np.diag(fit.covariance), 64, rtol=0.45)


def test_the_amplitude_rises_where_the_residual_is_larger_than_predicted_and_falls_elsewhere():
    observation = observation_of(20)
    rows, columns = np.nonzero(observation.used)
    chequer = np.where((rows + columns) % 2, 1, -1) * np.where(columns < 10, 3.0, 0)  # all of it is high-pass
    found = reweighted(observation, chequer[:, None].astype("f4"), np.full(3600, 2, "f4"), np.eye(1, dtype="f4"))
    np.testing.assert_allclose(found.reshape(60, 60)[15:45, 15], 2 * np.sqrt(((3 / 2) ** 2 + 0.5) / 1.5), rtol=0.03)
    np.testing.assert_allclose(found.reshape(60, 60)[15:45, 50], 2 * np.sqrt(0.5 / 1.5), rtol=0.01)
    found = reweighted(observation, 9 * chequer[:, None].astype("f4"), np.full(3600, 2, "f4"), np.eye(1, dtype="f4"))
    assert found.max() == pytest.approx(2 * 1.5, rel=0.01)


def test_damping_adds_a_share_of_the_high_pass_covariance_to_the_noise():
    """The MS is the two components themselves, so it leaves nothing unpredicted."""
    observation = observation_of(20, ms=np.random.default_rng(0).standard_normal((60, 60, 2)) @ [[9, 3], [0, 5]])
    components, noise = observation.degrade(observation.block.ms), np.diag([0.01, 0.04])
    sample = SimpleNamespace(observations=[observation], gather=lambda parts: parts[0].astype(float))
    damping = fit_damping(sample, [components], np.linalg.inv(noise), SimpleNamespace(share=0.2, rest_share=0.1))
    fine = observation.high_pass(components)
    expected = noise + (0.7 * 0.1 + 0.02 * 0.2) * fine.T @ fine / len(fine)
    np.testing.assert_allclose(np.linalg.inv(damping.precision), expected, rtol=1e-3)
    variances = Damping(noise, share=0.2, varying=0.5).weight(np.array([0, 0.2, 0.6])) ** -2
    np.testing.assert_allclose(variances, [0.5, 1, 2], rtol=1e-6)


def test_the_fields_step_is_kriging_with_each_pixels_own_noise():
    random, observation = np.random.default_rng(3), observation_of(8)
    pixels, rows = observation.operator.shape[::-1]
    hs, predicted, covariates = (random.standard_normal(s).astype("f4") for s in [(rows, 2), (pixels, 2), (pixels, 3)])
    amplitude, unexplained = random.uniform(0.5, 2, pixels).astype("f4"), random.uniform(0, 0.6, rows)
    covariance, noise, mix = (
        np.array([[2, 0.7], [0.7, 1]]),
        np.array([[0.2, 0.05], [0.05, 0.1]]),
        np.array([1, 0.5, 0.2]),
    )
    injection = SimpleNamespace(covariance=covariance, mix=mix, whitening=np.eye(2, dtype="f4"))
    initial = InitialEstimate(observation, hs, np.empty(0), predicted, amplitude, covariates, unexplained)
    prior = FieldPrior(injection, Damping(np.linalg.inv(noise), 0.2, 0.5), 1.0)
    found = next(prior.steps(initial, lambda problem, mean, _: solvers.direct(problem, mean, 1e-6))).components

    amplitude = reweighted(observation, initial.residual, amplitude, np.eye(2))
    splines = field.Field(observation, amplitude, covariates, mix, np.ones(len(hs)))
    seen = splines.matrix.toarray()
    basis = splines.added_to(np.zeros((pixels, seen.shape[1])), np.eye(seen.shape[1]))
    data = np.kron(seen @ seen.T, covariance) + np.kron(np.diag(0.5 + 2.5 * unexplained), noise)
    kriged = np.kron(basis @ seen.T, covariance) @ np.linalg.solve(data, initial.residual.ravel())
    assert len(found) == (8 * RATIO) ** 2
    np.testing.assert_allclose(found, predicted + kriged.reshape(-1, 2), atol=2e-3)
